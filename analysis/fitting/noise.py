"""The noise model of an I–V curve. It also finds spikes, and measures the misfit beyond the noise."""

import math
from typing import NamedTuple

import numpy as np

from ..curve import BoolArray, FloatArray
from .points import LEAST_RELATIVE, MIN_POINTS, Points
from .robust import median, scatter

CLEAR_FLOORS = 10.0  # a current is "clear" of the noise if it is this many times the noise floor
UNMEASURED_RELATIVE = 0.005  # assumed where too few points are clear of the floor to measure it
FLOOR_POINTS = 9  # the first estimate of the floor uses at least this many points near 0 V
MOST_NOISE_ROUNDS = 30  # a good curve needs under ten
NOISE_CONVERGED = 0.5  # a round that gains less in −2·ln(likelihood) moves the noise by under one sigma
OUTLIER_SIGMAS = 3.5  # a larger error counts for less than its square, so that a spike cannot dominate
SPIKE_SIGMAS = 6.0  # noise alone does not get this far in a million points
SMOOTH_SIGMAS = 3.0  # a misfit needs a correlation of neighbouring residuals that is this significant

_MEDIAN_OF_SQUARED_NORMAL = 0.455
_TINY_VARIANCE = 1e-200  # avoids division by zero
# Two starting guesses, one in each row: noise in the current alone, and noise in current and voltage.
_FIRST_SHARES = np.array([[1.0, 1.0, 0.0, 0.0], [1.0, 0.3, 0.4, 0.4]])


class Noise(NamedTuple):
    """σ² = floor² + (relative·I)² + [voltage² + (voltage_relative·V)²]·(dI/dV)²."""

    floor_A: float
    relative: float
    voltage_V: float = 0.0
    voltage_relative: float = 0.0

    def sigma_A(self, voltage_V: FloatArray, current_A: FloatArray, slope_S: FloatArray) -> FloatArray:
        """Returns the total noise as a current, where the curve's dI/dV is `slope_S`."""
        sigma_A = np.hypot(self.floor_A, self.relative * current_A)
        if not (self.voltage_V or self.voltage_relative):
            return sigma_A
        return np.hypot(sigma_A, np.hypot(self.voltage_V, self.voltage_relative * voltage_V) * slope_S)


