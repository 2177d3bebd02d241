"""From the fitted model to the reported parameters, with a reason for each that the data leave open."""

import math
import sys

import numpy as np

from ..constants import thermal_voltage_V
from ..curve import Curve, FloatArray
from ..diode import barrier_from_log_eV
from ..results import Estimate, Findings, Parameters
from ..uncertainty import LIMIT_TO_SIGMA
from .budget import Parts
from .equation import LOG_IS, OFFSET, PER_V, PHOTOCURRENT, RS, SHUNT
from .heating import unseen_heating_ohm
from .light import exceeds_meter_zero
from .points import Points
from .prepare import PreparedCurve
from .refine import DiodeFit
from .resistance import series_resistance
from .robust import TINY, median
from .temperature import Isothermal

NAMES = ("n", "is_A", "phi_b_eV", "rs_ohm", "rp_ohm")
# R_s and R_p are given if they are this many sigmas from zero. Every diode has an R_s, but not a shunt.
RS_SIGMAS = 2.0
SHUNT_SIGMAS = 3.0
LEAST_REVERSE_SHARE = 0.5  # of the predicted reverse current; a real shunt (known to a third) passes more
THERMAL_MODEL_SIGMA = 0.2  # of R_th: the barrier changes with temperature, and the heat may not be steady
LARGEST_ZERO_V = 0.03  # thermal voltages and a cheap converter's offset stay under this


def barrier_findings(curve: Curve, fit: DiodeFit, temperature_K: float) -> Findings:
    n = 1 / (fit.model.per_V * thermal_voltage_V(temperature_K))
    is_A: Estimate | str = Estimate(value := math.exp(fit.model.log_is), value * fit.sigma(LOG_IS))
    if value < sys.float_info.min:
        is_A = "it is too small for a floating-point number; details.log_is holds its logarithm"
    return {
        "n": Estimate(n, n * fit.n_relative_sigma),
        "is_A": is_A,
        "phi_b_eV": _barrier(curve, fit, temperature_K),
    }


def circuit_findings(points: Points, best: Isothermal) -> Findings:
    fit, model = best.fit, best.fit.model
    findings: Findings = {
        "rs_ohm": "the current in the fit window is too low to measure a series resistance",
        "rp_ohm": "no shunt shows in the fit window",
    }
    if (resistance := series_resistance(points, fit)).value > RS_SIGMAS * (resistance.sigma or 0.0):
        findings["rs_ohm"] = resistance
    elif fit.drift:
        findings["rs_ohm"] = "it changes with the current before its drop grows large enough to measure"
    if (
        fit.second_path_V
        or fit.points.voltage_V[0] > points.voltage_V[min(points.first_forward + 2, len(points) - 1)]
    ):
        findings["rp_ohm"] = "the curve at low bias lies outside the fit window"
    elif model.shunt_S > SHUNT_SIGMAS * fit.sigma(SHUNT):
        findings["rp_ohm"] = Estimate(1 / model.shunt_S, fit.sigma(SHUNT) / model.shunt_S / model.shunt_S)
        if best.drift_shifts is not None and model.shunt_S < SHUNT_SIGMAS * abs(best.drift_shifts[SHUNT]):
            findings["rp_ohm"] = "the temperature drifted during the sweep, which can look like a shunt"
        elif _reverse_contradicts_shunt(points, fit):
            findings["rp_ohm"] = (
                "the excess current at low forward bias is not a shunt: it does not flow in reverse"
            )
    if heating := best.heating:
        thermal_K_W = heating.thermal_K_W
        findings["thermal_resistance_K_W"] = Estimate(thermal_K_W, thermal_K_W * heating.relative_sigma)
    if PHOTOCURRENT in fit.free:
        findings["photocurrent_A"] = Estimate(model.photocurrent_A, fit.sigma(PHOTOCURRENT))
    return findings


