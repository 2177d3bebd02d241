"""The answer's parameters, each with its total uncertainty and the budget of it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..constants import BOLTZMANN_EV_PER_K
from ..curve import Accuracy, FloatArray
from ..methods.series.by_temperature import QUOTED_NEAR_K, richardson_constant
from ..results import Estimate, Findings, values_of
from ..uncertainty import LIMIT_TO_SIGMA, exponential, with_total
from .excess import LARGEST_PATCH_N, Excess
from .law import EFFECTS, GIVEN_DOPING_LOG_SIGMA, INTERFACE_AXIS, SHAPE_AXIS, Law, Values
from .models import SHAPES
from .naming import CLEAR_UNEVENNESS_EV
from .physics import e00_eV, gap_fall_eV
from .posterior import Posterior
from .series_fit import SeriesFit

# The law itself is not exact, so a share of each correction that it applies counts as uncertainty. A weak
# field leaves hardly a mark on the curves, so its lowering rests on theory. A strong one shows in n.
FIELD_SHARE, LARGEST_FIELD_ALLOWANCE_EV = 0.7, 0.07
UNEVENNESS_SHARE, FLAT_BAND_SHARE, CURVATURE_SHARE = 0.25, 0.4, 0.5
# C–V that agrees with I–V needs none of these corrections. But agreement rules out an error in it only
# as far as I–V can see, so up to this much of the allowance stays.
LARGEST_ALLOWANCE_WITH_CV_EV = 0.015
# Only a known S·A* can show that the whole contact conducts. If only a part does, the mean is higher.
UNCHECKED_AREA_EV = 0.07
WIDEST_LOG = math.log(100)  # of a parameter that is known to a factor

NOT_DETERMINED = "it belongs to an effect that these curves do not determine"
# Every answer has these keys, so that a program can read them whichever mechanism is named.
OPTIONAL_PARAMETERS = (
    *("barrier_spread_eV", "rho2", "rho3_V", "e00_eV"),
    *("transmission", "recombination_300K_A", "activation_eV"),
    *(f"patch{number}_{name}" for number in (1, 2, 3) for name in ("phi_eV", "share", "rs_ohm")),
    *("patch_spread_eV", "thermal_resistance_K_W", "pull_to_room"),
)


def all_parameters(fit: SeriesFit, model: str, of_model: Posterior, excess: Excess | None) -> Findings:
    """The leading quantities, the parts of their difference, and then those of the named model.

    `of_model` is the part of the posterior that bears the model's name. Only its own parameters use it.
    """
    quoted, patch_eV = fit.quoted, _patch_lowering_eV(fit, excess)
    found: Findings = {
        "phi_eff_eV": _effective_barrier(fit, patch_eV),
        "n": _ideality(fit),
        "phi_mean_eV": mean_barrier(fit),
        "doping_cm3": _doping(fit),
        "rs_ohm": quoted.result.parameters.get("rs_ohm")
        or quoted.result.null_reasons.get("rs_ohm", "the curve does not show it"),
        **_difference(fit, patch_eV),
        "phi_b0_eV": barrier_at_0K(fit),
        "phi_b_300K_eV": _barrier_at_300K(fit),
        **_own_parameters(fit, model, of_model),
        **(excess.parameters if excess else {}),
        **_emission_constants(fit),
    }
    if heating := quoted.result.parameters.get("thermal_resistance_K_W"):
        found["thermal_resistance_K_W"] = heating
    for name, estimate in values_of(found).items():
        is_factor = name.endswith(("_share", "_A", "_K2", "transmission", "1_rs_ohm"))
        if is_factor and estimate and (estimate.total or 0) > WIDEST_LOG * estimate.value:
            found[name] = "it is uncertain by more than a factor of 100"
    return found | {name: NOT_DETERMINED for name in OPTIONAL_PARAMETERS if name not in found}


def mean_barrier(fit: SeriesFit) -> Estimate:
    """The flat-band barrier at the quoted temperature, averaged over the area."""
    rise = {"bias_slope": fit.law.flat_band_V}
    estimate = _barrier(fit, {"barrier": 1.0} | rise)
    return with_total(estimate, layer=FLAT_BAND_SHARE * fit.posterior.estimate(rise).value)


def barrier_at_0K(fit: SeriesFit) -> Estimate:
    """Where the straight line through the mean zero-bias barrier, without the image force, meets 0 K."""
    intercept = _straight_line(fit.law)[0]
    return _barrier(fit, _read_off(fit.law, intercept), intercept)


def _barrier_at_300K(fit: SeriesFit) -> Estimate:
    """The mean zero-bias barrier at 300 K, before the image force lowers it."""
    at_K = fit.quoted.temperature_K
    at_fall_eV, room_fall_eV = gap_fall_eV(fit.inputs, np.array([at_K, QUOTED_NEAR_K]))
    factors = {"barrier": 1.0, "gap_share": at_fall_eV - room_fall_eV, "straight_fall": at_K - QUOTED_NEAR_K}
    return _barrier(fit, factors)


def cv_barrier_eV(fit: SeriesFit) -> float:
    """What C–V alone gives at the quoted temperature, on a straight line through its nearest curves."""
    apart_K = fit.inputs.cv_temperature_K - fit.quoted.temperature_K
    nearest = np.abs(apart_K).argsort()[:4]
    apart_K, barrier_eV = apart_K[nearest], fit.inputs.cv_barrier_eV[nearest]
    if np.ptp(apart_K) < max(10.0, np.abs(apart_K).min()):
        return float(np.median(barrier_eV))
    return float(np.polynomial.polynomial.polyfit(apart_K, barrier_eV, 1)[0])


def _straight_line(law: Law) -> FloatArray:
    """The two rows that turn a value for each curve into the intercept and slope of its line against T."""
    return np.linalg.pinv(np.vander(law.temperature_K, 2, increasing=True)).astype(float)


def _read_off(law: Law, reading: FloatArray, *more: str) -> dict[str, Values]:
    """What each term of the mean barrier, and any `more`, adds to the curves' levels times `reading`."""
    terms = (term for term in law.terms if term.part == "mean" or term.name in more)
    return {term.name: np.sum(term.level * reading, axis=-1, keepdims=True) for term in terms}


