"""Draws a Plot on Matplotlib axes, in colours and shapes that colour-blind readers can distinguish."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..errors import InputError
from ..results import Plot, Trace
from .editing import has_lopsided_branches, indices_to_draw, only_where, with_points
from .labels import legend_label, shortened_name
from .legends import LegendEntry
from .lettering import label_ticks, typeset
from .maps import INK, draw_map, widened
from .styles import data_traces, is_sequence

Span = tuple[float | None, float | None]  # an end that is None follows the data

# Okabe and Ito's palette, without its yellow, which is faint on white, and then some of Paul Tol's.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_COLOURS += ("#332288", "#999933", "#882255", "#777777")
_GREY = "#888888"
_THIN_LINE = {"color": INK, "lw": 0.9}
_BATCH_LINES = {
    "All": {"color": _GREY},
    "Good": {"color": _COLOURS[0]},
    "Limit": {"color": _COLOURS[1], "ls": "--"},
}
_SHAPES = "os^Dv<>"
_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (1, 4)))
_FEW_POINTS = 100  # up to these take error bars in a trace, and larger markers in a whole plot
_FEW_TRACES = 20  # more than these take thinner lines
_DECADE = 10  # a line or an error bar may take a logarithmic axis this far below its points
_MOST_CATEGORY_NAMES = 20
_LONGEST_CATEGORY_NAME = 24  # characters
_TICK_CHARACTERS = 36  # that fit along the axis of one column


def panel_count(plot: Plot, x_span: Span | None = None) -> int:
    """Two where the branches within `x_span` need a panel each, and else one."""
    return 2 if has_lopsided_branches(_within(plot, x_span)) else 1


def draw(
    panels: Sequence[Axes],
    plot: Plot,
    *,
    scale: float = 1.0,
    most_points: int = 6000,
    x_span: Span | None = None,
    y_span: Span | None = None,
) -> list[LegendEntry]:
    """Draws the traces, the axes' labels and their scales, and returns the entries for a legend.

    Of two `panels`, which must share their y axis, the first takes negative x and the second positive x.
    Traces of points with one label share a colour, and a line takes the colour of the points before it.
    `scale` sizes the markers and lines. A trace is thinned to `most_points`.
    """
    first, last = panels[0], panels[-1]
    first.set_ylabel(**typeset(plot.y_label, "ylabel"))
    for axes in panels:
        axes.set_xlabel(**typeset(plot.x_label, "xlabel", verbatim=bool(plot.x_ticks)))
    if plot.value_label:
        entries = draw_map(first, plot, scale)
    else:
        entries = _draw_traces(panels, plot, scale, most_points)
        _set_x_axis(panels, plot)
        _set_y_axis(panels, plot, x_span)
    if x_span:
        low, high = _ends(x_span, (first.get_xlim()[0], last.get_xlim()[1]), plot.log_x)
        first.set_xlim(left=low)
        last.set_xlim(right=high)
    if y_span:
        first.set_ylim(_ends(y_span, first.get_ylim(), plot.log_y))
    for axis in (*(axes.xaxis for axes in panels), first.yaxis):
        label_ticks(axis)
    return entries


def _draw_traces(panels: Sequence[Axes], plot: Plot, scale: float, most_points: int) -> list[LegendEntry]:
    data = data_traces(plot)
    names = {trace.label for trace in data}
    # Names that outnumber the palette take a scale of colours too, so that no colour means two things.
    graded = plot.graded or is_sequence(names) or len(names) > len(_COLOURS)
    has_two_keys = len(names) > 1 and any(trace.marker_label for trace in data)
    colours, markers, others = ({} for _ in range(3))  # the legend's parts, each with its entries by text

    def add(part: dict[str, LegendEntry], text: str, style: dict[str, Any], **more: Any) -> None:
        part.setdefault(text, LegendEntry(text, Line2D([], [], **style), **more))

    for trace, style in _styles(plot, graded):
        style = {"ls": ""} | style | {key: scale * style[key] for key in ("ms", "lw", "mew") if key in style}
        if not len((drawn := _drawable(trace, plot)).x):
            continue
        is_straight_line = trace.style == "line" and len(trace.x) == 2  # which crosses both panels
        for axes, side in zip(panels, (-1, 1) if len(panels) > 1 else (0,), strict=True):
            part = with_points(drawn, is_straight_line | (side * drawn.x >= 0))
            _draw_trace(axes, with_points(part, indices_to_draw(part.y, most_points)), plot, style)
        label = legend_label(trace)
        if trace in data:
            if label and (len(names) > 1 or not trace.marker_label):
                swatch = {"color": style["color"], "lw": 3 * scale, "solid_capstyle": "butt"}
                role = "sequence" if graded else "name"
                add(colours, label, swatch if has_two_keys else style, role=role, verbatim=trace.verbatim)
            if trace.marker_label:
                add(
                    markers,
                    trace.marker_label,
                    style | {"color": INK} if has_two_keys else style,
                    verbatim=True,
                )
        elif label:
            add(others, label, style, verbatim=trace.verbatim)
        elif trace.style == "excluded":
            add(others, "Not fitted", style | {"mec": _GREY})
        elif trace.style == "line" and not _is_guide(trace, plot):
            add(others, "Fit", _THIN_LINE)
    return [*colours.values(), *markers.values(), *others.values()]


def _styles(plot: Plot, graded: bool) -> Iterator[tuple[Trace, dict[str, Any]]]:
    """Each trace with Matplotlib's arguments for it."""
    data = data_traces(plot)
    groups = list(dict.fromkeys(trace.label or trace for trace in data))
    markers = sorted(dict.fromkeys(trace.marker_label for trace in data), key=bool)
    scale_of_colours = matplotlib.colormaps["plasma"](np.linspace(0, 0.82, max(len(groups), 1)))
    colours = list(map(tuple, scale_of_colours)) if graded else _COLOURS
    lines = [trace.label for trace in plot.traces if trace.style == "line"]
    line_names = list(dict.fromkeys(lines))
    size = 4.5 if sum(len(trace.x) for trace in data) < _FEW_POINTS else 2.6
    weight = 0.65 if len(data) > _FEW_TRACES else 1.0  # so that lines and marks do not hide the points
    group = 0
    for trace in plot.traces:
        group = groups.index(trace.label or trace) if trace in data else group
        colour = colours[group % len(colours)]
        if trace.style == "points":
            shape = markers.index(trace.marker_label) if any(markers) else group
            style = {"marker": _SHAPES[shape % len(_SHAPES)], "color": colour, "mew": 0, "ms": size}
            if any(markers) and (shape % 2 or trace.marker_label.endswith("caution")):
                style |= {"mfc": "none", "mew": 0.7, "ms": 1.25 * size}
        elif trace.style == "line":
            style = {"color": colour, "lw": 1.1 * weight, "ls": "-", "zorder": 3}
            if trace in data:
                style["ls"] = _DASHES[markers.index(trace.marker_label) % len(_DASHES)]
            elif plot.name == "ron_vbr":
                style |= {"color": _GREY, "ls": _DASHES[1 + line_names.index(trace.label) % 2], "zorder": 1}
            elif _is_guide(trace, plot):
                style |= _THIN_LINE
            elif len(groups) < 2 or len(lines) < 2:  # one line among several sets of points is for them all
                style["color"] = (INK, *_COLOURS[1:])[line_names.index(trace.label) % len(_COLOURS)]
            style |= _BATCH_LINES.get(trace.label, {})
        elif trace.style == "excluded":
            edge = colour if len(groups) > 1 and not trace.label else _GREY
            style = {"marker": "o", "mfc": "none", "mec": edge, "ms": 2.6, "mew": 0.5, "zorder": 1.5}
        elif trace.style == "flagged":
            style = {"marker": "x", "color": _COLOURS[1], "ms": 5, "mew": 1.1, "zorder": 4}
        else:
            style = {"marker": "D", "mfc": "white", "mec": INK, "ms": 5 * weight, "mew": weight, "zorder": 5}
        yield trace, style


