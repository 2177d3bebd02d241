"""Plots any quantity against a tag or a condition, and R_on against the breakdown voltage."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..curve import FloatArray, TagValue
from ..derived import ROOM_TEMPERATURE_K, per_area
from ..errors import InputError
from ..kinds import KINDS
from ..quantities import name_for_kind, quantity
from ..results import Analysis, CurveResult, Estimate, Parameters, Plot, SeriesResult, Trace
from ..tags import tag_axis
from ..variables import distinct, find_variable, is_superseded, set_tags, value_text, values_of
from .editing import with_points
from .labels import OWN_METHODS, axis_label, kind_label, superscript
from .styles import MOST_COLOURS, listed, natural_order, styles_of, varying_in_a_sample

Point = tuple[CurveResult, Estimate]

_LOG_AXIS_RATIO = 300  # values that span more than this factor get a logarithmic axis
_BOX_WIDTH = 0.56
_FEWEST_FOR_A_BOX = 3
_WHISKER_REACH = 1.5  # in interquartile ranges; Tukey, Exploratory Data Analysis (1977)
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def quantities_of(analysis: Analysis) -> dict[str, list[Point]]:
    """Every quantity that the analysis holds, with its values and the curve that each belongs to.

    A method's quantity begins with the method's name. A series' quantity belongs to its main curve.
    """
    results = [result for result in analysis.curves if not is_superseded(result)]
    kinds = [kind for kind in KINDS if any(result.curve.kind == kind for result in results)]
    found: dict[str, list[Point]] = {}

    def add(result: CurveResult, parameters: Parameters, prefix: str = "") -> None:
        for name, estimate in parameters.items():
            if estimate and math.isfinite(estimate.value):
                found.setdefault(prefix + name, []).append((result, estimate))
                if not prefix and quantity(name).area_power and (area_cm2 := result.curve.area_cm2):
                    scaled = per_area(name, estimate, area_cm2, result.area_relative_sigma)
                    add(result, {quantity(name).per_area_name: scaled})

    for result in results:
        own = {**result.parameters, **result.figures}
        if not result.figures.get("breakdown_V"):  # the reverse sweep of a pair stands for both
            own.pop("figure_of_merit_W_cm2", None)
        by_kind = {name_for_kind(name, result.curve.kind): estimate for name, estimate in own.items()}
        add(result, own | by_kind if result.curve.kind == kinds[0] else by_kind)
        for name, method in result.methods.items():
            add(result, {} if name in OWN_METHODS else method.parameters, f"{name}_")
    of_curves = set(found)
    for series in analysis.series:
        if (main := main_curve(series, results)) is None:
            continue
        if answer := series.answer:
            new = {name: estimate for name, estimate in answer.parameters.items() if name not in of_curves}
            add(replace(main, verdict=answer.verdict), new)
        for name, method in series.methods.items():
            verdict = "caution" if method.misleading else "ok"
            add(replace(main, verdict=verdict), method.parameters, f"{name}_")
    return found


def main_curve(series: SeriesResult, results: Sequence[CurveResult]) -> CurveResult | None:
    """The series' curve nearest the temperature of its answer, whose tags and conditions stand for it."""
    at_K = (series.answer and series.answer.at_K) or ROOM_TEMPERATURE_K
    own = (r for r in results if r.curve.sample == series.sample and set_tags(r.curve) == series.tags)
    return min(own, key=lambda result: abs((result.curve.temperature_K or 0) - at_K), default=None)


def find_quantity(names: Iterable[str], word: str) -> str | None:
    """The name that is meant, with or without its unit and in any letter case: "phi_b" is "phi_b_eV"."""
    wanted, names = word.strip().casefold().replace("-", "_"), list(names)
    whole = (name for name in names if name.casefold() == wanted)
    return next(whole, None) or next((name for name in names if quantity(name).stem == wanted), None)


