"""Weighted least squares for the diode equation. Several models are solved at once, one in each row."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..curve import BoolArray, FloatArray
from .equation import LOG_IS, OFFSET, PER_V, RS, SHUNT, TERMS, linearise
from .noise import CLEAR_FLOORS, OUTLIER_SIGMAS, Noise
from .points import Points
from .robust import TINY

ALLOWANCE = 0.03  # the accepted misfit in ln I; even a good diode departs from the equation by this much
CORNER_FLOORS = 50.0  # residuals are in ln I above this many times the noise floor, and in I below

# These set how the optimum is reached, and not where it lies.
MOST_STEPS = 60  # a good curve needs under ten
CONVERGED = 0.02  # a step that gains less in χ² moves each parameter by under 0.15σ
LAST_STEP = 2.0  # stop after an undamped step that lowers χ² by less: the next would gain nothing
FIRST_DAMPING, AFTER_FAILURE, AFTER_SUCCESS = 1e-5, 10.0, 1 / 30  # Marquardt's damping, and its factors
RIDGE = 1e-14  # keeps the matrix invertible where two terms have the same effect

_START_RIDGE = 1e-12 * np.eye(3)
_NEVER_NEGATIVE = np.array([term.never_negative for term in (*TERMS, *TERMS[:SHUNT])])


@dataclass(frozen=True, eq=False)
class Shape:
    """The local shape of a curve, averaged over one e-fold (a factor e in current) around each point."""

    level: FloatArray  # a logarithm of the current that never falls, and is linear near the floor
    slope_S: FloatArray  # dI/dV
    density: FloatArray  # points for each e-fold of current

    @classmethod
    def of(cls, points: Points, zero_A: float, floor_A: float) -> "Shape":
        corner_A = CLEAR_FLOORS * floor_A
        level = np.arcsinh((np.sort(points.smooth_A) - zero_A) / corner_A)
        low, high = np.maximum(level - 0.5, level[0]), np.minimum(level + 0.5, level[-1])
        span_V = np.interp(high, level, points.voltage_V) - np.interp(low, level, points.voltage_V)
        e_folds = high - low + TINY
        slope_S = corner_A * np.cosh(level) * e_folds / (span_V + 1e-12)
        density = (level.searchsorted(high, "right") - level.searchsorted(low)) / np.maximum(e_folds, 0.5)
        return cls(level, slope_S, density)


class State(NamedTuple):
    """Models evaluated at the points. Each array has a row for each model."""

    values: FloatArray
    residual: FloatArray
    design: FloatArray  # minus the residual's derivative by each term


@dataclass(frozen=True, eq=False)
class Target:
    """Points to be fitted. Residuals are in asinh((I − zero)/corner), so zero and negative readings count."""

    points: Points
    noise: Noise
    zero_A: float
    corner_A: float
    shape: Shape
    measured: FloatArray  # on the residuals' scale
    unit_A: FloatArray  # the change in current that moves a residual by one

    @classmethod
    def of(cls, points: Points, noise: Noise, zero_A: float, corner_A: float | None = None) -> "Target":
        floor_A = float(np.hypot(noise.floor_A, noise.relative * zero_A))
        shape, corner_A = Shape.of(points, zero_A, floor_A), corner_A or CORNER_FLOORS * floor_A
        net_A = points.smooth_A - zero_A
        unit_A = np.hypot(net_A, corner_A)
        measured = np.arcsinh((points.current_A - zero_A) / corner_A)
        return cls(points, noise, zero_A, corner_A, shape, measured, unit_A)

    @functools.cached_property
    def sigma(self) -> FloatArray:
        """The noise of each point, on the residuals' scale."""
        points = self.points
        sigma_A = self.noise.sigma_A(points.voltage_V, points.smooth_A, self.shape.slope_S)
        return sigma_A / (self.unit_A * points.weight**0.5)

    @functools.cached_property
    def clear(self) -> BoolArray:
        """The forward points that are clear of the noise floor."""
        return (self.points.smooth_A - self.zero_A > self.corner_A * CLEAR_FLOORS / CORNER_FLOORS) & (
            self.points.voltage_V > 0
        )

    def weight(self, misfit: float) -> FloatArray:
        """Returns 1/σ² for noise plus misfit. The misfit counts once per e-fold, however dense the points."""
        return 1 / (self.sigma**2 + misfit**2 * self.shape.density) if misfit else self.sigma**-2

    @property
    def outlier_square(self) -> FloatArray:
        """The squared residual from which the robust loss flattens."""
        return OUTLIER_SIGMAS**2 * (self.sigma**2 + ALLOWANCE**2)

    def evaluate(self, values: FloatArray) -> State:
        current_A, jacobian, _ = linearise(values, self.points.voltage_V)
        net_A = current_A - self.zero_A
        unit_A = np.hypot(net_A, self.corner_A)
        jacobian /= unit_A[:, None]
        residual = self.measured - np.arcsinh(net_A / self.corner_A)
        return State(values, residual, jacobian)


