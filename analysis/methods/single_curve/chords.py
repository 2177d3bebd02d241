"""Derivatives from chords between groups of points, and the two methods that plot them."""

from typing import NamedTuple

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...results import MethodResult, Trace
from ..common.forward_points import ForwardPoints, estimate, spread
from ..common.guard import NotApplicable, guarded, rounded
from ..common.outcome import method_result, shown_resistance
from ..common.regression import SIGNIFICANT_SIGMAS, line_plot, solve_stack
from ..common.survey import FEWEST_POINTS, Window, survey

MOST_GROUPS = 24
CHORD_SIGMAS = 25.0  # a chord's rise in ln I over its error, so that noise barely moves its slope
RS_AGREEMENT = 0.1


def chord_ends(points: ForwardPoints, stack: ForwardPoints) -> tuple[ForwardPoints, ForwardPoints]:
    """The lower and upper ends of chords between neighbouring groups; `points` decide the groups."""
    group = np.rint(points.progress() * (MOST_GROUPS - 1)).astype(int)
    while True:
        means = points.averaged(group)
        clearance = np.diff(means.log_current) / np.hypot(means.sigma[1:], means.sigma[:-1])
        if len(means) <= FEWEST_POINTS or clearance.min() >= CHORD_SIGMAS:
            break
        numbers, worst = np.unique(group), np.argmin(clearance)
        group[group == numbers[worst + 1]] = numbers[worst]
    means = stack.averaged(group)
    return means[:-1], means[1:]


class Chords(NamedTuple):
    """Rises in V, ln I and I. Their ratios obey the differentiated diode law exactly, however long."""

    voltage_V: FloatArray
    log_current: FloatArray
    current_A: FloatArray
    weight: FloatArray  # whitens the errors of the rises in V, which neighbouring chords share


def chords(points: ForwardPoints, stack: ForwardPoints) -> Chords:
    lower, upper = chord_ends(points, stack)
    if len(lower) < 2 or not (upper.log_current > lower.log_current).all():
        raise NotApplicable("the window has too few points, or too much noise, for a derivative")
    below, above = lower.sigma_V**2, upper.sigma_V**2
    covariance = np.diag(below + above) - np.diag(above[:-1], 1) - np.diag(above[:-1], -1)
    return Chords(
        upper.voltage_V - lower.voltage_V,
        upper.log_current - lower.log_current,
        upper.current_A - lower.current_A,
        np.linalg.inv(np.linalg.cholesky(covariance)).astype(float),
    )


def _chord_line(x: FloatArray, y: FloatArray, rises: Chords, to_volts: FloatArray) -> FloatArray:
    """Intercept and slope, weighted for errors in y that `to_volts` turns into errors of the rises."""
    weight = (rises.weight * to_volts).T
    return solve_stack([np.ones(len(weight)) @ weight, x @ weight], y @ weight, 1.0)


def cheung_line(rises: Chords) -> FloatArray:
    """n·kT/q in V and R_s in Ω from dV/d ln I against I."""
    run = rises.log_current
    return _chord_line(rises.current_A / run, rises.voltage_V / run, rises, run[0])


@guarded
def cheung(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Cheung's method: finds n, φ and R_s from two straight lines against the current.

    The lines are dV/d ln I = n·kT/q + R_s·I and H = V − (n·kT/q)·ln(I/(S·A*·T²)) = n·φ + R_s·I.

    Valid for V − I·R_s > 3n·kT/q and a constant R_s.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`, and `rs_h_ohm` from the second line, which must agree.

    References
    ----------
    Cheung and Cheung, Appl. Phys. Lett. 49, 85 (1986).
    """
    seen = survey(curve, window_V)
    points, stack = seen.points, seen.perturbed()
    rises = chords(points, stack)
    slope_V, rs_ohm = cheung_line(rises)
    h_V = points.voltage_V - slope_V[:, None] * (stack.log_current - seen.log_emission)
    n_phi_V, rs_h_ohm = solve_stack([1.0, stack.current_A], h_V, points.sigma_V)
    first, second, notices = estimate(rs_ohm), estimate(rs_h_ohm), []
    if abs(first.value - second.value) > max(
        RS_AGREEMENT * abs(first.value), SIGNIFICANT_SIGMAS * (first.sigma or 0.0)
    ):
        both = " and ".join(rounded(found.value, "Ω") for found in (first, second))
        notices.append(
            Notice("resistances_disagree", f"The two plots give {both} for R_s; they should agree.")
        )
    current_A, local_V = rises.current_A[0] / rises.log_current[0], rises.voltage_V / rises.log_current
    trace = Trace("chords", current_A, local_V[0], y_sigma=spread(local_V))
    labels = "Current (A)", "dV/d ln I (V)"
    derivative = line_plot("cheung", "Cheung plot", labels, trace, (slope_V[0], rs_ohm[0]), out_to=0)
    trace = Trace("points", points.current_A, h_V[0])
    labels = "Current (A)", f"H = V − (nkT/q)·ln({seen.emission_label}) (V)"
    h_plot = line_plot("cheung_h", "Cheung's H(I)", labels, trace, (n_phi_V[0], rs_h_ohm[0]), out_to=0)
    n, log_is = estimate(slope_V / seen.thermal_V), estimate(seen.log_emission - n_phi_V / slope_V)
    extra = {"rs_h_ohm": shown_resistance(second)}
    return method_result(seen, n, log_is, first, derivative, h_plot, extra=extra, notices=notices)


@guarded
def werner(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Werner's method: finds n and R_s from the conductance G = dI/dV.

    It fits the line G/I = (q/(n·kT))·(1 − G·R_s). I_s then comes from ln I against V − I·R_s.

    Valid for V − I·R_s > 3n·kT/q and a constant R_s.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`.

    References
    ----------
    Werner, Appl. Phys. A 47, 291 (1988).
    """
    seen = survey(curve, window_V)
    points, stack = seen.points, seen.perturbed()
    rises = chords(points, stack)
    conductance_S, ratio_per_V = rises.current_A / rises.voltage_V, rises.log_current / rises.voltage_V
    per_V, fall = _chord_line(conductance_S, ratio_per_V, rises, rises.voltage_V)
    rs_ohm = -fall / per_V
    junction_V = points.voltage_V - rs_ohm[:, None] * stack.current_A
    (log_is,) = solve_stack([1.0], stack.log_current - per_V[:, None] * junction_V, points.sigma_V)
    # Out to the second intercept, unless that lies far beyond the data.
    reach_S = 1 / rs_ohm[0] if 0 < 1 / rs_ohm[0] < 3 * conductance_S[0].max() else 0.0
    trace = Trace("chords", conductance_S[0], ratio_per_V[0], y_sigma=spread(ratio_per_V))
    labels = "G = dI/dV (S)", "G/I (1/V)"
    plot = line_plot("werner", "Werner plot", labels, trace, (per_V[0], fall[0]), out_to=(0, reach_S))
    n = estimate(1 / (per_V * seen.thermal_V))
    return method_result(seen, n, estimate(log_is), estimate(rs_ohm), plot)
