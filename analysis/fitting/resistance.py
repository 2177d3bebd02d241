"""The series resistance of a curve whose resistance changes with the current."""

import math

import numpy as np

from ..constants import thermal_voltage_V
from ..curve import FloatArray
from ..results import Estimate
from ..uncertainty import LIMIT_TO_SIGMA, with_total
from .equation import LOG_IS, PER_V, RS
from .points import MIN_POINTS, Points
from .refine import DiodeFit, ResistanceDrift

LOWEST_SHARE = 0.05  # of the largest current; R_s is never quoted for a lower one
KNOWN_SHARE = 0.1  # without n, R_s is given only if its relative uncertainty is below this
DRIFT_FACTOR = 2.5  # a resistance that changes by less is still given as one number
# Space-charge flow gives R ∝ I^−½; the spreading resistance of a good diode drifts far less.
DRIFT_EXPONENT = 0.3


def series_resistance(points: Points, fit: DiodeFit) -> Estimate:
    """R_s with what the choice of window adds to its budget. `points` are all that could have been fitted.

    It is the fitted value if the window reaches a twentieth of the largest current. Otherwise it is
    (V − V_d)/I at that current, since a window that ends sooner hardly determines the resistance.
    """
    fitted = Estimate(fit.model.rs_ohm, fit.sigma(RS))
    if fit.windows is None or fit.second_junction:
        return fitted
    top_A, window_A = points.smooth_A[-2:].max() - fit.model.offset_A, fit.at_points.through_A[-1]
    if not top_A > 0:  # the fitted offset exceeds every reading
        return fitted
    at_A = max(window_A, LOWEST_SHARE * top_A)
    model = np.array([fit.model])
    window_ohm = fit.windows.spread(_chord_ohm(points, fit, fit.windows.values, at_A))
    if points.voltage_V[-1] <= fit.points.voltage_V[-1]:
        return with_total(fitted, window=window_ohm)
    here_ohm, above_ohm = (
        float(_chord_ohm(points, fit, model, each)[0]) for each in (at_A, min(math.e * at_A, top_A))
    )
    if window_A < at_A:
        junction = np.array([1.0, (math.log(at_A) - fit.model.log_is) / fit.model.per_V]) / fit.model.per_V
        sigma_V = math.sqrt(abs(junction @ fit.covariance[:RS, :RS] @ junction))
        fitted = Estimate(here_ohm, math.hypot(sigma_V / at_A, here_ohm * fit.noise.relative))
    return with_total(fitted, window=window_ohm, model=LIMIT_TO_SIGMA * (above_ohm - here_ohm))


def top_resistance(points: Points, temperature_K: float) -> Estimate | None:
    """R_s without n, from dV/dI = R_s + n·kT/(q·I) over the top of the sweep, with n = 2 ± 1.

    Its budget has the change in slope along that stretch. None if R_s is not known to a tenth.
    """
    top = points[np.minimum(points.smooth_A, points.current_A) > abs(points.smooth_A[-2:][0]) / 4]
    if len(top) < MIN_POINTS:
        return None
    half = len(top) // 2
    # Slopes between points half the stretch apart. Their median ignores a spoiled point.
    rise_A = top.current_A[-half:] - top.current_A[:half]
    thermal_ohm = (
        thermal_voltage_V(temperature_K) * np.log(top.current_A[-half:] / top.current_A[:half]) / rise_A
    )
    slopes_ohm = (top.voltage_V[-half:] - top.voltage_V[:half]) / rise_A - 2 * thermal_ohm
    if not np.isfinite(slopes_ohm).all():
        return None
    low_ohm, middle_ohm, high_ohm = np.quantile(slopes_ohm, [0.25, 0.5, 0.75]).tolist()
    found = Estimate(middle_ohm, (high_ohm - low_ohm) / math.sqrt(half))
    found = with_total(found, window=high_ohm - low_ohm, model=float(np.median(thermal_ohm)))
    return found if (found.total or math.inf) < KNOWN_SHARE * middle_ohm else None


def _chord_ohm(points: Points, fit: DiodeFit, values: FloatArray, current_A: float) -> FloatArray:
    """(V − V_d)/I at this current, for the junction of each row of `values`."""
    junction_V = np.logaddexp(math.log(current_A) - values[:, LOG_IS], 0) / values[:, PER_V]
    return (_voltage_V(points, fit, np.array(current_A)) - junction_V) / current_A


def _voltage_V(points: Points, fit: DiodeFit, current_A: FloatArray) -> FloatArray:
    """The measured voltage at these currents, interpolated in ln I."""
    rising_A = np.sort(points.smooth_A) - fit.model.offset_A
    positive = rising_A > 0
    return np.interp(np.log(current_A), np.log(rising_A[positive]), points.voltage_V[positive])


def find_drift(points: Points, fit: DiodeFit) -> ResistanceDrift | None:
    """Finds an R_s that changes with I, from dV/d(ln I) = n·kT/q + I·R_s in each e-fold; None if constant."""
    top_A, slope_V = float(points.smooth_A[-2:].max()) - fit.model.offset_A, 1 / fit.model.per_V
    lowest_A = max(float(fit.at_points.through_A[0]), 30 * fit.noise.floor_A, 3 * math.exp(fit.model.log_is))
    if not top_A > math.e * lowest_A:
        return None
    current_A = np.exp(np.arange(math.log(top_A), math.log(lowest_A), -1.0))[::-1]
    drops_V = np.diff(_voltage_V(points, fit, current_A)) - slope_V
    slight = (drops_V < slope_V / 2).nonzero()[0]
    first = int(slight[-1]) + 1 if len(slight) else 0
    ohm, current_A = (drops_V / np.diff(current_A))[first:], current_A[first + 1 :]
    if not len(ohm):
        return None
    limit = min(math.log(DRIFT_FACTOR), DRIFT_EXPONENT * max(len(ohm) - 1, 1))
    if abs(math.log(ohm[-1] / ohm[0])) > limit:
        return ResistanceDrift(float(current_A[0]), float(ohm[0]), top_A, float(ohm[-1]))
    if fit.model.rs_ohm > max(DRIFT_FACTOR * ohm[-1], 2 * fit.sigma(RS)):
        return ResistanceDrift(float(fit.points.current_A[-1]), fit.model.rs_ohm, top_A, float(ohm[-1]))
    return None
