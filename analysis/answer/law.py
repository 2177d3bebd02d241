"""The one law that all of a sample's curves follow, as a sum of terms with their priors.

Each I–V curve gives two numbers: the barrier that plain emission needs at the tangent's junction voltage V,

    φ(T, V) = kT·ln[S·A*·T²·exp(V/kT)/(I + I_s)],

and its slope dφ/dV = 1 − 1/n. The law for them is

    φ(T, V) = φ̄(T) − image force − tunnelling + diffusion − unevenness + kT·(attenuation) + β·V.

C–V gives the flat-band barrier, which is φ̄(T), and behind a layer φ̄(T) + β·V_fb.

A *candidate* is one combination of a doping, a shape of unevenness, a kind of interface, a way to follow
the band gap, and a state of the C–V data. Near a candidate the law is linear in its terms, whose priors are
Gaussian. Every array here has one axis for each of those five choices, and a last one for the curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..constants import ASSUMED_TEMPERATURE_K, BOLTZMANN_EV_PER_K
from ..curve import FloatArray
from .inputs import Inputs
from .models import SHAPES
from .physics import barrier_changes_eV, fermi_depth_eV, gap_fall_eV, image_permittivity
from .tangents import Tangent

EFFECTS = ("image", "tunnelling", "diffusion")  # the terms that the doping sets
Values = FloatArray | float
DOPING_AXIS, SHAPE_AXIS, INTERFACE_AXIS, GAP_AXIS, CV_AXIS = range(5)


def along(axis: int, values: ArrayLike) -> FloatArray:
    """`values` laid along one of the candidates' axes. A second dimension becomes the curves' axis."""
    array = np.asarray(values, dtype=float)
    return array.reshape([len(array) if k == axis else 1 for k in range(5)] + [-1])


def _columns(axis: int, rows: Sequence[Sequence[float]]) -> list[FloatArray]:
    """The columns of a table, each laid along the axis."""
    return [along(axis, column) for column in zip(*rows, strict=True)]


class Interface(NamedTuple):
    """What lies between the metal and the semiconductor."""

    prior: Any
    bias_slope: Any  # β, by which the barrier rises with bias
    bias_slope_sigma: Any
    attenuation: Any = 0.0  # −ln(transmission)
    attenuation_sigma: Any = 0.0
    pinch_off: Any = 0.2  # the share of unevenness's lowering that is gone at flat band
    pinch_off_sigma: Any = 0.4
    is_layer: Any = False
    reaches_flat_band: Any = False  # the barrier rises up to flat band, and C–V sees that


_INTERFACES = (
    Interface(0.696, 0.0, 0.005),  # clean
    Interface(0.16, 0.04, 0.03, pinch_off=0.8, pinch_off_sigma=0.7),  # n is off, but no current is lost
    Interface(0.06, 0.065, 0.02, 3.0, 1.5, is_layer=True, reaches_flat_band=True),  # a thin layer
    Interface(0.04, 0.2, 0.06, 5.0, 2.5, is_layer=True, reaches_flat_band=True),  # a thicker one
    Interface(0.04, 0.28, 0.1, 6.0, 3.5, is_layer=True),  # one whose states are too slow for C–V
    Interface(0.004, 0.0, 0.03, attenuation_sigma=5.0),  # the area that conducts is far from the given one
)
INTERFACE = Interface(*_columns(INTERFACE_AXIS, _INTERFACES))  # each field holds all the rows
# The share of the gap's fall that the barrier follows. The Fermi level is often pinned to one band edge.
GAP_PRIOR, GAP_SHARE, GAP_SHARE_SIGMA = _columns(GAP_AXIS, [(0.4, 0.0, 0.05), (0.6, 0.55, 0.27)])
# A common error of the C–V barriers, and the sigma of its change for each kelvin. An oxide, traps, stray
# capacitance and light doping at the surface all raise the intercept.
CV_PRIOR, CV_ERROR_EV, CV_ERROR_SIGMA_EV, CV_CHANGE_EV_PER_K = _columns(
    CV_AXIS, [(0.7, 0.0, 0.004, 2e-5), (0.24, 0.08, 0.08, 3e-4), (0.06, 0.2, 0.6, 1.5e-3)]
)

GIVEN_DOPING_LOG_SIGMA = 0.4
USUAL_DOPING_CM3, USUAL_DOPING_LOG_SIGMA = 2e16, 2.5
# Relative sigmas of the three effects: the masses, permittivities and mobilities are rough.
IMAGE_SIGMA, TUNNELLING_SIGMA, LOG_MOBILITY_SIGMA = 0.1, 0.2, 0.5
UNEVENNESS_SIGMA = 0.2  # relative: it lets a shape reach its neighbours
LAYER_SCREENS = 0.35  # the share of the image force that a layer takes away, by keeping the metal further off
PULL_SIGMA = 0.01  # the share of the way from the stage to the room by which leads may warm the sample
# How far one curve may lie from the law: in eV, in dφ/dV, and as a share of the lowering that it has.
LEVEL_SIGMA_EV, SLOPE_SIGMA, LOWERING_SIGMA = 0.0006, 0.002, 0.01
CV_SIGMA_EV = 0.002
# A slope that is off by 0.01 makes the level uncertain by 0.01 times these.
FLATTER_LEVEL_V, STEEPER_LEVEL_V = 0.25, 0.6
STEEPER_TOLERANCE = 0.008  # in dφ/dV; the law's own slope is not known better
INDEPENDENT_SPAN = 0.1  # in ln T: curves closer than this miss the law alike, and share one vote


@dataclass(frozen=True)
class PriorTerm:
    """An unknown with a Gaussian prior, and what one unit of it adds to each quantity."""

    name: str
    part: str  # of the barrier: "mean", "field", "diffusion", "unevenness", "layer" or "other"
    mean: Values
    sigma: Values
    level: Values = 0.0  # to φ(T, V)
    slope: Values = 0.0  # to dφ/dV
    cv: Values = 0.0  # to the C–V barriers
    at_zero: FloatArray | None = None  # to φ(T, 0), where that is not on the tangent
    cause: str = "model"  # its name in an uncertainty budget


@dataclass(frozen=True, kw_only=True, eq=False)
class Law:
    """The measured numbers, and the terms and noise of every candidate."""

    temperature_K: FloatArray
    junction_V: FloatArray
    measured: FloatArray  # φ(T, V) of each curve, then each slope, then the C–V barriers
    noise: FloatArray
    votes: FloatArray  # the power to which the likelihood of each is raised
    terms: tuple[PriorTerm, ...]
    log_prior: FloatArray
    doping_cm3: FloatArray
    at: int  # the curve to whose temperature φ̄ is referred
    flat_band_V: FloatArray  # where the barrier stops rising with bias; zero without a layer

    def term(self, name: str) -> PriorTerm:
        return next(term for term in self.terms if term.name == name)

    def at_zero_bias(self, *parts: str) -> dict[str, FloatArray]:
        """What one unit of each term of these parts adds to φ(T, 0) of the curve `at`."""
        return {
            term.name: (term.level - term.slope * self.junction_V if term.at_zero is None else term.at_zero)[
                ..., self.at, None
            ]
            for term in self.terms
            if term.part in parts
        }

    def without_cv(self) -> "Law":
        """The same law for the I–V curves alone."""
        count = 2 * len(self.temperature_K)
        terms = tuple(replace(term, cv=0.0) for term in self.terms if term.cause != "capacitance")
        return replace(
            self,
            measured=self.measured[:count],
            noise=self.noise[..., :count],
            votes=self.votes[:count],
            terms=terms,
            log_prior=self.log_prior[..., :1],
        )


def law_of(tangents: Sequence[Tangent], inputs: Inputs, at: int) -> Law:
    """The law for these curves, coldest first. φ̄ is referred to the temperature of the curve `at`."""
    temperature_K = np.array([tangent.temperature_K for tangent in tangents])
    junction_V = np.array([tangent.junction_V for tangent in tangents])
    level_eV = np.array([tangent.barrier_eV(inputs.log_sa_star) for tangent in tangents])
    slope = np.array([1 - 1 / tangent.n for tangent in tangents])
    doping_cm3, doping_prior, log_doping_sigma = _dopings(inputs)
    physics, bending_V = _physics_terms(
        inputs, temperature_K, junction_V, level_eV, doping_cm3, log_doping_sigma
    )
    built_in_V = bending_V + junction_V
    unevenness = _unevenness_terms(temperature_K, junction_V, built_in_V)
    flat_band_V = INTERFACE.reaches_flat_band * built_in_V[..., at : at + 1]
    terms = (
        *_barrier_terms(inputs, temperature_K, temperature_K[at], level_eV[at]),
        *physics,
        *unevenness,
        *_interface_terms(temperature_K, junction_V, flat_band_V),
        *_input_terms(inputs, temperature_K, level_eV - junction_V, slope),
        *_cv_terms(inputs, temperature_K[at]),
    )
    prior = doping_prior * along(SHAPE_AXIS, [shape.weight for shape in SHAPES]) * INTERFACE.prior * GAP_PRIOR
    excess_slope = slope - sum(term.slope for term in physics if term.name in EFFECTS)
    lowering_eV = np.hypot(unevenness[0].level, physics[1].level)
    return Law(
        temperature_K=temperature_K,
        junction_V=junction_V,
        measured=np.concatenate([level_eV, slope, inputs.cv_barrier_eV]),
        noise=_noise(tangents, inputs, excess_slope, lowering_eV, temperature_K[at]),
        votes=np.concatenate([_votes(temperature_K)] * 2 + [_votes(inputs.cv_temperature_K)]),
        terms=terms,
        log_prior=np.log(prior * CV_PRIOR if len(inputs.cv_barrier_eV) else prior)[..., 0],
        doping_cm3=doping_cm3,
        at=at,
        flat_band_V=flat_band_V,
    )


def _dopings(inputs: Inputs) -> tuple[FloatArray, Values, Values]:
    """The candidates' dopings, their priors, and the sigma of ln N around each."""
    given_cm3, measured = inputs.given_doping_cm3, inputs.cv_doping_cm3
    if measured:
        log_sigma = GIVEN_DOPING_LOG_SIGMA if given_cm3 else (measured.total or 0.0) / measured.value
        return along(DOPING_AXIS, [given_cm3 or measured.value]), 1.0, log_sigma
    if given_cm3:
        sigmas = along(DOPING_AXIS, 2 * np.arange(-3, 4))
        prior = np.exp(-(sigmas**2) / 2) + 0.01  # the tails allow for a wafer's data sheet that is far off
        return given_cm3 * np.exp(GIVEN_DOPING_LOG_SIGMA * sigmas), prior, GIVEN_DOPING_LOG_SIGMA
    # Closer together where tunnelling makes the law change quickly.
    log_doping = np.log([3e14, 2e15, 1e16, 4e16, 1.3e17, 3.5e17, 8e17, 1.6e18, 3e18, 5.5e18, 1e19])
    width, log_doping = along(DOPING_AXIS, np.gradient(log_doping)), along(DOPING_AXIS, log_doping)
    prior = width * np.exp(-(((log_doping - np.log(USUAL_DOPING_CM3)) / USUAL_DOPING_LOG_SIGMA) ** 2) / 2)
    return np.exp(log_doping), prior, width / 2


