"""Tells a diode from an open contact, a short, a resistor and a symmetric contact."""

import math

import numpy as np

from ..curve import Curve, Notice
from .noise import CLEAR_FLOORS
from .orientation import ALIKE, TURNS_ON, Side
from .points import MIN_POINTS
from .prepare import PreparedCurve
from .robust import median, scatter
from .verdicts import rounded

SHORT_OHM = 1.0  # the leads alone have about this
OPEN_OHM = 1e11  # the insulation of the cables has about this
LEAKAGE_OHM = 1e7  # a straight line with a lower resistance is more likely a resistor than a diode's leakage
LEAST_REVERSE_REACH = 0.3  # of the top forward voltage; a shorter reverse branch cannot be compared with it
STEEP_ASYMMETRY = 10.0  # the largest ratio of forward to reverse current in a symmetric sample
STRAIGHT_SHARE = 0.08  # a resistor's points lie this close to a line, or within their scatter
# A constant current is a compliance limit if it is above LIMIT_A, or starts with digits that people set.
LIMIT_A, USUAL_LIMITS = 9e-4, (1, 1.05, 2, 2.5, 5, 10)
LEAST_LIMIT_A = 1e-5  # a smaller constant current is more likely leakage or an offset
AT_LIMIT_TOLERANCE, AT_LIMIT_SHARE = 0.03, 0.6  # a short has most of its readings this close to one current
# I follows V if they are correlated by this many sigmas of chance, or by this much on a short sweep.
FOLLOWS_SIGMAS, FOLLOWS_CORRELATION = 4.0, 0.8
ORIGIN_FACTOR = 3.0  # a resistor's slope is within this factor of I/V, as its line passes near the origin
CURVED_FACTOR = 1.2  # leakage whose I/V varies by more is not ohmic


def too_few_points(curve: Curve, prepared: PreparedCurve) -> Notice | None:
    usable, total = len(prepared.points) + prepared.plateau_readings, len(curve.voltage_V)
    if usable >= MIN_POINTS:
        return None
    if curve.valid is not None and (flagged := total - int(curve.valid.sum())) >= MIN_POINTS:
        return Notice(
            "all_flagged",
            f"The instrument flagged {flagged} of the {total} points (compliance or overflow). "
            "Look for a short or an open contact, or raise the compliance.",
        )
    if np.count_nonzero(prepared.point_of_reading >= 0) >= 2 * MIN_POINTS and usable == 1:
        return cause_of_rejection(curve, prepared)  # every reading has the same voltage
    return Notice("too_few_points", f"A fit needs {MIN_POINTS} usable points, and this curve has {usable}.")


def is_symmetric(prepared: PreparedCurve) -> bool:
    """Whether the sample conducts about equally in both directions. False if the reverse branch is short.

    The asymmetry is the forward current divided by the reverse current at the same bias. The sample is
    symmetric if that is below both STEEP_ASYMMETRY and ALIKE·(the factor by which the reverse I/V rises).
    If the forward branch is longer, the reverse current is extrapolated exponentially.
    """
    points = prepared.points
    if len(points) < MIN_POINTS or not -points.voltage_V[0] > LEAST_REVERSE_REACH * points.voltage_V[-1] > 0:
        return False
    forward, reverse = (Side.of(points, sign, prepared.floor_A) for sign in (1, -1))
    shared_V = min(forward.reach_V, reverse.reach_V)
    growth = reverse.at(shared_V) / reverse.at(shared_V / 2)
    expected_A = reverse.at(shared_V) * np.power(growth, 2 * (forward.reach_V / shared_V - 1))
    asymmetry = max(forward.at(shared_V) / reverse.at(shared_V), forward.rising_A[-2:][0] / expected_A)
    if asymmetry > STEEP_ASYMMETRY:
        return False
    return asymmetry < ALIKE * Side.of(points[points.voltage_V >= -shared_V], -1, prepared.floor_A).rise


def turns_on(prepared: PreparedCurve) -> bool:
    """Whether the forward current rises much faster than the voltage, or exceeds the reverse current."""
    points = prepared.points
    # A diode's current never falls, so readings that are out of order are noise.
    floor_A = max(prepared.floor_A, float(np.abs(points.current_A - np.sort(points.current_A)).mean()))
    forward, reverse = (Side.of(points, sign, floor_A) for sign in (1, -1))
    conducts = forward.is_clear or prepared.plateau_readings > 0
    return conducts and max(forward.rise, forward.excess_over(reverse, abs(prepared.zero_A))) > TURNS_ON


