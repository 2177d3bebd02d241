"""What is known of a sample apart from its I–V curves: area, material, doping and the C–V barriers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..curve import Curve, FloatArray, Material
from ..materials import USUAL_TRANSPORT, Transport, transport_constants
from ..methods.series.by_temperature import evenly
from ..options import Options
from ..results import CurveResult, Estimate

MOST_CURVES = 16  # of each kind; more add time, and nothing that is known better than the law itself
# Stand-ins for what is not given. The priors around them are wide.
USUAL_AREA_CM2, USUAL_AREA_LOG_SIGMA = 3e-3, 3.0
USUAL_RICHARDSON_A_CM2_K2, USUAL_RICHARDSON_LOG_SIGMA = 60.0, 1.0
USUAL_PERMITTIVITY, USUAL_STATES_CM3 = 11.0, 1e19


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    """One sample's constants, with a stand-in for each that is not known."""

    area_cm2: float | None
    has_emission_constants: bool  # both the area and A* are known
    has_material: bool  # it is in the table
    richardson_A_cm2_K2: float
    log_sa_star: float
    log_area_sigma: float
    log_richardson_sigma: float
    temperature_sigma_K: float
    relative_permittivity: float
    density_of_states_300K_cm3: float
    band_gap_eV: float | None
    transport: Transport
    given_doping_cm3: float | None
    cv_doping_cm3: Estimate | None
    cv_temperature_K: FloatArray
    cv_barrier_eV: FloatArray
    cv_sigma_eV: FloatArray  # statistical
    cv_total_eV: float  # the median of the curves' totals


def inputs_of(curve: Curve, cv: Sequence[CurveResult], options: Options, at_K: float) -> Inputs:
    """Collects the inputs. Of the C–V curves, only those that are `ok` count, if there are any."""
    area_cm2, material = curve.area_cm2, curve.material or Material(name="")
    richardson, transport = material.richardson_A_cm2_K2, transport_constants(material)
    cv = [result for result in cv if result.verdict == "ok"] or cv
    barriers = sorted(
        (result.curve.temperature_K, barrier.value, barrier.sigma or 0.0, barrier.total or 0.0)
        for result in cv
        if (barrier := result.parameters.get("phi_b_eV")) and not result.temperature_assumed
    )
    table = np.array(barriers, dtype=float).reshape(-1, 4)[evenly(len(barriers), MOST_CURVES)]
    nearest = sorted(cv, key=lambda result: abs((result.curve.temperature_K or 0.0) - at_K))
    return Inputs(
        area_cm2=area_cm2,
        has_emission_constants=bool(area_cm2 and richardson),
        has_material=transport is not None,
        richardson_A_cm2_K2=richardson or USUAL_RICHARDSON_A_CM2_K2,
        log_sa_star=math.log((area_cm2 or USUAL_AREA_CM2) * (richardson or USUAL_RICHARDSON_A_CM2_K2)),
        log_area_sigma=options.area_relative_sigma if area_cm2 else USUAL_AREA_LOG_SIGMA,
        log_richardson_sigma=options.richardson_relative_sigma if richardson else USUAL_RICHARDSON_LOG_SIGMA,
        temperature_sigma_K=options.temperature_sigma_K,
        relative_permittivity=material.relative_permittivity or USUAL_PERMITTIVITY,
        density_of_states_300K_cm3=material.density_of_states_300K_cm3 or USUAL_STATES_CM3,
        band_gap_eV=material.band_gap_eV,
        transport=transport or USUAL_TRANSPORT,
        given_doping_cm3=options.doping_cm3,
        cv_doping_cm3=next(filter(None, (result.parameters.get("doping_cm3") for result in nearest)), None),
        cv_temperature_K=table[:, 0],
        cv_barrier_eV=table[:, 1],
        cv_sigma_eV=table[:, 2],
        cv_total_eV=float(np.median(table[:, 3])) if barriers else 0.0,
    )
