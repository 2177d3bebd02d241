"""The points of an I–V curve by rising voltage, and the averaging of neighbouring points."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..curve import BoolArray, FloatArray
from .robust import TINY, coarse_scatter, count_turns, median_of_three

IndexArray = NDArray[np.intp]

LARGEST_READING = 1e30  # instruments write 9.9e37 for an overload
MIN_POINTS = 5  # three unknowns, and two more points to estimate the noise
MOST_TURNS = 0.1  # of the steps; a quantity that changes direction more often is noisy, or was not swept
GRID_TOLERANCE = 0.01  # of one count: how far a reading may be from a multiple of the meter's resolution
LEAST_RELATIVE = 1e-6  # computed curves have no noise, and still need finite weights
NEAR_ZERO = 1e-3  # of the top voltage: a measured zero may lie this far below 0 V
_WIDEST_RANGE = 1e30  # of the top current over the floor, which keeps their squares finite


@dataclass(frozen=True, eq=False)
class Points:
    """Points by rising voltage. Each may be the mean of several readings."""

    voltage_V: FloatArray
    current_A: FloatArray
    weight: FloatArray  # the number of readings in each point, relative to a typical point
    index: IndexArray  # each point's number along the curve, which stays the same in any selection
    rounding_A: float  # the least error of a current, from the meter's resolution

    @classmethod
    def of(cls, voltage_V: FloatArray, current_A: FloatArray, weight: FloatArray) -> "Points":
        return cls(voltage_V, current_A, weight, np.arange(len(weight)), _rounding_A(voltage_V, current_A))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: slice | BoolArray | IndexArray) -> "Points":
        return Points(
            self.voltage_V[which],
            self.current_A[which],
            self.weight[which],
            self.index[which],
            self.rounding_A,
        )

    @functools.cached_property
    def smooth_A(self) -> FloatArray:
        """The currents without lone spikes."""
        return median_of_three(self.current_A)

    @functools.cached_property
    def first_forward(self) -> int:
        """The position of the first point that is not in reverse bias."""
        return int(self.voltage_V.searchsorted(-NEAR_ZERO * abs(self.voltage_V[-1]))) if len(self) else 0

    @property
    def forward(self) -> "Points":
        """The points from zero bias up."""
        return self[first:] if (first := self.first_forward) else self

    def along_curve(self) -> IndexArray:
        """The order of the points along the curve. Noise in V can make it differ from that by voltage."""
        order = self.index.argsort()
        return order if order[0] < order[-1] else order[::-1]

    def pooled(self) -> tuple["Points", IndexArray] | None:
        """Averages neighbours if V is noisy. Returns the means and each point's group, or else None.

        Where noise in V exceeds the steps, a fit of I against V gives too much R_s and too small an n.
        So m points are averaged, until they span twice the noise that is left: m·step = 2·σ/√m.
        """
        order = self.along_curve()
        along_V = self.voltage_V[order]
        if count_turns(along_V) <= MOST_TURNS * len(self):
            return None
        noise_V = coarse_scatter(along_V)
        reach = math.isqrt(len(self))
        padded_V = np.pad(self.voltage_V, (reach // 2, reach - reach // 2), "edge")
        step_V = (padded_V[reach:] - padded_V[:-reach]) / reach
        progress = np.minimum(step_V / (2 * noise_V), 1) ** (2 / 3)
        group = np.empty_like(order)
        group[order] = np.unique(progress.cumsum().astype(int), return_inverse=True)[1]
        means = self.averaged(group)
        return (means[means.voltage_V.argsort(kind="stable")], group) if len(means) > 2 * MIN_POINTS else None

    def with_signs(self, voltage_sign: int, current_sign: int) -> "Points":
        """The points with their voltages and currents multiplied by these signs."""
        if voltage_sign == current_sign == 1:
            return self
        turned = self if voltage_sign > 0 else self[np.arange(len(self))[::-1]]
        return replace(
            turned, voltage_V=voltage_sign * turned.voltage_V, current_A=current_sign * turned.current_A
        )

    def averaged(self, group: IndexArray) -> "Points":
        """The mean of the points in each group. The groups are numbered from 0, with no gaps."""
        weight = np.asarray(np.bincount(group, self.weight), dtype=float)
        voltage_V = np.bincount(group, self.weight * self.voltage_V) / weight
        current_A = np.bincount(group, self.weight * self.current_A) / weight
        return Points.of(voltage_V, current_A, weight)

    def binned(self, bins: int, level: FloatArray) -> tuple["Points", IndexArray]:
        """Averages into at most `bins` points, and returns each old point's bin too. `level` is like ln I.

        Half of the bins are spread evenly over the points, and half over the level. The mean current of
        a bin lies above the curve by ½·I″·var(V), which is subtracted.
        """
        progress = np.linspace(0, 1, len(self)) + (level - level[0]) / (level[-1] - level[0] or 1.0)
        steps = np.diff(np.rint(progress * (bins - 1) / 2), prepend=0) > 0
        steps[1:] &= self.voltage_V[1:] > self.voltage_V[:-1]
        group = np.cumsum(steps)
        means = self.averaged(group)
        if len(means) < MIN_POINTS:
            return means, group
        spread_V2 = np.bincount(group, self.weight * (self.voltage_V - means.voltage_V[group]) ** 2)
        # I″ is read across two bins each way, which adds less noise than across one.
        slope_S = (means.current_A[2:] - means.current_A[:-2]) / (means.voltage_V[2:] - means.voltage_V[:-2])
        half_curvature = (slope_S[2:] - slope_S[:-2]) / (means.voltage_V[4:] - means.voltage_V[:-4])
        excess_A = np.nan_to_num(np.pad(half_curvature, 2, "edge") * spread_V2 / means.weight)
        return replace(means, current_A=means.current_A - excess_A), group


def _rounding_A(voltage_V: FloatArray, current_A: FloatArray) -> float:
    """Returns the rounding error, resolution/√12, if equal readings or a zero under bias show one.

    The resolution is the largest step that divides all readings: a last digit, or a converter's count.
    """
    size_A = np.abs(current_A)
    top_A = float(size_A.max(initial=TINY))
    smallest_A = float(size_A.min(where=size_A > 0, initial=top_A))
    least_A = max(LEAST_RELATIVE * smallest_A, top_A / _WIDEST_RANGE)
    equal = current_A[1:] == current_A[:-1]
    shown = np.count_nonzero(equal & (voltage_V[1:] != voltage_V[:-1])) or np.count_nonzero(
        voltage_V[size_A == 0]
    )
    if not shown or equal.all():
        return least_A
    levels_A = np.unique(current_A)
    gaps_A = np.diff(levels_A)
    # Smaller gaps come from arithmetic on equal readings.
    gap_A = float(gaps_A.min(where=gaps_A > 1e-9 * np.abs(levels_A[1:]), initial=top_A))
    counts = np.arange(MIN_POINTS)
    steps_A = np.append(gap_A / (counts + 1), 10.0 ** (math.floor(math.log10(gap_A)) - counts))
    multiples = levels_A / steps_A[:, None]
    divides = np.abs(multiples - np.rint(multiples)).max(axis=1) < GRID_TOLERANCE
    # With no such step, several zeros show that the smallest other reading is the resolution.
    without_A = smallest_A if np.count_nonzero(size_A == 0) > 2 else gap_A
    return max(least_A, float(steps_A[divides].max() if divides.any() else without_A) / math.sqrt(12))
