"""Forward points as the graphical methods use them, and the error propagation they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...curve import FloatArray
from ...results import Estimate

NUDGE = 1e-3  # of a sigma: small enough for a derivative, large enough to clear rounding


@dataclass(frozen=True, eq=False)
class ForwardPoints:
    """Forward positive, by rising voltage.

    A point may be the mean of several readings. V, ln I and I are then averaged each on its own,
    which keeps V = a + (n·kT/q)·ln I + R_s·I exact however wide the group is.
    The currents may have a leading axis: see `perturbed`.
    """

    voltage_V: FloatArray
    log_current: FloatArray  # ln(I/A)
    current_A: FloatArray
    sigma: FloatArray  # the noise of ln I
    tolerance: FloatArray  # how far ln I may lie from a method's law, noise included; it sets the weights
    slope_V: FloatArray  # a rough dV/d ln I

    def __len__(self) -> int:
        return len(self.voltage_V)

    def __getitem__(self, which: slice | np.ndarray) -> "ForwardPoints":
        return ForwardPoints(*(values[..., which] for values in vars(self).values()))

    def within(self, ends_V: ArrayLike) -> "ForwardPoints":
        """The points from the lowest to the highest of these voltages."""
        slack_V = 1e-9 * self.voltage_V  # so that rounding does not drop a point at an end
        return self[
            (self.voltage_V + slack_V >= np.min(ends_V)) & (self.voltage_V - slack_V <= np.max(ends_V))
        ]

    @property
    def sigma_V(self) -> FloatArray:
        """The tolerance, referred to the voltage."""
        return self.tolerance * self.slope_V

    @property
    def nominal(self) -> "ForwardPoints":
        """The unperturbed row of a perturbed stack."""
        return replace(self, log_current=self.log_current[0], current_A=self.current_A[0])

    def perturbed(self, biases: Sequence[FloatArray] = ()) -> "ForwardPoints":
        """A stack of copies: as measured, then with each point's error, then with each bias in ln I.

        A procedure written for the last axis runs on all copies at once, and `spread` of its
        result is the first-order sigma, with the correlations of differences and extrema included.
        """
        shifts = NUDGE * np.vstack([np.zeros(len(self)), np.diag(self.sigma), *biases])
        return replace(self, log_current=self.log_current + shifts, current_A=self.current_A * np.exp(shifts))

    def averaged(self, group: np.ndarray) -> "ForwardPoints":
        """The weighted mean of each run of points that share a group number."""
        starts = np.flatnonzero(np.diff(group, prepend=group[0] - 1))
        weight = self.sigma**-2.0
        total = np.add.reduceat(weight, starts)
        means = ForwardPoints(
            *(np.add.reduceat(values * weight, starts, axis=-1) / total for values in vars(self).values())
        )
        return replace(
            means, sigma=total**-0.5, tolerance=np.add.reduceat(self.tolerance**-2.0, starts) ** -0.5
        )

    def progress(self) -> FloatArray:
        """Each point's position from 0 to 1, half by V and half by ln I, to weigh both parts equally."""
        envelope = np.maximum.accumulate(self.log_current)
        by_voltage, by_current = (
            (values - values[0]) / max(values[-1] - values[0], 1e-300)
            for values in (self.voltage_V, envelope)
        )
        return (by_voltage + by_current) / 2


def spread(stack: FloatArray) -> FloatArray:
    """The sigma of a quantity that was computed from perturbed points."""
    return np.sqrt(((stack[1:] - stack[0]) ** 2).sum(axis=0)) / NUDGE


def estimate(stack: FloatArray) -> Estimate:
    """The value and sigma of a number that was computed from perturbed points."""
    return Estimate(float(stack[0]), float(spread(stack)))


def rough_slope_V(voltage_V: FloatArray, log_current: FloatArray) -> FloatArray:
    """dV/d ln I over about one e-fold of current, which noise cannot turn negative."""
    envelope = np.maximum.accumulate(log_current) + np.minimum.accumulate(log_current[::-1])[::-1]
    envelope = envelope / 2 + 1e-9 * np.linspace(0, 1, len(envelope))
    low, high = (np.clip(envelope + step, envelope[0], envelope[-1]) for step in (-0.5, 0.5))
    return (np.interp(high, envelope, voltage_V) - np.interp(low, envelope, voltage_V)) / (high - low)
