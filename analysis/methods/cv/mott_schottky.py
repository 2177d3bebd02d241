"""Doping, built-in voltage and barrier from 1/C² against reverse bias."""

from dataclasses import replace

import numpy as np

from ...constants import thermal_voltage_V
from ...curve import BoolArray, Curve, FloatArray, Notice
from ...details import CVDetails
from ...options import Options
from ...results import Estimate, Findings, MethodResult, Plot, Trace, plot_of, reasons_of, values_of
from ..common.default_fit import fermi_depth_eV
from ..common.guard import NotApplicable, guarded, missing_depletion_constants, rounded
from ..common.regression import line_trace
from .capacitance import DepletionPoints, depletion_points, trap_dissipation
from .doping_profile import doping_profile, doping_slope_product, profile_plots
from .layer import FEWEST_PER_PART, bias_scale, bin_starts, find_layer
from .line import Line, compare_models
from .totals import with_cv_totals

PARAMETERS = ("doping_cm3", "v_intercept_V", "v_bi_V", "phi_n_eV", "phi_b_eV")
CURVED_SLOPE_CHANGE = 0.05  # relative; a smaller bend only widens the totals
OFF_LINE_SHARE = 0.12  # of the fitted points; more outliers than this come from the doping, not the meter
HIGH_DISSIPATION = 0.2  # above it, the series and the parallel capacitance differ by over 4 %
NOISY_SLOPE_SHARE = 0.05  # the relative sigma of the slope, and so of the doping, that gets a warning
COLD_GAP_FACTOR = 1.1  # the band gap is given at 300 K, and widens by about 5 % on cooling
WIDEST_BAND_GAP_EV = 6.2  # AlN: the bound where the material is not known
LARGE_STRAY_SHIFT_V = 0.1  # of the intercept: a larger correction needs an independent check
ASSUMPTIONS = Notice(
    "cv_assumptions",
    "The barrier from C–V assumes uniform doping, and no oxide or traps. If not, it can be off "
    "by 0.05 to 0.3 eV even with a straight line. Check it against I–V. The doping includes any traps "
    "that follow the signal, which a second frequency would show.",
)
_DEFAULTS = Options()


