"""Finds readings that come from the bench and not from the diode. It needs no model of the diode."""

import math

import numpy as np

from ..curve import BoolArray
from .noise import CLEAR_FLOORS, FLOOR_POINTS, SPIKE_SIGMAS
from .orientation import TURNS_ON, Side
from .points import LEAST_RELATIVE, MIN_POINTS, Points
from .robust import coarse_scatter, median, median_of_three

SPOILED_STEPS = 3.0  # noise seldom moves a reading by this many times the median step
COLLAPSE = 1000.0  # no junction's current falls by this factor as the bias grows
# Two shares of the last reading. Readings at a compliance limit agree within the first share. The slope
# before the limit is measured from the last point that differs by the second share.
CURRENT_LIMIT_SHARES, VOLTAGE_LIMIT_SHARES = (0.12, 0.5), (0.006, 0.06)
LIMIT_MARGIN = 5.0  # at a limit, the readings rise this many times less than that slope predicts
LIMIT_ODDS = 300.0  # the least odds that the flat readings are a limit and not chance


def spoiled_currents(points: Points, floor_A: float) -> BoolArray:
    """Finds bad readings: a false zero, a wrong sign, a spike, or a repeat of the previous value.

    A reading is bad if it lies outside its two neighbours by more than a factor e, by more than their
    distance, and by SPOILED_STEPS times the usual step around it. Unless the meter is coarse, two more cases
    are bad: an exact zero between readings above the noise, and two equal readings where the curve rises.
    """
    level = np.arcsinh(points.current_A / (CLEAR_FLOORS * floor_A))
    steps, spoiled = level[1:] - level[:-1], np.zeros(len(points), dtype=bool)
    departure = np.abs(level - median_of_three(level))
    spoiled[1:-1] = departure[1:-1] > np.maximum(1, np.abs(level[2:] - level[:-2]))
    for place in spoiled.nonzero()[0].tolist():
        around = np.abs(steps[max(place - FLOOR_POINTS, 0) : place + FLOOR_POINTS])
        # Currents that were recorded without their sign dip at zero bias.
        is_dip = place == np.abs(points.voltage_V).argmin() and abs(level[place]) < abs(level[place - 1])
        spoiled[place] = departure[place] > SPOILED_STEPS * median(around) and not is_dip
    rare = 2 + len(level) / 50  # more zeros or equal readings than this come from the meter's resolution
    if 0 < np.count_nonzero(level == 0) <= rare:
        spoiled |= (level == 0) & (departure > 3 / CLEAR_FLOORS) & (points.voltage_V != 0)
    if 0 < np.count_nonzero(steps == 0) <= rare:
        moves_A = np.abs(np.diff(points.current_A))
        moves_A = moves_A[:-2], moves_A[2:]
        stale = (
            (steps[1:-1] == 0)
            & (steps[:-2] * steps[2:] > 0)
            & (np.minimum(*moves_A) > CLEAR_FLOORS * floor_A)
        )
        spoiled[1:-2] |= stale
        spoiled[2:-1] |= stale
    return spoiled


def spoiled_voltages(points: Points, floor_A: float) -> BoolArray:
    """Finds bad readings under forced current: a voltage that is out of order by far more than its noise."""
    order, spoiled = points.along_curve(), np.zeros(len(points), dtype=bool)
    voltage_V = points.voltage_V[order]
    departure_V = np.abs(voltage_V - median_of_three(voltage_V))
    # A bad reading puts its neighbour out of order too, but by less.
    least_V = np.maximum(departure_V[2:], departure_V[:-2]).clip(SPIKE_SIGMAS * coarse_scatter(voltage_V))
    spoiled[order[1:-1]] = departure_V[1:-1] > least_V
    return spoiled & (np.abs(points.current_A) > 3 * floor_A)  # noise in the current changes the order too