def fit_budget_parts(curve: Curve, best: Isothermal, parameters: Parameters, temperature_K: float) -> Parts:
    """Returns what drift, heating, the window and the model add to each parameter's uncertainty budget."""
    fit, model = best.fit, best.fit.model
    by_cause: dict[str, FloatArray] = {}
    if best.drift_shifts is not None:
        by_cause["drift"] = best.drift_shifts  # all of the correction, as the sample lags behind its sensor
    if fit.windows:
        by_cause["window"] = np.array([fit.windows.spread(term) for term in fit.windows.values.T])
    by_cause["model"] = _model_shifts(fit, best.prepared, by_cause.get("window", 0.0), temperature_K)
    # Each parameter's term, and its derivative by that term.
    per_term = {
        "n": (PER_V, lambda value: value / model.per_V),
        "is_A": (LOG_IS, lambda value: value),
        "phi_b_eV": (LOG_IS, lambda _: thermal_voltage_V(temperature_K)),
        "rs_ohm": (RS, lambda _: 1.0),
        "rp_ohm": (SHUNT, lambda value: value * value),
    }
    parts = {
        name: {cause: abs(float(shifts[term]) * scale(found.value)) for cause, shifts in by_cause.items()}
        for name, (term, scale) in per_term.items()
        if (found := parameters[name])
    }
    heating = best.heating
    sigma_ohm = heating.rs_sigma_ohm if heating else unseen_heating_ohm(curve, fit, temperature_K)
    parts.setdefault("rs_ohm", {})["heating"] = sigma_ohm
    parts["rs_ohm"] |= resistance_parts(parameters["rs_ohm"])
    if heating:
        parts["thermal_resistance_K_W"] = {
            "area": heating.thermal_K_W * heating.area_relative_sigma,
            "model": heating.thermal_K_W * THERMAL_MODEL_SIGMA,
        }
    return parts


def _model_shifts(
    fit: DiodeFit, prepared: PreparedCurve, window_shifts: FloatArray | float, temperature_K: float
) -> FloatArray:
    """Returns each term's uncertainty from causes that the equation omits, or that one curve cannot show."""
    model = fit.model
    # A rival term can only lower n, and not below 1.
    most = max(1 - model.per_V * thermal_voltage_V(temperature_K), 0.0) * model.per_V
    rival_shifts = fit.rival_shifts * min(1.0, most / (fit.rival_shifts[PER_V] + TINY))
    # The other windows already show a part of what the rival terms would change.
    rival_variance = (LIMIT_TO_SIGMA * rival_shifts) ** 2 - window_shifts**2
    shifts = np.sqrt(np.maximum(rival_variance, 0))
    # A leak that bypasses R_s too gives the same curve, but with an n and an I_s larger by R_s/R_p.
    bypass = LIMIT_TO_SIGMA * model.rs_ohm * model.shunt_S
    shifts[PER_V] = math.hypot(shifts[PER_V], bypass * model.per_V)
    shifts[LOG_IS] = math.hypot(shifts[LOG_IS], bypass, _offset_log_sigma(fit, prepared))
    return shifts


def resistance_parts(resistance: Estimate | None) -> dict[str, float]:
    """Returns the `window` and `model` parts of R_s's budget, which were found together with its value."""
    return {cause: resistance.budget.get(cause, 0.0) for cause in ("window", "model")} if resistance else {}


def _reverse_contradicts_shunt(points: Points, fit: DiodeFit) -> bool:
    """Whether the reverse points that were not fitted carry too little current for the fitted shunt."""
    if points.first_forward < 3 or fit.points.voltage_V[0] <= points.voltage_V[1]:
        return False
    model = fit.model
    through_shunt_A = -points.voltage_V[1] / (1 / model.shunt_S + model.rs_ohm)
    measured_A = model.offset_A - median(points.current_A[:3])
    return bool(measured_A + SHUNT_SIGMAS * fit.noise.floor_A < LEAST_REVERSE_SHARE * through_shunt_A)


def _offset_log_sigma(fit: DiodeFit, prepared: PreparedCurve) -> float:
    """Returns the uncertainty of ln I_s from the cause of the fitted offset, which one curve cannot identify.

    It may be light, whose current flows through R_s. If too large for a meter, it may be an offset in V.
    """
    model = fit.model
    if OFFSET not in fit.free or fit.second_path_V:
        return 0.0
    as_light = abs(model.offset_A) * model.rs_ohm * model.per_V
    if not exceeds_meter_zero(fit, prepared):
        return LIMIT_TO_SIGMA * as_light
    zero_V = abs(model.offset_A) / float(model.at(0.0).slope_S)
    return LIMIT_TO_SIGMA * max(as_light, zero_V * model.per_V if zero_V < LARGEST_ZERO_V else 0.0)


def _barrier(curve: Curve, fit: DiodeFit, temperature_K: float) -> Estimate | str:
    richardson = curve.material and curve.material.richardson_A_cm2_K2
    if curve.area_cm2 and richardson:
        value = barrier_from_log_eV(fit.model.log_is, temperature_K, curve.area_cm2, richardson)
        return Estimate(value, thermal_voltage_V(temperature_K) * fit.sigma(LOG_IS))
    missing = [] if curve.area_cm2 else ["the area (--area)"]
    if not richardson:
        missing.append("the Richardson constant (--material or --richardson)")
    return f"it needs {' and '.join(missing)}"
