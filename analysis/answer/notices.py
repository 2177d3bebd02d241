"""The warnings of an answer. Any caution among them lowers its verdict."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..curve import Notice
from ..methods.series.by_temperature import count_temperatures
from ..results import Estimate
from .excess import Excess
from .law import INTERFACE
from .models import MODELS
from .naming import Naming
from .parameters import cv_barrier_eV, mean_barrier
from .series_fit import COLDEST_K, FEWEST_TEMPERATURES, SeriesFit

LOOSE_BARRIER_EV = 0.04
POOR_NOISE_FACTOR = 1.5
POOR_MISFIT = 0.1  # in ln I, for half of the curves
WIDE_MISS = math.log(2)  # in ln I, for any one curve
NARROW_RATIO = 1.2  # of the highest to the lowest: below it a Richardson plot is straight under any model
DOPING_CONFLICT = 4.0  # as a factor
LARGEST_N = 1.8  # on every curve; from here on recombination or tunnelling through defects is likelier
GAP_SHARE = 0.92  # of the band gap: a "barrier" this high is a p–n junction's
WRONG_AREA = math.log(10)
# The bench is blamed only on a curve's own evidence: that warning's code, then this one's code and advice.
BENCH_EVIDENCE = (
    (
        "temperature_drift",
        "drift",
        "the logged temperature moved during the sweep. Wait longer at each temperature",
    ),
    ("hysteresis", "lag", "the up and down sweeps differ. Sweep more slowly"),
)


def answer_notices(fit: SeriesFit, naming: Naming, mean: Estimate, excess: Excess | None) -> list[Notice]:
    """Returns the answer's warnings, the cautions first."""
    notices = [
        *_against_cv(fit, naming),
        *_precision(fit, naming, mean),
        *_curves_not_used(fit),
        *_temperatures(fit),
        *_plausibility(fit, mean),
        *_bench(fit),
    ]
    if excess and excess.model != "parallel" and naming.model != excess.model:
        cause = "Recombination" if excess.model else "A shunt or another leak"
        message = (
            f"{cause} adds current at low bias. The barrier is taken from the part of each curve above it."
        )
        notices.append(Notice("recombination" if excess.model else "excess_leakage", message))
    return sorted(notices, key=lambda notice: not notice.caution)


