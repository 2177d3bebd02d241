"""Norde's auxiliary function, and Bohlin's extension of it to an unknown n."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...results import Estimate, MethodResult, Plot, Trace, plot_of
from ..common.extrema import Tangents, extrema, solve_tangents, spread_currents_A, tangents_at
from ..common.forward_points import estimate, spread
from ..common.guard import NotApplicable, expected_sa_star_A_K2, guarded
from ..common.outcome import method_result, shown_resistance
from ..common.survey import Survey, Window, survey

NORDE_LARGEST_N = 1.5
NORDE_WARN_EV = 0.01
BOHLIN_GAMMAS = 7


@guarded
def norde(curve: Curve, *, window_V: Window = None) -> MethodResult:
    """Norde's method: finds φ and R_s from the minimum of an auxiliary function.

    At the minimum of F = V/2 − (kT/q)·ln(I/(S·A*·T²)): R_s = kT/(q·I₀) and φ = F₀ + V₀/2 − kT/q.

    Valid for n = 1. The sigmas include the error that the curve's own n causes.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.

    Returns
    -------
    MethodResult
        `is_A`, `phi_b_eV` and `rs_ohm`.

    References
    ----------
    Norde, J. Appl. Phys. 50, 5052 (1979), as given by Bohlin, J. Appl. Phys. 60, 1223 (1986).
    """
    seen = survey(curve, window_V)
    thermal_V, n = seen.thermal_V, seen.line.coefficients[1] / seen.thermal_V
    if n > NORDE_LARGEST_N:
        raise NotApplicable(f"Norde's method assumes n = 1 and this curve has about {n:.2g}: use bohlin")
    seen = replace(seen, departures=seen.departures._replace(further=0.0))  # R_s is that at the minimum
    gamma, minimum = extrema(seen, [2.0], of_resistance=False, fewest=1)
    rs_ohm = estimate(thermal_V / minimum.current_A[:, 0])
    log_is = log_saturation(minimum, gamma, 1.0, thermal_V)[:, 0]
    log_error = float(log_saturation(minimum, gamma, n, thermal_V)[0, 0] - log_is[0])
    notices = []
    if abs(log_error) * thermal_V > NORDE_WARN_EV:
        message = (
            f"Norde's method assumes n = 1 and this curve has about {n:.2f}, which moves the barrier by "
            f"{log_error * thermal_V * 1e3:+.0f} meV and R_s by {1 / (2 - n) - 1:+.0%}. Use bohlin."
        )
        notices.append(Notice("n_not_one", message))
    return method_result(
        seen,
        "Norde's method assumes n = 1",
        Estimate(float(log_is[0]), math.hypot(spread(log_is), log_error)),
        Estimate(rs_ohm.value, math.hypot(rs_ohm.sigma or 0.0, (n - 1) * rs_ohm.value)),
        _plot(seen, gamma, minimum, "norde", "Norde plot"),
        notices=notices,
        details={"minimum_V": seen.sign * minimum.voltage_V[0, 0], "minimum_A": minimum.current_A[0, 0]},
    )


def log_saturation(
    minima: Tangents, gamma: FloatArray, n: FloatArray | float, thermal_V: float
) -> FloatArray:
    """Bohlin's eq. 7 for ln I_s = ln(S·A*·T²) − qφ/kT at each minimum, in which the area cancels."""
    return np.log(minima.current_A) - (minima.voltage_V / thermal_V - (gamma - n)) / n