def _barrier_terms(
    inputs: Inputs, temperature_K: FloatArray, at_K: float, guess_eV: float
) -> list[PriorTerm]:
    """φ̄(T): its value at `at_K`, less a share of the gap's fall, which may be more or less curved."""
    both_K = (temperature_K, inputs.cv_temperature_K)
    fall_eV, cv_fall_eV = (
        gap_fall_eV(inputs, np.array(at_K)) - gap_fall_eV(inputs, values) for values in both_K
    )
    straight_sigma = GAP_SHARE * (1e-4 if inputs.has_material else 3e-4)  # in eV/K
    return [
        PriorTerm("barrier", "mean", guess_eV, 1.0, level=1.0, cv=1.0, cause="statistics"),
        PriorTerm("gap_share", "mean", GAP_SHARE, GAP_SHARE_SIGMA, level=fall_eV, cv=cv_fall_eV),
        PriorTerm("straight_fall", "mean", 0.0, straight_sigma, level=at_K - both_K[0], cv=at_K - both_K[1]),
    ]


def _physics_terms(
    inputs: Inputs,
    temperature_K: FloatArray,
    junction_V: FloatArray,
    level_eV: FloatArray,
    doping_cm3: FloatArray,
    log_doping_sigma: Values,
) -> tuple[list[PriorTerm], FloatArray]:
    """The image force, tunnelling and diffusion, and the band bending at which each curve has them."""
    kt_eV = BOLTZMANN_EV_PER_K * temperature_K
    apparent_V = level_eV - fermi_depth_eV(inputs, doping_cm3, temperature_K) - junction_V

    def changes_eV(bending_V: FloatArray, factor: float = 1.0) -> FloatArray:
        return barrier_changes_eV(inputs, factor * doping_cm3, temperature_K, bending_V)

    # The bending is that of the true barrier, which the changes hide. Newton's method finds it.
    step_V, bending_V = 0.02, np.maximum(apparent_V, 2 * kt_eV)
    for _ in range(2):
        here_eV, above_eV = changes_eV(bending_V).sum(axis=0), changes_eV(bending_V + step_V).sum(axis=0)
        gain = np.maximum(1 + (above_eV - here_eV) / step_V, 0.05)
        bending_V = np.clip(bending_V + (apparent_V - bending_V - here_eV) / gain, kt_eV, 10.0)

    def level_slope_and_zero(factor: float) -> FloatArray:
        below_eV, above_eV = changes_eV(bending_V - step_V, factor), changes_eV(bending_V + step_V, factor)
        at_zero_eV = changes_eV(bending_V + junction_V, factor)
        return np.stack([(below_eV + above_eV) / 2, (below_eV - above_eV) / (2 * step_V), at_zero_eV], axis=1)

    image, tunnelling, diffusion = effects = level_slope_and_zero(1.0)
    by_doping = (level_slope_and_zero(np.exp(0.2)) - effects).sum(axis=0) / 0.2
    # The change of kT·ln(1 + r) with ln r, where r is v_R/v_d.
    share = -np.expm1(-diffusion / kt_eV)
    by_mobility = np.array([kt_eV * share[0], diffusion[1] * (1 - share[0]), kt_eV * share[2]])

    def term(name: str, part: str, mean: Values, sigma: Values, effect: FloatArray) -> PriorTerm:
        return PriorTerm(name, part, mean, sigma, level=effect[0], slope=effect[1], at_zero=effect[2])

    image_sigma = np.hypot(IMAGE_SIGMA, 1 - image_permittivity(inputs) / inputs.relative_permittivity)
    screened, rough = LAYER_SCREENS * INTERFACE.is_layer, 1.0 if inputs.has_material else 2.0
    return [
        term("image", "field", 1 - screened, np.hypot(image_sigma, screened), image),
        term("tunnelling", "field", 1.0, rough * TUNNELLING_SIGMA, tunnelling),
        replace(term("log_doping", "field", 0.0, log_doping_sigma, by_doping), cause="doping"),
        term("diffusion", "diffusion", 1.0, 0.0, diffusion),
        term("log_mobility", "diffusion", 0.0, rough * LOG_MOBILITY_SIGMA, by_mobility),
    ], bending_V