def listed(words: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def temperatures_text(temperatures_K: Iterable[float]) -> str:
    return listed(list(dict.fromkeys(f"{value_K:.0f}" for value_K in sorted(temperatures_K)))) + " K"


def deciding_measurement(fit: SeriesFit, naming: Naming) -> str:
    """What would best tell the likeliest mechanism from its rivals, and narrow the mean barrier."""
    if not fit.inputs.has_emission_constants:
        return "the contact's area and material"
    names = [naming.model, *naming.rivals]
    if not fit.has_cv and not all(MODELS[name].shapes for name in names):
        return "a C–V sweep"
    if count_temperatures(fit.law.temperature_K) <= FEWEST_TEMPERATURES:
        return "curves at five or more temperatures"
    model = MODELS[next((name for name in names if name != "ideal"), "ideal")]
    # Colder curves tell the shapes of unevenness apart, but those below COLDEST_K would be left out.
    if model.shapes and fit.law.temperature_K[0] < NARROW_RATIO * COLDEST_K:
        return "a map of the barrier over the contact, such as by scanning internal photoemission"
    return model.test


def _against_cv(fit: SeriesFit, naming: Naming) -> Iterator[Notice]:
    given_cm3, measured = fit.inputs.given_doping_cm3, fit.inputs.cv_doping_cm3
    if given_cm3 and measured and abs(math.log(given_cm3 / measured.value)) > math.log(DOPING_CONFLICT):
        message = (
            f"--doping is {given_cm3 / measured.value:.2g} times the doping that C–V gives. The barrier uses "
            "--doping. Check it, and the area."
        )
        yield Notice("doping_disagrees", message, caution=True)
    if not fit.has_cv:
        return
    cv_eV = cv_barrier_eV(fit)
    if fit.cv_trust < 0.5:
        iv_eV = mean_barrier(fit.iv_alone).value
        cause = (
            "An oxide, traps or stray capacitance raise the C–V value, and low patches that carry all the "
            "current lower the I–V value. Measure C–V at a second frequency, and check the area"
            if cv_eV > iv_eV
            else "An interfacial layer, or a contact smaller than the area given, raises the I–V value. "
            "Heavier doping at the surface lowers the C–V value. Check the area"
        )
        message = (
            f"C–V gives a mean barrier of {cv_eV:.3f} eV, but I–V alone gives {iv_eV:.3f} eV. {cause}. "
            "The uncertainty of the mean barrier is widened for this."
        )
        yield Notice("cv_disagrees", message, caution=True)
    elif naming.model == "interfacial_layer":
        message = (
            "Less current flows than the C–V barrier allows. With n above 1 at every temperature, that "
            "points to an interfacial layer. A contact smaller than the area given would reduce it too."
        )
        yield Notice("layer", message)


def _precision(fit: SeriesFit, naming: Naming, mean: Estimate) -> Iterator[Notice]:
    usual_miss, misses = np.median(fit.level_misfits), fit.curve_misfits
    if usual_miss > POOR_MISFIT or misses.max() > WIDE_MISS or fit.noise_factor > POOR_NOISE_FACTOR:
        message = (
            f"The joint fit differs from the curves by {fit.misfit:.1%} r.m.s., and most at "
            f"{fit.law.temperature_K[misses.argmax()]:.0f} K. The uncertainty allows for that. Look at the "
            "residuals, or narrow the range with --temperatures."
        )
        yield Notice("no_model_fits", message, caution=True)
    if naming.rivals and not naming.is_sure:
        names = [f"{name} ({naming.probabilities[name]:.0%})" for name in (naming.model, *naming.rivals)]
        message = (
            f"The mechanism may be {listed(names, 'or')}. The uncertainties include all of these. "
            f"To decide, add {deciding_measurement(fit, naming)}."
        )
        yield Notice("rival_models", message)
    if (total_eV := mean.total or 0.0) > LOOSE_BARRIER_EV:
        advice = "a C–V sweep" if not fit.has_cv else deciding_measurement(fit, naming)
        message = f"The mean barrier is uncertain by {total_eV * 1e3:.0f} meV. To reduce that, add {advice}."
        yield Notice("loose_barrier", message, caution=True)
    if not fit.inputs.has_emission_constants:
        message = (
            "Without the area and material the barrier is less certain, and an interfacial layer looks the "
            "same as a small contact. Give --area and --material."
        )
        yield Notice("emission_constants_unknown", message)


def _curves_not_used(fit: SeriesFit) -> Iterator[Notice]:
    if out_K := [curve.temperature_K for curve in fit.left_out]:
        # One bad curve among good ones is a faulty measurement. At an end of the range, the law may fail.
        kept_K = fit.law.temperature_K
        is_isolated = len(out_K) <= 0.2 * len(kept_K) and kept_K[0] <= min(out_K) and max(out_K) <= kept_K[-1]
        message = f"The curves at {temperatures_text(out_K)} do not fit the others, and are left out."
        yield Notice("temperatures_left_out", message, caution=not is_isolated)
    if unusable_K := fit.unusable_K:
        message = f"The curves at {temperatures_text(unusable_K)} have no exponential part, and are left out."
        yield Notice("curves_left_out", message)
    if fit.too_cold_K:
        message = f"The curves below {COLDEST_K:.0f} K are left out, since dopants freeze out there."
        yield Notice("temperatures_left_out", message)


def _temperatures(fit: SeriesFit) -> Iterator[Notice]:
    if count_temperatures(fit.law.temperature_K) < FEWEST_TEMPERATURES:
        message = "Two temperatures cannot test a model. Measure at five or more, over 100 K if you can."
        yield Notice("few_temperatures", message, caution=True)
    elif fit.law.temperature_K[-1] < NARROW_RATIO * fit.law.temperature_K[0]:
        message = (
            "The temperature range is too narrow to show a small spread of barriers. Cover 100 K or more."
        )
        yield Notice("few_temperatures", message, caution=True)


def _plausibility(fit: SeriesFit, mean: Estimate) -> Iterator[Notice]:
    least_n, gap_eV = min(curve.tangent.n for curve in fit.curves), fit.inputs.band_gap_eV
    if least_n > LARGEST_N or (gap_eV and mean.value - (mean.total or 0.0) / 2 > GAP_SHARE * gap_eV):
        cause = f"n is at least {least_n:.2f}" if least_n > LARGEST_N else "The barrier is about the band gap"
        message = f"{cause}, as for a p–n junction or recombination. Do not quote it as a Schottky barrier."
        yield Notice("not_a_schottky_barrier", message, caution=True)
    log_shortfall = fit.posterior.estimate({"attenuation": 1 - INTERFACE.is_layer}).value
    if log_shortfall > WRONG_AREA:
        message = (
            f"The current is {math.exp(log_shortfall):.2g} times smaller than the area and material give, "
            "yet n is near 1. Check the area. If it is right, a small patch may carry the current, and the "
            "rest of the contact be higher. C–V would show that."
        )
        yield Notice("small_active_area", message, caution=True)
    elif log_shortfall < -WRONG_AREA:
        message = (
            f"The current is {math.exp(-log_shortfall):.2g} times larger than the area and material give. "
            "Check the area and the unit of the current."
        )
        yield Notice("unexpected_richardson_constant", message, caution=True)


def _bench(fit: SeriesFit) -> Iterator[Notice]:
    for evidence, code, advice in BENCH_EVIDENCE:
        affected = (curve for curve in fit.curves if evidence in {w.code for w in curve.result.warnings})
        if affected_K := [curve.temperature_K for curve in affected]:
            yield Notice(code, f"At {temperatures_text(affected_K)} {advice}.", caution=True)
