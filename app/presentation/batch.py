"""A batch as text: its yield, its statistics, its groups, its area and edge parts, and its samples."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ...analysis.batch import Batch, parameter_in
from ...analysis.derived import LIKE_TEMPERATURE_K
from ...analysis.quantities import quantity
from ...analysis.results import Analysis, Estimate
from ...analysis.units import format_quantity
from ...analysis.variables import tag_columns
from ...analysis.views.batch_plots import (
    Group,
    batch_label,
    group_label,
    limit_of,
    shown_parameters,
    split_notes,
)
from .formatting import MISSING, format_alike, format_estimate, format_value, parameter_label
from .tables import KIND_NAMES, Row, Table, bound_text, tag_cell

_MOST_NAMED = 5
_MOST_TAG_COLUMNS = 4


def batch_summary(batch: Batch) -> str:
    """As in: 8 of 10 samples good (80 %) at 300 K: 1 outside the limits, 1 rejected."""
    reasons = Counter(_shortfall(sample) for sample in batch["samples"] if not sample["good"])
    text = f"{batch['good']} of {batch['count']} samples good ({100 * batch['yield']:.3g} %)"
    text += f" at {batch['temperature_K']:.0f} K" + " (assumed)" * batch["temperature_assumed"]
    text += f": {', '.join(f'{count} {reason}' for reason, count in reasons.items())}." if reasons else "."
    if elsewhere := batch["elsewhere"]:
        kind = KIND_NAMES[batch["kind"]]
        text += f" Not counted, having no {kind} curve at this temperature: {_some_of(elsewhere)}."
    if unreadable := batch["unreadable"]:
        text += f" Not counted, because the file could not be read: {_some_of(unreadable)}."
    if varying := batch["varying_tags"]:
        text += f" A sample's curves differ in {_some_of(varying)}, and only the first counts here;"
        text += " group by that tag to compare them."
    return text


def batch_tables(analysis: Analysis) -> list[Table]:
    """The groups, the statistics, the area and edge parts, and then a row for each sample."""
    return [*statistics_tables(analysis), *([sample_table(analysis.batch)] if analysis.batch else [])]


def statistics_tables(analysis: Analysis) -> list[Table]:
    """All of `batch_tables` except that of the samples."""
    tables = [group_table(analysis.groups), perimeter_table(analysis)]
    return [*filter(None, tables), *(spread_tables(analysis.batch) if analysis.batch else ())]


def group_table(groups: Sequence[Group]) -> Table | None:
    """A row for each group: its yield, and the mean and standard deviation of its good samples."""
    if not (groups := [group for group in groups if group["batch"]]):
        return None
    batches = [group["batch"] for group in groups]
    # By label, which keeps the barriers of I–V and of C–V apart.
    shown = [{batch_label(batch, name): name for name in shown_parameters(batch)} for batch in batches]
    labels = list(dict.fromkeys(label for names in shown for label in names))
    temperatures_K = [batch["temperature_K"] for batch in batches]
    shows_temperature = max(temperatures_K) - min(temperatures_K) > LIKE_TEMPERATURE_K
    shows_temperature &= "temperature" not in groups[0]["tags"]
    rows = []
    for group, batch, names in zip(groups, batches, shown, strict=True):
        is_doubtful = not batch["good"] and batch["with_cautions"]
        spreads = batch["with_cautions"] if is_doubtful else batch["parameters"]
        cells = [*map(tag_cell, group["tags"].values()), f"{batch['good']} of {batch['count']}"]
        cells += [f"{batch['temperature_K']:.0f} K"] * shows_temperature
        cells += [_mean_and_sd(names[label], spreads) if label in names else MISSING for label in labels]
        remark = "No sample is good, so these values are of those with a caution." if is_doubtful else ""
        rows.append(Row(tuple(cells), remark))
    tags = list(groups[0]["tags"])
    return Table(
        f"Groups by {', '.join(tags)}",
        (*tags, "good", *["T"] * shows_temperature, *labels),
        tuple(rows),
        ("Mean ± standard deviation of the good samples.",),
        tag_columns=tuple(range(len(tags))),
    )


def perimeter_table(analysis: Analysis) -> Table | None:
    """The area and edge parts of each group, and of all the samples together."""
    batches = {group_label(group): group["batch"] for group in analysis.groups} | {"all": analysis.batch}
    splits = {label: batch["perimeter"] for label, batch in batches.items() if batch and batch["perimeter"]}
    if not splits:
        return None
    names = dict.fromkeys(
        name for split in splits.values() for name, part in split["parameters"].items() if part
    )
    rows = (
        Row(
            (label, *(format_estimate(name, split["parameters"].get(name)) for name in names)),
            " ".join(split_notes(split)),
        )
        for label, split in splits.items()
    )
    first = next(iter(splits.values()))
    title = f"Area and edge parts at −{format_quantity(first['at_V'], 'V')}"
    if first["frequency_Hz"] and "c_area_F_cm2" in names:
        title += f" and {format_quantity(first['frequency_Hz'], 'Hz', digits=4)}"
    return Table(title, ("samples", *map(parameter_label, names)), tuple(rows), tag_columns=(0,))


def spread_tables(batch: Batch) -> list[Table]:
    """Those with a caution are counted in a second table only where they are most of the batch."""
    tables = []
    if batch["good"]:
        tables.append(_spread_table("Statistics of the good samples", batch, batch["parameters"]))
    cautioned = sum(sample["verdict"] == "caution" and not sample["failed"] for sample in batch["samples"])
    if cautioned > batch["good"]:
        tables.append(
            _spread_table("Statistics with the samples that carry a caution", batch, batch["with_cautions"])
        )
    return tables


def sample_table(batch: Batch, *, only_odd: bool = False) -> Table:
    """With `only_odd`, just the samples that are not good or are outliers."""
    names = shown_parameters(batch)
    tags = list(dict.fromkeys(tag for sample in batch["samples"] for tag in sample["tags"]))[
        :_MOST_TAG_COLUMNS
    ]
    rows = (
        Row(
            (
                sample["sample"],
                *(tag_cell(sample["tags"].get(tag)) for tag in tags),
                standing(sample),
                *(_value_or_bound(name, sample) for name in names),
            ),
            oddities(sample, batch),
        )
        for sample in batch["samples"]
        if not only_odd or not sample["good"] or sample["outliers"]
    )
    header = ("sample", *tag_columns(dict.fromkeys(tags)), "verdict", *(batch_label(batch, n) for n in names))
    title = "Samples to look at" if only_odd else "Samples"
    return Table(title, header, tuple(rows), tag_columns=tuple(range(1, 1 + len(tags))))


def standing(sample: Mapping[str, Any]) -> str:
    """One of: good, outside limits, caution, rejected."""
    return "good" if sample["good"] else "outside limits" if _fails(sample) else sample["verdict"]


def oddities(sample: Mapping[str, Any], batch: Batch) -> str:
    """Why a sample is not good, and where it is an outlier."""
    sentences = [sample["reason"]]
    for limited in sample["failed"] if _fails(sample) else ():
        name = parameter_in(batch["kind"], limited)
        if (value := _value_or_bound(name, sample)) != MISSING:
            found = f"is {value}"
        else:
            found = (
                "comes from a curve with a caution" if name in sample["withheld"] else "was not determined"
            )
        sentences.append(f"{parameter_label(limited)} {found}, and the limit is {_limit(name, batch)}.")
    if sample["outliers"]:
        sentences.append(f"An outlier in {', '.join(map(parameter_label, sample['outliers']))}.")
    return " ".join(filter(None, sentences))


def _some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _value_or_bound(name: str, sample: Mapping[str, Any]) -> str:
    estimate = sample["parameters"].get(name)
    return format_estimate(name, estimate) if estimate else bound_text(name, sample["bounds"].get(name, {}))


def _mean_and_sd(name: str, spreads: Mapping[str, Any]) -> str:
    if not (spread := spreads.get(name)):
        return MISSING
    row = quantity(name)
    if spread["sd"] and (
        row.fitted_as_log or row.reciprocal
    ):  # a spread is never shown as a factor or a bound
        return f"{format_value(name, spread['mean'], 2)} ± {format_value(name, spread['sd'], 2)}"
    return format_estimate(name, Estimate(spread["mean"], spread["sd"]))


def _fails(sample: Mapping[str, Any]) -> bool:
    return bool(sample["failed"]) and sample["verdict"] != "rejected"


def _shortfall(sample: Mapping[str, Any]) -> str:
    return (
        "outside the limits"
        if _fails(sample)
        else "with a caution"
        if sample["verdict"] == "caution"
        else "rejected"
    )


def _spread_table(title: str, batch: Batch, spreads: Mapping[str, Any]) -> Table:
    rows = []
    for name in dict.fromkeys([*shown_parameters(batch), "is_A_cm2" if "is_A_cm2" in spreads else "is_A"]):
        if spread := spreads.get(name):
            cells = [batch_label(batch, name), *_mean_sd_median(name, spread), str(spread["count"])]
            rows.append(Row((*cells, *([_limit(name, batch)] if batch["limits"] else []))))
    header = ("parameter", "mean", "s.d.", "median", "samples", *(["limit"] if batch["limits"] else []))
    return Table(title, header, tuple(rows))


def _mean_sd_median(name: str, spread: Mapping[str, Any]) -> list[str]:
    mean, sd, median = spread["mean"], spread["sd"], spread["median"]
    if not sd or sd > abs(median):  # a spread over decades has no common last digit
        return [format_value(name, value, 2 if sd else 4) for value in (mean, sd, median)]
    return format_alike(name, (mean, sd, median), sd)


def _limit(name: str, batch: Batch) -> str:
    ends = limit_of(batch, name)
    low, high = (None if ends.get(end) is None else format_value(name, ends[end]) for end in ("min", "max"))
    return f"{low} to {high}" if low and high else f"≥ {low}" if low else f"≤ {high}" if high else ""
