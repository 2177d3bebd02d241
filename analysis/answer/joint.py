"""From a sample's results to its answer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..curve import Notice
from ..details import AnswerDetails
from ..methods.common.regression import line_trace
from ..options import Options
from ..results import Answer, CurveResult, Estimate, Plot, Trace, any_caution, plot_of, reasons_of, values_of
from ..uncertainty import with_total
from .excess import Excess, excess_current
from .models import MODELS
from .naming import Naming, name_mechanism
from .notices import answer_notices, deciding_measurement
from .parameters import all_parameters, barrier_at_0K, cv_barrier_eV, mean_barrier
from .series_fit import SeriesFit, fit_series
from .statement import statement

SUPPORTED = 0.03  # the least probability at which a model that the user chose draws no caution
_FURTHER_EFFECTS = ("recombination", "excess_leakage", "layer", "drift", "lag")  # codes of warnings


def find_answer(iv: Sequence[CurveResult], cv: Sequence[CurveResult], options: Options) -> Answer | None:
    """Fits one law to all of a sample's curves, and integrates over what they leave open.

    1. Each I–V curve is reduced to the height and slope of its steepest part (`tangents`). These come from
       the curve's points, and not from its default fit. Each C–V curve gives a barrier and the doping.
    2. Curves that the law cannot describe are left out, and a long series is thinned (`series_fit`).
    3. The law is solved for each candidate doping, unevenness and interface (`law`), and the candidates are
       averaged by their probability (`posterior`).
    4. φ_mean and φ_B0 come from that average, with an allowance for the law's own error. φ_eff and n come
       from the one curve nearest to 300 K, and R_s from that curve's default fit (`parameters`).
    5. The mechanism is named afterwards (`naming`), and the name changes none of these numbers.

    Parameters
    ----------
    iv : the sample's I–V results, each at a known temperature.
    cv : its C–V results, if any. They give the doping, and a second route to the mean barrier.
    options : `model` allows only that mechanism. The sigmas of area, A* and temperature set the priors.

    Returns
    -------
    The answer, or None unless curves at two or more temperatures show a junction with a barrier.
    docs/joint-fit.md explains the physics, and `law` has the priors.
    """
    with np.errstate(all="ignore"):
        if (free := fit_series(iv, cv, options)) is None:
            return None
        fit = free.with_model(options.model) if options.model else free
        mean = mean_barrier(fit)
        if not mean.value > (mean.total or 0.0):
            return None
        excess = excess_current(fit)
        naming = name_mechanism(fit, excess)
        if options.model:
            names = np.full(len(naming.names), options.model)
            naming = replace(naming, names=names, probabilities={options.model: 1.0}, rivals=())
        by_name = {
            name: replace(fit, posterior=fit.posterior.only(naming.names == name))
            for name in naming.probabilities
        }
        answer = _answer(fit, naming, naming.model, by_name[naming.model], excess)
        warnings = (*_overruled(options.model, free), *answer_notices(fit, naming, mean, excess))
        return replace(
            answer,
            verdict="caution" if any_caution(warnings) else "ok",
            alternatives=tuple(
                _answer(by_name[name], naming, name, by_name[name], excess) for name in naming.rivals
            ),
            warnings=warnings,
            statement=statement(fit, naming, answer.parameters, options.model),
            details=vars(_details(fit, naming, by_name, warnings)),
            plots=_plots(fit),
        )


def _answer(fit: SeriesFit, naming: Naming, name: str, of_model: SeriesFit, excess: Excess | None) -> Answer:
    """The numbers under this mechanism's name, as an alternative has them."""
    found = all_parameters(fit, name, of_model.posterior, excess)
    return Answer(
        model=name,
        verdict="caution",
        at_K=fit.quoted.temperature_K,
        parameters=values_of(found),
        null_reasons=reasons_of(found),
        misfit=fit.misfit,
        temperatures_K=(fit.curves[0].temperature_K, fit.curves[-1].temperature_K),
        details={"weight": naming.probabilities[name], "nuisances": ()},
    )