def against(analysis: Analysis, name: str, variable: str, colour_by: str | None = None) -> Plot:
    """A point for each curve. Values of the tag that are not numbers are categories, each with a box."""
    quantities = quantities_of(analysis)
    if (found := find_quantity(quantities, name)) is None:
        raise InputError(f"--plot: no curve gives {name!r}; {_why_none(analysis, name, quantities)}")
    variable = find_variable(analysis.curves, variable, "--against")
    every_value = values_of([result for result, _ in quantities[found]], variable)
    known = [
        (*point, value)
        for point, value in zip(quantities[found], every_value, strict=True)
        if value is not None
    ]
    if not known:
        raise InputError(f"--against: no curve that gives {found} has a value of {variable}")
    results, estimates, values = zip(*known, strict=True)
    x, x_label, x_ticks = _x_axis(variable, results, values)
    y = np.array([estimate.value for estimate in estimates])
    colour_by = colour_by or _default_colouring(results, values)
    boxes = [box for at in range(len(x_ticks)) if not colour_by for box in box_of(at, y[x == at])]
    totals = None if boxes else np.array([estimate.total or estimate.sigma or 0.0 for estimate in estimates])
    biases_V = {result.figures_at_V for result in results}
    symbol = kind_label(found, results[0].curve.kind, biases_V.pop() if len(biases_V) == 1 else None)
    lacking = (
        f"{len(every_value) - len(known)} of {len(every_value)} curves have no {variable}, and are not drawn."
    )
    frame = Plot(
        name=found,
        title=f"{symbol} against {variable}",
        x_label=x_label,
        y_label=axis_label(found, symbol),
        traces=tuple(boxes),
        log_x=not x_ticks and spans(x, _LOG_AXIS_RATIO),
        log_y=spans(y, 0 if quantity(found).log else _LOG_AXIS_RATIO),
        x_ticks=x_ticks,
        notes=(lacking,) * (None in every_value),
    )
    points = Trace("", x + side_offsets(x) if x_ticks else x, y, y_sigma=totals)
    return _with_curves(frame, points, results, colour_by, values)


def _x_axis(
    variable: str, results: Sequence[CurveResult], values: Sequence[TagValue]
) -> tuple[FloatArray, str, tuple[str, ...]]:
    """Each curve's x, the label of the axis, and the names of its categories if it has any."""
    if variable == "temperature":
        return np.array([result.curve.temperature_K for result in results], dtype=float), "T (K)", ()
    if variable != "sample" and (axis := tag_axis(values)):
        unit = re.sub(r"(?<=m)\^?(-?[123])\b", lambda power: superscript(power[1]), axis[1])  # cm-2 is cm⁻²
        return np.array(axis[0]), f"{variable} ({unit})" if unit else variable, ()
    in_order = [values[at] for at in natural_order([*map(str, values)])]
    categories = list(dict.fromkeys(in_order)) if variable == "sample" else distinct([*values])
    names = tuple(value_text(value) for value in categories if value is not None)
    return np.array([categories.index(value) for value in values], dtype=float), variable, names


