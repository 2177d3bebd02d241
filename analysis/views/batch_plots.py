"""A batch's plots: histograms, the barrier against n, box plots, wafer maps and the perimeter plot."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..batch import Batch, parameter_in
from ..curve import BoolArray, FloatArray
from ..errors import InputError
from ..quantities import QUANTITIES, name_for_kind, quantity
from ..results import Plot, Trace
from ..tags import tag_axis
from ..units import format_quantity
from ..variables import value_text
from .editing import with_points
from .labels import axis_label, kind_label
from .styles import value_label
from .trends import box_of, find_quantity, side_offsets, spans

Group = Mapping[str, Any]  # one of `Analysis.groups`

_FEWEST_FOR_HISTOGRAM = 3
_BIN_COUNTS = (5, 30)
_LOG_SCALE_RATIO = 30  # values that span more than this factor get a logarithmic scale
# For what is split: its plot's name and y label, the factor to that unit, and the parts of the area and edge.
_SPLITS = {
    "leakage": ("perimeter", "|I|/area at {} (A/cm²)", 1.0, ("j_area_A_cm2", "j_edge_A_cm")),
    "capacitance": (
        "perimeter_capacitance",
        "(C − C_stray)/area at {} (nF/cm²)",
        1e9,
        ("c_area_F_cm2", "c_edge_F_cm", "c_stray_F"),
    ),
}


def shown_parameters(batch: Batch) -> list[str]:
    """The main parameters that the batch has, and any with a limit; failing those, whatever it has.

    Where the contacts differ in size, a parameter that depends on the size is shown per area.
    """
    known = batch["parameters"]
    main = [row for row in QUANTITIES.values() if row.main and row.name in known]
    main.sort(key=lambda row: not row.of_answer)
    names = [row.per_area_name if row.per_area_name in known else row.name for row in main] or list(known)[:4]
    return list(dict.fromkeys([*names, *(parameter_in(batch["kind"], name) for name in batch["limits"])]))


def batch_label(batch: Batch, name: str) -> str:
    """A parameter's symbol, with the kind of sweep or the bias where it needs one."""
    return kind_label(name, batch["kind"], batch["at_V"])


def limit_of(batch: Batch, name: str) -> Mapping[str, float | None]:
    """The `min` and `max` that pass, if the parameter has a limit."""
    return batch["limits"].get(name) or batch["limits"].get(name_for_kind(name, batch["kind"]), {})


def group_label(group: Group) -> str:
    return ", ".join(value_label(name, value) for name, value in group["tags"].items()) or "All"


def batch_plots(batch: Batch, groups: Sequence[Group] = ()) -> tuple[Plot, ...]:
    """Every plot that the batch allows: the box plots of its `groups` first, then its map and the rest.

    Pass limits are drawn where they lie near the data.
    """
    names = shown_parameters(batch)
    grouped = [name for name in names if any(g["batch"] and name in g["batch"]["parameters"] for g in groups)]
    boxes = [box_plot(groups, name) for name in grouped]
    maps = [wafer_map(batch)] if has_positions(batch) and map_values(batch) else []
    rest = [_barrier_against_n(batch), *(_histogram(batch, name) for name in names)]
    return (*boxes, *maps, *perimeter_plots(batch, groups), *filter(None, rest))


def box_plot(groups: Sequence[Group], value: str | None = None) -> Plot:
    """For each group, every sample as a point, and a box around the good ones."""
    groups = [group for group in groups if group["batch"]]
    name = _chosen_parameter([group["batch"] for group in groups], value)
    first = next(group["batch"] for group in groups if _has(group["batch"], name))
    # A group of other curves would put, say, a C–V barrier beside I–V barriers.
    groups = [g for g in groups if g["batch"]["kind"] == first["kind"] or not quantity(name).by_kind]
    boxes, columns = [], []
    for at, batch in enumerate(group["batch"] for group in groups):
        known = np.isfinite(values := _values(batch, name))
        boxes += box_of(at, values[known & _good(batch)])
        columns.append((at + side_offsets(np.zeros(known.sum())), values[known], _good(batch)[known]))
    x, y, good = map(np.concatenate, zip(*columns, strict=True))
    limits = _limit_lines(first, name, y, across=(-0.5, len(groups) - 0.5))
    tags, label = ", ".join(groups[0]["tags"]), batch_label(first, name)
    return Plot(
        name=f"box_{name}",
        title=f"{label} by {tags}" if tags else label,
        x_label=tags,
        y_label=axis_label(name, label),
        traces=(*boxes, *_good_and_not(x, y, good), *limits),
        log_y=_is_logarithmic(name, y),
        x_ticks=tuple(
            ", ".join("none" if value is None else value_text(value) for value in group["tags"].values())
            for group in groups
        ),
    )


def has_positions(batch: Batch) -> bool:
    """Whether the tags `x` and `y` place the samples on a map."""
    return all(_positions(batch)[1:])