def _barrier(fit: SeriesFit, factors: Mapping[str, Values], reading: FloatArray | None = None) -> Estimate:
    """This sum of terms, with the law's own error, the voltmeter's offset, and half a doubtful gap to C–V.

    `reading` holds the weight that each curve's barrier has in it. By default only the quoted curve counts.
    """
    law, posterior, estimate = fit.law, fit.posterior, fit.posterior.estimate(factors)
    weights = np.eye(len(fit.curves))[law.at] if reading is None else reading
    uneven_eV = posterior.estimate(law.at_zero_bias("unevenness")).value
    effects_eV = sum(np.asarray(law.term(name).at_zero) for name in EFFECTS)
    image_eV = posterior.weight @ posterior.each(np.asarray(law.term("image").at_zero))[:, law.at]
    field_eV = max(-posterior.weight @ posterior.each(effects_eV) @ weights, -image_eV)
    field_allowance_eV = LARGEST_FIELD_ALLOWANCE_EV * math.tanh(
        FIELD_SHARE * field_eV / LARGEST_FIELD_ALLOWANCE_EV
    )
    allowance_eV = math.hypot(field_allowance_eV, UNEVENNESS_SHARE * uneven_eV)
    if not fit.inputs.has_emission_constants:
        allowance_eV = math.hypot(allowance_eV, UNCHECKED_AREA_EV)
    if len(law.measured) == 2 * len(fit.curves):  # there is no C–V, or it is left out
        return with_total(estimate, model=allowance_eV, instruments=_voltage_offset_V(fit))
    mean_eV = posterior.estimate({"barrier": 1.0, "bias_slope": law.flat_band_V}).value
    trust, with_cv_eV = fit.cv_trust, min(allowance_eV, LARGEST_ALLOWANCE_WITH_CV_EV)
    # A slope that the physics does not explain points to something at the interface, which moves C–V too.
    confirmed = trust * float(posterior.weight @ (posterior.index[INTERFACE_AXIS] == 0))
    return with_total(
        estimate,
        model=math.sqrt(confirmed * with_cv_eV**2 + max(1 - confirmed, 0.0) * allowance_eV**2),
        capacitance=math.sqrt(max(1 - trust, 0.0)) * (cv_barrier_eV(fit) - mean_eV) / 2,
        instruments=_voltage_offset_V(fit),
    )


def _voltage_offset_V(fit: SeriesFit) -> float:
    return LIMIT_TO_SIGMA * (fit.quoted.result.curve.accuracy or Accuracy()).voltage_offset_V


def _effective_barrier(fit: SeriesFit, patch_eV: float) -> Estimate | str:
    """kT·ln(S·A*·T²/I₀) from the quoted curve's tangent, with the slight bend that the field gives it."""
    law, posterior, inputs, tangent = fit.law, fit.posterior, fit.inputs, fit.quoted.tangent
    if not inputs.has_emission_constants:
        return "it needs the area and the material: give --area and --material"
    kt_eV, bias_V = tangent.kt_eV, tangent.junction_V
    apparent_eV = kt_eV * (inputs.log_sa_star + 2 * math.log(tangent.temperature_K) - tangent.log_is)
    bend_eV = posterior.estimate(
        {
            term.name: (term.at_zero - term.level + term.slope * law.junction_V)[..., law.at, None]
            for term in law.terms
            if term.at_zero is not None
        }
    ).value
    # A slope that the law does not explain may not last down to zero bias.
    unexplained = posterior.curve_residuals[1, law.at]
    level_sigma_eV, slope_sigma = tangent.barrier_sigmas
    return with_total(
        Estimate(apparent_eV + bend_eV - patch_eV, math.hypot(level_sigma_eV, bias_V * slope_sigma)),
        area=kt_eV * inputs.log_area_sigma,
        richardson=kt_eV * inputs.log_richardson_sigma,
        temperature=(apparent_eV + 2 * kt_eV) * inputs.temperature_sigma_K / tangent.temperature_K,
        instruments=_voltage_offset_V(fit),
        model=math.hypot(CURVATURE_SHARE * bend_eV, bias_V * unexplained, patch_eV / 2),
    )


