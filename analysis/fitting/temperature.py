"""Corrects a curve to one temperature, if the stage drifted or the current heated the junction."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..curve import Curve, FloatArray
from ..options import Options
from .equation import SHUNT
from .fit import fit_prepared
from .heating import Heating, log_emission, without_heating
from .points import IndexArray
from .prepare import PreparedCurve
from .refine import DiodeFit
from .robust import TINY

TREND_DEGREE, POINTS_PER_DEGREE = 4, 8  # of the polynomial that takes the sensor's noise out of a drift
NOTABLE_DRIFT = 0.3  # of the noise; a drift that moves the current by less is left alone


class Isothermal(NamedTuple):
    """A curve's points as they would be at one temperature, and their fit."""

    prepared: PreparedCurve
    fit: DiodeFit
    heating: Heating | None = None
    drift_shifts: FloatArray | None = None  # how far the stage's drift would have moved each term


def isothermal_fit(
    curve: Curve, prepared: PreparedCurve, fit: DiodeFit, temperature_K: float, options: Options
) -> Isothermal:
    """Corrects the points for the stage's drift and for self-heating, and fits again if they changed."""
    if fit.is_linear:
        return Isothermal(prepared, fit)
    shifts, points = None, prepared.points
    if (error_A := _drift_error_A(curve, prepared, fit, temperature_K)) is not None:
        steady = replace(prepared, points=replace(points, current_A=points.current_A - error_A[points.index]))
        if refit := fit_prepared(steady, window_V=options.window_V, lit=options.lit):
            prepared, fit = steady, refit
        shifts = fit.response(error_A[fit.points.index], fit.free)
        shifts[SHUNT] = fit.response(error_A[fit.points.index], tuple(sorted({*fit.free, SHUNT})))[SHUNT]
    cooled = without_heating(curve, prepared, fit, temperature_K, options.window_V)
    return Isothermal(*(cooled or (prepared, fit, None)), shifts)


def _trend(places: IndexArray, readings_K: FloatArray) -> Polynomial:
    """The polynomial that Schwarz's criterion prefers, so that the sensor's noise is not taken for drift."""
    count = len(places)

    def cost(trend: Polynomial) -> float:
        left_K = readings_K - trend(places)
        return count * math.log(left_K @ left_K + TINY) + trend.degree() * math.log(count)

    degrees = range(min(TREND_DEGREE, count // POINTS_PER_DEGREE) + 1)
    return min((Polynomial.fit(places, readings_K, degree) for degree in degrees), key=cost)


def _drift_error_A(
    curve: Curve, prepared: PreparedCurve, fit: DiodeFit, temperature_K: float
) -> FloatArray | None:
    """What the stage's drift adds to the current at each point, by its `index`; None if it does not matter.

    At a fixed junction voltage, d ln I_s/d ln T = 2 + qφ/kT, and q/(n·kT) falls as 1/T.
    """
    if curve.point_temperatures_K is None:
        return None
    known = (np.abs(curve.point_temperatures_K / temperature_K - 1) < 1).nonzero()[0]
    if len(known) < POINTS_PER_DEGREE:
        return None
    trend = _trend(known, curve.point_temperatures_K[known])
    points, used = prepared.points, prepared.readings_in(prepared.points).nonzero()[0]
    point = prepared.point_of_reading[used]
    trend_K = (np.bincount(point, trend(np.clip(used, known[0], known[-1]))) / np.bincount(point))[
        points.index
    ]
    warmer = (trend_K - curve.point_temperatures_K[known].mean()) / temperature_K
    activation = 2 + log_emission(curve, temperature_K) - fit.model.log_is
    if not np.ptp(warmer) * activation > NOTABLE_DRIFT * fit.noise.relative:
        return None
    at = fit.model.at(points.voltage_V)
    bias = at.junction_V * fit.model.per_V
    log_ratio = warmer * (activation - np.where(np.abs(bias) > 0, bias / -np.expm1(-bias), 1.0))
    error_A = np.zeros(len(curve.voltage_V))
    error_A[points.index] = at.emitted_A * np.expm1(at.share * log_ratio)
    return error_A if np.isfinite(error_A).all() else None
