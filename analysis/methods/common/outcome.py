"""From a method's raw numbers to its result, in the same form for every method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...constants import ASSUMED_SIGMA_K
from ...curve import Curve, Notice
from ...fitting.budget import with_budgets
from ...fitting.parameters import RS_SIGMAS
from ...fitting.verdicts import n_below_1
from ...options import Options
from ...results import Estimate, Findings, MethodResult, Parameters, Plot, reasons_of, values_of
from ...uncertainty import LIMIT_TO_SIGMA
from .default_fit import temperature_and_notices
from .guard import NotApplicable, expected_sa_star_A_K2, missing_emission_constants
from .survey import Survey

N_RANGE = (0.2, 200.0)  # even a wrong temperature leaves a real n inside this
RS_NOT_REACHED = "the window does not reach far enough into the resistive part to show R_s"


def method_result(
    seen: Survey,
    n: Estimate | str,
    log_is: Estimate,
    rs_ohm: Estimate | str,
    *plots: Plot,
    extra: Mapping[str, Estimate | str] | None = None,
    notices: Sequence[Notice] = (),
    details: Mapping[str, Any] | None = None,
) -> MethodResult:
    """Builds a method's result. A parameter that is given as text is null, with that text as the reason."""
    if isinstance(n, Estimate) and not (N_RANGE[0] < n.value < N_RANGE[1] and (n.sigma or 0) < n.value / 2):
        raise NotApplicable(
            "this method cannot tell n from these points: too few, too noisy or too resistive"
        )
    is_A, barrier = math.exp(log_is.value), missing_emission_constants(seen.curve)
    if expected_sa_star_A_K2(seen.curve):
        barrier_eV = seen.thermal_V * (seen.log_emission - log_is.value)
        barrier = Estimate(barrier_eV, seen.thermal_V * (log_is.sigma or 0.0))
    found: Findings = {
        "n": n,
        "is_A": Estimate(is_A, is_A * (log_is.sigma or 0.0)) if is_A else "too small to be represented",
        "phi_b_eV": barrier,
        "rs_ohm": rs_ohm if isinstance(rs_ohm, str) else shown_resistance(rs_ohm),
        **(extra or {}),
    }
    result = MethodResult(
        parameters=values_of(found),
        null_reasons=reasons_of(found),
        window_V=seen.window_V,
        warnings=(*notices, *seen.notices, *temperature_and_notices(seen.curve)[1]),
        details=details or {},
        plots=plots,
    )
    return with_inputs(result, seen.curve, Options(), {})


def with_inputs(result: MethodResult, curve: Curve, options: Options, fitted: Parameters) -> MethodResult:
    """The result with the totals, and the judgement of n, that follow from the options' uncertainties.

    How far it lies from the default fit's `fitted` parameters counts as a limit of error for the method.
    """
    temperature_K, assumed = temperature_and_notices(curve)
    if assumed:
        options = replace(options, temperature_sigma_K=ASSUMED_SIGMA_K)
    apart = {}
    fit_model_eV = barrier.budget.get("model", 0.0) if (barrier := fitted.get("phi_b_eV")) else 0.0
    for name, found in result.parameters.items():
        if found and (fit := fitted.get(name)):
            gap = (
                found.value * math.log(found.value / fit.value) if name == "is_A" else found.value - fit.value
            )
            apart[name] = {cause: fit.budget.get(cause, 0.0) for cause in ("drift", "heating")}
            apart[name]["model"] = LIMIT_TO_SIGMA * gap
    if "phi_b_eV" in apart and not result.parameters.get("n"):  # Norde's has no n to show the fit's doubt
        doubts = apart["phi_b_eV"]
        doubts["model"] = math.hypot(doubts["model"], fit_model_eV)
    warnings = [notice for notice in result.warnings if notice.code != "n_below_1"]
    if n := result.parameters.get("n"):
        warnings += n_below_1(n, temperature_K, options.temperature_sigma_K)
    parameters = with_budgets(result.parameters, curve, temperature_K, options, apart)
    return replace(result, parameters=parameters, warnings=tuple(warnings))


def shown_resistance(rs_ohm: Estimate) -> Estimate | str:
    """Returns R_s if it is significant against its sigma, or else the reason why there is none."""
    return rs_ohm if rs_ohm.value > RS_SIGMAS * (rs_ohm.sigma or 0.0) else RS_NOT_REACHED
