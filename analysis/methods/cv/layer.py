"""Finds the points of a C–V curve that belong to a growing depletion layer."""

from dataclasses import dataclass

import numpy as np

from ...constants import ASSUMED_TEMPERATURE_K, thermal_voltage_V
from ...curve import BoolArray, FloatArray
from ..common.regression import CERTAIN_SIGMAS

MOST_BINS = 128  # enough to resolve the shape of the curve
NOMINAL_BUILT_IN_V = 1.0  # only sets the scale on which a sweep is binned and its growth is measured
NOMINAL_THERMAL_V = thermal_voltage_V(ASSUMED_TEMPERATURE_K)
FEWEST_PER_PART = 3  # voltages: two would fit any line
FEWEST_TO_JUDGE = 2 * FEWEST_PER_PART + 1  # voltages: with fewer, neither an outlier nor a bend stands out
# The growth d ln(1/C²)/d ln(V₀ + V_R) is 1 for even doping, 2/3 for graded doping, and 0 once depleted.
DEPLETED_GROWTH = 0.15
MISFIT_ALLOWANCE = 0.005  # relative: a real curve departs from any simple shape by this much
KNEE_DEBYE_LENGTHS = 5.0  # from so far off, the substrate's carriers spill in and round the knee
SIGMA_PER_MEDIAN_DEVIATION = 1.4826  # for normal noise


@dataclass(frozen=True, eq=False)
class Layer:
    """Two masks over the points, and the reverse bias of full depletion, if the sweep reaches it."""

    growing: BoolArray  # under reverse bias, and short of full depletion
    smooth: BoolArray  # those of them that lie on one smooth curve
    full_depletion_V: float | None


def bias_scale(reverse_V: FloatArray) -> FloatArray:
    """ln(V₀ + V_R) for a nominal V₀. Equal steps on this scale change 1/C² by equal factors."""
    return np.log(NOMINAL_BUILT_IN_V + reverse_V - min(float(reverse_V[0]), 0.0))


def bin_starts(position: FloatArray) -> np.ndarray:
    """The index at which each bin starts, for rising positions. Repeated positions share a bin."""
    number = np.rint((position - position[0]) / (np.ptp(position) or 1.0) * MOST_BINS)
    return np.flatnonzero(np.diff(number, prepend=-1))