@guarded
def bohlin(curve: Curve, *, window_V: Window = None, gammas: Sequence[float] | None = None) -> MethodResult:
    """Bohlin's method: extends Norde's method to an unknown n.

    It finds the minima of F = V/γ − (kT/q)·ln(I/(S·A*·T²)) for several γ > n.
    They lie at γ = n + q·R_s·I₀/kT.

    The result is the weighted line through all the minima, which for two is the paper's eq. 12.
    Valid for a constant n and R_s.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.
    gammas : sequence of float, optional
        The values of γ. By default they put the minima below and around the knee of the curve.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`. Each pair of γ gives a column of `details["pairs"]`:
        n by eqs. 11 and 12, R_s by eq. 9, φ by eq. 7.

    References
    ----------
    Bohlin, J. Appl. Phys. 60, 1223 (1986).
    """
    seen = survey(curve, window_V)
    if gammas is None:
        if isinstance(shown_resistance(seen.line.estimate(2)), str):
            raise NotApplicable("the window ends before the series resistance shows, so F has no minimum")
        tangents = tangents_at(seen, spread_currents_A(seen, BOHLIN_GAMMAS))
        exact = (tangents.resistance_ohm * tangents.current_A)[0] / seen.thermal_V
        gammas = [float(f"{gamma:.3g}") for gamma in exact]
    gamma, minima = extrema(seen, sorted(set(gammas)), of_resistance=False)
    plot = _plot(seen, gamma, minima, "bohlin", "Bohlin's generalised Norde plot")
    pairs = [_pair(seen, gamma, minima, first) for first in range(len(gamma) - 1)]
    return method_result(seen, *solve_tangents(seen, minima), plot, details={"pairs": pairs})


def _pair(seen: Survey, gamma: FloatArray, minima: Tangents, first: int) -> dict[str, Any]:
    """One column of Bohlin's Table I, from the minimum `first` and the next."""
    both, thermal_V = [first, first + 1], seen.thermal_V
    (gamma_1, gamma_2), (v_1, v_2), (i_1, i_2) = (
        gamma[both],
        minima.voltage_V.T[both],
        minima.current_A.T[both],
    )
    n_12 = (gamma_1 * i_2 - gamma_2 * i_1) / (i_2 - i_1)
    barrier_eV = thermal_V * (seen.log_emission - log_saturation(minima, gamma, n_12[:, None], thermal_V))
    return {
        "gamma_1": float(gamma_1),
        "gamma_2": float(gamma_2),
        "voltage_V": seen.sign * float(v_1[0] + v_2[0]) / 2,
        # The denominator of eq. 11, F₂ − F₁ − V₂/γ₂ + V₁/γ₁, is (kT/q)·ln(I₁/I₂).
        "n_eq11": estimate(((v_1 - v_2) / thermal_V + gamma_2 - gamma_1) / np.log(i_1 / i_2)),
        "n_eq12": estimate(n_12),
        "rs_ohm": estimate((gamma_1 - n_12) * thermal_V / i_1),
        "phi_b_eV": estimate(barrier_eV[:, first]) if expected_sa_star_A_K2(seen.curve) else None,
    }


def _plot(seen: Survey, gammas: FloatArray, minima: Tangents, name: str, title: str) -> Plot:
    def function_V(gamma: FloatArray | float, voltage_V: FloatArray, current_A: FloatArray) -> FloatArray:
        return voltage_V / gamma - seen.thermal_V * (np.log(current_A) - seen.log_emission)

    at_V, at_A = minima.voltage_V[0], minima.current_A[0]
    # Far above the minima F climbs without end, and would flatten them out of sight.
    shown = (seen.branch.voltage_V >= seen.points.voltage_V[0]) & (seen.branch.current_A < 8 * at_A.max())
    voltage_V, current_A = seen.branch.voltage_V[shown], seen.branch.current_A[shown]
    style = "points" if len(gammas) == 1 else "line"
    traces = (Trace(f"γ = {g:g}", voltage_V, function_V(g, voltage_V, current_A), style) for g in gammas)
    labels = "Forward voltage (V)", f"F = V/γ − (kT/q)·ln({seen.emission_label}) (V)"
    return plot_of(
        name, title, labels, *traces, Trace("minimum", at_V, function_V(gammas, at_V, at_A), "marker")
    )
