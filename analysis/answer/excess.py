"""The current that flows at low bias on top of the emission: recombination, a low patch, or a leak."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..constants import BOLTZMANN_EV_PER_K
from ..methods.common.regression import fit_linear
from ..methods.series.by_temperature import QUOTED_NEAR_K, count_temperatures
from ..results import Estimate
from ..uncertainty import exponential, with_total
from .series_fit import FEWEST_TEMPERATURES, SeriesFit
from .tangents import Tangent

RECOMBINATION_N = (1.7, 2.4)
HALF_GAP_TOLERANCE = 0.3  # relative; the recombination centres need not lie at mid-gap
LARGEST_PATCH_N = 1.35
LOG_CURRENT_SIGMA = 0.1  # the excess is a difference, and follows no law exactly


@dataclass(frozen=True)
class Excess:
    model: str | None  # "recombination", "parallel", or None for a leak of another kind
    parameters: dict[str, Estimate] = field(default_factory=dict)
    is_sure: bool = True  # it would still be named without any one curve


def excess_current(fit: SeriesFit) -> Excess | None:
    """Names the excess by its slope and its activation. None unless two or more temperatures show one.

    Recombination has n near 2 and goes as n_i, which half of the band gap activates (Sah, Noyce and Shockley,
    Proc. IRE 45, 1228, 1957). A patch has n near 1, and a Richardson line of its own.
    """
    tangents = [curve.excess for curve in fit.curves if curve.excess]
    if not _is_most(tangents, tangents):
        return None
    patches = [tangent for tangent in tangents if tangent.n < LARGEST_PATCH_N]
    if _is_most(patches, tangents):
        log_prefactor, barrier = _activation(patches, power=2.0)
        if barrier.value > 0 and log_prefactor.value < fit.inputs.log_sa_star:
            parameters = {"patch1_phi_eV": barrier}
            if fit.inputs.has_emission_constants:
                share = Estimate(log_prefactor.value - fit.inputs.log_sa_star, log_prefactor.sigma)
                parameters["patch1_share"] = exponential(
                    with_total(share, richardson=fit.inputs.log_richardson_sigma)
                )
            if len(resistances := [tangent.rs_ohm for tangent in patches if tangent.rs_ohm > 0]) > 1:
                log_ohm = np.log(resistances)
                spread = Estimate(float(np.median(log_ohm)), float(log_ohm.std(ddof=1)))
                parameters["patch1_rs_ohm"] = exponential(with_total(spread))
            return Excess("parallel", parameters, len(patches) >= FEWEST_TEMPERATURES)
    doubles = [tangent for tangent in tangents if RECOMBINATION_N[0] < tangent.n < RECOMBINATION_N[1]]
    if _is_most(doubles, tangents):
        log_current, activation = _activation(doubles, power=1.5, at_K=QUOTED_NEAR_K)
        gap_eV = fit.inputs.band_gap_eV
        if abs(2 * activation.value / gap_eV - 1) < HALF_GAP_TOLERANCE if gap_eV else activation.value > 0.25:
            parameters = {"recombination_300K_A": exponential(log_current), "activation_eV": activation}
            return Excess("recombination", parameters, len(doubles) >= FEWEST_TEMPERATURES)
    return Excess(None)


def _is_most(some: list[Tangent], tangents: list[Tangent]) -> bool:
    return count_temperatures(tangent.temperature_K for tangent in some) >= 2 and 2 * len(some) > len(
        tangents
    )


def _activation(
    tangents: list[Tangent], power: float, at_K: float | None = None
) -> tuple[Estimate, Estimate]:
    """ln C and E in I_s = C·T^power·exp(−E/kT). With `at_K`, ln I_s at that temperature in place of ln C."""
    temperature_K = np.array([tangent.temperature_K for tangent in tangents])
    log_is = np.array([tangent.log_is for tangent in tangents]) - power * np.log(
        temperature_K / (at_K or 1.0)
    )
    colder = (1 / temperature_K - (1 / at_K if at_K else 0.0)) / BOLTZMANN_EV_PER_K
    sigma = [math.hypot(LOG_CURRENT_SIGMA, t.junction_V * t.slope_sigma_V / t.slope_V**2) for t in tangents]
    line = fit_linear([1.0, -colder], log_is, np.array(sigma))
    return with_total(line.estimate(0)), with_total(line.estimate(1))
