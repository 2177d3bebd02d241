"""Werner and Güttler's analysis of a barrier whose height varies over the contact."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...curve import FloatArray, Notice
from ...options import Options
from ...results import CurveResult, Estimate, Findings, MethodResult, Plot, Trace, reasons_of, values_of
from ...uncertainty import exponential, power_law, propagated, with_total
from ..common.guard import NotApplicable, expected_sa_star_A_K2, guarded, missing_emission_constants
from ..common.regression import SIGNIFICANT_SIGMAS, LinearFit, line_plot
from .by_temperature import (
    DEFAULTS,
    TemperatureTable,
    diode_curves,
    fit_over_temperature,
    fitted,
    fitted_ordinate,
    read_each,
    richardson_plot,
)

POOR_GAUSSIAN_EV = 0.02
WIDEST_SHARE = 0.1
FEWEST_WITHOUT_AREA = 4  # temperatures, for three unknowns and a check
# The curves refute the nominal S·A* if they lie on a parabola, to this much in ln I_s, that is far from it.
SMOOTH_SCATTER = 0.15
NO_SPREAD = "the apparent barrier does not fall on cooling by more than S·A* explains"
X_LABEL = "q/2kT (1/V)"


@guarded
def werner_guttler(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """Werner and Güttler's method: finds the mean and the spread of a Gaussian distribution of barriers.

    It fits φ_apparent = φ̄ − σ²·q/2kT and 1/n − 1 = −ρ₂ + ρ₃·q/2kT. `phi_b0_eV` is φ̄ and `barrier_spread_eV`
    is σ, which is null if an error in the area or A* could explain it. S·A* comes from the modified
    Richardson plot, ln(I_s/T²) − (qσ/kT)²/2 against q/kT. If the area or A* is unknown, or disagrees with
    the curves, S·A* is fitted with φ̄ and σ. That needs four temperatures. Valid for φ̄ and σ that do not
    change with temperature. Werner and Güttler, J. Appl. Phys. 69, 1522 (1991).
    """
    curves = [result for group in diode_curves(results) for result in group]
    readings = read_each(curves, fitted_ordinate)
    beta, count = readings.beta_per_V, len(readings.value)
    nominal = expected_sa_star_A_K2(curves[0].curve)
    missing = missing_emission_constants(curves[0].curve)
    if nominal is None and count < FEWEST_WITHOUT_AREA:
        raise NotApplicable(f"there are fewer than four temperatures, and {missing}")
    fit, log_sa_star = _gaussian_fit(readings, nominal, options)
    apparent_eV = (log_sa_star - readings.value) / beta
    mean, variance = (_with_budget(fit, index, readings, options) for index in (0, 1))
    if nominal is None and not (mean.sigma or 0.0) < WIDEST_SHARE * mean.value:
        raise NotApplicable(f"the Richardson plot alone shows no clear spread; {missing}")
    notices = [*_gaussian_notices(fit, apparent_eV, beta), *readings.notices]
    if nominal is not None and log_sa_star != math.log(nominal):
        message = (
            f"The curves need {math.exp(log_sa_star) / nominal:.2g} times the S·A* of the area and "
            "material, so the apparent barriers are taken with theirs."
        )
        notices.append(Notice("unexpected_richardson_constant", message))
    points = Trace("curves", beta / 2, apparent_eV, y_sigma=readings.sigma / beta)
    title, labels = "Apparent barrier against temperature", (X_LABEL, "Apparent barrier (eV)")
    barrier_plot = line_plot("werner_guttler", title, labels, points, (mean.value, -variance.value))
    found: Findings = {"phi_b0_eV": mean, "barrier_spread_eV": NO_SPREAD}
    if variance.value > 2 * (variance.total or 0.0):
        found["barrier_spread_eV"] = power_law((variance, 0.5))
    found["sa_star_A_K2"], plot = _modified_richardson(readings, variance)
    ideality, ideality_plots = _ideality(curves, options)
    found |= ideality
    return MethodResult(
        parameters=values_of(found),
        null_reasons=reasons_of(found),
        warnings=tuple(notices),
        details={**readings.details, "apparent_barrier_eV": apparent_eV, "variance_eV2": variance},
        plots=(barrier_plot, *ideality_plots, plot),
    )


def _gaussian_fit(
    readings: TemperatureTable, nominal: float | None, options: Options
) -> tuple[LinearFit, float]:
    """The fit of φ̄ and σ², and the ln(S·A*) that goes with it. Where that is fitted too, it comes third."""
    beta = readings.beta_per_V
    columns = [-beta, beta**2 / 2]
    if len(beta) >= FEWEST_WITHOUT_AREA:
        free = fit_over_temperature([*columns, 1.0], readings.value, readings.sigma)
        own = free.estimate(2)
        allowed = math.hypot(own.sigma or 0.0, options.area_relative_sigma, options.richardson_relative_sigma)
        is_smooth = np.median(free.sigma) < SMOOTH_SCATTER
        if nominal is None or (
            is_smooth and abs(own.value - math.log(nominal)) > SIGNIFICANT_SIGMAS * allowed
        ):
            return free, own.value
    log_nominal = math.log(nominal or math.nan)
    return fit_over_temperature(columns, readings.value - log_nominal, readings.sigma), log_nominal


def _with_budget(fit: LinearFit, index: int, readings: TemperatureTable, options: Options) -> Estimate:
    """A coefficient, with what the nominal S·A* and a common error of the thermometer add to its scatter."""
    beta, influence = readings.beta_per_V, fit.influence[index]
    per_K = (fit.coefficients[0] * beta - fit.coefficients[1] * beta**2 + 2) / readings.temperature_K
    per_log = float(influence.sum()) if len(fit.coefficients) == 2 else 0.0
    return with_total(
        fit.estimate(index),
        area=per_log * options.area_relative_sigma,
        richardson=per_log * options.richardson_relative_sigma,
        temperature=float(influence @ per_K) * options.temperature_sigma_K,
    )


def _gaussian_notices(fit: LinearFit, apparent_eV: FloatArray, beta: FloatArray) -> list[Notice]:
    mean_eV, variance = float(fit.coefficients[0]), fit.estimate(1)
    rise_eV = -variance.value * np.ptp(beta) / 2
    if rise_eV > POOR_GAUSSIAN_EV / 2 and variance.value < -2 * (variance.sigma or 0.0):
        message = (
            f"The apparent barrier rises by {rise_eV * 1e3:.0f} meV on cooling, which no spread explains: "
            "the barrier follows the band gap, or the area or A* is too small. φ̄ has no meaning here."
        )
        return [Notice("not_gaussian", message)]
    miss_eV = np.abs(apparent_eV - (mean_eV - variance.value * beta / 2)).max()
    if miss_eV > POOR_GAUSSIAN_EV:
        message = (
            f"The apparent barrier misses the line by up to {miss_eV * 1e3:.0f} meV, so one Gaussian is only "
            "a rough description. Try a narrower range of temperatures."
        )
        return [Notice("not_gaussian", message)]
    return []


def _modified_richardson(readings: TemperatureTable, variance: Estimate) -> tuple[Estimate, Plot]:
    beta = readings.beta_per_V
    corrected = replace(readings, value=readings.value - max(variance.value, 0.0) * beta**2 / 2)
    fit = fit_over_temperature([1.0, -beta], corrected.value, corrected.sigma)
    own = fit.estimate(0)
    log_sa_star = propagated(variance, own.value, float(fit.influence[0] @ beta**2) / 2)
    parts = {cause: shift for cause, shift in log_sa_star.budget.items() if cause != "statistics"}
    sigma = math.hypot(own.sigma or 0.0, log_sa_star.sigma or 0.0)
    words = "werner_guttler_richardson", "Modified Richardson plot", "ln(I_s/T²) − (qσ/kT)²/2"
    return exponential(with_total(Estimate(own.value, sigma), **parts)), richardson_plot(
        corrected, fit, *words
    )


def _ideality(curves: Sequence[CurveResult], options: Options) -> tuple[Findings, tuple[Plot, ...]]:
    """How bias moves the mean barrier (ρ₂) and its variance (ρ₃)."""

    def inverse_less_one(result: CurveResult) -> Estimate:
        n = fitted(result, "n")
        return Estimate(1 / n.value - 1, (n.sigma or 0.0) / n.value**2)

    try:
        readings = read_each(curves, inverse_less_one)
    except NotApplicable as reason:
        return dict.fromkeys(("rho2", "rho3_V"), str(reason)), ()
    x = readings.beta_per_V / 2
    fit = fit_over_temperature([-1.0, x], readings.value, readings.sigma)
    words = "werner_guttler_ideality", "Ideality factor against temperature", (X_LABEL, "1/n − 1")
    plot = line_plot(
        *words, Trace("curves", x, readings.value, y_sigma=readings.sigma), fit.coefficients * [-1, 1]
    )
    # A thermometer that is off by δT makes each 1/n wrong by δT/T.
    shifts = fit.influence @ ((1 + readings.value) * options.temperature_sigma_K / readings.temperature_K)
    rho2, rho3 = (with_total(fit.estimate(index), temperature=shifts[index]) for index in (0, 1))
    return {"rho2": rho2, "rho3_V": rho3}, (plot,)
