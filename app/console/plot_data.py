"""Plots as the page receives them, and as files for a paper."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.curve import FloatArray
from ...analysis.results import Plot, Trace
from ...analysis.views.editing import has_lopsided_branches, indices_to_draw, one_branch, only_where
from ...analysis.views.labels import legend_label

_MOST_POINTS_IN_TRACE = 2000
_MOST_POINTS_IN_PLOT = 8000


@dataclass(frozen=True, eq=False)
class Figure:
    key: str  # unique within its document
    plot: Plot
    simulated: bool
    below: Plot | None = None  # a strip with the same x axis
    window_V: tuple[float, float] | None = None
    values: Sequence[str] = ()  # the fitted values, which a saved figure may show
    caveat: str = ""  # why they should not be quoted as they are; it is shown beside a saved figure

    def to_dict(self) -> dict[str, Any]:
        return _plot_dict(self.plot) | {
            "key": self.key,
            "simulated": self.simulated,
            "caveat": self.caveat,
            "has_values": bool(self.values),
            "below": self.below and _plot_dict(self.below),
            "window_V": self.window_V and [float(edge) for edge in self.window_V],
        }


def with_branches_apart(figure: Figure) -> list[Figure]:
    """The figure, or one for each branch where a long reverse sweep would hide the forward one."""
    if not has_lopsided_branches(figure.plot):
        return [figure]
    forward, reverse = (one_branch(figure.plot, branch) for branch in ("forward", "reverse"))
    below = figure.below and only_where(figure.below, lambda x: x * figure.plot.forward_sign >= 0)
    return [
        replace(figure, plot=replace(forward, title=f"{figure.plot.title}, forward"), below=below),
        Figure(
            f"{figure.key}/reverse", replace(reverse, title=f"{figure.plot.title}, reverse"), figure.simulated
        ),
    ]


def figures_in(document: Any) -> Iterator[Figure]:
    if isinstance(document, Figure):
        yield document
    elif isinstance(document, Mapping | list | tuple):
        for part in document.values() if isinstance(document, Mapping) else document:
            yield from figures_in(part)


def _plot_dict(plot: Plot) -> dict[str, Any]:
    budget = min(_MOST_POINTS_IN_TRACE, max(_MOST_POINTS_IN_PLOT // max(len(plot.traces), 1), 20))
    traces = [_trace_dict(trace, budget) for trace in plot.traces]
    return {field.name: getattr(plot, field.name) for field in fields(plot)} | {"traces": traces}


def _trace_dict(trace: Trace, budget: int) -> dict[str, Any]:
    # A map needs every point.
    keep = indices_to_draw(np.asarray(trace.y, dtype=float), budget if trace.values is None else len(trace.y))
    return {
        "label": legend_label(trace),
        "marker_label": trace.marker_label,
        "style": trace.style,
        "values": None if trace.values is None else _numbers(trace.values, keep),
        "x": _numbers(trace.x, keep),
        "y": _numbers(trace.y, keep),
        "sigma": None if trace.y_sigma is None else _numbers(trace.y_sigma, keep),
    }


def _numbers(values: FloatArray, keep: NDArray[np.intp]) -> list[float | None]:
    kept = np.asarray(values, dtype=float)[keep]
    return np.where(np.isfinite(kept), kept, np.array(None)).tolist()
