"""One I–V curve's result: what it is, its fit, its parameters and figures, and the verdict."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..curve import Curve, Notice
from ..details import FitDetails
from ..options import Options
from ..results import CurveResult, Estimate, Findings, any_caution, reasons_of, rejected_result, values_of
from . import figures, rejection, verdicts
from .budget import input_shifts, with_budgets
from .equation import LOG_IS
from .fit import fit_prepared, prepared_and_fit
from .hysteresis import HysteresisLoop, hysteresis
from .noise import CLEAR_FLOORS
from .parameters import NAMES, barrier_findings, circuit_findings, fit_budget_parts, resistance_parts
from .points import MIN_POINTS
from .prepare import PreparedCurve, prepare
from .refine import UNDETERMINED_N, DiodeFit
from .resistance import top_resistance
from .second_junction import onset_V
from .temperature import Isothermal, isothermal_fit

FEWEST_ON_EXPONENTIAL = 3  # points: two for I_s and n, and one to check them
# A straight line gives no n. So dI/dV must rise over the window by a factor, which is larger for a vague n.
LEAST_BEND, BEND_PER_SIGMA, ENOUGH_BEND = 1.2, 30.0, 2.0

_LOOKS_LIT = Notice(
    "looks_lit",
    "The current at 0 V is too large to be the meter's offset, so the diode seems to be lit. "
    "Confirm this with --lit, or shield the sample from light.",
)


def analyze_iv(curve: Curve, options: Options) -> CurveResult:
    """Analyses an I–V curve. The caller has set its temperature, and applied the area and the material."""
    with np.errstate(all="ignore"):
        if options.lit or options.window_V:
            prepared = prepare(curve, lit=options.lit)
            fit = fit_prepared(prepared, window_V=options.window_V, lit=options.lit)
        else:
            prepared, fit = prepared_and_fit(curve)
        if cause := rejection.too_few_points(curve, prepared):
            return _rejected(curve, cause)
        if prepared.orientation.is_reverse:
            return _reverse(curve, prepared, options)
        # Light, and an equation that also fits the reverse points, both show a diode.
        is_diode = fit and (fit.model.photocurrent_A or fit.points.index[0] == prepared.points.index[0])
        if not is_diode and rejection.is_symmetric(prepared):
            return _rejected(curve, rejection.cause_of_rejection(curve, prepared))
        return _forward(curve, prepared, fit, options)


def _rejected(curve: Curve, cause: Notice) -> CurveResult:
    return replace(rejected_result(curve, NAMES, cause), figures=dict.fromkeys(figures.NAMES))


def _reverse(curve: Curve, prepared: PreparedCurve, options: Options) -> CurveResult:
    notice = rejection.reverse_notice(curve, prepared)
    if notice.severity == "rejected":
        return _rejected(curve, notice)
    found, conditions = figures.data_sheet(curve, prepared, None, options)
    notices = (notice, *verdicts.handling_notices(prepared, None))
    reason = "the sweep is in reverse bias"
    return CurveResult(
        curve=curve,
        verdict="caution" if any_caution(notices) else "ok",
        parameters=dict.fromkeys(NAMES),
        figures=values_of(found),
        null_reasons=dict.fromkeys(NAMES, reason) | reasons_of(found),
        warnings=notices,
        forward_sign=prepared.orientation.voltage_sign,
        details={"branch": "reverse", "figures": conditions},
    )


def _forward(curve: Curve, prepared: PreparedCurve, fit: DiodeFit | None, options: Options) -> CurveResult:
    temperature_K = curve.temperature_K
    assert temperature_K is not None
    best = fit and isothermal_fit(curve, prepared, fit, temperature_K, options)
    fit = best and best.fit
    count = verdicts.points_on_exponential(fit) if fit else 0
    loop = hysteresis(curve, prepared, fit) if fit else None
    if best and _determines_n(best.fit, count):
        findings, notices = _with_n(curve, best, count, temperature_K, options)
        parameters = values_of(findings)
        parts = fit_budget_parts(curve, best, parameters, temperature_K)
        fields = _fit_fields(curve, prepared, best, loop)
    elif prepared.orientation.is_lit or rejection.turns_on(prepared):
        findings, notices = _without_n(prepared, fit, count, temperature_K, options)
        if prepared.orientation.is_lit and not options.lit:
            notices.insert(0, _LOOKS_LIT)
        parameters, fields, fit = values_of(findings), {"details": {}}, None
        parts = {"rs_ohm": resistance_parts(parameters["rs_ohm"])}
    else:
        return _rejected(curve, rejection.cause_of_rejection(curve, prepared))

    if loop and loop.significant:
        notices.append(verdicts.hysteresis_notice(loop.log_ratio))
    notices += verdicts.handling_notices(prepared, fit)
    found, conditions = figures.data_sheet(curve, best.prepared if best else prepared, fit, options)
    fields["details"] |= {"branch": "forward", "figures": conditions}
    return CurveResult(
        curve=curve,
        verdict="caution" if any_caution(notices) else "ok",
        parameters=with_budgets(parameters, curve, temperature_K, options, parts),
        figures=values_of(found),
        null_reasons=reasons_of(findings | found),
        warnings=tuple(notices),
        forward_sign=prepared.orientation.voltage_sign,
        systematic=input_shifts(parameters, temperature_K, options),
        **fields,
    )


def _with_n(
    curve: Curve, best: Isothermal, count: int, temperature_K: float, options: Options
) -> tuple[Findings, list[Notice]]:
    points, fit = best.fit.without_spikes(best.prepared.points), best.fit
    # The user's own window is judged by what lies inside it.
    judged = fit.points if options.window_V else points
    findings = barrier_findings(curve, fit, temperature_K) | circuit_findings(judged, best)
    notices = [] if fit.is_linear else list(verdicts.shape_notices(judged, fit))
    if fit.model.photocurrent_A and not options.lit:
        notices.insert(0, _LOOKS_LIT)
    if best.heating:
        notices.append(verdicts.heating_notice(best.heating))
    vague = fit.n_relative_sigma > verdicts.UNCERTAIN_N and not any_caution(notices)
    if count < verdicts.ENOUGH_ON_EXPONENTIAL or vague:
        notices.append(verdicts.few_points(count, fit.n_relative_sigma))
    # A current density says nothing of the power in the real sample.
    if not fit.model.photocurrent_A and all(notice.code != "per_area" for notice in curve.notices):
        notices += verdicts.dissipation_notices(points, fit)
    if isinstance(n := findings["n"], Estimate):
        notices += verdicts.n_below_1(n, temperature_K, options.temperature_sigma_K)
        notices += verdicts.n_high(n, temperature_K) or verdicts.late_turn_on(curve, fit)
    return findings, notices


def _without_n(
    prepared: PreparedCurve, fit: DiodeFit | None, count: int, temperature_K: float, options: Options
) -> tuple[Findings, list[Notice]]:
    """Returns the findings for a diode whose n cannot be found. The top of the sweep may still give R_s."""
    findings: Findings = dict.fromkeys(NAMES, "the exponential part of the curve is too short")
    if options.window_V and (held := len(prepared.inside(options.window_V))) < MIN_POINTS:
        message = f"The window holds {held} points and a fit needs {MIN_POINTS}. Widen it."
        return findings, [Notice("few_points", message)]
    if resistance := top_resistance(prepared.inside(options.window_V), temperature_K):
        findings["rs_ohm"] = resistance
    explained = (
        fit and count >= FEWEST_ON_EXPONENTIAL and (fit.second_path_V or fit.drift) and not options.window_V
    )
    notices = list(verdicts.shape_notices(prepared.points, fit)) if fit and explained else []
    return findings, [*notices, verdicts.few_points(count, None)]


def _determines_n(fit: DiodeFit, count: int) -> bool:
    """Whether n can be given: it needs three points on the exponential, a bend, and a sigma under 30 %."""
    slope_S = fit.at_points.slope_S
    low_S = slope_S[0] if fit.points.voltage_V[0] <= 0 else fit.model.at(0.0).slope_S
    bends = slope_S[-1] > min(ENOUGH_BEND, LEAST_BEND + BEND_PER_SIGMA * fit.n_relative_sigma) * low_S
    return bool(bends) and count >= FEWEST_ON_EXPONENTIAL and fit.n_relative_sigma < UNDETERMINED_N


def _fit_fields(
    curve: Curve, prepared: PreparedCurve, best: Isothermal, loop: HysteresisLoop | None
) -> dict[str, Any]:
    """The fields of a CurveResult that describe the fit itself, in the curve's own order and signs."""
    voltage_sign, current_sign, magnitude_only, *_ = prepared.orientation
    fit = best.fit
    points, second, fitted = fit.points, fit.second_junction, prepared.readings_in(fit.points)
    fitted_A = fit.at_points.current_A + (second.current_A(points.voltage_V) if second else 0.0)
    error_A = points.current_A - fitted_A
    clear = np.abs(fitted_A) > 3 * CLEAR_FLOORS * fit.noise.floor_A
    log_error = np.log(np.abs(points.current_A[clear] / fitted_A[clear]))

    voltage_V, model_A = voltage_sign * curve.voltage_V, fitted_A
    if len(points) < len(voltage_V) or not np.array_equal(voltage_V, points.voltage_V):
        model_A = fit.model.current_A(voltage_V) + (second.current_A(voltage_V) if second else 0.0)
    if best.prepared is not prepared:  # undo the correction for drift or heating, to match the readings
        measured = np.zeros((2, len(voltage_V)))
        measured[:, prepared.points.index] = prepared.points.voltage_V, prepared.points.current_A
        measured_V, measured_A = measured[:, points.index]
        restored_A = np.zeros(len(voltage_V))
        restored_A[points.index] = measured_A - error_A - fit.model.current_A(measured_V)
        model_A = model_A + np.where(fitted, restored_A[prepared.point_of_reading], 0.0)
    model_A = current_sign * (np.abs(model_A) if magnitude_only else model_A)

    details = FitDetails(
        log_is=fit.model.log_is,
        log_is_sigma=fit.sigma(LOG_IS),
        offset_A=current_sign * fit.model.offset_A or None,
        fitted_rs_ohm=fit.model.rs_ohm,
        fitted_shunt_S=fit.model.shunt_S,
        noise={name: part * prepared.readings_per_point**0.5 for name, part in fit.noise._asdict().items()},
        fitted_points=int(np.count_nonzero(fitted)),
        rmse_A=math.sqrt(error_A.dot(error_A) / len(points)),
        rms_log=math.sqrt(log_error.dot(log_error) / len(log_error)) if len(log_error) else None,
        misfit=fit.misfit,
        hysteresis=loop and loop._asdict(),
        second_junction_V=second and voltage_sign * onset_V(fit.model, second, points.voltage_V),
    )
    recorded_V = curve.voltage_V[fitted]
    return {
        "window_V": (float(recorded_V.min()) + 0.0, float(recorded_V.max()) + 0.0),
        "details": dict(vars(details)),
        "fitted": fitted,
        "model": np.where(np.isfinite(model_A), model_A, np.nan),
    }