def _details(
    fit: SeriesFit, naming: Naming, by_name: dict[str, SeriesFit], warnings: Sequence[Notice]
) -> AnswerDetails:
    doping = fit.inputs.cv_doping_cm3
    iv_alone = mean_barrier(fit.iv_alone)
    cv_excess = None
    if fit.has_cv:
        difference = Estimate(cv_barrier_eV(fit) - iv_alone.value, None)
        cv_excess = with_total(difference, model=iv_alone.total or 0.0, capacitance=fit.inputs.cv_total_eV)
    best = naming.probabilities[naming.model]
    return AnswerDetails(
        description=MODELS[naming.model].words,
        carrier=getattr(fit.quoted.result.curve.material, "carrier", None),
        weight=best,
        mechanism_is_named=naming.is_sure,
        is_uneven=naming.is_uneven,
        routes="both" if fit.cv_trust >= 0.5 else "disagree" if fit.has_cv else "iv",
        phi_mean_iv_eV=iv_alone,
        cv_excess_eV=cv_excess,
        nuisances=tuple(notice.code for notice in warnings if notice.code in _FURTHER_EFFECTS),
        misfit_beyond_noise=math.sqrt(np.mean(fit.level_misfits**2)),
        deciding_measurement=None if naming.is_sure else deciding_measurement(fit, naming),
        left_out_K=np.sort([*fit.too_cold_K, *(curve.temperature_K for curve in fit.left_out)]),
        doping_cm3=fit.inputs.given_doping_cm3 or (doping and doping.value),
        models_tried=[
            {
                "model": name,
                "variant": name,
                "nuisances": (),
                "phi_b0_eV": barrier_at_0K(part).value,
                "misfit": part.misfit,
                "score": 2 * math.log(best / naming.probabilities[name]),
            }
            for name, part in by_name.items()
            if naming.probabilities[name] > 1e-6
        ],
        curves=[
            {
                "source": curve.result.curve.source,
                "temperature_K": curve.temperature_K,
                "fitted_temperature_K": curve.temperature_K,
                "window_V": curve.tangent.voltage_V[[0, -1]],
                "n": curve.tangent.n,
                "misfit_beyond_noise": miss,
            }
            for curve, miss in zip(fit.curves, fit.level_misfits, strict=True)
        ],
    )


def _overruled(imposed: str | None, free: SeriesFit) -> list[Notice]:
    """Where the user names a model, a caution if the curves do not support it."""
    if imposed is None:
        return []
    naming = name_mechanism(free, excess_current(free))
    if naming.probabilities.get(imposed, 0.0) > SUPPORTED:
        return []
    message = (
        f"You chose {imposed}, but the curves support {naming.model}, with a mean barrier of "
        f"{mean_barrier(free).value:.3f} eV. The uncertainty holds only if your model does."
    )
    return [Notice("model_not_supported", message, caution=True)]


def _plots(fit: SeriesFit) -> tuple[Plot, Plot]:
    """All curves beside the law, and their residuals."""
    curves, residuals = [], []
    for curve, ratio in zip(fit.curves, fit.ratios, strict=True):
        label, tangent = f"{curve.temperature_K:.0f} K", curve.tangent
        curves.append(Trace(label, curve.voltage_V, curve.current_A))
        curves.append(Trace("", tangent.voltage_V, tangent.current_A / ratio, "line"))
        residuals.append(Trace(label, tangent.current_A, 100 * (ratio - 1)))
    if fit.left_out:
        voltage_V, current_A = np.hstack([(curve.voltage_V, curve.current_A) for curve in fit.left_out])
        curves.append(Trace("Left out", voltage_V, current_A, "excluded"))
    residuals.append(line_trace(np.concatenate([trace.x for trace in residuals]), 0.0, 0.0, ""))
    labels, residual_labels = (
        ("Forward voltage (V)", "Current (A)"),
        ("Current (A)", "Measured/model − 1 (%)"),
    )
    return (
        plot_of("answer", "All curves, with the joint fit", labels, *curves, log_y=True),
        plot_of("answer_residuals", "Residuals of the joint fit", residual_labels, *residuals, log_x=True),
    )
