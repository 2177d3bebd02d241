"""Reduces each forward curve to the tangent of its steepest exponential part.

Shunts, recombination and edge currents flatten the foot of a curve, and the series resistance flattens
its top. The steepest part between them is the one that emission over the barrier controls.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..branch import forward_branch
from ..constants import thermal_voltage_V
from ..curve import FloatArray
from ..methods.common.survey import LEAST_NOISE
from ..options import Options
from ..results import CurveResult

FEWEST_POINTS = 5
GROUP_WIDTH = 0.15  # in ln I; the mean of so narrow a group lies within 0.1 % of the curve
WINDOW_WIDTH = math.log(300)  # in ln I
LEAST_RISE = 1.5  # in ln I, for a window to say anything of the junction
LOOSEST_SLOPE = 0.15  # relative sigma
# A window may have a slope this much flatter, for each e-fold of current by which it lies higher, and still
# be preferred. The field makes n rise about so fast, and low patches rule the foot of a curve.
HIGHER_IS_BETTER = 0.002
PAST_KNEE_IS_WORSE = 0.03  # likewise, for each time that I·R_s at its top holds the slope
MAIN_PATH_SLOPE = 1.1  # a higher part that is at most this much flatter may be the main barrier's
SHOULDER = 10.0  # it is so if it lies this far past the lower part's knee, and has that much less resistance
FLATTER_LEAK = 1.3  # a foot that is this much flatter than the steepest part is another current
SUBTRACTION_SHARE = 0.3  # of the change that subtracting it makes, as an uncertainty
LEAST_N = 0.97  # of what is left after that current is subtracted
LEAK_SIGMA = 0.01  # relative: how well one exponential can describe it
LARGEST_LEAK_SHARE = 0.7  # of a point's current, for the rest to show the barrier
ROUNDS = 8  # near zero bias, ln(I + I_s) itself depends on the slope and on R_s


@dataclass(frozen=True, eq=False)
class Tangent:
    """I = I_s·[exp(V_j/slope) − 1], with V_j = V − I·R_s, fitted over a window of one curve."""

    temperature_K: float
    junction_V: float  # at the middle of the window
    log_emitted: float  # ln(I + I_s) there
    log_emitted_sigma: float
    slope_V: float  # n·kT/q
    slope_sigma_V: float
    rs_ohm: float
    voltage_V: FloatArray  # the window's points
    current_A: FloatArray
    leak_A: FloatArray  # the part of it that was subtracted

    @property
    def kt_eV(self) -> float:
        return thermal_voltage_V(self.temperature_K)

    @property
    def n(self) -> float:
        return self.slope_V / self.kt_eV

    @property
    def log_is(self) -> float:
        return self.log_emitted - self.junction_V / self.slope_V

    @property
    def barrier_sigmas(self) -> tuple[float, float]:
        """Those of `barrier_eV`, and of its slope dφ/dV = 1 − 1/n."""
        return self.kt_eV * self.log_emitted_sigma, self.slope_sigma_V / self.slope_V / self.n

    def barrier_eV(self, log_sa_star: float) -> float:
        """The barrier that plain emission needs at the tangent's own junction voltage."""
        return (
            self.kt_eV * (log_sa_star + 2 * math.log(self.temperature_K) - self.log_emitted) + self.junction_V
        )

    def lowered_current_A(self, level_eV: float, slope: float) -> FloatArray:
        """The current at the window's points, for a barrier that is lower by this level and slope."""
        junction_V = self.voltage_V - self.current_A * self.rs_ohm
        lower_eV = level_eV + slope * (junction_V - self.junction_V)
        return self.current_at_A(junction_V) * np.exp(lower_eV / self.kt_eV) + self.leak_A

    def current_at_A(self, junction_V: FloatArray) -> FloatArray:
        return np.exp(self.log_is + junction_V / self.slope_V) * -np.expm1(-junction_V / self.slope_V)


@dataclass(frozen=True, eq=False)
class ForwardCurve:
    """One curve's forward points above the noise, its tangent, and the tangent of any excess below that."""

    result: CurveResult
    voltage_V: FloatArray
    current_A: FloatArray
    tangent: Tangent
    excess: Tangent | None

    @property
    def temperature_K(self) -> float:
        return self.tangent.temperature_K