def map_values(batch: Batch) -> list[str]:
    """The parameters that a map can show, the main ones first."""
    names = dict.fromkeys([*shown_parameters(batch), *batch["parameters"]])
    return [name for name in names if _has(batch, name)]


def wafer_map(batch: Batch, value: str | None = None) -> Plot:
    """Each sample at its tags `x` and `y`, in the colour of its value. Those that are not good are marked."""
    if not has_positions(batch):
        raise InputError(
            "--plot map needs the tags x and y on the samples, each a number such as 3 or 2.5 mm; "
            "give them in the recipe, or in a table with --samples"
        )
    name, (placed, (x, x_unit), (y, y_unit)) = _chosen_parameter([batch], value), _positions(batch)
    values = _values(batch, name)[placed]
    notes = []
    if len(placed) < batch["count"]:
        notes.append(f"{batch['count'] - len(placed)} samples have no x and y, and are not drawn.")
    if len(set(zip(x, y, strict=True))) < len(x):
        notes.append("Samples with the same x and y share their square.")
    if unknown := int(np.isnan(values).sum()):
        notes.append(f"{unknown} samples have no value, and are grey.")
    return Plot(
        name="map",
        title=f"Map of {batch_label(batch, name)}",
        x_label=f"x ({x_unit})" if x_unit else "x",
        y_label=f"y ({y_unit})" if y_unit else "y",
        traces=_good_and_not(x, y, _good(batch)[placed], values),
        value_label=axis_label(name, batch_label(batch, name)),
        log_values=_is_logarithmic(name, values[np.isfinite(values)]),
        notes=tuple(notes),
    )


def perimeter_plots(batch: Batch, groups: Sequence[Group] = ()) -> Iterator[Plot]:
    """Leakage and capacitance per area against perimeter per area: the slope is the edge's part."""
    splits = {group_label(g): split for g in groups if (split := g["batch"] and g["batch"]["perimeter"])}
    splits = splits or ({"Measured": batch["perimeter"]} if batch["perimeter"] else {})
    for what, (name, y_label, *_) in _SPLITS.items():
        if shown := {label: split for label, split in splits.items() if what in split["points"]}:
            traces = tuple(trace for label in shown for trace in _perimeter_traces(label, shown[label], what))
            yield Plot(
                name=name,
                title=f"Area and edge {what}",
                x_label="Perimeter/area (cm⁻¹)",
                y_label=y_label.format("−" + format_quantity(next(iter(shown.values()))["at_V"], "V")),
                traces=traces,
                log_y=spans(np.concatenate([t.y for t in traces if t.style != "line"]), _LOG_SCALE_RATIO),
                notes=tuple(dict.fromkeys(note for split in shown.values() for note in split_notes(split))),
            )


def split_notes(split: Mapping[str, Any]) -> list[str]:
    """The warnings of a batch's `perimeter`, and why it lacks a part."""
    missing: dict[str, list[str]] = {}
    for name, reason in split["null_reasons"].items():
        missing.setdefault(reason, []).append(quantity(name).symbol)
    warnings = [notice.message for notice in split["warnings"]]
    return warnings + [f"No {' or '.join(symbols)}: {reason}." for reason, symbols in missing.items()]


def _perimeter_traces(label: str, split: Mapping[str, Any], what: str) -> Iterator[Trace]:
    *_, factor, names = _SPLITS[what]
    area_cm2, length_cm, values, fitted = (
        np.array([point[key] for point in split["points"][what]])
        for key in ("area_cm2", "perimeter_cm", "value", "fitted")
    )
    parts = [split["parameters"].get(name) for name in names]
    by_area, by_edge, constant, *_ = *(part.value if part else 0.0 for part in parts), 0.0
    x, y = length_cm / area_cm2, factor * (values - constant) / area_cm2
    yield Trace(label, x[fitted], y[fitted], verbatim=True)
    if all(parts):
        line_x = np.linspace(0, 1.05 * x.max(), 50)
        yield Trace("", line_x, factor * (by_area + by_edge * line_x), "line")
    if not fitted.all():
        yield Trace("Not fitted", x[~fitted], y[~fitted], "excluded")


def _positions(batch: Batch) -> tuple[list[int], Any, Any]:
    """The places of the samples that have both tags, and the `tag_axis` of their x and of their y."""
    tags = [{name.casefold(): value for name, value in sample["tags"].items()} for sample in batch["samples"]]
    placed = [at for at, own in enumerate(tags) if "x" in own and "y" in own]
    return placed, tag_axis([tags[at]["x"] for at in placed]), tag_axis([tags[at]["y"] for at in placed])