def on_resistance_plot(analysis: Analysis, colour_by: str | None = None) -> Plot | None:
    """Each diode's specific on-resistance against its breakdown voltage, with lines of equal V_br²/R_on."""
    points = quantities_of(analysis).get("figure_of_merit_W_cm2")
    if not points:
        return None
    results = [result for result, _ in points]
    breakdown_V = np.array([found.value for result in results if (found := result.figures["breakdown_V"])])
    merit_W_cm2 = np.array([estimate.value for _, estimate in points])
    few_samples = 1 < len({result.curve.sample for result in results}) <= MOST_COLOURS
    colour_by = colour_by or next(iter(varying_in_a_sample(results)), "sample" if few_samples else None)
    lines = []
    ends_V = np.array([breakdown_V.min() / 2, breakdown_V.max() * 2])
    low, high = math.floor(math.log10(merit_W_cm2.min())), math.ceil(math.log10(merit_W_cm2.max()))
    for decade in dict.fromkeys((low, high)):
        prefix = min(max(decade // 3, 0), 4)
        label = f"{10.0 ** (decade - 3 * prefix):g} {('', 'k', 'M', 'G', 'T')[prefix]}W/cm²"
        lines.append(Trace(label, ends_V, 1e3 * ends_V**2 / 10.0**decade, "line"))
    frame = Plot(
        name="ron_vbr",
        title="On-resistance against breakdown voltage",
        x_label="V_br (V)",
        y_label="R_on (mΩ cm²)",
        traces=(),
        log_x=True,
        log_y=True,
    )
    plot = _with_curves(frame, Trace("", breakdown_V, 1e3 * breakdown_V**2 / merit_W_cm2), results, colour_by)
    return replace(plot, traces=(*plot.traces, *lines))


def box_of(place: float, values: FloatArray) -> list[Trace]:
    """One line that draws the median, the quartiles and the whiskers; nothing for too few values."""
    if len(values) < _FEWEST_FOR_A_BOX:
        return []
    lower, median, upper = np.percentile(values, (25, 50, 75))
    reach = _WHISKER_REACH * (upper - lower)
    near = values[(values >= lower - reach) & (values <= upper + reach)]
    path = [(0, min(near.min(), lower)), (0, lower), (-1, lower), (-1, upper), (0, upper)]
    path += [(0, max(near.max(), upper)), (0, upper), (1, upper), (1, median), (-1, median), (1, median)]
    sides, heights = np.array([*path, (1, lower), (0, lower)]).T
    return [Trace("", place + sides * _BOX_WIDTH / 2, heights, "line")]


def side_offsets(places: FloatArray) -> FloatArray:
    """Offsets that spread the points of each category evenly across its box, the same at every drawing."""
    offsets = np.zeros(len(places))
    for place in np.unique(places):
        members = np.flatnonzero(places == place)
        offsets[members] = 0.7 * _BOX_WIDTH * ((0.5 + np.arange(len(members)) * _GOLDEN_RATIO) % 1 - 0.5)
    return offsets


def spans(values: FloatArray, ratio: float) -> bool:
    """Whether the values are all positive and span more than this factor, as suits a logarithmic scale."""
    return bool(len(values) and values.min() > 0 and values.max() > ratio * values.min())


def _why_none(analysis: Analysis, word: str, names: Iterable[str]) -> str:
    """The reasons that the curves give for lacking a quantity, or else the quantities that they have."""
    reasons = (r.null_reasons[name] for r in analysis.curves if (name := find_quantity(r.null_reasons, word)))
    others = ", ".join(names) or "none, since no curve has a value"
    return "; ".join(list(dict.fromkeys(reasons))[:3]) or f"choose from: {others}"


def _default_colouring(results: Sequence[CurveResult], x_values: Sequence[object]) -> str | None:
    """What differs between a sample's curves at one x; else the sample, if each has several points."""
    samples = [result.curve.sample for result in results]
    places = set(zip(samples, x_values, strict=True))
    for name in reversed(varying_in_a_sample(results)):
        if len(set(zip(samples, x_values, values_of(results, name), strict=True))) > len(places):
            return name
    return "sample" if 1 < len(set(samples)) <= MOST_COLOURS and len(places) > len(set(samples)) else None


def _with_curves(
    frame: Plot,
    points: Trace,
    results: Sequence[CurveResult],
    colour_by: str | None,
    on_axis: Sequence[object] = (),
) -> Plot:
    """Adds the points, one for each curve. Those with a caution get another marker, and a note."""
    styles = styles_of(results, colour_by, on_axis)
    members: dict[tuple[str, str], list[int]] = {}
    for at in styles.order:
        marker = listed(styles.markers[at] if colour_by else "", "caution" * (results[at].verdict != "ok"))
        members.setdefault((styles.colours[at] or "Measured", marker), []).append(at)
    traces = (
        replace(with_points(points, np.array(places)), label=label, marker_label=marker, verbatim=True)
        for (label, marker), places in members.items()
    )
    count = sum(result.verdict != "ok" for result in results)
    notes = (f"{count} of the {len(results)} values have a caution.",) * bool(count) + frame.notes
    return replace(frame, traces=(*frame.traces, *traces), graded=styles.graded, notes=notes)