def forward_curve(result: CurveResult, options: Options) -> ForwardCurve | None:
    """Finds the curve's tangent, less any flatter current at its foot. None if it has no exponential part."""
    voltage_V, current_A, noise = _forward_points(result, options)
    temperature_K = result.curve.temperature_K or 0.0
    tangent = _steepest(voltage_V, current_A, noise, temperature_K, HIGHER_IS_BETTER)
    if tangent is None:
        return None
    if paths := _two_paths(voltage_V, current_A, noise, tangent):
        leak_A, excess = paths
        clear = leak_A < LARGEST_LEAK_SHARE * current_A
        clear &= np.arange(len(clear)) > np.flatnonzero(~clear).max(initial=-1)
        wider = noise * current_A / (current_A - leak_A) + LEAK_SIGMA * leak_A / current_A
        points = (voltage_V[clear], current_A[clear], wider[clear])
        if cleaned := _steepest(*points, temperature_K, HIGHER_IS_BETTER, leak_A[clear]):
            change_V, share = tangent.slope_V - cleaned.slope_V, np.mean(cleaned.leak_A / cleaned.current_A)
            cleaned = replace(
                cleaned,
                slope_sigma_V=math.hypot(cleaned.slope_sigma_V, SUBTRACTION_SHARE * change_V),
                log_emitted_sigma=math.hypot(cleaned.log_emitted_sigma, SUBTRACTION_SHARE * share),
            )
            return ForwardCurve(result, voltage_V, current_A, cleaned, excess)
    excess_A = current_A - tangent.current_at_A(voltage_V - current_A * tangent.rs_ohm)
    foot = (voltage_V < tangent.voltage_V[0]) & (excess_A > current_A / 2)
    excess = _steepest(voltage_V[foot], excess_A[foot], 2 * noise[foot], temperature_K, 0.0)
    return ForwardCurve(result, voltage_V, current_A, tangent, excess)


def _forward_points(result: CurveResult, options: Options) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Voltage, current and the noise of ln I: means of near neighbours, without offset or photocurrent."""
    branch = forward_branch(result.curve)
    keep = branch.clear & (branch.voltage_V > thermal_voltage_V(result.curve.temperature_K or 0.0) / 2)
    if window_V := result.given_window_V or options.window_V:
        recorded_V = branch.sign * branch.voltage_V
        keep &= (recorded_V >= min(window_V)) & (recorded_V <= max(window_V))
    current_A = branch.current_A[keep] - branch.zero_A
    level = np.floor(np.maximum.accumulate(np.log(current_A)) / GROUP_WIDTH)
    _, group, count = np.unique(level, return_inverse=True, return_counts=True)
    columns = (branch.voltage_V[keep], np.log(current_A), branch.sigma_A[keep] / current_A)
    voltage_V, log_current, noise = (np.bincount(group, column) / count for column in columns)
    return voltage_V, np.exp(log_current), np.hypot(noise / np.sqrt(count), LEAST_NOISE)


def _two_paths(
    voltage_V: FloatArray, current_A: FloatArray, noise: FloatArray, tangent: Tangent
) -> tuple[FloatArray, Tangent] | None:
    """A flatter exponential that rules the foot of the curve and still matters in the tangent's window.

    Fits the sum of two exponentials behind one R_s. Returns the flatter one's current at each point and its
    own tangent, or None unless the sum follows the points closely.
    """
    log_current, kt_eV = np.log(current_A), tangent.kt_eV
    used, top_V, top_A = voltage_V <= tangent.voltage_V[-1], tangent.voltage_V[-1], tangent.current_A[-1]
    # The first guess is recombination, with n = 2, that explains the excess of the lowest points.
    lowest_V = voltage_V[:3]
    excess_A = current_A[:3] - tangent.current_at_A(lowest_V)
    leak_is_A = float(np.median(excess_A / np.expm1(lowest_V / (2 * kt_eV))))
    in_window = leak_is_A * np.expm1(tangent.voltage_V[0] / (2 * kt_eV)) / tangent.current_A[0]
    if not (np.median(excess_A / current_A[:3]) > 10 * LEAK_SIGMA and in_window > LEAK_SIGMA / 10):
        return None
    if np.count_nonzero(used) < 2 * FEWEST_POINTS:
        return None
    from scipy.optimize import leastsq  # slow to import, and most curves have no leak

    def log_paths(unknowns: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The unknowns are each path's ln I at `top_V` and its 1/n, and then I·R_s at the top in kT."""
        junction_V = np.maximum(voltage_V - unknowns[4] * kt_eV * current_A / top_A, voltage_V / 20)
        main, other = (
            log_top + per_n * (junction_V - top_V) / kt_eV + np.log(-np.expm1(-per_n * junction_V / kt_eV))
            for log_top, per_n in (unknowns[:2], unknowns[2:4])
        )
        return main, other

    def residuals(unknowns: FloatArray) -> FloatArray:
        return ((np.logaddexp(*log_paths(unknowns)) - log_current) / np.hypot(noise, LEAK_SIGMA))[used]

    start = [tangent.log_is + top_V / tangent.slope_V, 1 / tangent.n]
    start += [math.log(leak_is_A) + top_V / (2 * kt_eV), 0.5, tangent.rs_ohm * top_A / kt_eV]
    fitted = leastsq(residuals, start, maxfev=200, full_output=True)[0]
    main, other = log_paths(fitted)
    ruled = used & (other > main)
    is_flatter = 0 < FLATTER_LEAK * fitted[3] < fitted[1] < 1 / LEAST_N
    if not (np.mean(residuals(fitted) ** 2) < 2 and is_flatter and ruled[0] and not ruled[used][-1]):
        return None
    middle_V, slope_V = float(voltage_V[ruled].mean()), kt_eV / fitted[3]
    return np.exp(other), replace(
        tangent,
        junction_V=middle_V,
        log_emitted=fitted[2] + (middle_V - top_V) / slope_V,
        slope_V=slope_V,
        slope_sigma_V=LEAK_SIGMA * slope_V,
    )