def _chosen_parameter(batches: Sequence[Batch], word: str | None) -> str:
    """By default the barrier, or else the first parameter that the batches show."""
    names = list(dict.fromkeys(name for batch in batches for name in map_values(batch)))
    if not names:
        raise InputError("no sample has a value to draw")
    if word is None:
        return "phi_b_eV" if "phi_b_eV" in names else names[0]
    further = [quantity(name).per_area_name for name in names if quantity(name).area_power]
    further += [name_for_kind(name, batches[0]["kind"]) for name in names]
    name = parameter_in(batches[0]["kind"], find_quantity([*names, *further], word) or "")
    if not any(_has(batch, name) for batch in batches):
        raise InputError(f"--value: no sample has a value of {word!r}; choose from {', '.join(names)}")
    return name


def _is_logarithmic(name: str, values: FloatArray) -> bool:
    return spans(values, 3 if quantity(name).log else _LOG_SCALE_RATIO)


def _has(batch: Batch, name: str) -> bool:
    return bool(np.isfinite(_values(batch, name)).any())


def _values(batch: Batch, name: str) -> FloatArray:
    """NaN for a sample with no value. A batch of one contact size does not store values per area."""
    whole = quantity(name.removesuffix("_cm2"))
    if whole.name != name and whole.area_power:
        areas_cm2 = np.array([sample["area_cm2"] for sample in batch["samples"]], dtype=float)
        return _values(batch, whole.name) / areas_cm2**whole.area_power
    estimates = (sample["parameters"].get(name) for sample in batch["samples"])
    return np.array([estimate.value if estimate else np.nan for estimate in estimates])


def _good(batch: Batch) -> BoolArray:
    return np.array([sample["good"] for sample in batch["samples"]])


def _good_and_not(x: FloatArray, y: FloatArray, good: BoolArray, values: Any = None) -> tuple[Trace, ...]:
    both = (
        (Trace("Good", x, y, values=values), good),
        (Trace("Not good", x, y, "flagged", values=values), ~good),
    )
    return tuple(with_points(trace, members) for trace, members in both if members.any())


def _histogram(batch: Batch, name: str) -> Plot | None:
    log = quantity(name).log
    values = np.abs(_values(batch, name)) if log else _values(batch, name)
    known = np.isfinite(values) & ((values > 0) | (not log))
    values, good = values[known], _good(batch)[known]
    if len(values) < _FEWEST_FOR_HISTOGRAM or not np.ptp(values):
        return None
    count = _bin_count(np.log(values) if log else values)
    edges = (np.geomspace if log else np.linspace)(values.min(), values.max(), count + 1)
    outlines = [
        Trace(label, np.repeat(edges, 2), np.pad(np.histogram(members, edges)[0].repeat(2), 1) * 1.0, "line")
        for label, members in (("All", [] if good.all() else values), ("Good", values[good]))
        if len(members)
    ]
    return Plot(
        name=f"histogram_{name}",
        title=f"Spread of {batch_label(batch, name)}",
        x_label=axis_label(name, batch_label(batch, name)),
        y_label="Samples",
        traces=(*outlines, *_limit_lines(batch, name, values, up=(0, 1.05 * outlines[0].y.max()))),
        log_x=log,
    )


def _bin_count(values: FloatArray) -> int:
    """Freedman and Diaconis's rule, by which an outlier does not put all the others in one bin."""
    width = 2 * np.ptp(np.percentile(values, (25, 75))) / math.cbrt(len(values))
    return int(np.clip(np.ptp(values) / width if width else math.inf, *_BIN_COUNTS))


def _barrier_against_n(batch: Batch) -> Plot | None:
    n, barrier_eV = _values(batch, "n"), _values(batch, "phi_b_eV")
    if (known := np.isfinite(n + barrier_eV)).sum() < 2:
        return None
    n, barrier_eV = n[known], barrier_eV[known]
    limits = _limit_lines(batch, "n", n, up=(barrier_eV.min(), barrier_eV.max()))
    limits += _limit_lines(batch, "phi_b_eV", barrier_eV, across=(n.min(), n.max()))
    return Plot(
        name="barrier_against_n",
        title="Apparent barrier against n",
        x_label="n",
        y_label=axis_label("phi_b_eV", batch_label(batch, "phi_b_eV")),
        traces=(*_good_and_not(n, barrier_eV, _good(batch)[known]), *limits),
    )


def _limit_lines(
    batch: Batch, name: str, values: FloatArray, across: Any = None, up: Any = None
) -> list[Trace]:
    """The parameter's limits, as lines between the two ends `across` or `up`.

    A limit far from every value would squeeze them all into one line of the plot, and is left out.
    """
    low, high = values.min(), values.max()
    is_log = quantity(name).log and low > 0
    least, most = (low**2 / high, high**2 / low) if is_log else (2 * low - high, 2 * high - low)
    near = [[end] * 2 for end in limit_of(batch, name).values() if end is not None and least <= end <= most]
    return [Trace("Limit", np.array(across or at, float), np.array(up or at, float), "line") for at in near]