@guarded
def mott_schottky(
    curve: Curve,
    *,
    window_V: tuple[float, float] | None = None,
    stray_capacitance_F: float = 0.0,
    options: Options = _DEFAULTS,
) -> MethodResult:
    """The line 1/C² = 2·(V₀ + V_R)/(q·ε·N·S²), and the doping profile from its local slope.

    V_bi = V₀ + kT/q, φ_n = (kT/q)·ln(N_c/N) with N_c ∝ T^1.5 (N_v for p-type), and φ = V_bi + φ_n.
    Holds for an abrupt, uniformly doped, non-degenerate depletion layer. Masri (2004), eqs. 5–7.

    `window_V` limits the fit, in the curve's own signs. `stray_capacitance_F` is subtracted first. If it
    is 0, one is fitted if the curve needs it. `options` gives the sigmas of the area and the temperature.
    The parameters are `doping_cm3`, `v_intercept_V`, `v_bi_V`, `phi_n_eV`, `phi_b_eV`, and a fitted
    `stray_capacitance_F`.
    """
    if curve.kind != "cv":
        raise NotApplicable("needs a C–V curve")
    points = depletion_points(curve, stray_capacitance_F)
    layer = find_layer(points.reverse_V, points.inverse_square)
    knee_V = layer.full_depletion_V
    if window_V is None:
        used = layer.smooth
    else:
        voltage_V = curve.voltage_V[points.index]
        used = (voltage_V >= min(window_V)) & (voltage_V <= max(window_V))
    if len(np.unique(points.reverse_V[used])) < FEWEST_PER_PART:
        where = "in the window" if window_V else "before full depletion"
        raise NotApplicable(f"fewer than {FEWEST_PER_PART} voltages lie {where}")
    models = compare_models(*_binned(points, used), may_have_stray=not stray_capacitance_F)
    line, fitted_stray_F = models.line, models.stray_F.value if models.stray_F else 0.0
    points = replace(points, capacitance_F=points.capacitance_F - fitted_stray_F)
    found, notices = _parameters(line, curve)
    if models.stray_F:
        found["stray_capacitance_F"] = models.stray_F
        notices.append(_stray_notice(fitted_stray_F, models.stray_shift_V))
    # A few outliers come from the meter. Many come from a layer of other doping, which must not be hidden.
    off_line = layer.growing & ~used
    uneven = window_V is None and off_line.sum() > max(OFF_LINE_SHARE * used.sum(), 1)
    notices += [_uneven_notice(int(off_line.sum()))] if uneven else _shape_notices(models.slope_change, line)
    notices += _loss_notices(points, used) or _trap_notices(points, used, fitted_stray_F)
    if knee_V is not None and window_V is None:
        message = (
            f"1/C² is flat beyond {-points.sign * knee_V:.3g} V (full depletion); that part is left out."
        )
        notices.append(Notice("full_depletion", message))
    if isinstance(found["phi_b_eV"], Estimate):
        notices.append(ASSUMPTIONS)
    profile = doping_profile(points, used | off_line if uneven else used, curve)
    ends_V = -points.sign * points.reverse_V[used][[0, -1]]
    details = CVDetails(
        forward_sign=points.sign,
        slope_per_F2_V=line.slope,
        stray_capacitance_F=stray_capacitance_F + fitted_stray_F,
        circuit="parallel" if points.series_ohm is None else "series",
        series_resistance_ohm=points.series_ohm,
        dissipation=None if points.dissipation is None else float(np.max(points.dissipation[used])),
        full_depletion_V=None if knee_V is None else -points.sign * knee_V,
        points_left_out=np.setdiff1d(np.arange(len(curve.voltage_V)), points.index[used]),
        profile=profile,
    )
    return MethodResult(
        parameters=with_cv_totals(values_of(found), curve, options, models),
        null_reasons=reasons_of(found),
        window_V=(float(ends_V.min()), float(ends_V.max())),
        warnings=tuple(notices),
        details=vars(details),
        plots=(_line_plot(points, used, line), *profile_plots(profile)),
    )


