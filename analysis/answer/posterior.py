"""Integrates the law over its unknowns.

For each candidate the terms are linear and their priors Gaussian, so its evidence and the posterior of its
terms are those of Bayesian linear regression (Bishop, Pattern Recognition and Machine Learning, 2006, 3.3
and 3.5). The result is the mixture of all candidates, each weighted by its prior times its evidence.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..curve import BoolArray, FloatArray
from ..results import Estimate
from ..uncertainty import with_total
from .law import GAP_AXIS, SHAPE_AXIS, Law, Values, along
from .models import SHAPES

MOST_KEPT = 400  # candidates; the rest have no weight that matters
MOST_RETRIED = 150  # candidates that are judged again without each temperature
AT_ONCE = 50  # candidates; their working arrays then take about a megabyte
FIRST_PASS_STEP = 7  # through the shapes
HOPELESS = 12.0  # in ln(evidence), below the best


@dataclass(frozen=True, eq=False)
class Posterior:
    """The likeliest candidates. The first axis of each array runs over them.

    The terms are counted in sigmas from their prior means.
    """

    law: Law
    places: np.ndarray  # each candidate's flat index on the law's five axes
    residuals: FloatArray  # measured − fitted, for each measured number
    shift: FloatArray  # the terms' posterior means
    covariance: FloatArray
    chi_squares: FloatArray  # of the measured numbers and the priors together
    log_evidence: FloatArray  # the prior included

    @cached_property
    def index(self) -> tuple[np.ndarray, ...]:
        """Each candidate's place on each of the law's five axes."""
        return np.unravel_index(self.places, self.law.log_prior.shape)

    @property
    def weight(self) -> FloatArray:
        weight = np.exp(self.log_evidence - self.log_evidence.max())
        return weight / weight.sum()

    @property
    def curve_residuals(self) -> FloatArray:
        """Two rows: how far each curve's φ(T, V) in eV, and its dφ/dV, lie above the law's."""
        return (self.weight @ self.residuals)[: 2 * len(self.law.temperature_K)].reshape(2, -1)

    def each(self, values: Values) -> FloatArray:
        """One of the law's arrays at each candidate, with the curves' axis last."""
        rows = _at(self.index, values)
        return np.broadcast_to(rows, (len(self.shift), rows.shape[1]))

    def without_each(self, groups: Iterable[list[int]]) -> Iterator["Posterior"]:
        """The likeliest candidates, judged again without each group of I–V curves in turn."""
        places, count = self.places[:MOST_RETRIED], len(self.law.temperature_K)
        for curves in groups:
            yield _solved(self.law, places, left_out=[*curves, *(count + curve for curve in curves)])

    def values(self, factors: Mapping[str, Values]) -> FloatArray:
        """For each candidate, the posterior mean of the sum of the named terms times their factors."""
        constant, gradient = self._linear(factors)
        return constant + (gradient * self.shift).sum(axis=1)

    def estimate(self, factors: Mapping[str, Values], plus: Values = 0.0) -> Estimate:
        """The same sum, `plus` a value for each candidate, over all candidates and with its budget.

        What the data leave of a term's prior goes to that term's cause, and the differences between the
        candidates go to "model".
        """
        weight, values, gradient = self.weight, self.values(factors) + plus, self._linear(factors)[1]
        values = np.where(weight > 0, values, 0.0)  # it may be undefined for a candidate of another model
        response = (self.covariance @ gradient[..., None])[..., 0]
        from_priors = weight @ response**2
        variances = {
            "statistics": max(float(weight @ (gradient * response).sum(axis=1) - from_priors.sum()), 0.0)
        }
        for term, variance in zip(self.law.terms, from_priors, strict=True):
            variances[term.cause] = variances.get(term.cause, 0.0) + float(variance)
        mean = float(weight @ values)
        variances["model"] += float(weight @ (values - mean) ** 2)
        sigmas = {cause: math.sqrt(variance) for cause, variance in variances.items()}
        return with_total(Estimate(mean, sigmas.pop("statistics")), **sigmas)

    def only(self, chosen: BoolArray) -> "Posterior":
        """The posterior in which all other candidates have no weight."""
        return replace(self, log_evidence=np.where(chosen, self.log_evidence, -np.inf))

    def _linear(self, factors: Mapping[str, Values]) -> tuple[FloatArray, FloatArray]:
        constant, gradient = np.zeros(len(self.shift)), np.zeros_like(self.shift)
        for column, term in enumerate(self.law.terms):
            if term.name in factors:
                factor = _at(self.index, factors[term.name])[:, 0]
                constant += factor * _at(self.index, term.mean)[:, 0]
                gradient[:, column] = factor * _at(self.index, term.sigma)[:, 0]
        return constant, gradient


def integrate(law: Law, allowed: BoolArray | bool = True) -> Posterior:
    """The posterior over the candidates that are allowed.

    Most dopings and interfaces are hopeless with any shape, so a first pass finds those with a few shapes.
    """
    allowed = np.broadcast_to(allowed, law.log_prior.shape)
    evidence = np.full(allowed.shape, -np.inf)

    def evaluate(chosen: BoolArray) -> None:
        places = np.flatnonzero(chosen)
        for part in _parts(places):
            table, noise = regression_table(law, places[part])
            found = _log_evidence(law, places[part], _normal(table), noise)
            evidence.flat[places[part]] = np.nan_to_num(found, nan=-np.inf)

    is_first = along(SHAPE_AXIS, np.arange(len(SHAPES)) % FIRST_PASS_STEP == 0)[..., 0] > 0
    evaluate(allowed & is_first)
    best = evidence.max(axis=(SHAPE_AXIS, GAP_AXIS), keepdims=True)
    evaluate(allowed & ~is_first & (best >= evidence.max() - HOPELESS))
    order = np.argsort(-evidence, axis=None)[:MOST_KEPT]
    return _solved(law, order[evidence.flat[order] > evidence.max() - 3 * HOPELESS])


def _parts(places: np.ndarray) -> list[slice]:
    return [slice(start, start + AT_ONCE) for start in range(0, len(places), AT_ONCE)]


def _at(index: tuple[np.ndarray, ...], values: Values) -> FloatArray:
    """A row for each candidate, or a single row if `values` are the same for all."""
    array = np.asarray(values)
    if array.ndim <= 1:
        return array.reshape(1, -1)
    rows = array[tuple(places if size > 1 else 0 for places, size in zip(index, array.shape, strict=False))]
    return rows.reshape(-1, array.shape[-1])


def regression_table(law: Law, places: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """The regressions of these candidates, and the noise of each measured number.

    The table's axes are (candidate, measured number, column), in units of the noise. There is a column for
    one sigma of each term, and a last one for the measured number less what the priors' means predict.
    """
    index, count = np.unravel_index(places, law.log_prior.shape), len(law.temperature_K)
    table = np.empty((len(places), len(law.terms) + 1, len(law.measured)))
    means, sigmas = np.empty((2, len(places), len(law.terms), 1))
    for k, term in enumerate(law.terms):
        table[:, k, :count] = _at(index, term.level)
        table[:, k, count : 2 * count] = _at(index, term.slope)
        table[:, k, 2 * count :] = _at(index, term.cv)
        means[:, k], sigmas[:, k] = _at(index, term.mean), _at(index, term.sigma)
    noise = _at(index, law.noise) / np.sqrt(law.votes)
    table[:, -1] = law.measured - (means.transpose(0, 2, 1) @ table[:, :-1])[:, 0]
    table[:, :-1] *= sigmas
    table /= noise[:, None]
    return table.transpose(0, 2, 1), noise


def _normal(table: FloatArray) -> FloatArray:
    """The normal equations of each candidate, with the priors."""
    return table.transpose(0, 2, 1) @ table + np.eye(table.shape[2])


def _log_evidence(law: Law, places: np.ndarray, normal: FloatArray, noise: FloatArray) -> FloatArray:
    """The last pivot of the Cholesky factor gives χ², and the others give the determinant."""
    pivots = np.linalg.cholesky(normal).diagonal(axis1=1, axis2=2)
    log_volume = np.log(pivots[:, :-1]).sum(axis=1) + np.log(noise) @ law.votes
    return law.log_prior.flat[places] - log_volume - pivots[:, -1] ** 2 / 2


def _solved(law: Law, places: np.ndarray, left_out: Sequence[int] = ()) -> Posterior:
    """The posterior of these candidates, without the measured numbers that are `left_out`."""
    count, terms = len(places), len(law.terms)
    residuals, shift = np.empty((count, len(law.measured))), np.empty((count, terms))
    covariance, (chi_squares, evidence) = np.empty((count, terms, terms)), np.empty((2, count))
    for part in _parts(places):
        table, noise = regression_table(law, places[part])
        table[:, list(left_out)], noise[:, list(left_out)] = 0.0, 1.0
        normal = _normal(table)
        evidence[part] = _log_evidence(law, places[part], normal, noise)
        covariance[part] = np.linalg.inv(normal[:, :-1, :-1])
        shift[part] = (covariance[part] @ normal[:, :-1, -1:])[..., 0]
        in_sigmas = table[..., -1] - (table[..., :-1] @ shift[part, :, None])[..., 0]
        residuals[part] = in_sigmas * noise
        chi_squares[part] = (in_sigmas**2).sum(axis=1) + (shift[part] ** 2).sum(axis=1)
    return Posterior(law, places, residuals, shift, covariance, chi_squares, evidence)