def _unevenness_terms(
    temperature_K: FloatArray, junction_V: FloatArray, built_in_V: FloatArray
) -> list[PriorTerm]:
    """Each shape's lowering, with the freedom to reach the neighbouring shapes and to shrink with bias.

    The surroundings of a small patch pinch it off, the more so under forward bias. Tung, Phys. Rev. B 45,
    13509 (1992).
    """
    kt_eV, step = BOLTZMANN_EV_PER_K * temperature_K, 0.01
    lowering_eV = along(SHAPE_AXIS, [shape.lowering_eV(kt_eV) for shape in SHAPES])
    by_shape_eV = (
        lowering_eV - along(SHAPE_AXIS, [shape.lowering_eV((1 + step) * kt_eV) for shape in SHAPES])
    ) / step
    per_V, pinch_off = lowering_eV / built_in_V, (INTERFACE.pinch_off, INTERFACE.pinch_off_sigma)
    return [
        PriorTerm("unevenness", "unevenness", 1.0, UNEVENNESS_SIGMA, level=-lowering_eV),
        PriorTerm("unevenness_shape", "unevenness", 0.0, UNEVENNESS_SIGMA / 2, level=by_shape_eV),
        PriorTerm("pinch_off", "unevenness", *pinch_off, level=per_V * junction_V, slope=per_V),
    ]