def bin_medians(values: FloatArray, starts: np.ndarray) -> FloatArray:
    """The median of the values in each bin."""
    ends = np.append(starts[1:], len(values))
    ordered = values[np.lexsort((values, np.repeat(starts, ends - starts)))]
    return (ordered[(starts + ends - 1) // 2] + ordered[(starts + ends) // 2]) / 2


def robust_spread(values: FloatArray) -> float:
    """The standard deviation of normal values, from their median absolute deviation."""
    return SIGMA_PER_MEDIAN_DEVIATION * float(np.median(np.abs(values - np.median(values))))


def growth(reverse_V: FloatArray, inverse_square: FloatArray) -> float:
    """The median of d ln(1/C²)/d ln(V₀ + V_R) over all pairs of bins (Theil and Sen's slope)."""
    scale = bias_scale(reverse_V)
    starts = bin_starts(scale)
    run, rise = (bin_medians(values, starts) for values in (scale, np.log(inverse_square)))
    return _median_line(run, rise)[1]


def find_layer(reverse_V: FloatArray, inverse_square: FloatArray) -> Layer:
    """Splits 1/C², in order of rising reverse bias, into a growing layer and a depleted end.

    1. The points are binned in ln(V₀ + V_R), so each bias counts once, however often it was measured.
    2. Two models are compared: a parabola through all bins, and a parabola followed by a level end,
       split at any bin. The end need not join the parabola, because a layer that punches through makes
       1/C² jump. Each is scored by the Cauchy loss Σ ln(1 + (r/s)²), where r is the residual in ln(1/C²)
       and s the noise with MISFIT_ALLOWANCE. So a few bad readings have little effect. The level end has
       a penalty of ln(bins) for each of its three terms.
    3. Points far from the parabola are left out. It is a parabola and not a line so that a curved plot
       stays whole and is reported as curved. The last few Debye lengths before a depleted end are left out
       too, unless all their points lie on the parabola. One Debye length is √(2·kT·(V₀ + V_R)/q) of bias.
    """
    # Under forward bias the diode conducts and stores charge, so those points are a last resort.
    growing = reverse_V >= 0
    if len(np.unique(reverse_V[growing])) < 2 * FEWEST_PER_PART - 1:
        growing = np.ones_like(growing)
    x, y = reverse_V[growing], inverse_square[growing]
    starts = bin_starts(bias_scale(x))
    if len(starts) < 2 * FEWEST_PER_PART:
        return Layer(growing, growing, None)
    bin_x, bin_y = bin_medians(x, starts), bin_medians(y, starts)
    parabola, split = _best_split(bin_x, bin_y)
    clear, full_depletion_V = growing, None
    if split < len(starts):
        growing = growing & (reverse_V < x[starts[split]])
        full_depletion_V = _corner_V(bin_x, bin_y, split, latest_V=float(x[starts[split + 1] - 1]))
        debye_V = np.sqrt(2 * NOMINAL_THERMAL_V * (NOMINAL_BUILT_IN_V + full_depletion_V - x[0]))
        clear = growing & (
            reverse_V <= max(full_depletion_V - KNEE_DEBYE_LENGTHS * debye_V, bin_x[FEWEST_PER_PART])
        )
    if split < FEWEST_TO_JUDGE:
        return Layer(growing, growing, full_depletion_V)
    smooth = _on_parabola(reverse_V, inverse_square, clear, np.interp(reverse_V, bin_x, parabola))
    if not smooth[growing & ~clear].all():  # the knee is rounded, and not sharp
        growing = clear
    return Layer(growing, growing & smooth, full_depletion_V)


def _best_split(x: FloatArray, y: FloatArray) -> tuple[FloatArray, int]:
    """The best parabola's values at the bins, and the first bin of the depleted end (len(x) if none)."""
    count, scale, log_y = len(x), bias_scale(x), np.log(y)
    between = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    allowed = np.hypot(robust_spread(np.log(y[1:-1] / between)), MISFIT_ALLOWANCE)

    def loss(log_model: FloatArray) -> FloatArray:
        return np.log1p(((log_y - log_model) / (2 * allowed)) ** 2)

    # Trial curves go through the bins themselves, so there is no solver and no starting guess.
    parabolas = _trial_parabolas(x, y)
    front = np.cumsum(loss(np.log(np.maximum(parabolas, MISFIT_ALLOWANCE * y.min()))), axis=1)
    slopes = np.linspace(0, DEPLETED_GROWTH, 4)[:, None, None]
    levels = (log_y[:, None] + slopes * (scale - scale[:, None])).reshape(-1, count)
    end = np.cumsum(loss(levels)[:, ::-1], axis=1).min(axis=0)[::-1]
    splits = np.arange(FEWEST_PER_PART, count - FEWEST_PER_PART + 1)
    scores = front.min(axis=0)[splits - 1] + end[splits] + FEWEST_PER_PART * np.log(count)
    split = int(splits[scores.argmin()])
    last = min((split + count) // 2, count - FEWEST_PER_PART)  # the end without the knee
    is_depleted = (
        scores.min() < front[:, -1].min()
        and abs(growth(x[last:], y[last:])) < DEPLETED_GROWTH < growth(x[:split], y[:split])
        and np.median(y[split:]) > np.median(y[:split])
    )
    split = split if is_depleted else count
    return parabolas[front[:, split - 1].argmin()], split


def _trial_parabolas(x: FloatArray, y: FloatArray) -> FloatArray:
    """One row for each parabola through three evenly spaced bins, at spacings of 1, 2, 4 … bins."""
    gaps = 2 ** np.arange(int(np.log2((len(x) - 1) // 2)) + 1)
    first = np.concatenate([np.arange(len(x) - 2 * gap) for gap in gaps])[:, None]
    gap = np.repeat(gaps, len(x) - 2 * gaps)[:, None]
    middle, last = first + gap, first + 2 * gap
    slope = (y[middle] - y[first]) / (x[middle] - x[first])
    bend = ((y[last] - y[middle]) / (x[last] - x[middle]) - slope) / (x[last] - x[first])
    return y[first] + (x - x[first]) * (slope + bend * (x - x[middle]))


def _corner_V(x: FloatArray, y: FloatArray, split: int, latest_V: float) -> float:
    """Returns where the lines through the two parts cross, but at most `latest_V`, in case 1/C² jumps."""
    (rise_start, rise_slope), (end_start, end_slope) = (
        _median_line(x[part], y[part]) for part in (slice(split), slice(split, None))
    )
    crossing_V = (end_start - rise_start) / (rise_slope - end_slope) if rise_slope > end_slope else np.inf
    return float(min(crossing_V, latest_V))


def _median_line(x: FloatArray, y: FloatArray) -> tuple[float, float]:
    """The intercept and slope of Theil and Sen's line, which tolerates 29 % of outliers."""
    first, second = np.triu_indices(len(x), 1)
    slope = float(np.median((y[second] - y[first]) / (x[second] - x[first])))
    return float(np.median(y - slope * x)), slope


def _on_parabola(x: FloatArray, y: FloatArray, among: BoolArray, expected: FloatArray) -> BoolArray:
    """Whether each point lies on the parabola through those `among`. It is refitted twice from `expected`."""
    for _ in range(2):
        kept = among & _is_near(y, expected, among)
        if len(np.unique(x[kept])) <= FEWEST_PER_PART:
            break
        expected = np.polynomial.Polynomial.fit(x[kept], y[kept], 2)(x)
    return _is_near(y, expected, among)


def _is_near(y: FloatArray, expected: FloatArray, among: BoolArray) -> BoolArray:
    """Whether each point is within the scatter, which may be the same for all or grow with 1/C²."""
    miss = np.abs(y - expected)
    absolute, relative = (SIGMA_PER_MEDIAN_DEVIATION * np.median(each[among]) for each in (miss, miss / y))
    size = np.minimum(y, np.abs(expected))
    return miss <= np.maximum(CERTAIN_SIGMAS * np.maximum(absolute, relative * size), MISFIT_ALLOWANCE * size)