def _binned(points: DepletionPoints, used: BoolArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each bin's mean reverse bias and mean 1/C², and its relative noise up to a common factor."""
    reverse_V = points.reverse_V[used]
    # A meter's noise is a share of the whole admittance, of which a lossy junction's capacitance is little.
    noise = np.ones_like(reverse_V) if points.dissipation is None else np.hypot(1, points.dissipation[used])
    starts = bin_starts(bias_scale(reverse_V))
    counts = np.diff(starts, append=len(reverse_V))
    x, y, noise = (
        np.add.reduceat(values, starts) / counts for values in (reverse_V, points.inverse_square[used], noise)
    )
    return x, y, noise / np.sqrt(counts)


def _parameters(line: Line, curve: Curve) -> tuple[Findings, list[Notice]]:
    material, product, temperature_K = curve.material, doping_slope_product(curve), curve.temperature_K
    found: Findings = dict.fromkeys(PARAMETERS, "the temperature is not known: give --temperature")
    found["v_intercept_V"] = Estimate(line.intercept_V, line.sigma(1, 0))
    if doping_cm3 := product and product / line.slope:
        found["doping_cm3"] = Estimate(doping_cm3, doping_cm3 * line.sigma(0, 1))
    else:
        found |= dict.fromkeys(("doping_cm3", "phi_n_eV", "phi_b_eV"), missing_depletion_constants(curve))
    if not temperature_K:
        return found, []
    thermal_V = thermal_voltage_V(temperature_K)
    v_bi_V = line.intercept_V + thermal_V
    found["v_bi_V"] = Estimate(v_bi_V, line.sigma(1, 0))
    if doping_cm3 and (phi_n_eV := fermi_depth_eV(curve, temperature_K, doping_cm3)) is not None:
        found["phi_n_eV"] = Estimate(phi_n_eV, line.sigma(0, thermal_V))
        found["phi_b_eV"] = Estimate(v_bi_V + phi_n_eV, line.sigma(1, thermal_V))
    elif doping_cm3:
        reason = "the density of states is not known: give --material or --density-of-states"
        found |= dict.fromkeys(("phi_n_eV", "phi_b_eV"), reason)
    if 0 < v_bi_V < COLD_GAP_FACTOR * ((material and material.band_gap_eV) or WIDEST_BAND_GAP_EV):
        return found, []
    bound = "below zero" if v_bi_V <= 0 else "above the band gap"
    reason = f"the intercept of {line.intercept_V:.3g} V is {bound}, so it cannot be the built-in voltage"
    message = (
        f"V_bi and φ_B are not given: {reason}. Uneven doping, stray capacitance, an interfacial layer "
        "or a sweep far from 0 V can cause this. The doping comes from the slope, so it still holds."
    )
    return found | dict.fromkeys(("v_bi_V", "phi_b_eV"), reason), [Notice("implausible_intercept", message)]


def _shape_notices(change: float, line: Line) -> list[Notice]:
    if abs(change) > CURVED_SLOPE_CHANGE:
        message = (
            f"1/C² is curved: its slope changes by {abs(change):.0%} across the window, so the doping "
            "is an average (see the profile) and the intercept is not a true built-in voltage."
        )
        if change < 0:
            message += " If a capacitance lies in parallel, subtract it with --stray-capacitance."
        return [Notice("curved_mott_schottky", message)]
    if line.sigma(0, 1) > NOISY_SLOPE_SHARE:
        message = (
            f"Noise leaves the slope of 1/C² uncertain by {line.sigma(0, 1):.0%}. "
            "Average more readings, or raise the AC level."
        )
        return [Notice("noisy_capacitance", message)]
    return []


def _stray_notice(stray_F: float, shift_V: float) -> Notice:
    message = (
        f"Subtracted {rounded(stray_F, 'F')} of stray capacitance, "
        f"estimated from the bend of 1/C². This lowers the intercept by {shift_V * 1e3:.0f} mV. Deep traps, "
        "or doping that rises with depth, bend it in the same way. To check, measure the open fixture, or "
        "measure at two frequencies."
    )
    return Notice("stray_capacitance", message, caution=shift_V > LARGE_STRAY_SHIFT_V)


def _uneven_notice(left_out: int) -> Notice:
    message = (
        f"1/C² is not one line: {left_out} points under reverse bias lie off it and are left out. The doping "
        "changes with depth (see the profile), so the result holds for the window alone."
    )
    return Notice("curved_mott_schottky", message)


def _loss_notices(points: DepletionPoints, used: BoolArray) -> list[Notice]:
    if points.dissipation is None or (loss := np.quantile(points.dissipation[used], 0.9)) <= HIGH_DISSIPATION:
        return []
    advice = (
        "It looks like leakage, so the parallel capacitance is used. Measure at a higher frequency."
        if points.series_ohm is None
        else f"It looks like {rounded(points.series_ohm, 'Ω')} in series, "
        "so the readings were converted to the "
        "series circuit. Measure at a lower frequency."
    )
    message = f"The dissipation factor reaches {loss:.2g}, so the capacitance is uncertain. {advice}"
    return [Notice("high_dissipation", message)]


def _trap_notices(points: DepletionPoints, used: BoolArray, fitted_stray_F: float) -> list[Notice]:
    if (loss := trap_dissipation(points, used, fitted_stray_F)) is None:
        return []
    message = (
        f"A dissipation factor of {loss:.2g} stays the same at every bias, as a deep trap's does, though a "
        "very leaky contact can look the same. If a trap follows the signal, the doping is too high. "
        "Measure at a higher frequency too, or sweep the frequency."
    )
    return [Notice("trap_loss", message, caution=True)]


def _line_plot(points: DepletionPoints, used: BoolArray, line: Line) -> Plot:
    voltage_V, y = -points.sign * points.reverse_V, points.inverse_square
    reach_V = np.append(voltage_V[used], points.sign * line.intercept_V)
    return plot_of(
        "mott_schottky",
        "Mott–Schottky plot",
        ("Voltage (V)", "1/C² (1/F²)"),
        Trace("fitted", voltage_V[used], y[used]),
        Trace("left out", voltage_V[~used], y[~used], "excluded"),
        line_trace(reach_V, line.slope * line.intercept_V, -points.sign * line.slope),
    )