def _steepest(
    voltage_V: FloatArray,
    current_A: FloatArray,
    noise: FloatArray,
    temperature_K: float,
    higher: float,
    leak_A: FloatArray | float = 0.0,
) -> Tangent | None:
    """Fits V = V₀ + slope·ln(I + I_s) + I·R_s over every window, and returns the steepest.

    A window is judged by its slope plus three sigmas, so that noise and curvature count against it.
    `leak_A` is a part of the current that goes around the barrier.
    """
    if len(voltage_V) < FEWEST_POINTS:
        return None
    log_current, place = np.log(current_A - leak_A), np.arange(len(voltage_V))
    rising = np.maximum.accumulate(log_current)
    first = np.minimum(rising.searchsorted(rising - WINDOW_WIDTH), place - FEWEST_POINTS + 1)
    least_rise = max(LEAST_RISE, min(WINDOW_WIDTH, rising[-1] - rising[0]) / 2)
    last = place[(first >= 0) & (rising - rising[first] >= least_rise)]
    if not len(last):
        return None
    inside = (place >= first[last, None]) & (place <= last[:, None])
    kt_eV = thermal_voltage_V(temperature_K)
    slope_V, rs_ohm = np.full((len(last), 1), kt_eV), np.zeros((len(last), 1))
    rounds_left = ROUNDS if voltage_V[0] < 10 * kt_eV else 2
    while True:
        junction_V = np.maximum(voltage_V - current_A * rs_ohm, voltage_V / 20)
        log_emitted = log_current - np.log(-np.expm1(-junction_V / slope_V))
        # Past the knee, the same noise in the current is more in volts.
        weight = inside / (noise * (1 + current_A * rs_ohm / slope_V)) ** 2
        slope_V, rs_ohm, slope_sigma_V, level_sigma_V = _regress(voltage_V, log_emitted, current_A, weight)
        slope_V = np.maximum(slope_V, kt_eV / 10)
        if not (rounds_left := rounds_left - 1):
            break
    score = np.log(slope_V + 3 * slope_sigma_V)[:, 0] - higher * rising[last]
    # Past the knee, the slope is a small difference of large numbers, and R_s is seldom constant.
    score += PAST_KNEE_IS_WORSE * current_A[last] * rs_ohm[:, 0] / slope_V[:, 0]
    usable = ((slope_sigma_V < LOOSEST_SLOPE * slope_V) & (slope_V > kt_eV / 2))[:, 0]
    if not usable.any():
        return None
    best = int(np.where(usable, score, np.inf).argmin())
    # Above a shoulder, another path takes over: the steepest part was then only a patch's.
    apart = usable & (first[last] > last[best]) & (slope_V[:, 0] < MAIN_PATH_SLOPE * slope_V[best, 0])
    apart &= current_A[first[last]] * rs_ohm[best, 0] > SHOULDER * slope_V[best, 0]
    if higher and (apart := apart & (rs_ohm[:, 0] < rs_ohm[best, 0] / SHOULDER)).any():
        best = int(np.where(apart, score, np.inf).argmin())
    share = weight[best] / weight[best].sum()
    return Tangent(
        temperature_K=temperature_K,
        junction_V=float(share @ (voltage_V - current_A * rs_ohm[best])),
        log_emitted=float(share @ log_emitted[best]),
        log_emitted_sigma=float(level_sigma_V[best, 0] / slope_V[best, 0]),
        slope_V=float(slope_V[best, 0]),
        slope_sigma_V=float(slope_sigma_V[best, 0]),
        rs_ohm=float(rs_ohm[best, 0]),
        voltage_V=voltage_V[inside[best]],
        current_A=current_A[inside[best]],
        leak_A=(leak_A + 0 * current_A)[inside[best]],
    )


def _regress(
    voltage_V: FloatArray, log_emitted: FloatArray, current_A: FloatArray, weight: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Weighted least squares with R_s ≥ 0, for each row of `weight`.

    Returns the slope, R_s, and the sigmas of the slope and of the mean junction voltage.
    """
    total = weight.sum(axis=1, keepdims=True)

    def mean(values: FloatArray) -> FloatArray:
        return (weight * values).sum(axis=1, keepdims=True) / total

    v, x, i = (values - mean(values) for values in (voltage_V, log_emitted, current_A))
    xx, xi, ii, xv, iv = mean(x * x), mean(x * i), mean(i * i), mean(x * v), mean(i * v)
    determinant = xx * ii - xi**2
    rs_ohm = np.maximum((xx * iv - xi * xv) / determinant, 0.0)
    slope_V = (xv - rs_ohm * xi) / xx
    freedom = np.count_nonzero(weight, axis=1, keepdims=True) - 3
    variance = np.maximum(mean((v - slope_V * x - rs_ohm * i) ** 2) / freedom, slope_V**2 / total)
    level_variance = variance * (1 + mean(current_A) ** 2 * xx / determinant)
    return slope_V, rs_ohm, np.sqrt(variance * ii / determinant), np.sqrt(level_variance)
