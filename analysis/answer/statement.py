"""The answer as a few sentences for a paper."""

import math

from ..results import Estimate, Parameters
from .models import MODELS
from .naming import Naming
from .notices import deciding_measurement, listed
from .series_fit import SeriesFit

# The parameters that follow a mechanism's name: their words, the factor to their unit, and the unit.
_OF_THE_MECHANISM = {
    "barrier_spread_eV": ("a spread of", 1e3, " meV"),
    "e00_eV": ("E₀₀ =", 1e3, " meV"),
    "activation_eV": ("recombination activated by", 1.0, " eV"),
    "patch1_phi_eV": ("a patch at", 1.0, " eV"),
}
LEAST_SPOKEN_RISE_EV = 0.005


def statement(fit: SeriesFit, naming: Naming, found: Parameters, imposed: str | None) -> str:
    """`imposed` is the model that the user chose, if any."""
    return " ".join(
        [
            _barriers(fit, found),
            _difference(found),
            _mechanism(fit, naming, found, imposed),
            "The mean zero-bias barrier, before image-force lowering and extrapolated to 0 K on a straight "
            f"line, is {_text(found['phi_b0_eV'])} eV.",
            "Each ± is one standard uncertainty, systematic parts included.",
        ]
    )


def _barriers(fit: SeriesFit, found: Parameters) -> str:
    route = "extrapolated from I–V alone"
    if fit.has_cv:
        route = "from I–V and C–V together" if fit.cv_trust >= 0.5 else "mainly from I–V, since C–V disagrees"
    effective = f"the ideality factor is {_text(found['n'])}"
    if found["phi_eff_eV"]:
        effective = (
            f"the effective zero-bias barrier is {_text(found['phi_eff_eV'])} eV with n = {_text(found['n'])}"
        )
    sentence = (
        f"At {fit.quoted.temperature_K:.0f} K {effective}, and the flat-band barrier averaged over the "
        f"area is {_text(found['phi_mean_eV'])} eV ({route})."
    )
    more = []
    if doping := found["doping_cm3"]:
        value = (
            _in_powers(doping)
            if fit.inputs.cv_doping_cm3
            else f"taken as {doping.value:.2g}".replace("+", "")
        )
        more.append(f"the doping is {value} cm⁻³")
    if resistance := found["rs_ohm"]:
        more.append(f"the series resistance is {_text(resistance)} Ω")
    return f"{sentence} T{listed(more)[1:]}." if more else sentence


def _difference(found: Parameters) -> str:
    field = _text(found["field_lowering_eV"], 1e3)
    sentence = f"The image force and tunnelling lower the effective barrier by {field} meV"
    uneven = found["unevenness_lowering_eV"]
    assert uneven is not None
    if uneven.value > (total_eV := uneven.total or 0.0):
        sentence += f", and unevenness by {_text(uneven, 1e3)} meV"
    else:
        sentence += f", and unevenness by less than {math.ceil(1e3 * (uneven.value + 2 * total_eV))} meV"
    for name, cause in (("diffusion_rise_eV", "diffusion"), ("layer_rise_eV", "the interface")):
        if (rise := found[name]) and abs(rise.value) > max(LEAST_SPOKEN_RISE_EV, rise.total or 0.0):
            sign = math.copysign(1e3, rise.value)
            sentence += f"; {cause} {'raises' if sign > 0 else 'lowers'} it by {_text(rise, sign)} meV"
    return sentence + "."


def _mechanism(fit: SeriesFit, naming: Naming, found: Parameters, imposed: str | None) -> str:
    low_K, high_K = fit.law.temperature_K[[0, -1]]
    subject = f"From {low_K:.0f} to {high_K:.0f} K, the {len(fit.curves)} forward I–V curves used"
    percent = f"{float(f'{100 * fit.misfit:.2g}'):g} %"
    if imposed or naming.is_sure:
        details = [
            f"{words} {_text(estimate, factor)}{unit}"
            for name, (words, factor, unit) in _OF_THE_MECHANISM.items()
            if (estimate := found.get(name))
        ]
        verb = "were fitted with" if imposed else "follow"
        with_details = f", with {listed(details)}" if details else ""
        return f"{subject} {verb} {MODELS[naming.model].words}{with_details} (r.m.s. misfit {percent})."
    shown = "show an uneven barrier" if naming.is_uneven else "were fitted together"
    rivals = [MODELS[name].short for name in naming.rivals]
    doubt = (
        f"tell {MODELS[naming.model].short} from {listed(rivals, 'or')}"
        if rivals
        else "establish the mechanism"
    )
    return (
        f"{subject} {shown} (r.m.s. misfit {percent}). They cannot {doubt}; that needs "
        f"{deciding_measurement(fit, naming)}."
    )


def _text(estimate: Estimate | None, factor: float = 1.0) -> str:
    """Rounded to the total: to two digits of it if they are under 30, and else to one."""
    assert estimate is not None
    total = abs(factor) * (estimate.total or estimate.sigma or 0.0)
    decimals = max(-math.floor(math.log10(total / 3)), 0) if 0 < total < math.inf else 3
    return f"{factor * estimate.value:.{decimals}f} ± {total:.{decimals}f}"


def _in_powers(estimate: Estimate) -> str:
    """The power of ten is that of the rounded value, so 9.98e15 ± 1e15 gives (1.00 ± 0.10)e16."""
    decade = math.floor(math.log10(estimate.value))
    if _text(estimate, 10.0**-decade).startswith("10"):
        decade += 1
    return f"({_text(estimate, 10.0**-decade)})e{decade}"
