"""Three ways to a Richardson line: from the fitted I_s, from Manificier's maxima, from Sato's minima."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...options import Options
from ...results import CurveResult, Estimate, MethodResult
from ..common.extrema import extrema
from ..common.forward_points import estimate
from ..common.guard import NotApplicable, guarded
from ..common.survey import survey
from ..single_curve.manificier import manificier
from ..single_curve.norde import log_saturation
from .by_temperature import (
    DEFAULTS,
    curvature_notices,
    diode_curves,
    fitted,
    fitted_ordinate,
    read_each,
    richardson_line,
    richardson_ordinate,
    temperature_of,
    thinned,
)

SATO_LARGEST_N = 1.95
MOST_CURVES_AT_ENDS = 8  # that are tried or read, since each takes time


@guarded
def richardson(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """The Richardson plot: finds φ (eV) and S·A* (A/K²) from the line ln(I_s/T²) = ln(S·A*) − qφ/kT.

    I_s is each curve's fitted value. Valid for one uniform barrier. If it changes linearly with
    temperature, the result is its value at 0 K and S·A* absorbs the slope.
    Manificier et al. (1988), section I.
    """
    curves = [result for group in diode_curves(results) for result in group]
    words = "richardson", "Richardson plot", "ln(I_s/T²), I_s in A and T in K"
    return richardson_line(curves, fitted_ordinate, options, *words)


@guarded
def manificier_2t(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """Finds φ (eV) and S·A* (A/K²) from Manificier's eq. 10 at two temperatures.

    ln(I_M/T²) − 1 − q·F_M/(n·kT) = ln(S·A*) − qφ/kT, at the coldest and the hottest temperature whose
    curves have maxima. n and R_s may differ between the two; φ may not.
    Manificier et al. (1988), end of section III.
    """
    groups = diode_curves(results)
    ordinate = functools.cache(_manificier_ordinate)
    ends = [_first_with_maxima(order[:MOST_CURVES_AT_ENDS], ordinate) for order in (groups, groups[::-1])]
    if ends[0] is ends[1]:
        raise NotApplicable("Manificier's F has maxima at only one temperature")
    words = "manificier_2t", "Manificier's two temperatures", "ln(I_M/T²) − 1 − qF_M/nkT"
    result = richardson_line(thinned(ends, MOST_CURVES_AT_ENDS), ordinate, options, *words)
    # Two points always lie on a line; the temperatures between them can still show that it is wrong.
    between = [result for group in groups for result in group if result.parameters.get("is_A")]
    doubts = curvature_notices(read_each(between, fitted_ordinate)) if len(groups) > 2 else ()
    return replace(result, warnings=(*doubts, *result.warnings))


def _first_with_maxima(
    groups: Sequence[list[CurveResult]], ordinate: Callable[[CurveResult], Estimate]
) -> list[CurveResult]:
    reason = ""
    for group in groups:
        try:
            ordinate(group[0])
            return group
        except NotApplicable as error:
            reason = f"at {temperature_of(group[0]):.4g} K {error}"
    raise NotApplicable(reason)


def _manificier_ordinate(result: CurveResult) -> Estimate:
    method = manificier(result.curve)
    if (is_A := method.parameters.get("is_A")) is None:
        raise NotApplicable(method.skipped or f"I_s is {method.null_reasons['is_A']}")
    return richardson_ordinate(is_A, temperature_of(result))


@guarded
def sato(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """Finds φ (eV) and S·A* (A/K²) from the minimum of F₁ = qV/2kT − ln(I/T²) at each temperature.

    F₂ = 2F₁ + (2 − n)·ln(I₀/T²) = 2 − n·[ln(S·A*) + 1] + n·qφ/kT. Each curve's fitted n is divided
    out, so that n may change with temperature. Valid for n < 2 and a sweep that passes the knee.
    Sato and Yasumura (1985), as given by Tsukanov et al. (2021), section III.D.
    """
    words = "sato", "Sato plot", "(2 − F₂)/n − 1"
    return richardson_line(thinned(diode_curves(results)), _sato_ordinate, options, *words)


def _sato_ordinate(result: CurveResult) -> Estimate:
    n = fitted(result, "n")
    if n.value > SATO_LARGEST_N:
        raise NotApplicable(f"n is {n.value:.3g}, and F₁ has a minimum only for n well below 2")
    seen = survey(result.curve)
    gamma, minimum = extrema(seen, [2.0], of_resistance=False, fewest=1)
    # With F₁ written out, (2 − F₂)/n − 1 is ln(I_s/T²) with the I_s of Bohlin's eq. 7.
    log_is = estimate(log_saturation(minimum, gamma, n.value, seen.thermal_V)[:, 0])
    from_n = (minimum.voltage_V[0, 0] / seen.thermal_V - 2) / n.value**2 * (n.sigma or 0.0)
    return Estimate(log_is.value - 2 * math.log(seen.temperature_K), math.hypot(log_is.sigma or 0.0, from_n))
