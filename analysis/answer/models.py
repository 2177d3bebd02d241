"""The names of the mechanisms, and the shapes that an uneven barrier may have.

The answer does not choose among them: it integrates over all. The names only describe the result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..curve import FloatArray


@dataclass(frozen=True)
class Unevenness:
    """One distribution of the barrier over the contact's area."""

    # From kT, how far the barrier that the current sees lies below the mean: kT·ln⟨exp(−(φ − φ̄)/kT)⟩.
    lowering_eV: Callable[[FloatArray], FloatArray]
    spread_eV: float  # the standard deviation of φ
    weight: float = 1.0  # its prior probability, relative to the others of its model
    model: str = "ideal"


@dataclass(frozen=True, kw_only=True)
class BarrierModel:
    words: str  # completes "The curves follow …"
    short: str  # completes "The curves cannot tell …"
    test: str  # the measurement that would confirm it
    shapes: Sequence[Unevenness] = ()  # none for a uniform barrier
    prior: float = 0.0  # of all its shapes together; a uniform barrier has what all models leave


def distribution(depths_eV: FloatArray, shares: FloatArray, weight: float = 1.0) -> Unevenness:
    """Parts of the area, with barriers that lie `depths_eV` below any common level."""
    shares = shares / shares.sum()
    depths_eV = depths_eV - shares @ depths_eV

    def lowering_eV(kt_eV: FloatArray) -> FloatArray:
        return kt_eV * np.logaddexp.reduce(np.log(shares) + depths_eV / kt_eV[:, None], axis=1)

    return Unevenness(lowering_eV, float(np.sqrt(shares @ depths_eV**2)), weight)


def _gaussian_lowering_eV(spread_eV: float, kt_eV: FloatArray) -> FloatArray:
    """Werner and Güttler, J. Appl. Phys. 69, 1522 (1991)."""
    return spread_eV**2 / (2 * kt_eV)


def _gaussians() -> list[Unevenness]:
    """Published spreads mostly lie between 30 and 130 meV.

    A contact has a finite number of grains, so each spread comes both whole and cut off at four sigmas.
    """
    shapes, steps = [], np.linspace(-3.9, 3.9, 40)
    for spread_eV in np.geomspace(0.018, 0.22, 14):
        weight = spread_eV * np.exp(-((spread_eV / 0.07) ** 2) / 2)
        shapes.append(Unevenness(partial(_gaussian_lowering_eV, spread_eV), spread_eV, weight))
        shapes.append(distribution(spread_eV * steps, np.exp(-(steps**2) / 2), weight))
    return shapes


def _low_patches() -> list[Unevenness]:
    """A main barrier with patches of one lower barrier, or with an exponential tail of lower ones."""
    # A patch carries half of the current where kT is `equal_eV`: from 100 to 520 K, seldom above 300 K.
    equals_eV = np.geomspace(0.0086, 0.045, 8)
    patches = [
        distribution(np.array([0.0, depth_eV]), np.exp([0.0, -depth_eV / equal_eV]), weight)
        for depth_eV in np.geomspace(0.07, 0.32, 4)
        for equal_eV, weight in zip(equals_eV, np.minimum(0.025 / equals_eV, 1) ** 2.5, strict=True)
    ]
    steps = np.arange(0.125, 10, 0.25)
    tails = [
        distribution(scale_eV * steps, np.exp(-steps), 2.0) for scale_eV in np.geomspace(0.014, 0.045, 8)
    ]
    return patches + tails


MODELS: dict[str, BarrierModel] = {
    "ideal": BarrierModel(
        words="thermionic emission over one uniform barrier",
        short="a uniform barrier",
        test="curves over a wider range of temperatures",
    ),
    "interfacial_layer": BarrierModel(
        words="thermionic emission over a barrier behind a thin interfacial layer",
        short="an interfacial layer",
        test="C–V at two frequencies, since the states in a layer respond only to the lower frequency",
    ),
    "gaussian": BarrierModel(
        words="thermionic emission over a Gaussian spread of barriers",
        short="a Gaussian spread of barriers",
        test="colder curves, where a Gaussian spread lowers the barrier as 1/T and patches level off",
        shapes=_gaussians(),
        prior=0.3,
    ),
    "tunnelling": BarrierModel(
        words="thermionic-field emission through one barrier",
        short="tunnelling",
        test="colder curves, where tunnelling makes n·T level off",
    ),
    "recombination": BarrierModel(
        words="thermionic emission, with recombination in the depletion layer at low bias",
        short="recombination",
        test="curves that start at a lower current, where recombination has n = 2",
    ),
    "parallel": BarrierModel(
        words="thermionic emission over a main barrier and lower patches in parallel",
        short="patches of low barrier",
        test="colder curves that start at a lower current, where a patch makes a step",
        shapes=_low_patches(),
        prior=0.3,
    ),
}


# A uniform barrier and then every model's shapes. Here each weight is the prior probability itself.
SHAPES = (
    Unevenness(np.zeros_like, 0.0, 1 - sum(model.prior for model in MODELS.values())),
    *(
        replace(shape, model=name, weight=model.prior * shape.weight / sum(s.weight for s in model.shapes))
        for name, model in MODELS.items()
        for shape in model.shapes
    ),
)


def model_words() -> dict[str, str]:
    """Each name that `Options.model` takes, with what it means."""
    return {name: model.words for name, model in MODELS.items()}
