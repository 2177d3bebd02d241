"""The barrier of a uniform contact, from the line that apparent barriers make with n."""

from collections.abc import Sequence

import numpy as np

from ...options import Options
from ...results import CurveResult, Estimate, MethodResult, Trace
from ...uncertainty import with_total
from ..common.guard import NotApplicable, expected_sa_star_A_K2, guarded, missing_emission_constants
from ..common.regression import line_plot
from ..single_curve.corrected_barriers import LARGEST_N
from .by_temperature import DEFAULTS, fit_over_temperature

IMAGE_FORCE_N, IMAGE_FORCE_N_SIGMA = 1.01, 0.01  # what the image force alone gives, from 1e15 to 1e17 cm⁻³
FEWEST_CURVES = 3
LEAST_N_RANGE = 0.02
# Noise moves one curve's φ and n along a line of the same kind, so n must vary by far more than its noise.
N_RANGE_SIGMAS = 10.0


@guarded
def phi_against_n(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """Fits a line to the apparent barrier against n, and extrapolates it to n = 1.01.

    Takes the I–V results of many diodes or temperatures, each with an area and A*.
    Gives `phi_b0_eV`, the barrier without
    patches at the temperatures measured (not at 0 K), and `slope_eV`. Valid where patches of low barrier
    raise n, up to about 1.3. Schmitsdorf, Kampen and Mönch, J. Vac. Sci. Technol. B 15, 1221 (1997).
    """
    if results and expected_sa_star_A_K2(results[0].curve) is None:
        raise NotApplicable(missing_emission_constants(results[0].curve))
    pairs = [
        (n, barrier)
        for result in results
        if (n := result.parameters.get("n"))
        and (barrier := result.parameters.get("phi_b_eV"))
        and n.value < LARGEST_N
    ]
    if len(pairs) < FEWEST_CURVES:
        raise NotApplicable(f"needs {FEWEST_CURVES} curves with a barrier and n below {LARGEST_N:g}")
    n, n_sigma, barrier_eV, sigma_eV = np.array(
        [(n.value, n.sigma or 0.0, barrier.value, barrier.sigma or 1e-6) for n, barrier in pairs]
    ).T
    if np.ptp(n) < max(LEAST_N_RANGE, N_RANGE_SIGMAS * float(np.median(n_sigma))):
        raise NotApplicable("n is about the same for all curves, so there is no line to fit")
    fit = fit_over_temperature([1.0, n - IMAGE_FORCE_N], barrier_eV, sigma_eV)
    barrier, slope = fit.estimate(0), fit.estimate(1)
    if slope.value > -2 * (slope.sigma or 0.0):
        raise NotApplicable("the apparent barrier does not fall as n rises, as it would with patches")
    # An error of the area, A* or the thermometer is common to all the curves.
    lowest = pairs[int(n.argmin())][1].budget
    shared = {name: lowest.get(name, 0.0) for name in ("area", "richardson", "temperature")}
    parameters: dict[str, Estimate | None] = {
        "phi_b0_eV": with_total(barrier, model=slope.value * IMAGE_FORCE_N_SIGMA, **shared),
        "slope_eV": with_total(slope),
        "sa_star_A_K2": None,
    }
    title, labels = "Apparent barrier against ideality factor", ("n", "Apparent barrier (eV)")
    line = barrier.value - slope.value * IMAGE_FORCE_N, slope.value
    points = Trace("curves", n, barrier_eV, y_sigma=sigma_eV)
    return MethodResult(
        parameters=parameters,
        null_reasons={"sa_star_A_K2": "this method takes S·A* as given"},
        details={"curves_used": len(pairs), "read_at_n": IMAGE_FORCE_N},
        plots=(line_plot("phi_against_n", title, labels, points, line, out_to=IMAGE_FORCE_N),),
    )
