"""Fits one set of points: the noise, the terms that are needed, their values and their covariance."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..curve import BoolArray, FloatArray
from .equation import (
    BASE,
    LOG_IS,
    OFFSET,
    PER_V,
    PHOTOCURRENT,
    RS,
    SHUNT,
    TERMS,
    DiodeEquation,
    OperatingPoint,
)
from .noise import CLEAR_FLOORS, Noise, find_spikes, noise_of_residuals, smooth_error
from .points import MIN_POINTS, Points
from .prepare import PreparedCurve
from .robust import TINY
from .solver import (
    ALLOWANCE,
    NormalEquations,
    State,
    Target,
    after_step,
    descend,
    starting_values,
)

FEWEST_FOR_TERMS = MIN_POINTS + 2  # with fewer points, no shunt or offset is fitted
MOST_ROUNDS = 6  # of estimating the noise and fitting again; a good curve needs one
LINEAR_SIGMAS = 0.2  # a linear step is exact enough if its second-order error is under this many sigmas
UNDETERMINED_N = 0.3  # relative sigma; a less certain n is null
LEAST_ODDS = 0.01  # a less likely model is ignored, however different its values are
LEAST_CHI_SQUARE = 0.3  # per degree of freedom; a lower value is chance, and must not shrink the sigmas
RIVAL_SHARE = 0.15  # of n; a rival term seldom moves it further, so a larger estimate is mostly noise
OFFSET_FLOORS = 3.0  # a current at 0 V of fewer noise floors is taken as zero

# The nested models: the optional terms that each one has.
NESTED = ((), (SHUNT,), (OFFSET,), (SHUNT, OFFSET))


def odds_against_best(score: FloatArray) -> FloatArray:
    """Returns each model's odds, exp(−Δscore/4). The usual exp(−Δ/2) would trust the best one too much."""
    return np.exp((score.min() - score) / 4)


class Alternatives(NamedTuple):
    """Models that fit almost as well as the best, one in each row, and their odds relative to the best."""

    values: FloatArray
    odds: FloatArray

    @classmethod
    def of(cls, values: FloatArray, odds: FloatArray) -> "Alternatives":
        likely = odds > LEAST_ODDS
        return cls(values[likely], odds[likely])

    def spread(self, quantity: FloatArray) -> float:
        """Returns the largest √odds·|quantity − the best model's|. `quantity` has a value for each model."""
        return math.sqrt(((quantity - quantity[self.odds.argmax()]) ** 2 * self.odds).max())


class ResistanceDrift(NamedTuple):
    """The series resistance where it first matters, and at the top of the sweep."""

    low_A: float
    low_ohm: float
    high_A: float
    high_ohm: float


@dataclass(frozen=True, kw_only=True, eq=False)
class DiodeFit:
    """The diode equation fitted to a window of points, forward positive."""

    points: Points  # the points that were fitted
    model: DiodeEquation
    free: tuple[int, ...]
    covariance: FloatArray
    noise: Noise  # of a typical point
    misfit: float  # rms in ln I beyond the noise; 0 when the residuals are pure noise
    rival_shifts: FloatArray  # how far each term would move if a rival term were fitted too
    spikes: tuple[int, ...] = ()  # the `index` of each point that was left out as a spike
    windows: Alternatives | None = None  # the fits in other windows, where the window had to be chosen
    second_path_V: float | None = None  # below this voltage, a second path carries most of the current
    drift: ResistanceDrift | None = None
    second_junction: DiodeEquation | None = None
    is_linear: bool = False  # fitted on I itself and not on ln I, as a solar cell is

    def sigma(self, term: int) -> float:
        return math.sqrt(abs(self.covariance[term, term]))

    @property
    def n_relative_sigma(self) -> float:
        return self.sigma(PER_V) / self.model.per_V

    @property
    def resistive_drop(self) -> float:
        """I·R_s at the top of the window, in units of n·kT/q."""
        return float(self.at_points.through_A[-1]) * self.model.rs_ohm * self.model.per_V

    @functools.cached_property
    def at_points(self) -> OperatingPoint:
        return self.model.at(self.points.voltage_V)

    def without_spikes(self, points: Points) -> Points:
        return points[~np.isin(points.index, self.spikes)] if self.spikes else points

    def widened(self, shifts: FloatArray) -> Self:
        """Returns a copy whose covariance includes an independent error that moves the terms by `shifts`."""
        return replace(self, covariance=self.covariance + shifts * shifts[:, None])

    def response(self, error_A: FloatArray, free: tuple[int, ...]) -> FloatArray:
        """How far each of the `free` terms moves, to first order, if `error_A` is added to the points."""
        current_A, jacobian, slope_S = self.model.linearise(self.points.voltage_V)
        noise_A = self.noise.sigma_A(self.points.voltage_V, current_A, slope_S)
        weight = 1 / (noise_A**2 / self.points.weight + (self.misfit * current_A) ** 2)
        return NormalEquations(jacobian[None], error_A[None], weight).covariance(mask(free)[None])[0] @ (
            jacobian @ (weight * error_A)
        )


