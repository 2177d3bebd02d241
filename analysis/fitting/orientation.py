"""Decides which sign of a sweep's voltage is forward bias, and whether the sweep has any.

Each side of zero bias gets one score: the factor by which it passes more current than the other side,
times the factor by which its I/V rises if it turns on as a junction does. The higher score is forward.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..constants import thermal_voltage_V
from ..curve import FloatArray
from .noise import CLEAR_FLOORS
from .points import MIN_POINTS, NEAR_ZERO, Points
from .robust import envelope, median, side

TURNS_ON = 2.0  # the least rise in I/V that counts as a turn-on
ALIKE = 1.5  # currents within this factor do not tell the sides apart
NEAR_ZERO_V = 0.05  # nearer to zero bias, an error of some mV in the zero makes I/V rise or fall
ONE_SIDED = 0.2  # a sweep is one-sided if the other side is at most this share as long
SLIGHT_FORWARD_V = 0.3  # below this forward bias, a good diode may pass no measurable current
# A junction turns on below the first voltage. Junctions in series may need up to the second.
HIGHEST_TURN_ON_V, HIGHEST_IN_SERIES_V = 5.0, 10.0
WIDEST_GAP_V = 3.5  # of the usual semiconductors; a later turn-on needs a wider gap or several junctions
HIGHEST_SLOPE_V = 0.2  # dV/d(ln I); the current of a single junction rises faster than this
CONDUCTS_S = 1e-4  # a larger I/V is not leakage
STRONG_LIGHT = 0.02  # of the largest current, at zero bias; so much light changes the curve's shape


@dataclass(frozen=True, eq=False)
class Side:
    """The sizes of voltage and current on one side of zero bias, going outwards."""

    size_V: FloatArray
    size_A: FloatArray
    floor_A: float

    @classmethod
    def of(cls, points: Points, sign: int, floor_A: float) -> "Side":
        return cls(*side(points.voltage_V, points.smooth_A, sign), floor_A)

    @property
    def reach_V(self) -> float:
        return float(self.size_V[-1]) if len(self.size_V) else 0.0

    @property
    def near_zero_V(self) -> float:
        """The bias below which points are ignored, because an offset in V could dominate them."""
        return min(NEAR_ZERO_V, ONE_SIDED * self.reach_V)

    @functools.cached_property
    def rising_A(self) -> FloatArray:
        """The largest current up to each point, and at least three times the noise floor."""
        return envelope(np.maximum(self.size_A, 3 * self.floor_A))

    @property
    def is_clear(self) -> bool:
        """Whether there are three points, and the last two are clear of the noise floor."""
        return len(self.size_V) >= 3 and bool(self.rising_A[-2] > CLEAR_FLOORS * self.floor_A)

    def at(self, size_V: float) -> float:
        return float(np.interp(size_V, self.size_V, self.rising_A)) * min(1.0, size_V / self.size_V[0])

    def reaching_V(self, share: float) -> float:
        """Where the current reaches this share of its largest."""
        return float(np.interp(share * self.rising_A[-1], self.rising_A, self.size_V))

    @functools.cached_property
    def rise(self) -> float:
        """The factor by which I/V grows: 1 for a resistor, noise, or a saturating current."""
        if not self.is_clear:
            return 1.0
        far = self.size_V.searchsorted(self.near_zero_V)
        chord_S = self.rising_A[far:] / self.size_V[far:]
        return float((chord_S / np.minimum.accumulate(chord_S)).max())

    def excess_over(self, other: "Side", zero_A: float = 0.0) -> float:
        """The largest factor by which this side passes more than `other` does at the same or the next bias.

        `zero_A` is the current at zero bias. A current of about that size says nothing of either side.
        """
        beyond = other.size_V.searchsorted(self.size_V * (1 - NEAR_ZERO))
        compared = (beyond < len(other.size_V)) & (self.size_V > self.near_zero_V)
        if not compared.any():
            return 1.0
        least_A = np.maximum(other.rising_A[beyond[compared]], 3 * zero_A)
        return float((self.rising_A[compared] / least_A).max(initial=1.0))

    def is_junction(self, positive: bool, temperature_K: float) -> bool:
        """Whether this side conducts as a forward-biased junction, and not by leakage or breakdown.

        Positive voltage is forward by convention, so a negative side needs more evidence.
        """
        conducts = self.rising_A[-1] > CONDUCTS_S * self.reach_V
        # Where the line through the top and half of it meets the voltage axis.
        knee_V = 2 * self.reaching_V(0.5) - float(self.size_V[self.rising_A.argmax()])
        if knee_V > (HIGHEST_IN_SERIES_V if positive else HIGHEST_TURN_ON_V):
            return False
        if self.rise < TURNS_ON and knee_V < HIGHEST_TURN_ON_V:
            # A low barrier is almost a resistor, but its I/V does not fall as a reverse current's does.
            inner_V = max(self.reach_V / 4, self.size_V[0])
            return bool(conducts and self.rising_A[-1] / self.reach_V > self.at(inner_V) / inner_V)
        log_A = np.log(self.rising_A)
        e_fold_V = np.interp(log_A + 1, log_A, self.size_V, right=np.inf) - self.size_V
        e_fold_V[self.rising_A < CLEAR_FLOORS * self.floor_A] = np.inf
        steepest_V = float(e_fold_V[self.size_V > 2 * e_fold_V].min(initial=np.inf))
        if positive:
            # Junctions that turn on so late have n of 2 or more, and breakdown is sharper than that.
            sharpest_V = 2 * thermal_voltage_V(temperature_K) * knee_V / WIDEST_GAP_V
            return knee_V < HIGHEST_TURN_ON_V or sharpest_V < steepest_V < math.inf
        if knee_V > WIDEST_GAP_V:  # Zener diodes of so low a voltage have a gradual knee
            return steepest_V < HIGHEST_SLOPE_V / 2
        return bool(steepest_V < HIGHEST_SLOPE_V or (conducts and knee_V < HIGHEST_TURN_ON_V / 2))


class Orientation(NamedTuple):
    """What the recorded voltages and currents must be multiplied by to make forward bias positive."""

    voltage_sign: int
    current_sign: int
    magnitude_only: bool = False  # reverse currents were recorded without their sign
    is_reverse: bool = False  # the sweep has too little forward bias to judge the diode
    is_lit: bool = False  # by strong light


def orient(points: Points, floor_A: float, temperature_K: float, *, lit: bool) -> Orientation:
    """Finds the orientation of points in their recorded signs. `lit` says that the diode is surely lit."""
    voltage_V, smooth_A = points.voltage_V, points.smooth_A
    strong_light = _has_strong_light(points, floor_A)
    if lit or strong_light:
        # A lit cell passes current at zero bias, so only its shape tells which end is forward.
        middle_A = np.interp((voltage_V[0] + voltage_V[-1]) / 2, voltage_V, smooth_A)
        sign = 1 if abs(smooth_A[-1] - middle_A) >= abs(middle_A - smooth_A[0]) else -1
        current_sign = sign if smooth_A[-1] >= smooth_A[0] else -sign
        if lit or current_sign * middle_A < 0 or current_sign * smooth_A[::sign][1] < 0:
            return Orientation(sign, current_sign, is_lit=strong_light)

    sign, is_reverse = 1, False
    if voltage_V[0] < 0 or voltage_V[-1] > HIGHEST_TURN_ON_V:  # else it is forward by convention
        zero_A = abs(float(np.interp(0.0, voltage_V, smooth_A, left=0.0, right=0.0)))
        sides = {sign: Side.of(points, sign, floor_A) for sign in (1, -1)}
        sign = _forward_sign(sides, zero_A, temperature_K)
        is_reverse = not _reaches_forward(sides[sign], sides[-sign], zero_A)

    # The current's sign is read in forward bias if that is clear of the noise, or else in reverse bias.
    (reverse_A, forward_A), top_V = smooth_A[::sign][[1, -2]], sign * voltage_V[::sign][-2]
    if top_V <= 0 or (is_reverse and abs(forward_A) < CLEAR_FLOORS * floor_A):
        return Orientation(sign, -1 if reverse_A > 0 else 1, is_reverse=is_reverse)
    current_sign = -1 if forward_A < 0 else 1
    return Orientation(
        sign, current_sign, _lacks_signs(points.with_signs(sign, current_sign), floor_A), is_reverse
    )


def _forward_sign(sides: dict[int, Side], zero_A: float, temperature_K: float) -> int:
    """The side with the higher score, which is the positive one if they are alike."""
    score = {}
    for sign, own in sides.items():
        is_junction = len(own.size_V) >= 3 and own.is_junction(sign > 0, temperature_K)
        is_one_sided = sides[-sign].reach_V <= ONE_SIDED * own.reach_V
        # A short positive sweep with no turn-on is more likely an open contact than reverse bias.
        if is_one_sided and not is_junction and (sign < 0 or own.reach_V > HIGHEST_TURN_ON_V):
            return -sign
        score[sign] = own.excess_over(sides[-sign], zero_A) * (TURNS_ON * own.rise if is_junction else 1)
    return -1 if score[-1] > ALIKE * score[1] else 1


def _reaches_forward(forward: Side, reverse: Side, zero_A: float) -> bool:
    """Whether the sweep goes far enough into forward bias to judge the diode by."""
    if forward.reach_V > ONE_SIDED * reverse.reach_V:
        return True
    if len(forward.size_V) < MIN_POINTS:
        return False
    if max(forward.excess_over(reverse, zero_A), forward.rise) > TURNS_ON:
        return True
    # Reverse leakage proves contact, so a high barrier may just be off. Without it, the contact is open.
    only_leaks = forward.size_A[-2] < CLEAR_FLOORS * forward.floor_A < reverse.size_A[-2:][0] / 2
    return forward.reach_V > SLIGHT_FORWARD_V and not only_leaks


def _lacks_signs(points: Points, floor_A: float) -> bool:
    """Whether the currents have no sign: positive in reverse, with a dip at 0 V that an offset would lack."""
    reverse = int(points.voltage_V.searchsorted(0))
    if points.voltage_V[0] > -NEAR_ZERO_V or points.smooth_A.min() < 0:
        return False
    zero_A = abs(float(points.current_A[np.abs(points.voltage_V).argmin()]))
    return median(points.current_A[:reverse]) > ALIKE * zero_A + 3 * floor_A


def _has_strong_light(points: Points, floor_A: float) -> bool:
    """Whether a large and steady current flows at zero bias. An error in the zero of V is not steady."""
    size_V = np.abs(points.voltage_V)
    nearest = int(size_V.argmin())
    zero_A, top_A = float(points.smooth_A[nearest]), float(np.abs(points.smooth_A).max())
    if abs(zero_A) < max(STRONG_LIGHT * top_A, CLEAR_FLOORS * floor_A) or size_V[nearest] > size_V.max() / 4:
        return False
    near_A = points.smooth_A[
        size_V.argsort()[: max(3, np.count_nonzero(size_V < size_V[nearest] + NEAR_ZERO_V))]
    ]
    steady = bool((np.abs(near_A / zero_A - 1) < 1 - 1 / ALIKE).all())
    # Away from zero bias a saturated reverse current is as steady, but it never falls outwards.
    fall = 1 - float((points.smooth_A[[0, -1]] / zero_A).min())
    return steady and fall > max(2 * STRONG_LIGHT, CLEAR_FLOORS * floor_A / abs(zero_A))