def rough_floor_A(points: Points) -> float:
    """Estimates the noise floor from the scatter near 0 V, on the quieter side.

    In coarse steps, an exponential's bend looks like scatter. So the scatter is also measured in ln |I|,
    and converted at the lowest readings. The smaller result is used.
    """
    count = max(FLOOR_POINTS, len(points) // 20)
    plus, minus = points.voltage_V.searchsorted(0), points.voltage_V.searchsorted(0, "right")
    sides = [slice(plus, plus + count), slice(max(minus - count, 0), minus)]
    floor_A = math.inf
    for side in [side for side in sides if len(points.index[side]) >= MIN_POINTS] or [slice(None)]:
        voltage_V, current_A = points.voltage_V[side], points.current_A[side]
        size_A = np.abs(current_A) + points.rounding_A
        lowest_A = size_A[np.abs(voltage_V).argsort()[: count // 3]].max()
        floor_A = min(
            floor_A, scatter(current_A, voltage_V), 2 * lowest_A * scatter(np.log(size_A), voltage_V)
        )
    return max(float(floor_A), points.rounding_A)


def noise_of_residuals(
    points: Points, residual: FloatArray, unit_A: FloatArray, slope_S: FloatArray
) -> Noise:
    """Estimates the noise from the second differences of the residuals, which are in units of `unit_A`.

    These differences remove a smooth error of the model, so even a poor fit gives the right noise.
    In each round, each variance is multiplied by the weighted mean of observed/expected squares. That
    keeps all variances positive, and converges to the maximum likelihood.
    """
    parts = np.empty((4, len(points)))  # what one unit of each part of `Noise` adds to each point
    parts[0], parts[1], parts[2], parts[3] = 1.0, points.smooth_A, slope_S, slope_S * points.voltage_V
    parts = (parts**2 + _TINY_VARIANCE) / (unit_A**2 * points.weight)
    expected = 4 * parts[:, 1:-1] + parts[:, :-2] + parts[:, 2:]
    observed = (residual[:-2] + residual[2:] - 2 * residual[1:-1]) ** 2
    size_A = np.abs(points.smooth_A[1:-1])
    order, least_A = size_A.argsort(), points.rounding_A
    # Each part's variance if it were the only noise. Small currents give the floor, and large ones the rest.
    alone = (observed / expected)[:, order] / _MEDIAN_OF_SQUARED_NORMAL
    floor_A2 = max(median(alone[0, :MIN_POINTS]), least_A**2)
    clear = int(np.count_nonzero(size_A > CLEAR_FLOORS * math.sqrt(floor_A2)))
    upper = np.sort(alone[1:, -max(2, 2 * clear // 3) :])
    first = np.array([floor_A2, *upper[:, upper.shape[1] // 2]])
    least = np.array(
        [least_A**2, (LEAST_RELATIVE if clear >= MIN_POINTS else UNMEASURED_RELATIVE) ** 2, 0, 0]
    )
    variances, by_point = np.maximum(first * _FIRST_SHARES, least), expected.T.copy()
    deviance = [math.inf, math.inf]
    for _ in range(MOST_NOISE_ROUNDS):
        inverse = np.reciprocal(variances.dot(expected))
        ratio = np.minimum(observed * inverse, OUTLIER_SIGMAS**2)
        before, deviance = deviance, (ratio - np.log(inverse)).sum(axis=1).tolist()
        if max(abs(before[0] - deviance[0]), abs(before[1] - deviance[1])) < NOISE_CONVERGED:
            break
        variances = np.maximum(variances * (ratio * inverse).dot(by_point) / inverse.dot(by_point), least)
    # Noise in V adds two unknowns. It must explain more than one outlier could.
    has_voltage_noise = deviance[0] - deviance[1] > OUTLIER_SIGMAS**2
    floor_A, relative, *in_voltage = np.sqrt(variances[int(has_voltage_noise)]).tolist()
    readings_A = np.abs(points.current_A)
    if np.count_nonzero(readings_A < 3 * floor_A) < MIN_POINTS:
        # Few points are near the floor, so it may be a model error. Limit it by the smallest reading.
        floor_A = max(
            least_A,
            min(floor_A, 3 * CLEAR_FLOORS * float(readings_A.min(where=readings_A > 0, initial=np.inf))),
        )
    # The relative noise of the smallest currents hides a lower floor, so assume that it is about as large.
    return Noise(max(floor_A, relative * float(np.partition(readings_A, 1)[1]) / 2), relative, *in_voltage)


def find_spikes(residual: FloatArray, sigma: FloatArray) -> BoolArray | None:
    """Finds points, alone or in pairs, far from the median of five neighbours. None if none or over 25 %."""
    if len(residual) < FLOOR_POINTS or not (np.abs(residual) > SPIKE_SIGMAS * sigma).any():
        return None
    padded = np.concatenate((residual[4:2:-1], residual, residual[-4:-6:-1]))
    neighbours = np.sort([padded[k : k + len(residual)] for k in range(5)], axis=0)
    departure = np.abs(residual - neighbours[2])
    spread = np.minimum(neighbours[2] - neighbours[0], neighbours[4] - neighbours[2])
    # At an end, a trend that steepens would look the same, but it moves the next point too.
    spread[[0, -1]] = np.maximum(spread[[0, -1]], 2 * departure[[1, -2]])
    usual = max(median(np.abs(residual) - 2 * sigma), UNMEASURED_RELATIVE / 10)  # of a smooth misfit
    spikes = departure > SPIKE_SIGMAS * np.maximum(np.maximum(sigma, spread), usual)
    return spikes if 0 < np.count_nonzero(spikes) <= len(residual) / 4 else None


def smooth_error(residual: FloatArray, sigma: FloatArray, expected: float) -> float:
    """Returns the misfit: the rms error that neighbouring residuals share. 0 if it is not significant.

    `expected` is the size of error to look for: points much noisier than that say little about it.
    """
    pair_variance = sigma[1:] * sigma[:-1]
    shared = residual[1:] * residual[:-1]
    if (shared / pair_variance).sum() < SMOOTH_SIGMAS * math.sqrt(len(shared)):
        return 0.0
    weight = (pair_variance + expected**2) ** -2
    # Between points that lie far apart the error changes, and then the squares measure it better.
    beyond_noise = (residual[1:] ** 2 + residual[:-1] ** 2) / 2 - (sigma[1:] ** 2 + sigma[:-1] ** 2)
    return math.sqrt(max(0.0, float(shared @ weight), float(beyond_noise @ weight)) / weight.sum())