def _is_guide(line: Trace, plot: Plot) -> bool:
    """Whether the line is a box of a box plot, or the zero of a plot of residuals."""
    return bool(plot.x_ticks) or not np.any(line.y)


def _draw_trace(axes: Axes, trace: Trace, plot: Plot, style: dict[str, Any]) -> None:
    x, y, sigma = trace.x, trace.y, trace.y_sigma
    if not len(x):
        return
    axes.plot(x, y, label=legend_label(trace), **style)
    if plot.name.startswith("histogram") and trace.label != "Limit":
        axes.fill(x, y, color=style["color"], alpha=0.2, lw=0)
    if sigma is not None and len(x) <= _FEW_POINTS:
        bottom = np.maximum(y - sigma, y / _DECADE) if plot.log_y else y - sigma
        axes.vlines(x, bottom, y + sigma, color=style.get("color", INK), lw=0.6)


def _set_x_axis(panels: Sequence[Axes], plot: Plot) -> None:
    first, last = panels[0], panels[-1]
    if plot.log_x:
        first.set_xscale("log")
    if plot.x_ticks:  # Names that would touch are turned, and of very many only some are shown.
        places = range(0, len(plot.x_ticks), math.ceil(len(plot.x_ticks) / _MOST_CATEGORY_NAMES))
        names = [shortened_name(plot.x_ticks[at], _LONGEST_CATEGORY_NAME) for at in places]
        for tick, name in zip(first.set_xticks(places, names), names, strict=True):
            tick.label1.update(typeset(name, "text", verbatim=True))
        if len(names) * (1 + max(map(len, names))) > _TICK_CHARACTERS:
            first.tick_params(axis="x", labelrotation=90)
        first.set_xlim(-0.6, len(plot.x_ticks) - 0.4)
        first.grid(False, axis="x")
    if first is not last:
        x = 1.05 * _of_points(plot, "x")
        first.set_xlim(x.min(initial=-1e-3), 0)
        last.set_xlim(0, x.max(initial=1e-3))
        first.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=(1, 2, 4, 5, 10), prune="upper"))
        last.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=(1, 2, 5, 10)))
        last.tick_params(labelleft=False)