def _patch_lowering_eV(fit: SeriesFit, excess: Excess | None) -> float:
    """What a patch adds at zero bias, if its own resistance keeps it out of the quoted curve's tangent."""
    main, patch = fit.quoted.tangent, fit.quoted.excess
    if not (excess and excess.model == "parallel" and patch and patch.n < LARGEST_PATCH_N):
        return 0.0
    return main.kt_eV * float(np.logaddexp(0.0, patch.log_is - main.log_is))


def _ideality(fit: SeriesFit) -> Estimate:
    tangent, accuracy = fit.quoted.tangent, fit.quoted.result.curve.accuracy or Accuracy()
    return with_total(
        Estimate(tangent.n, tangent.slope_sigma_V / tangent.kt_eV),
        temperature=tangent.n * fit.inputs.temperature_sigma_K / tangent.temperature_K,
        instruments=tangent.n * LIMIT_TO_SIGMA * accuracy.voltage_gain,
    )


def _doping(fit: SeriesFit) -> Estimate | str:
    if measured := fit.inputs.cv_doping_cm3:
        return measured
    if given_cm3 := fit.inputs.given_doping_cm3:
        return with_total(Estimate(given_cm3, None), doping=GIVEN_DOPING_LOG_SIGMA * given_cm3)
    return "it is not known, which widens the uncertainty: add a C–V sweep, or give --doping"


def _difference(fit: SeriesFit, patch_eV: float) -> Findings:
    """The parts of the difference between the mean barrier and the effective one, each counted positive."""
    law, posterior = fit.law, fit.posterior

    def negated(factors: dict[str, FloatArray]) -> dict[str, Values]:
        return {name: -factor for name, factor in factors.items()}

    field = posterior.estimate(negated(law.at_zero_bias("field")))
    image = posterior.estimate(negated({"image": law.at_zero_bias("field")["image"]}))
    uneven = posterior.estimate(negated(law.at_zero_bias("unevenness")))
    uneven = replace(uneven, value=uneven.value + patch_eV)
    layer = posterior.estimate({**law.at_zero_bias("layer"), "bias_slope": -law.flat_band_V})
    return {
        "field_lowering_eV": field,
        "unevenness_lowering_eV": with_total(uneven, model=UNEVENNESS_SHARE * uneven.value),
        "diffusion_rise_eV": posterior.estimate(law.at_zero_bias("diffusion")),
        "layer_rise_eV": layer if layer.total else NOT_DETERMINED,  # no likely candidate has a layer
        "image_lowering_eV": image,
    }


def _own_parameters(fit: SeriesFit, model: str, posterior: Posterior) -> Findings:
    """Those that only this model has, from the candidates that bear its name."""
    law = fit.law
    if model == "interfacial_layer":
        return {"transmission": exponential(posterior.estimate({"attenuation": -1.0}))}
    if model == "tunnelling":
        log_e00 = np.log(posterior.each(e00_eV(fit.inputs, law.doping_cm3))[:, 0])
        # E₀₀ goes as √N, and the lowering by tunnelling as E₀₀².
        factors = {"log_doping": 0.5, "tunnelling": 0.5}
        return {"e00_eV": exponential(posterior.estimate(factors, plus=log_e00 - 0.5))}
    if model != "gaussian":
        return {}
    spread_eV = np.array([shape.spread_eV for shape in SHAPES])[posterior.index[SHAPE_AXIS]]
    # The lowering goes as σ². For a Gaussian, a change of shape is a change of σ² too.
    factors = {"unevenness": 0.5, "unevenness_shape": -0.5}
    spread = exponential(posterior.estimate(factors, plus=np.log(spread_eV) - 0.5))
    uneven_eV = -posterior.estimate({"unevenness": np.asarray(law.term("unevenness").level)[..., :1]}).value
    bound = f"none shows: it is under {math.ceil(1e3 * (spread.value + 2 * (spread.total or 0.0)))} meV"
    per_V = np.asarray(law.term("pinch_off").slope)[..., law.at, None]
    return {
        "barrier_spread_eV": spread if uneven_eV > CLEAR_UNEVENNESS_EV else bound,
        "rho2": posterior.estimate({"bias_slope": 1.0}),
        "rho3_V": posterior.estimate({"pinch_off": -2 * fit.quoted.tangent.kt_eV * per_V}),
    }


def _emission_constants(fit: SeriesFit) -> Findings:
    """S·A* and A* as a corrected Richardson plot shows them: with any layer, and the barrier's fall."""
    law, inputs = fit.law, fit.inputs
    per_kT = -_straight_line(law)[1] / BOLTZMANN_EV_PER_K
    factors = _read_off(law, per_kT, "attenuation", "log_area", "log_richardson")
    sa_star = exponential(fit.posterior.estimate(factors, plus=inputs.log_sa_star))
    constant = richardson_constant(sa_star, inputs.area_cm2, inputs.log_area_sigma)
    return {"sa_star_A_K2": sa_star, "richardson_A_cm2_K2": constant}
