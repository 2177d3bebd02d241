"""Changes to a finished plot: one branch, fewer points, and other labels."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..curve import BoolArray, FloatArray
from ..errors import InputError
from ..results import Plot, Trace
from .labels import legend_label

_DIRECTIONS = {"forward": 1, "reverse": -1, "both": 0}
_LOPSIDED = 12  # a branch that is so many times shorter than the other cannot be read on one axis with it
_FEWEST_IN_A_PANEL = 5  # different voltages
_MOST_LISTED = 20


def direction_of(branch: str | None) -> int:
    """1 for "forward", −1 for "reverse", and 0 for both."""
    if branch not in (None, *_DIRECTIONS):
        raise InputError(f"--branch: there is no branch {branch!r}; choose from {', '.join(_DIRECTIONS)}")
    return _DIRECTIONS[branch or "both"]


def in_branch(voltage_V: FloatArray, forward_sign: int, branch: str | None) -> BoolArray:
    """Which points belong to the branch. 0 V belongs to both."""
    return direction_of(branch) * forward_sign * voltage_V >= 0


def one_branch(plot: Plot, branch: str | None) -> Plot:
    """The plot of I–V curves with the points of one branch only."""
    if not direction_of(branch):
        return plot
    if not plot.forward_sign:
        raise InputError(
            f"--branch is for I–V curves against the voltage, and not for the plot {plot.name!r}"
        )
    kept = only_where(plot, lambda x: in_branch(x, plot.forward_sign, branch))
    if not any(trace.x.any() for trace in kept.traces):
        raise InputError(f"--branch: there is no point in {branch} bias")
    return kept


def only_where(plot: Plot, is_kept: Callable[[FloatArray], BoolArray]) -> Plot:
    """The plot with the points whose x passes. Empty traces stay, so that the others keep their colours."""
    traces = (with_points(trace, is_kept(np.asarray(trace.x, dtype=float))) for trace in plot.traces)
    return replace(plot, traces=tuple(traces))


def with_points(trace: Trace, kept: np.ndarray) -> Trace:
    """The trace with the points that a mask or an array of indices selects."""
    arrays = {name: getattr(trace, name) for name in ("x", "y", "y_sigma", "values")}
    return replace(trace, **{name: np.asarray(a, float)[kept] for name, a in arrays.items() if a is not None})


def indices_to_draw(y: FloatArray, most: int) -> np.ndarray:
    """All of them, or the two ends and each stretch's extremes, so that thinning hides no spike."""
    if len(y) <= most:
        return np.arange(len(y))
    width = -(-2 * len(y) // most)
    stretches = np.ma.masked_invalid(np.pad(y, (0, -len(y) % width), "edge").reshape(-1, width))
    extremes = np.arange(0, len(y), width) + np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    return np.union1d([0, len(y) - 1], extremes)


def has_lopsided_branches(plot: Plot) -> bool:
    """Whether one branch is so much shorter than the other that each needs a panel, as with −300 to +2 V."""
    if not plot.forward_sign:
        return False
    voltage_V = np.unique(np.concatenate([[0.0], *(t.x for t in plot.traces if t.style != "line")]))
    sides_V = -voltage_V[voltage_V < 0], voltage_V[voltage_V > 0]
    if min(map(len, sides_V)) < _FEWEST_IN_A_PANEL:
        return False
    shorter_V, longer_V = sorted(side_V.max() for side_V in sides_V)
    return bool(longer_V > _LOPSIDED * shorter_V)


def relabelled(plot: Plot, labels: Mapping[str, str]) -> Plot:
    """The plot with new texts in place of legend entries, category names and axis labels.

    An old text may also be one part of an entry: "D1" in "D1, 300 K", or "3" in "cycle = 3".
    """
    shown: dict[str, None] = {}

    def renamed(text: str) -> str:
        parts = text.split(", ")
        shown.update(dict.fromkeys([text, *parts, *(part.rpartition(" = ")[2] for part in parts)]))
        if text in labels:
            return labels[text]
        return ", ".join(labels.get(part, labels.get(part.rpartition(" = ")[2], part)) for part in parts)

    def of_trace(trace: Trace) -> Trace:
        label, marker_label = renamed(legend_label(trace)), renamed(trace.marker_label)
        if label == legend_label(trace):
            return replace(trace, marker_label=marker_label)
        return replace(trace, label=label, marker_label=marker_label, verbatim=True)

    texts = {name: renamed(getattr(plot, name)) for name in ("x_label", "y_label", "value_label")}
    traces, x_ticks = tuple(map(of_trace, plot.traces)), tuple(map(renamed, plot.x_ticks))
    if unknown := [old for old in labels if old not in shown]:
        choices = [text for text in shown if text]
        listed = "; ".join(choices[:_MOST_LISTED]) + " …" * (len(choices) > _MOST_LISTED)
        raise InputError(f"--label: the figure has no label {unknown[0]!r}. Its labels are: {listed}")
    return replace(plot, traces=traces, x_ticks=x_ticks, **texts)
