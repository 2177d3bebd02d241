"""Names the mechanism, where the curves support a name. The name never changes the numbers."""

from dataclasses import dataclass

import numpy as np

from ..constants import BOLTZMANN_EV_PER_K
from ..methods.series.by_temperature import temperature_groups
from .excess import Excess
from .law import INTERFACE, SHAPE_AXIS
from .models import MODELS, SHAPES
from .physics import e00_eV
from .posterior import Posterior
from .series_fit import FEWEST_TEMPERATURES, SeriesFit

CLEAR_UNEVENNESS_EV = 0.02  # the lowering on the coldest curve
CLEAR_TUNNELLING = 0.4  # E₀₀/kT on the coldest curve, where tunnelling adds 5 % to n
CLEAR_ATTENUATION = 1.5  # −ln(transmission); less is within the doubt about S·A* and the barrier's fall
SURE = 0.8  # the probability that a name needs from all curves; without any one of them it must still lead
RIVAL = 0.1  # a name with less is no alternative


@dataclass(frozen=True, kw_only=True, eq=False)
class Naming:
    names: np.ndarray  # of each candidate
    probabilities: dict[str, float]  # the likeliest first
    rivals: tuple[str, ...]
    is_sure: bool  # the likeliest name survives dropping any one temperature
    is_uneven: bool  # so does an uneven barrier, whatever its shape, and no rival is an even one

    @property
    def model(self) -> str:
        return next(iter(self.probabilities))


def name_mechanism(fit: SeriesFit, excess: Excess | None) -> Naming:
    """Sums the candidates' probabilities by name, from all curves and again without each temperature."""
    names = _names(fit, fit.posterior, excess)
    probabilities = _probabilities(names, fit.posterior)
    groups = temperature_groups([curve.temperature_K for curve in fit.curves])
    dropped = [
        _probabilities(_names(fit, other, excess), other) for other in fit.posterior.without_each(groups)
    ]
    model, *others = probabilities
    leaders = {next(iter(other)) for other in dropped}
    is_testable = len(groups) > FEWEST_TEMPERATURES
    is_sure = is_testable and probabilities[model] > SURE and leaders == {model}
    is_sure &= not excess or excess.model != model or excess.is_sure
    # An uneven barrier can raise n just as tunnelling does. Only the doping tells them apart.
    is_sure &= model != "tunnelling" or bool(fit.inputs.cv_doping_cm3 or fit.inputs.given_doping_cm3)

    def uneven(found: dict[str, float]) -> float:
        return sum(probability for name, probability in found.items() if MODELS[name].shapes)

    rivals = tuple(name for name in others if probabilities[name] > RIVAL or name in leaders)
    is_uneven = is_testable and uneven(probabilities) > SURE and min(map(uneven, dropped)) > 0.5
    return Naming(
        names=names,
        probabilities=probabilities,
        rivals=rivals,
        is_sure=is_sure,
        is_uneven=is_uneven and all(MODELS[name].shapes for name in rivals),
    )


def _names(fit: SeriesFit, posterior: Posterior, excess: Excess | None) -> np.ndarray:
    """Each candidate is named for its clearest departure from emission over a uniform barrier."""
    law = posterior.law
    coldest_kt_eV = BOLTZMANN_EV_PER_K * law.temperature_K[0]
    uneven_eV = -posterior.values({"unevenness": np.asarray(law.term("unevenness").level)[..., :1]})
    attenuation = posterior.values({"attenuation": INTERFACE.is_layer})
    doping_cm3 = posterior.each(law.doping_cm3)[:, 0] * np.exp(posterior.values({"log_doping": 1.0}))
    tunnelling = (e00_eV(fit.inputs, doping_cm3) / coldest_kt_eV / CLEAR_TUNNELLING) ** 2
    clearness = (
        np.ones_like(uneven_eV),
        uneven_eV / CLEAR_UNEVENNESS_EV,
        attenuation / CLEAR_ATTENUATION,
        tunnelling,
    )
    plain = excess.model if excess and excess.model else "ideal"
    shapes = np.array([shape.model for shape in SHAPES])[posterior.index[SHAPE_AXIS]]
    clearest = np.argmax(clearness, axis=0)
    names = np.array([plain, "", "interfacial_layer", "tunnelling"])[clearest]
    # A shoulder in the curves is direct evidence of patches.
    return np.where(clearest == 1, "parallel" if plain == "parallel" else shapes, names)


def _probabilities(names: np.ndarray, posterior: Posterior) -> dict[str, float]:
    weight = posterior.weight
    found = {str(name): float(weight[names == name].sum()) for name in np.unique(names)}
    return dict(sorted(found.items(), key=lambda pair: -pair[1]))