@functools.cache
def mask(terms: tuple[int, ...], size: int = len(TERMS)) -> BoolArray:
    """True at the places of these terms."""
    return np.isin(np.arange(size), terms)


class _NestedModels(NamedTuple):
    terms: list[tuple[int, ...]]
    free: BoolArray
    zeroed: BoolArray  # the optional terms that each model lacks
    penalties: FloatArray


class _Round(NamedTuple):
    """One round of `_converge`: the noise around a fit, and the linear step from it to each nested model."""

    target: Target
    state: State
    weight: FloatArray
    misfit: float
    equations: NormalEquations
    change: FloatArray  # of the terms, with a row for each model


def fit_points(
    prepared: PreparedCurve,
    points: Points,
    lit: bool,
    start: FloatArray | None = None,
    noise: Noise | None = None,
) -> DiodeFit | None:
    """Fits all these points (steps 1 to 3 of `fit_prepared`). An earlier fit may give `start` and `noise`."""
    if len(points) < MIN_POINTS:
        return None
    noise, zero_A = noise or prepared.rough_noise, prepared.zero_A
    target = Target.of(points, noise, zero_A)
    everywhere = np.ones((1, len(points)), dtype=bool)
    values = starting_values(target, everywhere) if start is None else start[None].copy()

    def fitted(always: tuple[int, ...], optional: tuple[int, ...]) -> DiodeFit | None:
        optional = optional if len(points) >= FEWEST_FOR_TERMS else ()
        free, weight = mask(always + optional)[None], target.weight(ALLOWANCE)[None]
        state = target.evaluate(values * (free | mask((OFFSET,))))
        return refine(target, descend(target, state, free, weight, target.outlier_square), always, optional)

    if can_fit_offset(prepared, target):
        fit = fitted((*BASE, OFFSET), (SHUNT,)) if lit else fitted(BASE, (SHUNT, OFFSET))
        if fit is None or abs(fit.model.offset_A - zero_A) <= CLEAR_FLOORS * noise.floor_A + abs(zero_A):
            return fit
    # The offset cannot be fitted, or the fit contradicts the readings at 0 V. So fix it at their value.
    values[0, OFFSET] = zero_A if abs(zero_A) > OFFSET_FLOORS * noise.floor_A else 0.0
    return fitted(BASE, (SHUNT,))


def can_fit_offset(prepared: PreparedCurve, target: Target) -> bool:
    """Whether the points reach 0 V or the noise floor. If not, a fitted offset would absorb other errors."""
    voltage_V, whole = target.points.voltage_V, prepared.points
    if len(voltage_V) < FEWEST_FOR_TERMS or voltage_V[0] > whole.voltage_V[whole.first_forward]:
        return False
    return bool(voltage_V[0] < voltage_V[1] - voltage_V[0] or not target.clear[0])


def refine(
    target: Target, state: State, always: tuple[int, ...], optional: tuple[int, ...]
) -> DiodeFit | None:
    """Fits by least squares, starting from a `state` that is near the optimum. Returns None if that fails.

    The noise and the fit are estimated in turn, and spikes are left out. Then each nested model with terms
    from `optional` gets the score χ² + penalties. The lowest is used, and the others widen its covariance.
    """
    size, given = state.values.shape[1], target.points.index
    nested = _nested_models(always, optional, size)
    target, state, weight, misfit, equations, change = _converge(target, state, nested)
    # The zeros of a coarse meter fit any model exactly, so they are no degrees of freedom.
    sigma, informative = target.sigma, int(np.count_nonzero(target.points.current_A))

    moved = change @ state.design[0]
    chi_square = (state.residual - moved) ** 2 @ weight
    variance = _variance(float(chi_square.min()), informative - len(nested.terms[-1]))
    score = chi_square / (max(variance, 1.0) if misfit else variance) + nested.penalties
    best = int(score.argmin())
    free, residual, values = nested.free[best], state.residual[0] - moved[best], state.values + change[best]
    # Where terms can replace each other, a step may be too long although it hardly moves the curve.
    if (moved[best] ** 2 / sigma).max() > LINEAR_SIGMAS or abs(change[best, PER_V]) > ALLOWANCE * values[
        0, PER_V
    ]:
        start = np.where(nested.zeroed[best], 0.0, after_step(state.values, change[best : best + 1]))
        state = descend(target, target.evaluate(start), free[None], weight[None])
        residual, values = state.residual[0], state.values
        equations = NormalEquations(state.design, state.residual, weight)
    misfit = smooth_error(residual, sigma, ALLOWANCE)

    unit = equations.covariance(free[None])[0]
    covariance = unit * _variance(float(weight @ residual**2), informative - len(nested.terms[best]))
    if misfit:  # a smooth error does not average out, so the points' effects add linearly
        shift = np.abs(unit @ state.design[0]) @ (weight * misfit)
        factor = np.sqrt(1 + shift**2 / (covariance.diagonal() + TINY))
        covariance *= factor * factor[:, None]
    shifts, odds = change - change[best], odds_against_best(score)
    covariance += (shifts.T * (odds / odds.sum())) @ shifts
    values = values[0].tolist()
    if not (np.isfinite(covariance).all() and math.isfinite(sum(values)) and covariance[PER_V, PER_V] > 0):
        return None
    return DiodeFit(
        points=target.points,
        model=DiodeEquation(*values[: len(TERMS)]),
        free=tuple(term for term in nested.terms[best] if term < len(TERMS)),
        covariance=covariance[: len(TERMS), : len(TERMS)],
        noise=target.noise,
        misfit=misfit,
        rival_shifts=_rival_shifts(state.design[0], residual, weight, unit, values[PER_V]),
        spikes=tuple(np.setdiff1d(given, target.points.index).tolist()) if len(weight) < len(given) else (),
        second_junction=DiodeEquation(*values[len(TERMS) :]) if size > len(TERMS) else None,
    )