def _interface_terms(
    temperature_K: FloatArray, junction_V: FloatArray, flat_band_V: FloatArray
) -> list[PriorTerm]:
    rise = INTERFACE.bias_slope, INTERFACE.bias_slope_sigma
    loss = INTERFACE.attenuation, INTERFACE.attenuation_sigma
    return [
        PriorTerm("bias_slope", "layer", *rise, level=junction_V, slope=1.0, cv=flat_band_V, cause="layer"),
        PriorTerm("attenuation", "layer", *loss, level=BOLTZMANN_EV_PER_K * temperature_K, cause="layer"),
    ]


def _input_terms(
    inputs: Inputs, temperature_K: FloatArray, height_eV: FloatArray, slope: FloatArray
) -> list[PriorTerm]:
    """Errors of the area, of A* and of the thermometer. `height_eV` is φ(T, V) − V."""
    kt_eV = BOLTZMANN_EV_PER_K * temperature_K

    level_per_K, slope_per_K = -(height_eV + 2 * kt_eV) / temperature_K, (1 - slope) / temperature_K
    error, to_room_K = partial(PriorTerm, part="other", mean=0.0), ASSUMED_TEMPERATURE_K - temperature_K
    warmer = partial(error, cause="temperature")
    return [
        error("log_area", sigma=inputs.log_area_sigma, level=-kt_eV, cause="area"),
        error("log_richardson", sigma=inputs.log_richardson_sigma, level=-kt_eV, cause="richardson"),
        warmer("thermometer", sigma=inputs.temperature_sigma_K, level=level_per_K, slope=slope_per_K),
        warmer("pull", sigma=PULL_SIGMA, level=level_per_K * to_room_K, slope=slope_per_K * to_room_K),
    ]


