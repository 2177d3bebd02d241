"""Splits a table that holds several sweeps: at gaps, where a setting steps, or where repeats disagree."""

import numpy as np
from numpy.typing import NDArray

from ...curve import FloatArray
from ..cells import MIN_ROWS, Row
from ..metadata.evidence import ANY_TEMPERATURE, surest
from ..metadata.notes import read_notes
from ..size_limits import MAX_CURVES, require_at_most
from .finder import IntArray

_LEAST_STEP_K = 0.4  # a stage wanders by less during a sweep, and a series steps by more
_MOST_DRIFT_K = 10  # within one sweep
_MUCH = 0.3  # of a span of voltages; a sweep jumps back over more, and two sweeps have more in common
_STEP_OVER_SCATTER = 10  # a setting that is read back scatters by far less than it steps
_BEYOND_SCATTER = 3  # two levels that are closer than this many times the scatter may be one
# Repeats that lie this far to one side of the first sweep, at half of their points, are other curves.
_APART = 0.1


def sweep_restarts(voltage: FloatArray) -> IntArray:
    """The rows at which the voltage jumps back over much of the sweep."""
    steps = voltage[1:] - voltage[:-1]
    if len(voltage) < 2 * MIN_ROWS or steps.min() >= 0 or steps.max() <= 0:
        return np.empty(0, dtype=np.intp)
    low, high = _span(voltage)
    jumps = np.flatnonzero(np.abs(steps[1:]) > _MUCH * (high - low)) + 1
    ahead, back = steps[jumps - 1], steps[jumps]
    return (
        jumps[(ahead * back < 0) & (np.abs(back) > 1.5 * np.abs(ahead))] + 1
    )  # a turn goes back by one step


def split_at_gaps(voltage: FloatArray, gaps: dict[int, list[Row]]) -> list[IntArray]:
    """The rows of each block. A blank line or a remark that merely interrupts a sweep ends no block."""
    if not gaps:
        return [np.arange(len(voltage))]
    starts, restarts = [0], set(sweep_restarts(voltage).tolist())
    for row, remarks in gaps.items():
        if row - starts[-1] < MIN_ROWS or len(voltage) - row < MIN_ROWS:
            continue
        before, after = voltage[row - 1] - voltage[row - MIN_ROWS], voltage[row + MIN_ROWS - 1] - voltage[row]
        carries_on = before * after > 0 and before * (voltage[row] - voltage[row - 1]) >= 0
        is_title = surest(read_notes(remarks), *ANY_TEMPERATURE, "frequency", "sample")
        if row in restarts or (remarks and not carries_on and (before * after > 0 or is_title)):
            starts.append(row)
            require_at_most(len(starts), MAX_CURVES, "curves in a file")
    return np.split(np.arange(len(voltage)), starts[1:])


def split_by_key(rows: IntArray, keys: NDArray[np.generic]) -> list[IntArray]:
    """Rows of equal key, in order of first appearance. A key that changes with each row is no key."""
    _, first, group = np.unique(keys[rows], return_index=True, return_inverse=True)
    if len(first) == 1 or len(first) * MIN_ROWS > len(rows):
        return [rows]
    require_at_most(len(first), MAX_CURVES, "curves in a file")
    order = np.argsort(group, kind="stable")
    groups = np.split(rows[order], np.flatnonzero(np.diff(group[order])) + 1)
    return [groups[index] for index in np.argsort(first)]


def split_by_temperature(rows: IntArray, voltage: FloatArray, kelvin: FloatArray) -> list[IntArray]:
    """Splits the rows where the temperature steps, but not where it drifts within a sweep."""
    return [rows[part] for part in _steps(voltage[rows], kelvin[rows], _LEAST_STEP_K, _MOST_DRIFT_K)]


def split_by_setting(rows: IntArray, voltage: FloatArray, values: FloatArray) -> list[IntArray]:
    """Splits the rows where a column of unknown meaning steps, as the setting of a lamp or a gate does.

    It must change far more between the sweeps than within them, and they must cover the same voltages.
    """
    parts = [rows[part] for part in _steps(voltage[rows], values[rows], 0.0, np.inf)]
    means, scatters = np.array([(values[part].mean(), np.ptp(values[part])) for part in parts]).T
    is_clear = np.abs(np.diff(means)) > _STEP_OVER_SCATTER * np.fmax(scatters[1:], scatters[:-1])
    return parts if is_clear.all() and _cover_the_same(voltage, parts) else [rows]