def _rival_shifts(
    design: FloatArray, residual: FloatArray, weight: FloatArray, covariance: FloatArray, per_V: float
) -> FloatArray:
    """Returns how far ln I_s and q/(n·kT) would move if one of two rival terms were fitted too.

    Both rivals go as √I. One is a second path with twice the n, as from recombination. The other is the drop
    across an R_s that falls with the current. Even where they are too weak to show, n absorbs most of them.
    """
    junction_A = design[LOG_IS] / -design[PHOTOCURRENT]  # both derivatives hold the same factor dV_d/dV
    rivals = np.where(junction_A > 0, design[[LOG_IS, RS]] / np.sqrt(junction_A), 0.0)
    response = (rivals * weight) @ design.T @ covariance
    own = rivals - response @ design  # the part that the fitted terms cannot imitate
    amount = np.fmax(own @ (weight * residual) / (own**2 @ weight), 0)  # neither can be negative
    shifts = np.abs(amount[:, None] * response[:, : len(TERMS)]).max(axis=0) * mask((LOG_IS, PER_V))
    return shifts / math.hypot(1, shifts[PER_V] / per_V / RIVAL_SHARE)


def _converge(target: Target, state: State, nested: _NestedModels) -> _Round:
    """Estimates the noise, spikes and misfit, and fits with all terms, in turn until they stop changing."""
    misfit, rounds = 0.0, 0
    while True:
        rounds += 1
        target = _with_own_noise(target, state)
        spikes = find_spikes(state.residual[0], target.sigma)
        if spikes is not None:
            target = Target.of(target.points[~spikes], target.noise, target.zero_A, target.corner_A)
            state = target.evaluate(state.values)
            target = _with_own_noise(target, state)
        weight, sigma = target.weight(misfit), target.sigma
        equations = NormalEquations(state.design, state.residual, weight)
        values = state.values.repeat(len(nested.terms), axis=0)
        change = equations.step(values, nested.free, zeroed=nested.zeroed)[0]
        moved = change[-1] @ state.design[0]  # the last model has every term
        previous, misfit = misfit, smooth_error(state.residual[0] - moved, sigma, ALLOWANCE)
        # The noise comes from second differences, so it stays valid if the step hardly changes those.
        bends = (moved[2:] + moved[:-2] - 2 * moved[1:-1]) / sigma[1:-1]
        slight = bends @ bends < len(bends) / 2 and np.abs(moved).max() < ALLOWANCE
        if rounds == MOST_ROUNDS or (slight and spikes is None and abs(misfit - previous) <= misfit / 4):
            return _Round(target, state, weight, misfit, equations, change)
        state = descend(target, state, nested.free[-1:], target.weight(misfit)[None])


def _with_own_noise(target: Target, state: State) -> Target:
    noise = noise_of_residuals(target.points, state.residual[0], target.unit_A, target.shape.slope_S)
    return replace(target, noise=noise)


@functools.cache
def _nested_models(always: tuple[int, ...], optional: tuple[int, ...], size: int) -> _NestedModels:
    extras = [extra for extra in NESTED if set(extra) <= set(optional)]
    free = np.array([mask(always + extra, size) for extra in extras])
    penalties = np.array([sum(TERMS[term].penalty for term in extra) for extra in extras])
    return _NestedModels([always + extra for extra in extras], free, mask(optional, size) & ~free, penalties)


def _variance(chi_square: float, freedom: int) -> float:
    """Returns χ² per degree of freedom, enlarged for few points, whose estimate of the noise is uncertain."""
    freedom = max(freedom, 1)
    return max(chi_square / freedom, LEAST_CHI_SQUARE) * (1 + 7 / freedom + 4 / freedom**2)