def cause_of_rejection(curve: Curve, prepared: PreparedCurve) -> Notice:
    """Returns why a curve is rejected: a short, an open contact, a resistor, symmetry, or no turn-on."""
    used = prepared.point_of_reading >= 0
    voltage_V, current_A = curve.voltage_V[used], curve.measured[used]
    size_A = np.abs(current_A)
    top_V, top_A = float(np.abs(voltage_V).max()), float(np.quantile(size_A, 0.9))
    is_constant = np.mean(np.abs(size_A - top_A) < AT_LIMIT_TOLERANCE * top_A) > AT_LIMIT_SHARE
    if is_constant and top_A > LEAST_LIMIT_A and top_V > 0:
        return Notice(
            "short",
            f"The current is {rounded(top_A, 'A')} at every voltage: a short, held at the compliance limit. "
            "Check the probes and the diode.",
        )
    if top_V < SHORT_OHM * top_A:
        return Notice("short", "There is almost no voltage across the sample: a short. Check the probes.")
    ranks = [np.unique(values, return_inverse=True)[1] for values in (voltage_V, current_A)]
    correlation = np.fmax(
        abs(np.corrcoef(ranks[0], ranks[1])[0, 1]), abs(np.corrcoef(voltage_V, current_A)[0, 1])
    )
    follows = correlation > min(FOLLOWS_CORRELATION, FOLLOWS_SIGMAS / math.sqrt(len(size_A)))
    if top_V >= OPEN_OHM * top_A or not follows:
        return Notice(
            "open",
            "The current does not follow the voltage, or is too small to measure. Check for an open contact, "
            "reversed leads, or a sweep that ends before turn-on.",
        )
    points = prepared.points
    centred_V = points.voltage_V - points.voltage_V.mean()
    conductance_S = float(centred_V @ points.smooth_A / (centred_V @ centred_V))
    departure_A = points.smooth_A - points.smooth_A.mean() - conductance_S * centred_V
    straight = departure_A.std() < max(2 * scatter(points.current_A), STRAIGHT_SHARE * points.smooth_A.std())
    if straight and 1 / ORIGIN_FACTOR < conductance_S * top_V / np.abs(points.smooth_A).max() < ORIGIN_FACTOR:
        resistance = rounded(1 / conductance_S, "Ω", 3)
        message = f"The curve is a straight line: a resistor of {resistance}, or an ohmic contact."
        if not voltage_V.min() < 0 < voltage_V.max() and conductance_S < 100 / LEAKAGE_OHM:
            message += " A leaky diode with its leads reversed looks the same: check the polarity."
        return Notice("resistor", message)
    if is_symmetric(prepared):
        return Notice(
            "symmetric",
            "The sample conducts alike in both directions, as two contacts back to back do. "
            "One diode cannot describe it. Check that the second contact is ohmic.",
        )
    return Notice(
        "no_turn_on",
        "The current never rises much faster than the voltage. The sweep may have only reverse bias, "
        "or end before turn-on. Check the polarity, or sweep to a higher voltage.",
    )


def reverse_notice(curve: Curve, prepared: PreparedCurve) -> Notice:
    """Returns the notice for a reverse sweep: a rejection if it is a short, a resistor or an open contact.

    Negative voltages are reverse by convention. With positive ones, the current must not be a resistor's.
    """
    reverse, cause = Side.of(prepared.points, -1, prepared.floor_A), cause_of_rejection(curve, prepared)
    size_V, size_A, is_positive = reverse.size_V, reverse.size_A, prepared.orientation.voltage_sign < 0
    outer, noise_A = size_V >= size_V[-1] / 4, CLEAR_FLOORS * prepared.floor_A
    level_A, chord_S = median(size_A[outer]), size_A[outer] / size_V[outer]
    flows = size_A[-2:][0] - np.abs(prepared.points.current_A).min() > noise_A
    curved = flows and (size_A[outer] + noise_A / 2 < chord_S.max() / CURVED_FACTOR * size_V[outer]).any()
    message = "The sweep is in reverse bias, so it gives leakage and breakdown, but no n or barrier."
    if cause.code == "short" and (is_positive or _is_usual_limit(level_A)):
        return cause
    if cause.code == "open" and prepared.forces_current:  # the source was at its voltage limit
        return cause
    if cause.code in ("resistor", "open") and not curved:
        if is_positive or (cause.code == "resistor" and size_V[-1] < LEAKAGE_OHM * size_A[-1]):
            return cause
        if flows and level_A > 0:
            resistance = rounded(1 / median(chord_S), "Ω")
            message += f" The leakage is ohmic, {resistance}; a resistor would look the same."
        elif level_A < noise_A:
            message += " The current is lost in the noise; an open contact would look the same."
    return Notice("reverse_sweep", message)


def _is_usual_limit(current_A: float) -> bool:
    leading = 10.0 ** (math.log10(current_A) % 1) if current_A > 0 else 1.0
    return current_A > LIMIT_A or any(abs(leading / usual - 1) < 0.01 for usual in USUAL_LIMITS)