def _set_y_axis(panels: Sequence[Axes], plot: Plot, x_span: Span | None) -> None:
    """Matplotlib's autoscaling, with the range of the data corrected where that would be hard to read."""
    first, y = panels[0], _of_points(_within(plot, x_span), "y")
    if plot.log_y:
        first.set_yscale("log")
    if plot.name.startswith("histogram"):
        first.set_ylim(0, 1.4 * first.get_ylim()[1])  # with room for the legend
        first.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        return
    low, high = min(axes.dataLim.y0 for axes in panels), max(axes.dataLim.y1 for axes in panels)
    if x_span and len(y) and np.ptp(y):
        low, high = y.min(), y.max()
    elif plot.log_y and len(y) and low < y.min() / _DECADE:
        low = y.min() / 2
    for axes in panels if low <= high else ():
        axes.dataLim.intervaly = (low, high) if plot.log_y else widened(low, high)
    first.autoscale_view(scalex=False)


def _drawable(trace: Trace, plot: Plot) -> Trace:
    """The trace without the points that the axes cannot show."""
    x, y = np.asarray(trace.x, dtype=float), np.asarray(trace.y, dtype=float)
    finite = np.isfinite(x) & np.isfinite(y)
    return with_points(trace, finite & ((x > 0) | (not plot.log_x)) & ((y > 0) | (not plot.log_y)))


def _of_points(plot: Plot, coordinate: str) -> np.ndarray:
    """The "x" or "y" of all that is drawn, except lines."""
    traces = (_drawable(trace, plot) for trace in plot.traces if trace.style != "line")
    return np.concatenate([[], *(getattr(trace, coordinate) for trace in traces)])


def _within(plot: Plot, x_span: Span | None) -> Plot:
    low, high = x_span or (None, None)
    low, high = sorted((-math.inf if low is None else low, math.inf if high is None else high))
    return only_where(plot, lambda x: (x >= low) & (x <= high))


def _ends(span: Span, automatic: tuple[float, float], is_log: bool) -> tuple[float, float]:
    """The ends of an axis. Raises InputError if it cannot have them."""
    low, high = (default if end is None else end for end, default in zip(span, automatic, strict=True))
    if None not in span:
        low, high = sorted((low, high))
    if not (0 if is_log else -math.inf) < low < high < math.inf:
        advice = "; a logarithmic axis must lie above 0" if is_log and low <= 0 else ""
        raise InputError(f"an axis cannot run from {low:g} to {high:g}{advice}")
    return low, high
