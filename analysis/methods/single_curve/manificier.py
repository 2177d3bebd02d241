"""Manificier's two methods, which also work for an illuminated cell."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...branch import forward_branch
from ...constants import thermal_voltage_V
from ...curve import Curve
from ...results import MethodResult, Plot, Trace, plot_of
from ..common.default_fit import Number
from ..common.extrema import Tangents, extrema, solve_tangents, spread_currents_A, tangents_at
from ..common.forward_points import estimate
from ..common.guard import NotApplicable, guarded, rounded
from ..common.outcome import method_result
from ..common.survey import Survey, Window, survey

TOUCHING_POINTS = 5


def resistance_and_ideality(
    first: tuple[Number, Number], second: tuple[Number, Number], temperature_K: float
) -> tuple[Number, Number]:
    """R_s in Ω and n from two pairs (R₀ in Ω, I_M in A), each of which obeys I_M = n·kT/(q·(R₀ − R_s)).

    Manificier et al., J. Appl. Phys. 64, 2502 (1988), eq. 9.
    """
    (r_1, i_1), (r_2, i_2) = first, second
    slope_V = i_1 * i_2 * (r_1 - r_2) / (i_2 - i_1)
    return (r_2 * i_2 - r_1 * i_1) / (i_2 - i_1), slope_V / thermal_voltage_V(temperature_K)


@guarded
def manificier(
    curve: Curve,
    *,
    window_V: Window = None,
    resistances_ohm: Sequence[float] | None = None,
    photocurrent_A: float | None = None,
) -> MethodResult:
    """Manificier's method: finds n, φ and R_s from the maxima of F = V − R₀·I for several R₀ > R_s.

    n and R_s come from the paper's eq. 9, and φ from its eq. 10.

    Valid for V − I·R_s > 3n·kT/q and an R_s that does not depend on I.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.
    resistances_ohm : sequence of float, optional
        The values of R₀. By default they put the maxima around the knee of the curve.
    photocurrent_A : float, optional
        For a lit cell, the size of the shift in I. By default the current at 0 V.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`. `details["pairs"]` has what each pair of R₀ gives.

    References
    ----------
    Manificier et al., J. Appl. Phys. 64, 2502 (1988).
    """
    dark, shift_A = _in_the_dark(curve, photocurrent_A)
    seen = survey(dark, window_V)
    _, slope_V, rs_ohm = seen.line.coefficients
    if resistances_ohm is None:
        resistances_ohm = [
            float(f"{r:.4g}") for r in rs_ohm + slope_V / spread_currents_A(seen, TOUCHING_POINTS)
        ]
    r0_ohm, maxima = extrema(seen, sorted({r for r in resistances_ohm if r > 0})[::-1], of_resistance=True)
    peaks_V, traces = maxima.voltage_V[0] - r0_ohm * maxima.current_A[0], []
    for resistance, peak_V in zip(r0_ohm, peaks_V, strict=True):
        function_V = seen.points.voltage_V - resistance * seen.points.current_A
        shown = function_V > min(peak_V, function_V.max()) - 3 * slope_V
        traces.append(
            Trace(f"R₀ = {resistance:g} Ω", seen.points.current_A[shown], function_V[shown], "line")
        )
    traces.append(Trace("maximum", maxima.current_A[0], peaks_V, "marker"))
    plot = plot_of(
        "manificier", "Manificier's F(I)", ("Current (A)", "F = V − R₀·I (V)"), *traces, log_x=True
    )
    return _result(seen, maxima, shift_A, plot)


@guarded
def manificier_graphical(
    curve: Curve,
    *,
    window_V: Window = None,
    currents_A: Sequence[float] | None = None,
    photocurrent_A: float | None = None,
) -> MethodResult:
    """Manificier's graphical method: uses the slopes dV/dI at several points as R₀ in the paper's eq. 9.

    Valid for V − I·R_s > 3n·kT/q and an R_s that does not depend on I.

    Parameters
    ----------
    curve : Curve
        An I–V curve with its temperature. The barrier also needs its area and material.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.
    currents_A : sequence of float, optional
        Where to take the slopes: forward positive, and shifted for a lit cell. By default around the knee.
    photocurrent_A : float, optional
        For a lit cell, the size of the shift in I. By default the current at 0 V.

    Returns
    -------
    MethodResult
        `n`, `is_A`, `phi_b_eV` and `rs_ohm`. `details["pairs"]` has the R_s of each pair of points.

    References
    ----------
    Manificier et al., J. Appl. Phys. 64, 2502 (1988).
    """
    dark, shift_A = _in_the_dark(curve, photocurrent_A)
    seen = survey(dark, window_V)
    chosen_A = spread_currents_A(seen, TOUCHING_POINTS) if currents_A is None else np.unique(currents_A)
    chosen_A = chosen_A[(chosen_A >= seen.points.current_A.min()) & (chosen_A <= seen.points.current_A.max())]
    if len(chosen_A) < 2:
        raise NotApplicable("fewer than two of the chosen currents lie inside the window")
    tangents, points = tangents_at(seen, chosen_A), seen.points[seen.points.current_A < 2 * chosen_A.max()]
    traces = [Trace("curve", points.voltage_V, points.current_A)]
    for at_V, at_A, r0_ohm in zip(*(values[0] for values in tangents), strict=True):
        step_V = np.array([-r0_ohm * at_A, max(0.3 * r0_ohm * at_A, 0.15 * np.ptp(points.voltage_V))])
        label = rounded(r0_ohm, "Ω")
        traces.append(Trace(label, at_V + step_V, at_A + step_V / r0_ohm, "line"))
    traces.append(Trace("chosen point", tangents.voltage_V[0], chosen_A, "marker"))
    labels = "Forward voltage (V)", "Current (A)"
    plot = plot_of("manificier_graphical", "Manificier's tangents", labels, *traces)
    return _result(seen, tangents, shift_A, plot)


def _in_the_dark(curve: Curve, photocurrent_A: float | None) -> tuple[Curve, float]:
    """The curve as I + I_sc, in either sign convention, and the size of I_sc."""
    if curve.current_A is None or photocurrent_A == 0:
        return curve, 0.0
    at_zero_A = forward_branch(curve).light_A
    if photocurrent_A is not None:
        nearest_zero = np.argmin(np.where(curve.usable, np.abs(curve.voltage_V), np.inf))
        at_zero_A = float(np.copysign(photocurrent_A, curve.current_A[nearest_zero]))
    if at_zero_A is None:
        return curve, 0.0
    current_A = curve.current_A - at_zero_A
    peak = np.argmax(np.where(curve.usable, np.abs(current_A), 0))
    generator_sign = np.sign(current_A[peak] * curve.voltage_V[peak])
    return replace(curve, current_A=generator_sign * current_A), abs(at_zero_A)


def _result(seen: Survey, tangents: Tangents, shift_A: float, plot: Plot) -> MethodResult:
    """The result from all the tangents, with what eq. 9 gives for each pair of neighbours."""
    _, current_A, r0_ohm = tangents
    pairs = []
    for first, second in itertools.pairwise(zip(r0_ohm.T, current_A.T, strict=True)):
        pair_ohm, pair_n = map(estimate, resistance_and_ideality(first, second, seen.temperature_K))
        inputs = {"r0_ohm": [first[0][0], second[0][0]], "current_A": [first[1][0], second[1][0]]}
        pairs.append(inputs | {"rs_ohm": pair_ohm, "n": pair_n})
    details = {"pairs": pairs, "photocurrent_A": shift_A}
    return method_result(seen, *solve_tangents(seen, tangents), plot, details=details)
