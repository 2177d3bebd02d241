"""The one prepared I–V curve, from which the fit, the papers' methods and the answer all start."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..constants import ASSUMED_TEMPERATURE_K
from ..curve import BoolArray, Curve, FloatArray
from .artefacts import at_compliance, lifted_contact, spoiled_currents, spoiled_last_current, spoiled_voltages
from .noise import CLEAR_FLOORS, UNMEASURED_RELATIVE, Noise, rough_floor_A
from .orientation import Orientation, orient
from .points import LARGEST_READING, MIN_POINTS, MOST_TURNS, IndexArray, Points
from .robust import TINY, count_turns, median, scatter

MOST_POINTS = 300  # a longer curve is binned
SWEPT_SCATTER = 0.02  # of the range; a quantity with less scatter between readings was swept
DENSE_POINTS = 100  # with this many points, the steps are small enough to show the noise floor


@dataclass(frozen=True, kw_only=True, eq=False)
class PreparedCurve:
    """A curve's usable points with forward bias positive, and what was done to get them."""

    points: Points
    unbinned: Points
    point_of_reading: IndexArray  # for each reading of the curve, the `index` of its point, or −1
    orientation: Orientation
    floor_A: float  # a first estimate, from the smallest currents
    forces_current: bool = False
    readings_per_point: float = 1.0  # in a typical point
    plateau_readings: int = 0  # left out: they were at a compliance limit
    spoiled_readings: int = 0  # left out: spikes, false zeros, wrong signs and repeated values
    open_readings: int = 0  # left out: the contact had lifted

    @functools.cached_property
    def zero_A(self) -> float:
        """The current at 0 V: the meter's offset minus any photocurrent. 0 if it cannot be found.

        If the sweep starts above 0 V, it is the median of the first currents if they are negative.
        """
        voltage_V, current_A = self.points.voltage_V, self.points.smooth_A
        if voltage_V[0] <= 0:
            return float(np.interp(0.0, voltage_V, current_A))
        if len(current_A) > 1 and current_A[1] < 0:
            return median(current_A[: np.count_nonzero(current_A < current_A[1] / 2) // 2 + 2])
        return 0.0

    @property
    def rough_noise(self) -> Noise:
        """A first guess of the noise. It is enough for the first fit, whose residuals give a better one."""
        # Few points overstate the floor. That hides the exponential, while too low a floor does little harm.
        return Noise(self.floor_A * min(1.0, len(self.points) / DENSE_POINTS), UNMEASURED_RELATIVE)

    def inside(self, window_V: tuple[float, float] | None) -> Points:
        """The points in the user's window, which is in the curve's own signs."""
        if window_V is None:
            return self.points
        recorded_V = self.orientation.voltage_sign * self.points.voltage_V
        margin_V = 1e-9 * max(map(abs, window_V))  # so that rounding does not drop a point on the edge
        return self.points[
            (recorded_V >= min(window_V) - margin_V) & (recorded_V <= max(window_V) + margin_V)
        ]

    def readings_in(self, points: Points) -> BoolArray:
        """Which of the curve's readings went into these points."""
        used = np.zeros(len(self.point_of_reading) + 1, dtype=bool)
        used[points.index] = True
        return used[self.point_of_reading]


def prepare(curve: Curve, *, lit: bool = False) -> PreparedCurve:
    """Turns an I–V curve's readings into points that a diode law can be fitted to.

    1. Flagged readings and overloads are left out.
    2. The forced quantity is found, and readings at the same forced level are averaged.
    3. Bad readings, and those taken while the contact had lifted, are left out.
    4. The signs are reversed if needed, so that forward bias is positive.
    5. A bad last reading and a compliance plateau are left out.
    6. Points that noise in V has put out of order are averaged, and a dense curve is binned.
    """
    usable = (
        curve.usable
        & (np.abs(curve.voltage_V) < LARGEST_READING)
        & (np.abs(curve.measured) < LARGEST_READING)
    )
    voltage_V, current_A = curve.voltage_V[usable], curve.measured[usable]
    forces_current = curve.sourced == "current" if curve.sourced else _is_forced(current_A, voltage_V)
    points, point_of_usable = _merge_repeats(voltage_V, current_A, forces_current)
    point_of_reading = np.full(len(usable), -1)
    point_of_reading[usable] = point_of_usable
    if len(points) < MIN_POINTS:
        return PreparedCurve(
            points=points,
            unbinned=points,
            point_of_reading=point_of_reading,
            orientation=Orientation(1, 1),
            floor_A=TINY,
        )

    floor_A = rough_floor_A(points)
    find_spoiled = spoiled_voltages if forces_current else spoiled_currents
    points, spoiled = _without(points, find_spoiled(points, floor_A))
    points, lifted = _without(points, lifted_contact(points, floor_A))

    # Under forced current, noise in V shuffles the points. Sorting both columns restores the curve's shape.
    ordered = _in_order(points) if forces_current else points
    orientation = orient(ordered, floor_A, curve.temperature_K or ASSUMED_TEMPERATURE_K, lit=lit)
    points = ordered if orientation.is_reverse else points
    points = points.with_signs(orientation.voltage_sign, orientation.current_sign)
    if orientation.magnitude_only:
        points = replace(points, current_A=np.where(points.voltage_V < 0, -1, 1) * points.current_A)

    points, last = _without(points, spoiled_last_current(points, floor_A) & (not forces_current))
    points, plateau = _without(points, at_compliance(points, forces_current), fewest=1)

    unbinned = points
    if pooled := points.pooled():
        points, point_of_reading = _merged(points, point_of_reading, *pooled)
    if len(points) > MOST_POINTS:
        level = np.arcsinh(np.sort(points.smooth_A) / (CLEAR_FLOORS * floor_A))
        points, point_of_reading = _merged(points, point_of_reading, *points.binned(MOST_POINTS, level))
    if (spoiled or lifted or points is not unbinned) and len(points) >= MIN_POINTS:
        floor_A = rough_floor_A(points)
    typical = median(points.weight) if len(points) else 1.0
    return PreparedCurve(
        points=points if typical == 1 else replace(points, weight=points.weight / typical),
        unbinned=unbinned,
        point_of_reading=point_of_reading,
        orientation=orientation,
        floor_A=floor_A,
        forces_current=forces_current,
        readings_per_point=typical,
        plateau_readings=plateau,
        spoiled_readings=spoiled + last,
        open_readings=lifted,
    )


def _is_forced(current_A: FloatArray, voltage_V: FloatArray) -> bool:
    """Whether the current was the swept quantity: it halts or turns back under half as often as V does."""
    if not (halts := np.count_nonzero(voltage_V[1:] == voltage_V[:-1]) + count_turns(voltage_V)):
        return False
    current_halts = np.count_nonzero(current_A[1:] == current_A[:-1]) + count_turns(current_A)
    return bool(halts > 1 and current_halts < min(halts / 2, MOST_TURNS * len(current_A)))


def _merge_repeats(
    voltage_V: FloatArray, current_A: FloatArray, forces_current: bool
) -> tuple[Points, IndexArray]:
    """Averages the readings at each forced level. Returns the points, and the point of each reading."""
    points = Points.of(voltage_V, current_A, np.ones(len(voltage_V)))
    if (voltage_V[1:] > voltage_V[:-1]).all():
        return points, points.index
    level = current_A if forces_current else voltage_V
    is_dense = len(level) > 2 * MOST_POINTS
    if count_turns(level) > MOST_TURNS * len(level) and (
        is_dense or scatter(level) < SWEPT_SCATTER * np.ptp(level)
    ):
        # Raw samples are noisy in both axes. Grouping them by V alone would flatten the steep part.
        noise_V, noise_A = (float(np.abs(np.diff(values, 2)).mean()) for values in (voltage_V, current_A))
        level = voltage_V + current_A * math.copysign(noise_V / (noise_A + TINY), _trend(points))
        level = np.rint(level / (np.ptp(level) + TINY) * 3 * MOST_POINTS)
    group = np.unique(level, return_inverse=True)[1]
    points = points.averaged(group)
    return points[points.voltage_V.argsort(kind="stable")], group


def _merged(
    points: Points, point_of_reading: IndexArray, means: Points, group: IndexArray
) -> tuple[Points, IndexArray]:
    """Returns `means`, which replace `points`, and the index of the mean that each reading is now in."""
    new_point = np.full(len(point_of_reading) + 1, -1)
    new_point[points.index] = group
    return means, new_point[point_of_reading]


def _without(points: Points, left_out: BoolArray, fewest: int = MIN_POINTS) -> tuple[Points, int]:
    """Drops the points `left_out`, unless fewer than `fewest` would remain. Also counts their readings."""
    if not 0 < np.count_nonzero(left_out) <= len(points) - fewest:
        return points, 0
    return points[~left_out], int(points.weight[left_out].sum())


def _in_order(points: Points) -> Points:
    current_A = np.sort(points.current_A)
    return replace(points, current_A=current_A[:: int(math.copysign(1, _trend(points)))])


def _trend(points: Points) -> float:
    """Positive if the current rises with the voltage."""
    return float(np.dot(points.voltage_V - points.voltage_V.mean(), points.current_A))
