"""Tsukanov's three-point start, refined by conjugate gradients."""

from dataclasses import replace

import numpy as np

from ...curve import Curve, FloatArray
from ...diode import junction_bias
from ...results import MethodResult, Trace, plot_of
from ..common.forward_points import ForwardPoints, estimate
from ..common.guard import NotApplicable, guarded
from ..common.outcome import method_result
from ..common.survey import Window, survey

START_SPAN = 1.5  # in ln I between the two low points: neighbours would differ mostly by noise
MOST_RESTARTS = 12


@guarded
def tsukanov(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Fits I = I_s·[exp(q(V − I·R_s)/(n·kT)) − 1] by minimising Σ((I_model − I)/I)².

    The start takes n and I_s from two low-current points by Newton's method, and R_s from one
    high-current point. Valid without a shunt.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`. `details` has the start, and the sum before and after.

    References
    ----------
    Tsukanov, Didenko and Tatarchuk, "Методика визначення електричних параметрів діодів Шотткі" (2021),
    sections IV and V.
    """
    seen = survey(curve, window_V)
    points = seen.points
    start = _three_point_start(points)
    best = _conjugate_gradients(points, start)
    residuals, jacobian = _residuals(points, best)
    # To first order, a change in ln I moves the minimum by the least-squares solution for it.
    stack = replace(seen, departures=seen.departures._replace(foot=0.0)).perturbed()  # the model has the "−1"
    scale = np.linalg.norm(jacobian, axis=0)
    moves = (stack.log_current - points.log_current) @ np.linalg.pinv(jacobian / scale).T / scale
    log_is, log_slope, rs_ohm = (best + moves).T
    before = _residuals(points, start)[0]
    details = {
        "start": {"n": np.exp(start[1]) / seen.thermal_V, "is_A": np.exp(start[0]), "rs_ohm": start[2]},
        "sum_before": float(before @ before),
        "sum_after": float(residuals @ residuals),
    }
    lines = (
        Trace(label, points.voltage_V, np.exp(_log_model(points.voltage_V, parameters)[0]), "line")
        for label, parameters in (("three-point start", start), ("refined", best))
    )
    labels = "Forward voltage (V)", "Current (A)"
    plot = plot_of("tsukanov", "Tsukanov's refinement", labels, *seen.traces(), *lines, log_y=True)
    n = estimate(np.exp(log_slope) / seen.thermal_V)
    return method_result(seen, n, estimate(log_is), estimate(rs_ohm), plot, details=details)


def _three_point_start(points: ForwardPoints) -> FloatArray:
    """(ln I_s, ln(n·kT/q), R_s) by the paper's eqs. 7 and 9."""
    from scipy.optimize import newton

    second = np.clip(np.argmax(points.log_current > points.log_current[0] + START_SPAN), 1, len(points) - 2)
    low_V, log_A = points.voltage_V[[0, second]], points.log_current[[0, second]]
    if not np.diff(log_A - np.log(low_V)) > 0:
        raise NotApplicable("at the low end of the window the current rises no faster than a resistor's")

    def log_is(log_slope: float) -> FloatArray:
        """From each of the two points. They agree for the right slope."""
        bias = low_V / np.exp(log_slope)
        return log_A - bias - np.log(-np.expm1(-bias))

    guess = np.log(np.ptp(low_V) / np.ptp(log_A))
    log_slope = float(newton(lambda trial: np.diff(log_is(trial))[0], guess, disp=False))
    junction_V = np.logaddexp(points.log_current[-1] - log_is(log_slope)[0], 0) * np.exp(log_slope)
    rs_ohm = max(points.voltage_V[-1] - junction_V, 0) / points.current_A[-1]
    return np.array([log_is(log_slope)[0], log_slope, rs_ohm])


def _log_model(voltage_V: FloatArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """ln I of the model, and its derivatives by the three parameters."""
    log_is, slope_V, rs_ohm = parameters[0], np.exp(parameters[1]), max(parameters[2], 0.0)
    bias = junction_bias(voltage_V, log_is, slope_V, rs_ohm, 0.0, 0.0)
    emitted = -np.expm1(-bias)  # I/(I + I_s)
    log_current = log_is + bias + np.log(emitted)
    current_A = np.exp(log_current)
    loaded = emitted + current_A * rs_ohm / slope_V
    jacobian = np.stack([emitted, -bias, -current_A / slope_V], axis=1) / loaded[:, None]
    # Continued linearly to negative R_s, so that a minimum at about 0 Ω is not on an edge.
    return log_current + min(parameters[2], 0.0) * jacobian[:, 2], jacobian


def _residuals(points: ForwardPoints, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """(I_model − I)/I and its derivatives."""
    log_current, jacobian = _log_model(points.voltage_V, parameters)
    ratio = np.exp(log_current - points.log_current)
    return ratio - 1, jacobian * ratio[:, None]


def _conjugate_gradients(points: ForwardPoints, start: FloatArray) -> FloatArray:
    """Minimises with restarts in whitened coordinates, because I_s and n are strongly correlated."""
    from scipy.optimize import minimize

    def total(step: FloatArray, origin: FloatArray, axes: FloatArray) -> tuple[float, FloatArray]:
        residuals, jacobian = _residuals(points, origin + axes @ step)
        value = float(residuals @ residuals)
        return (value, 2 * residuals @ jacobian @ axes) if np.isfinite(value) else (1e300, np.zeros(3))

    best = start
    for _ in range(MOST_RESTARTS):
        axes = np.linalg.inv(np.linalg.qr(_log_model(points.voltage_V, best)[1], mode="r"))
        options = {"gtol": 1e-7, "maxiter": 15}
        step = minimize(total, np.zeros(3), (best, axes), method="CG", jac=True, options=options).x
        best = best + axes @ step
        if np.linalg.norm(step) < 1e-4:
            return best
    raise NotApplicable("the conjugate gradients did not converge")