def loss(residual: FloatArray, outlier_square: FloatArray | None) -> FloatArray:
    """r², or Cauchy's robust c²·ln(1 + r²/c²)."""
    return residual**2 if outlier_square is None else outlier_square * np.log1p(residual**2 / outlier_square)


class NormalEquations:
    """The normal equations of a Gauss–Newton step, scaled to a unit diagonal."""

    def __init__(self, design: FloatArray, residual: FloatArray, weight: FloatArray) -> None:
        weighted = design * weight[..., None, :]
        matrix = weighted @ design.transpose(0, 2, 1)
        self.unit = unit = (matrix.diagonal(0, 1, 2) + TINY) ** -0.5
        self.matrix = matrix * unit[:, None] * unit[:, :, None]
        self.gradient = (weighted @ residual[:, :, None])[:, :, 0] * unit

    def step(
        self,
        values: FloatArray,
        free: BoolArray,
        damping: FloatArray | float = 0.0,
        zeroed: BoolArray | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Returns the change in each term, and the predicted fall in χ².

        Terms that are not `free` stay, or go to zero if `zeroed`. A negative R_s or shunt is set to zero.
        """
        if zeroed is None:
            solution = _solve(self._restricted(free, damping), self.gradient * free)
            change, gain = solution * self.unit, (solution * self.gradient).sum(axis=1)
        else:
            forced = values / self.unit * zeroed
            pull = (self.matrix @ forced[:, :, None])[:, :, 0]
            solution = _solve(self._restricted(free, damping), (self.gradient + pull) * free)
            change = solution * self.unit - values * zeroed
            gain = (solution * (self.gradient + pull) - forced * (2 * self.gradient + pull)).sum(axis=1)
        negative = (values + change < 0) & _NEVER_NEGATIVE[: values.shape[1]]
        if not np.count_nonzero(negative):
            return change, gain
        negative[:, RS] &= ~negative[:, SHUNT]  # without the shunt, R_s may turn positive again
        return self.step(values, free & ~negative, damping, negative if zeroed is None else negative | zeroed)

    def covariance(self, free: BoolArray) -> FloatArray:
        """Returns each model's covariance, if the weights are 1/σ². The rows of fixed terms are zero."""
        unit = self.unit * free
        return np.linalg.inv(self._restricted(free, 0.0)) * unit[:, None] * unit[:, :, None]

    def _restricted(self, free: BoolArray, damping: FloatArray | float) -> FloatArray:
        """The matrix with the row and column of each fixed term cleared, except for the diagonal."""
        matrix = self.matrix * (free[:, None] & free[:, :, None])
        matrix.reshape(len(matrix), -1)[:, :: free.shape[1] + 1] = 1 + RIDGE + damping
        return matrix


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    return np.linalg.solve(matrix, right[:, :, None])[:, :, 0]  # pyright: ignore[reportReturnType]


def descend(
    target: Target,
    state: State,
    free: BoolArray,
    weight: FloatArray,
    outlier_square: FloatArray | None = None,
    tolerance: float = 1.0,
) -> State:
    """Takes Levenberg–Marquardt steps until Σ weight·loss would fall by less than `tolerance`·CONVERGED."""
    cost = (weight * loss(state.residual, outlier_square)).sum(axis=1)
    damping = np.zeros((len(cost), 1))
    for _ in range(MOST_STEPS):
        robust = weight if outlier_square is None else weight / (1 + state.residual**2 / outlier_square)
        change, gain = NormalEquations(state.design, state.residual, robust).step(state.values, free, damping)
        moving = (gain > tolerance * CONVERGED + 1e-6 * cost).nonzero()[0]
        if not len(moving):
            break
        rows = slice(None) if len(moving) == len(cost) else moving
        trial = target.evaluate(after_step(state.values[rows], change[rows]))
        trial_cost = (weight[rows] * loss(trial.residual, outlier_square)).sum(axis=1)
        better = trial_cost < cost[rows]
        if np.count_nonzero(better) == len(cost):
            state, cost, damping = trial, trial_cost, damping * AFTER_SUCCESS
            if gain.max() < tolerance * LAST_STEP and damping.max() < FIRST_DAMPING * AFTER_SUCCESS**2:
                break
            continue
        improved, failed = moving[better], moving[~better]
        for kept, new in zip((*state, cost), (*trial, trial_cost), strict=True):
            kept[improved] = new[better]
        damping[improved] *= AFTER_SUCCESS
        damping[failed] = np.maximum(damping[failed] * AFTER_FAILURE, FIRST_DAMPING)
    return state


def after_step(values: FloatArray, change: FloatArray) -> FloatArray:
    """Returns the models after a step, shortened so that n changes at most twofold and I_s stays finite."""
    relative = change[:, PER_V :: len(TERMS)] / values[:, PER_V :: len(TERMS)]
    length = np.maximum(relative, -2 * relative).max(axis=1, initial=1.0)
    length = np.maximum(length, change[:, LOG_IS] / np.maximum(2.0, -values[:, LOG_IS]))
    return values + change / length[:, None]


def starting_values(target: Target, inside: BoolArray) -> FloatArray:
    """First values for each row of `inside`, from V = V₀ + (n·kT/q)·ln I_d + R_s·I, which needs no guess.

    I_d is the current less that of the largest possible shunt, whose conductance is the least I/V.
    """
    voltage_V, net_A = target.points.voltage_V, target.points.smooth_A - target.zero_A
    sigma_A = target.sigma * target.unit_A
    chord_S = (np.abs(net_A) + sigma_A) / np.abs(voltage_V)
    least = int(chord_S.argmin())
    shunt_S = float(chord_S[least])
    junction_A = net_A - shunt_S * voltage_V
    shows = junction_A > OUTLIER_SIGMAS * sigma_A + ALLOWANCE * net_A
    used = inside & shows & (voltage_V > max(voltage_V[least], 0))
    top_A = float(np.abs(net_A).max())
    columns = np.empty((4, len(net_A)))
    columns[0], columns[1] = 1.0, np.log(np.maximum(junction_A / top_A, TINY))
    columns[2], columns[3] = net_A / top_A, voltage_V
    # A relative error in I moves V by dV/d(ln I) times as much.
    weight = used * (target.weight(ALLOWANCE) * (target.shape.slope_S * junction_A / target.unit_A**2) ** 2)
    sums = (columns * weight[:, None]) @ columns.T
    sums /= sums[:, :1, :1] + TINY
    solution = _solve(sums[:, :3, :3] + _START_RIDGE, sums[:, :3, 3])
    slope_V = np.maximum(solution[:, 1], 1e-4 * (voltage_V[-1] - voltage_V[0]))
    intercept_V = solution[:, 0] + (solution[:, 1] - slope_V) * sums[:, 0, 1]
    values = np.zeros((len(inside), len(TERMS)))
    values[:, LOG_IS] = math.log(top_A + TINY) + np.minimum(-intercept_V / slope_V, 2.0)
    values[:, PER_V], values[:, RS] = 1 / slope_V, np.maximum(solution[:, 2], 0) / top_A
    values[:, SHUNT], values[:, OFFSET] = shunt_S, target.zero_A
    return values
