"""The two methods that fit a line to the exponential part and ignore the series resistance."""

from dataclasses import replace

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...results import MethodResult, Trace, plot_of
from ..common.forward_points import estimate, rough_slope_V
from ..common.guard import NotApplicable, guarded
from ..common.outcome import method_result
from ..common.regression import line_trace, solve_stack
from ..common.survey import Survey, Window, in_window, whole_branch
from .chords import chord_ends

NO_RS = "this method ignores the series resistance"
# Shares by which the series resistance raises dV/d ln I, and with it n.
BENT, TOO_BENT = 0.05, 0.5


@guarded
def semilog(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Finds n and φ from the straight part of ln I against V.

    It fits ln I = ln I_s + qV/(n·kT). Then φ = (kT/q)·ln(S·A*·T²/I_s).

    Valid where V > 3n·kT/q, I·R_s is small and no shunt shows.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV`, and the line's own `slope_per_V`.

    References
    ----------
    Rhoderick and Williams, Metal–Semiconductor Contacts, 2nd ed. (1988), ch. 3. Masri (2004), eq. 4.
    """
    return _line(whole_branch(curve), 0.0, window_V, "semilog", "ln I against V", "Current (A)")


@guarded
def rhoderick(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Rhoderick's method: as `semilog`, with a correction for low voltages.

    It fits ln[I/(1 − exp(−qV/kT))] = ln I_s + qV/(n·kT), and gives n(V) = (q/kT)·dV/d ln I.

    Valid down to 0 V, while I·R_s is small.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV`, and the line's own `slope_per_V`.
        `details["local_ideality"]` has n(V).

    References
    ----------
    Rhoderick and Williams, Metal–Semiconductor Contacts, 2nd ed. (1988), ch. 3.
    Tsukanov, Didenko and Tatarchuk, "Методика визначення електричних параметрів діодів Шотткі" (2021),
    section III.B.
    """
    seen = whole_branch(curve)
    points, correction = seen.branch, -np.log(-np.expm1(-seen.branch.voltage_V / seen.thermal_V))
    result = _line(seen, correction, window_V, "rhoderick", "Rhoderick plot", "I/(1 − exp(−qV/kT)) (A)")
    lower, upper = chord_ends(points, replace(points, log_current=points.log_current + correction))
    voltage_V = (upper.voltage_V + lower.voltage_V) / 2
    local_n = (upper.voltage_V - lower.voltage_V) / (upper.log_current - lower.log_current) / seen.thermal_V
    n = result.parameters["n"]
    assert n is not None and result.window_V is not None
    # Far up the resistive part n(V) is only I·R_s, and would flatten the plateau out of sight.
    shown = (local_n > 0) & (local_n < 3 * n.value)
    local = Trace("local slope", voltage_V[shown], local_n[shown])
    level = line_trace(np.abs(result.window_V), n.value, 0.0, "from the line")
    plot = plot_of("ideality", "Local ideality factor", ("Forward voltage (V)", "n(V)"), local, level)
    details = {"local_ideality": {"voltage_V": seen.sign * voltage_V, "n": local_n}}
    return replace(result, plots=(*result.plots, plot), details=details)


def _line(
    seen: Survey, correction: FloatArray | float, window_V: Window, name: str, title: str, y_label: str
) -> MethodResult:
    """Fits a line to ln I + `correction`, in the user's window or the most accurate one."""
    branch = seen.branch
    branch = replace(
        branch,
        log_current=branch.log_current + correction,
        slope_V=rough_slope_V(branch.voltage_V, branch.log_current + correction),
    )
    seen = in_window(replace(seen, branch=branch, has_rs=False), window_V)
    points, notices = seen.points, []
    bend = -float(
        solve_stack([1.0, points.voltage_V * seen.fit.model.per_V], seen.departures.drop, points.tolerance)[1]
    )
    if bend > TOO_BENT and window_V is None:
        raise NotApplicable("ln I has no straight part: the series resistance bends all of it")
    if bend > BENT:
        message = f"The series resistance bends this part of the curve and raises n by about {bend:.0%}."
        notices.append(Notice("resistance_bends_line", message))
    log_is, per_V = solve_stack([1.0, points.voltage_V], seen.perturbed().log_current, points.tolerance)
    top_V = max(points.voltage_V[-1], (branch.log_current[-1] - log_is[0]) / per_V[0])
    reach_V = np.array([points.voltage_V[0], top_V])
    line = Trace("line", reach_V, np.exp(log_is[0] + per_V[0] * reach_V), "line")
    plot = plot_of(name, title, ("Forward voltage (V)", y_label), *seen.traces(), line, log_y=True)
    n, extra = estimate(1 / (per_V * seen.thermal_V)), {"slope_per_V": estimate(per_V)}
    return method_result(seen, n, estimate(log_is), NO_RS, plot, extra=extra, notices=notices)
