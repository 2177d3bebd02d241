"""Decides what the colour and the marker of each curve stand for."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..curve import TagValue
from ..results import CurveResult, Plot, Trace
from ..tags import tag_axis
from ..variables import distinct, find_variable, tag_names, value_text, values_of, varying_tags
from .labels import curve_names

COLOURINGS = ("temperature", "sample", "frequency", "curve")  # besides the tags
MOST_MARKERS = 7
MOST_COLOURS = 10  # that a reader can tell apart, and find in a legend
_FEWEST_IN_A_SEQUENCE = 3
_TEMPERATURE_OR_FREQUENCY = re.compile(r"[\d.]+ (?:K|[mkMG]?Hz)")
_UNKNOWN = {"temperature": "T not known", "sample": "unnamed", "frequency": "f not known"}


@dataclass(frozen=True)
class Styles:
    """For each curve, the label of its colour and that of its marker."""

    colours: list[str]
    markers: list[str]
    order: list[int]  # the curves' places, in the order in which the legend lists them
    graded: bool


def data_traces(plot: Plot) -> list[Trace]:
    """The traces that colours and markers distinguish: the points, or the lines of a plot without points."""
    points, lines = ([trace for trace in plot.traces if trace.style == style] for style in ("points", "line"))
    return points or ([] if plot.x_ticks else lines)


def is_sequence(labels: Collection[str]) -> bool:
    """Whether these labels are several temperatures or frequencies, which take a scale of colours."""
    return len(labels) >= _FEWEST_IN_A_SEQUENCE and all(map(_TEMPERATURE_OR_FREQUENCY.fullmatch, labels))


def colourings_of(results: Sequence[CurveResult]) -> list[str]:
    """What these curves can be coloured by."""
    return [*COLOURINGS, *tag_names(results)]


def colouring_of(results: Sequence[CurveResult]) -> str:
    """The variable that best distinguishes these curves.

    That is the one with the most values. The sample comes last if markers can show it, or if there are
    too many samples for a colour each.
    """
    varying = varying_in_a_sample(results)
    counts = {
        name: len(set(values_of(results, name))) for name in ("temperature", "frequency", "sample", *varying)
    }
    if varying and not MOST_MARKERS < counts["sample"] <= MOST_COLOURS:
        del counts["sample"]
    best = max(counts, key=lambda name: (counts[name], name == "temperature", name == "sample"))
    return best if counts[best] > 1 else "curve"


def varying_in_a_sample(results: Sequence[CurveResult]) -> list[str]:
    """The set tags and the conditions that differ between the curves of some sample."""
    samples = [result.curve.sample for result in results]
    return varying_tags(results) + [
        name
        for name in ("frequency", "temperature")
        if len(set(zip(samples, values_of(results, name), strict=True))) > len(set(samples))
    ]


def styles_of(
    results: Sequence[CurveResult], colour_by: str | None, on_axis: Collection[object] = ()
) -> Styles:
    """Colours by `colour_by`, and markers for whatever else differs between curves of one colour.

    `on_axis` holds a value for each curve, such as its x. Curves with different values need no marker.
    """
    if colour_by not in (None, "curve"):
        colour_by = find_variable(results, colour_by, "--colour-by")
    colours = labels_of(results, colour_by) if colour_by else [""] * len(results)
    markers = [""] * len(results)
    places = list(on_axis) or [None] * len(results)
    for name in ("sample", *varying_in_a_sample(results)):
        if (colour_by, name) != ("sample", "temperature"):  # a sample's curves lie in order of temperature
            more = list(map(listed, markers, labels_of(results, name)))
            before, after = (set(zip(colours, labels, places, strict=True)) for labels in (markers, more))
            if len(after) > len(before) and len(set(more)) <= MOST_MARKERS:
                markers = more
    names = colours if colour_by == "curve" else [result.curve.sample or "" for result in results]
    order = natural_order(names)
    if colour_by in (None, "curve", "sample"):
        return Styles(colours, markers, order, graded=False)
    values = values_of(results, colour_by)
    ranked = distinct(values)
    known = [value for value in ranked if value is not None]
    graded = len(known) == len(ranked) >= _FEWEST_IN_A_SEQUENCE and tag_axis(known) is not None
    return Styles(colours, markers, sorted(order, key=lambda at: ranked.index(values[at])), graded)


def natural_order(names: Sequence[str]) -> list[int]:
    """The places of the names in the order given, except that S9 comes before S53.

    Only names that differ in nothing but numbers change places. A shell lists those by the alphabet.
    """
    parts = [re.split(r"(\d{1,18})", name) for name in names]
    alike: dict[tuple[str, ...], list[int]] = {}
    for at in sorted(range(len(names)), key=lambda at: list(map(int, parts[at][1::2]))):
        alike.setdefault(tuple(parts[at][::2]), []).append(at)
    return [alike[tuple(own[::2])].pop(0) for own in parts]


def listed(*texts: str) -> str:
    return ", ".join(filter(None, texts))


def labels_of(results: Sequence[CurveResult], variable: str) -> list[str]:
    if variable == "curve":
        return [re.sub(r"\.[A-Za-z]\w{1,3}(?=$| \[)", "", name) for name in curve_names(results)]
    return [value_label(variable, value) for value in values_of(results, variable)]


def value_label(variable: str, value: TagValue | None) -> str:
    """A bare number means nothing without its name: "cycle = 3", but "400 C"."""
    if value is None:
        return _UNKNOWN.get(variable, f"no {variable}")
    return value if isinstance(value, str) else f"{variable} = {value_text(value)}"