def _cv_terms(inputs: Inputs, at_K: float) -> list[PriorTerm]:
    """Errors of the C–V barriers. A curve's own total is mostly that of V_n, which goes as T."""
    error = partial(PriorTerm, part="other", cause="capacitance")
    terms = [
        error("cv_total", mean=0.0, sigma=inputs.cv_total_eV, cv=inputs.cv_temperature_K / at_K),
        error("cv_error", mean=CV_ERROR_EV, sigma=CV_ERROR_SIGMA_EV, cv=1.0),
        error("cv_change", mean=0.0, sigma=CV_CHANGE_EV_PER_K, cv=inputs.cv_temperature_K - at_K),
    ]
    return terms if len(inputs.cv_barrier_eV) else []


def _noise(
    tangents: Sequence[Tangent],
    inputs: Inputs,
    excess_slope: FloatArray,
    lowering_eV: FloatArray,
    at_K: float,
) -> FloatArray:
    """How far each measured number may lie from the law, for each candidate.

    The more a barrier is lowered, the less exactly any law holds, and least of all in the cold, where the
    far tail of the barriers carries the current. A curve that is flatter than the others, beyond what the
    physics explains, carries some other current too. Both count for less, and neither is left out. Curves
    that are steeper than the physics allows show that the law or a scale is off, and then all count for less.
    """
    temperature_K = np.array([tangent.temperature_K for tangent in tangents])
    own_level_eV, own_slope = np.transpose([tangent.barrier_sigmas for tangent in tangents])
    usual = np.quantile(excess_slope, 0.25, axis=-1, keepdims=True)
    flatter = np.maximum(excess_slope - usual, 0.0)
    if len(temperature_K) > 3:  # unevenness makes the slope a straight line in 1/T, and the law knows that
        design = np.vander(1 / temperature_K, 2)
        off_line = excess_slope - excess_slope @ design @ np.linalg.pinv(design)
        flatter = np.minimum(flatter, 0.1 * flatter + 20 * np.abs(off_line).max(axis=-1, keepdims=True))
    steeper = np.maximum(-usual - STEEPER_TOLERANCE, 0.0)
    colder = np.maximum(at_K / temperature_K, 1.0) ** 2
    lowering_sigma_eV = LOWERING_SIGMA * lowering_eV
    by_slope_eV = np.hypot(FLATTER_LEVEL_V * flatter, STEEPER_LEVEL_V * steeper)
    level_eV = np.sqrt(
        own_level_eV**2 + colder**2 * (LEVEL_SIGMA_EV**2 + lowering_sigma_eV**2) + by_slope_eV**2
    )
    slope = np.sqrt(own_slope**2 + SLOPE_SIGMA**2 + lowering_sigma_eV**2 + (flatter / 2) ** 2 + steeper**2)
    cv_eV = np.hypot(inputs.cv_sigma_eV, CV_SIGMA_EV) + np.zeros_like(level_eV[..., :1])
    return np.concatenate([level_eV, slope, cv_eV], axis=-1)


def _votes(temperature_K: FloatArray) -> FloatArray:
    """For each curve, 1 over the number of curves that are so near that they miss the law alike."""
    apart = np.abs(np.log(temperature_K[:, None] / temperature_K)) / INDEPENDENT_SPAN
    return 1 / np.maximum(1 - apart, 0.0).sum(axis=1)