def split_where_repeats_differ(rows: IntArray, voltage: FloatArray, response: FloatArray) -> list[IntArray]:
    """Splits sweeps that follow one another without a gap, unless their readings agree."""
    restarts = sweep_restarts(voltage[rows])
    if len(restarts) >= min(len(rows) / (2 * MIN_ROWS), MAX_CURVES):
        return [rows]
    parts = np.split(rows, restarts)
    levels_mV = np.round(1e3 * voltage)  # so that a measured voltage matches its repeat
    first = parts[0][np.isfinite(voltage[parts[0]] + response[parts[0]])]
    for part in parts[1:] if _cover_the_same(voltage, parts) else ():
        _, ours, theirs = np.intersect1d(levels_mV[first], levels_mV[part], return_indices=True)
        earlier, other = response[first[ours]], response[part[theirs]]
        apart = (other - earlier) / np.fmax(np.abs(earlier), np.abs(other)) * np.sign(earlier)
        if len(ours) > MIN_ROWS and max((apart > _APART).mean(), (apart < -_APART).mean()) >= 0.5:
            return parts
    return [rows]


def _steps(voltage: FloatArray, values: FloatArray, least_step: float, most_drift: float) -> list[IntArray]:
    """The places of each sweep, where a setting with these `values` steps between sweeps.

    1. Where the sweeps take turns row by row, the setting changes at most rows. Each level is then a sweep.
    2. Otherwise the rows are cut wherever the setting jumps or the voltage starts over.
    3. A piece begins a new sweep if its level lies beyond those of the sweep before it, and it covers
       voltages of that sweep. A step of over `most_drift` always begins one.
    """
    places, changes = np.arange(len(values)), np.abs(np.diff(values))
    if not np.ptp(values) > least_step:
        return [places]
    ordered = np.unique(values)
    bounds = ordered[1:][np.diff(ordered) > _BEYOND_SCATTER * least_step]
    levels = np.searchsorted(bounds, values, side="right")
    moves = np.diff(levels) != 0
    is_sorted = moves.sum() > max(len(values) / 4, 2 * len(bounds)) and np.bincount(levels).min() >= MIN_ROWS
    # A last digit that flickers also changes at most rows, but by less than a step and in no fixed order.
    is_no_flicker = least_step > 0 or np.array_equal(levels[len(ordered) :], levels[: -len(ordered)])
    repeats_voltages = len(np.unique(voltage)) < (1 - _MUCH) * len(voltage)
    if is_sorted and (np.ptp(values) > most_drift or (repeats_voltages and is_no_flicker)):
        return split_by_key(places, levels)
    jumps = np.flatnonzero(changes > max(least_step, _STEP_OVER_SCATTER * float(np.median(changes)))) + 1
    edges = np.concatenate([[0, len(values)], jumps, sweep_restarts(voltage)])
    # A sweep there and back starts over without a jump: it sets out again from its first voltage.
    away = (voltage - voltage[0]) / (voltage[1] - voltage[0])  # in first steps
    again = np.flatnonzero((away[:-2] > -0.5) & (np.abs(away[1:-1]) + np.abs(away[2:] - 1) < 0.5)) + 1
    edges = np.union1d(edges, np.setdiff1d(again, edges + 1))
    starts: list[int] = []
    span_V, low, high, margin = (0.0, 0.0), 0.0, 0.0, 0.0
    for index in np.flatnonzero(np.diff(edges) >= MIN_ROWS):
        start, stop = edges[index : index + 2]
        piece_V, level = _span(voltage[start:stop]), float(np.median(values[start:stop]))
        is_repeat, step = _overlap([span_V, piece_V]) > _MUCH, max(low - level, level - high)
        if not starts or (step > margin and (is_repeat or step > most_drift)):
            starts.append(start)
            require_at_most(len(starts), MAX_CURVES, "curves in a file")
            span_V, low, high = piece_V, level, level
            margin = max(least_step, _BEYOND_SCATTER * float(np.median(changes[start : stop - 1])))
        else:
            span_V = _span(np.array([*span_V, *piece_V]))
            low, high = (low, high) if is_repeat else (min(low, level), max(high, level))
    return np.split(places, starts[1:])


def _span(values: FloatArray) -> tuple[float, float]:
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


def _overlap(spans: list[tuple[float, float]]) -> float:
    """The part that all these spans have in common, as a share of the shortest."""
    lows, highs = np.array(spans).T
    return float((highs.min() - lows.max()) / (highs - lows).min())


def _cover_the_same(voltage: FloatArray, parts: list[IntArray]) -> bool:
    """Whether there are several parts that span about the same voltages. The last may have been stopped."""
    if min(map(len, parts[:-1]), default=0) < MIN_ROWS:
        return False
    spans = [_span(voltage[part]) for part in (parts if len(parts) == 2 else parts[:-1])]
    return _overlap(spans) > 0.5 and bool(np.ptp(spans, axis=1).min() > np.ptp(spans) / 4)
