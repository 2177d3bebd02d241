"""Draws a wafer map: a coloured square for each sample, and the colour scale."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..curve import FloatArray
from ..results import Plot
from .legends import LegendEntry
from .lettering import label_ticks, typeset

INK = "#222222"
_FILLED_SHARE = 0.94  # of the pitch, which leaves a thin gap between the squares
_FAR_OUT = 3.0  # interquartile ranges; one diode so far out would put all the others in one colour
_FEWEST_FOR_QUARTILES = 8
_MOST_PLACES_PER_SAMPLE = 6  # a grid that is emptier than this is taken for scattered positions
_LEAST_RELATIVE_SPAN = 0.002
_NO_VALUE = "#d9d9d9"


def draw_map(axes: Axes, plot: Plot, scale: float) -> list[LegendEntry]:
    """Returns the legend's entries."""
    x, y, values = (np.concatenate([getattr(t, name) for t in plot.traces]) for name in ("x", "y", "values"))
    values = np.ma.masked_invalid(np.where(values > 0, values, np.nan) if plot.log_values else values)
    pitch = _pitch(x, y)
    corners = _squares(np.c_[x, y], _FILLED_SHARE * pitch)
    norm, extend = _colour_range(values.compressed(), plot.log_values)
    palette = matplotlib.colormaps["viridis"].with_extremes(bad=_NO_VALUE)
    squares = axes.add_collection(PolyCollection(list(corners), array=values, cmap=palette, norm=norm, lw=0))
    entries, ends = [], np.cumsum([len(trace.x) for trace in plot.traces])
    for trace, centres in zip(plot.traces, np.split(corners.mean(axis=1), ends), strict=False):
        if trace.style == "flagged":
            (marks,) = axes.plot(*centres.T, "X", mfc="white", mec=INK, mew=0.5 * scale, ms=6 * scale)
            entries.append(LegendEntry(trace.label, marks, verbatim=True))
    axes.set_xlim(x.min() - 0.6 * pitch[0], x.max() + 0.6 * pitch[0])
    axes.set_ylim(y.min() - 0.6 * pitch[1], y.max() + 0.6 * pitch[1])
    # True to scale, unless that would leave a thin strip or the axes are in different units.
    same_unit = plot.x_label.partition("(")[2] == plot.y_label.partition("(")[2]
    is_compact = 1 / 3 <= (np.ptp(x) + pitch[0]) / (np.ptp(y) + pitch[1]) <= 3
    axes.set_aspect("equal" if same_unit and is_compact else "auto")
    axes.grid(False)
    axes.tick_params(direction="out", top=False, right=False)
    for axis, positions in ((axes.xaxis, x), (axes.yaxis, y)):
        is_whole = bool((positions == positions.round()).all())
        axis.set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10), integer=is_whole, min_n_ticks=1))
    bar = axes.figure.colorbar(squares, ax=axes, fraction=0.05, pad=0.04, extend=extend)
    bar.set_label(**typeset(plot.value_label, "label"))
    bar.ax.tick_params(direction="out")
    label_ticks(bar.ax.yaxis)
    return entries


def widened(low: float, high: float) -> tuple[float, float]:
    """The range of an axis or of the colours, so wide that parts per million do not look like a trend."""
    middle = (low + high) / 2
    reach = _LEAST_RELATIVE_SPAN * abs(middle) / 2
    return min(low, middle - reach), max(high, middle + reach)


def _pitch(x: FloatArray, y: FloatArray) -> FloatArray:
    """The width and the height of a square: the grid's step, or the least distance between two samples."""
    steps = [np.diff(np.unique(positions)) for positions in (x, y)]
    least = [float(step.min()) for step in steps if len(step)] or [1.0]
    pitch = np.array([least[0], least[-1]])
    if np.prod(np.array([np.ptp(x), np.ptp(y)]) / pitch + 1) <= _MOST_PLACES_PER_SAMPLE * len(x):
        return pitch
    places = np.unique(np.c_[x, y], axis=0)
    nearest = [np.sort(np.abs(places - place).max(axis=1))[1] for place in places]
    return np.full(2, np.percentile(nearest, 10))


def _squares(places: FloatArray, sides: FloatArray) -> FloatArray:
    """The four corners of each sample's square. Samples at one position divide its square."""
    corners = np.empty((len(places), 4, 2))
    for place in np.unique(places, axis=0):
        sharing = np.flatnonzero((places == place).all(axis=1))
        columns = math.ceil(math.sqrt(len(sharing)))
        row, column = np.divmod(np.arange(len(sharing)), columns)
        cells = np.c_[column, row[-1] - row][:, None] + [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners[sharing] = place + sides * (cells / (columns, row[-1] + 1) - 0.5)
    return corners


def _colour_range(values: FloatArray, log: bool) -> tuple[colors.Normalize, Any]:
    """The scale of colours, and at which of its ends an arrow shows that values lie beyond it."""
    scaled = np.log(values) if log else values
    lower, upper = np.percentile(scaled, (25, 75))
    reach = _FAR_OUT * (upper - lower) if len(values) >= _FEWEST_FOR_QUARTILES and upper > lower else np.inf
    near = values[(scaled >= lower - reach) & (scaled <= upper + reach)]
    low, high = widened(near.min(), near.max())
    extend = ("neither", "min", "max", "both")[int(values.min() < low) + 2 * int(values.max() > high)]
    return (colors.LogNorm if log else colors.Normalize)(low, high), extend
