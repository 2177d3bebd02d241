"""Statistics of a series of readings that noise and single spikes hardly change."""

import numpy as np

from ..curve import FloatArray

TINY = 1e-300  # added where a sum may be zero and is divided by
# For white noise, the sizes of the second differences have a median of 0.674·√6 standard deviations, and an
# upper quartile of 1.15·√6.
SIGMA_PER_MEDIAN, SIGMA_PER_UPPER_QUARTILE = 0.6, 0.355


def median_of_three(values: FloatArray) -> FloatArray:
    """Takes out lone spikes, and leaves a rising curve as it is."""
    smooth = values.copy()
    before, here, after = values[:-2], values[1:-1], values[2:]
    smooth[1:-1] = np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))
    return smooth


def median(values: FloatArray) -> float:
    """The upper median, in a tenth of the time that `np.median` takes on a short array."""
    ordered = values.copy()
    ordered.partition(len(values) // 2)
    return float(ordered[len(values) // 2])


def scatter(values: FloatArray, places: FloatArray | None = None) -> float:
    """A robust standard deviation about a smooth curve, from second differences.

    `places` gives the position of each value, if the steps may be uneven.
    """
    if len(values) < 3:
        return 0.0
    share = (
        0.5 if places is None else (places[1:-1] - places[:-2] + TINY) / (places[2:] - places[:-2] + 2 * TINY)
    )
    between = values[:-2] + share * (values[2:] - values[:-2])
    return SIGMA_PER_MEDIAN * 2 * median(np.abs(values[1:-1] - between))


def coarse_scatter(values: FloatArray) -> float:
    """The same from the upper quartile, because the median is often zero for a coarse converter."""
    return SIGMA_PER_UPPER_QUARTILE * float(np.quantile(np.abs(np.diff(values, 2)), 0.75)) + TINY


def count_turns(values: FloatArray) -> int:
    """Counts how often a series of readings changes direction."""
    steps = values[1:] - values[:-1]
    rising = steps[steps != 0] > 0
    return int(np.count_nonzero(rising[1:] != rising[:-1]))


def side(voltage_V: FloatArray, current_A: FloatArray, sign: int) -> tuple[FloatArray, FloatArray]:
    """|V| and |I| on one side of zero, going outwards."""
    if sign > 0:
        start = voltage_V.searchsorted(0, "right")
        return voltage_V[start:], np.abs(current_A[start:])
    end = voltage_V.searchsorted(0, "left")
    return -voltage_V[:end][::-1], np.abs(current_A[:end][::-1])


def envelope(size_A: FloatArray) -> FloatArray:
    """The largest current so far. Readings of zero count as the first reading that is not."""
    largest_A = np.maximum.accumulate(size_A)
    first = min(int(largest_A.searchsorted(0, "right")), len(size_A) - 1)
    largest_A[:first] = largest_A[first]
    return largest_A
