"""Extrema and tangents between the measured points, for the methods of Norde's family."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...curve import FloatArray
from ...results import Estimate
from .forward_points import ForwardPoints, estimate
from .guard import NotApplicable
from .regression import solve_stack
from .survey import FEWEST_POINTS, Survey

# How far to either side, in ln I, points help to place an extremum: wider for noisier data.
REACH, REACH_PER_SIGMA = (0.7, 2.0), 300.0
KNEE_SHARES = (0.003, 10.0)  # the default points lie between these shares of the current at the knee
MARGIN = 1.3  # a factor in the current or the distance, which keeps a point clear of an edge


class Tangents(NamedTuple):
    """Points on the curve, with its slope there. The axes are (perturbed copy, point)."""

    voltage_V: FloatArray
    current_A: FloatArray
    resistance_ohm: FloatArray  # dV/dI


def _arc(stack: ForwardPoints, current_A: float) -> FloatArray:
    """The terms of V = offset + slope·ln I + resistance·I near one current, with most weight on the nearest.

    Every auxiliary function has this shape near its extremum, so unlike a parabola it
    interpolates without bias, on a coarse sweep or over a wide neighbourhood.
    """
    distance = np.abs(stack.log_current[0] - np.log(current_A))
    reach = np.clip(REACH_PER_SIGMA * stack.sigma[np.argmin(distance)], *REACH)
    reach = max(reach, MARGIN * np.sort(distance)[: FEWEST_POINTS + 1][-1])
    near, taper = stack[distance < reach], 1 - (distance[distance < reach] / reach) ** 2
    return solve_stack([1.0, near.log_current, near.current_A], near.voltage_V, near.sigma_V / taper)


def _tangents(arcs: list[FloatArray], current_A: FloatArray) -> Tangents:
    offset_V, slope_V, series_ohm = np.stack(arcs, axis=-1)
    voltage_V = offset_V + slope_V * np.log(current_A) + series_ohm * current_A
    return Tangents(voltage_V, np.broadcast_to(current_A, voltage_V.shape), slope_V / current_A + series_ohm)


def tangents_at(seen: Survey, currents_A: FloatArray) -> Tangents:
    """The curve's voltage and slope at these currents."""
    stack = seen.perturbed()
    return _tangents([_arc(stack, current_A) for current_A in currents_A], currents_A)


def extrema(
    seen: Survey, values: Iterable[float], *, of_resistance: bool, fewest: int = 2
) -> tuple[FloatArray, Tangents]:
    """Finds the minimum of V − γ·(kT/q)·ln I for each value γ, as Norde and Bohlin do.

    With `of_resistance`, it finds Manificier's maximum of V − R₀·I for each value R₀ instead. Returns the
    values whose extremum lies inside the window, and those extrema. There must be `fewest` of them.
    """
    points, stack, found = seen.points, seen.perturbed(), []
    for value in values:
        log_weight_V, resistance_ohm = (0.0, value) if of_resistance else (value * seen.thermal_V, 0.0)
        function_V = points.voltage_V - log_weight_V * points.log_current - resistance_ohm * points.current_A
        current_A = points.current_A[[function_V.argmax() if of_resistance else function_V.argmin()]]
        for is_last in (False, True):  # the second pass is centred on the extremum, not on a noisy point
            _, slope_V, series_ohm = arc = _arc(stack, current_A[0])
            current_A = (log_weight_V - slope_V) / (series_ohm - resistance_ohm)
            bends_right_way = (slope_V if of_resistance else series_ohm)[0] > 0
            if not (bends_right_way and points.current_A.min() < current_A.min() < points.current_A.max()):
                break
            if is_last:
                found.append((value, arc, current_A))
    if len(found) < fewest:
        kind, name = ("maximum", "R₀") if of_resistance else ("minimum", "γ")
        several = f"F has a {kind} inside the window for fewer than two values of {name}"
        raise NotApplicable(
            several if fewest > 1 else f"the auxiliary function has no {kind} inside the window"
        )
    kept, arcs, currents_A = zip(*found, strict=True)
    return np.array(kept), _tangents(list(arcs), np.stack(currents_A, axis=-1))


def spread_currents_A(seen: Survey, count: int) -> FloatArray:
    """Currents in geometric steps inside the window, from well below the knee to a little above it.

    n is a line's value at I = 0. Points well below the knee keep it true if R_s changes with the current.
    Where the window is away from the knee, the steps move with it.
    """
    lowest_A, highest_A = MARGIN * seen.points.current_A.min(), seen.points.current_A.max() / MARGIN
    _, slope_V, rs_ohm = seen.line.coefficients
    knee_A = slope_V / rs_ohm if rs_ohm > 0 else np.inf
    high_A = min(highest_A, KNEE_SHARES[1] * max(knee_A, lowest_A))
    low_A = max(lowest_A, KNEE_SHARES[0] * min(knee_A, high_A))
    if not high_A > low_A:
        raise NotApplicable("the window spans too little current")
    return np.geomspace(low_A, high_A, count)


def solve_tangents(seen: Survey, tangents: Tangents) -> tuple[Estimate, Estimate, Estimate]:
    """n, ln I_s and R_s from the line I·dV/dI = n·kT/q + R_s·I, and from V − I·R_s at each point.

    These are Bohlin's eqs. 12 and 7, with dV/dI = γ·kT/(q·I), and Manificier's eqs. 8 and 10, with R₀.
    """
    (voltage_V, current_A, resistance_ohm), points = tangents, seen.points
    sigma_V = np.interp(current_A[0], np.maximum.accumulate(points.current_A), points.sigma_V)
    slope_V, rs_ohm = solve_stack([1.0, current_A], resistance_ohm * current_A, sigma_V)
    each = np.log(current_A) - 1 - (voltage_V - resistance_ohm * current_A) / slope_V[:, None]
    return (
        estimate(slope_V / seen.thermal_V),
        estimate(solve_stack([1.0], each, sigma_V)[0]),
        estimate(rs_ohm),
    )