def spoiled_last_current(points: Points, floor_A: float) -> BoolArray:
    """Finds a bad last reading of a forward sweep, which has no neighbour beyond it to be compared with.

    Once a diode has turned on, ln I cannot suddenly steepen or fall. So the last step is bad if it exceeds
    SPOILED_STEPS times the steps before it by more than a factor e in current.
    """
    spoiled = np.zeros(len(points), dtype=bool)
    net_A = points.current_A[-MIN_POINTS:] - min(points.smooth_A[0], 0.0)  # light makes the currents negative
    level = np.arcsinh(net_A / (CLEAR_FLOORS * floor_A))
    if len(points) > MIN_POINTS and abs(level[-1] - level[-2]) > 1:
        steps, steps_V = np.abs(np.diff(level)), np.diff(points.voltage_V[-MIN_POINTS:])
        expected = (steps / steps_V)[:-1].max() * steps_V[-1]
        has_turned_on = Side.of(points[:-1], 1, floor_A).rise > TURNS_ON
        spoiled[-1] = has_turned_on and steps[-1] > 1 + SPOILED_STEPS * expected
    return spoiled


def lifted_contact(points: Points, floor_A: float) -> BoolArray:
    """Finds points where the contact had lifted: the current is COLLAPSE times less than at a lower bias."""
    lifted, size_A = np.zeros(len(points), dtype=bool), np.abs(points.current_A)
    for outwards in ((points.voltage_V > 0).nonzero()[0], (points.voltage_V < 0).nonzero()[0][::-1]):
        if len(outwards) >= MIN_POINTS:
            side_A = size_A[outwards]
            # Two points in a row must reach a level, so that one spike cannot set it.
            reached_A = np.maximum.accumulate(np.minimum(side_A[1:], side_A[:-1]))
            lifted[outwards[1:]] = np.maximum(side_A[1:], floor_A) < reached_A / COLLAPSE
    return lifted & (1 < np.count_nonzero(lifted) <= len(lifted) - 3)


def at_compliance(points: Points, forces_current: bool) -> BoolArray:
    """Finds the last points of a forward sweep, where the forced quantity rose and the measured one did not.

    For the last k readings, r = (the rise that the slope before them predicts)/(LIMIT_MARGIN·their spread).
    The odds against chance are about r^(k − 1). The k with the best odds is used, if they exceed LIMIT_ODDS.
    """
    limited, order = np.zeros(len(points), dtype=bool), points.along_curve()
    voltage_V, current_A = points.voltage_V[order], points.current_A[order]
    forced, measured, (flat_share, slope_share) = (
        (np.log(current_A), voltage_V, VOLTAGE_LIMIT_SHARES)
        if forces_current
        else (voltage_V, current_A, CURRENT_LIMIT_SHARES)
    )
    if (forced[1:] < forced[:-1]).any():  # raw samples, which are noisy in both axes
        forced = np.arange(len(order))
    top, backwards = float(measured[-1]), measured[::-1]
    spread = (np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards))[::-1]
    before = np.count_nonzero(spread > slope_share * top) - 1
    starts = (spread[:-1] < flat_share * top).nonzero()[0]
    if before < 0 or not len(starts):
        return limited
    rise = (
        (measured[starts] - measured[before])
        / (forced[starts] - forced[before])
        * (forced[-1] - forced[starts])
    )
    if not ((ratio := rise / (LIMIT_MARGIN * (spread[starts] + LEAST_RELATIVE * top))) > 1).any():
        return limited
    # Equal readings may come from a coarse meter, whose resolution can be as large as the least step.
    steps = np.diff(np.sort(measured))
    resolution = max(steps.min(where=steps > 0, initial=top), VOLTAGE_LIMIT_SHARES[0] * top / 2)
    log_odds = np.where(rise > LIMIT_MARGIN * resolution, (len(order) - 1 - starts) * np.log(ratio), 0.0)
    limited[order[starts[log_odds.argmax()] :]] = log_odds.max() > math.log(LIMIT_ODDS)
    return limited
