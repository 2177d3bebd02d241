"""The line through 1/C², and the nested models that explain a bend in it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...curve import FloatArray
from ...fitting.refine import odds_against_best
from ...results import Estimate
from ...uncertainty import LIMIT_TO_SIGMA
from ..common.guard import NotApplicable
from ..common.regression import LinearFit, correlation_penalty, fit_linear
from .layer import DEPLETED_GROWTH, FEWEST_PER_PART, FEWEST_TO_JUDGE, growth

SLOPE_SIGMAS = 4.0  # a slope that is less certain than this is no evidence of a depletion layer
# The usual size of each model's extra term. Larger ones are less likely, as in Cauchy's distribution.
USUAL_STRAY_F = 1e-12  # what an open correction leaves of the probes and the contact's edge
USUAL_SLOPE_CHANGE = 0.1  # relative, from one end of the sweep to the other
STRAIGHT_ODDS = 6.0  # of the straight line against each other model, before the curve is seen
LEAST_MISFIT = 2e-5  # relative: no meter is more linear, so a smaller misfit is no evidence
MOST_ROUNDS = 30  # of the Gauss–Newton method for the stray capacitance


class Line(NamedTuple):
    """1/C² = slope·(V₀ + V_R), and the covariance of (V₀, ln slope)."""

    intercept_V: float
    slope: float
    covariance: FloatArray

    @classmethod
    def of(cls, fit: LinearFit) -> "Line":
        """From a fit whose first terms are the offset and the slope."""
        offset, slope = fit.coefficients[:2]
        # Few residuals leave the noise uncertain: Student's t is about 1 + 2/ν times the normal value.
        widening = fit.scatter * correlation_penalty(fit.residuals) * (1 + 2 / fit.freedom)
        jacobian = widening * np.array([[1 / slope, -offset / slope**2], [0, 1 / slope]])
        return cls(float(offset / slope), float(slope), jacobian @ fit.covariance[:2, :2] @ jacobian.T)

    @property
    def values(self) -> FloatArray:
        return np.array([self.intercept_V, np.log(self.slope)])

    def sigma(self, per_volt: float, per_log_slope: float) -> float:
        gradient = np.array([per_volt, per_log_slope])
        return float(np.sqrt(gradient @ self.covariance @ gradient))


class Model(NamedTuple):
    """One explanation of the points."""

    line: Line
    score: float  # −2·ln(probability), up to a constant
    shared: float = 0.0  # the fall in the score if neighbouring points may share their misfit
    term: Estimate | None = None
    share: float = 1.0  # how much of the term is believed, given its usual size and its significance


class Comparison(NamedTuple):
    """What the likeliest model gives, and how far the others differ."""

    line: Line
    stray_F: Estimate | None
    stray_shift_V: float  # by which that lowers the intercept
    slope_change: float  # relative, across the window; zero unless the doping is uneven
    doubt_V: float  # of the intercept
    doubt_log_slope: float


def compare_models(x: FloatArray, y: FloatArray, noise: FloatArray, *, may_have_stray: bool) -> Comparison:
    """Fits y = 1/C² against x = V_R with each model. `noise` is relative, and up to a common factor.

    - straight: y = a + b·x.
    - stray: the same, after a capacitance C_s > 0 is subtracted from C.
    - graded: y = a + b·x + c·y·ln y, for a doping that goes as a power of the depth.
    - uneven: any of these, with a misfit that neighbouring points share.

    Each has the score ν·ln χ² + penalties, and the lowest wins. A graded or uneven doping gets the mean line,
    with equal weights. The distances to the other models add to the uncertainty, weighted by their odds.
    """
    if len(x) < FEWEST_PER_PART or growth(x, y) < DEPLETED_GROWTH:
        raise NotApplicable(_no_dependence(y))
    plain, equal = (fit_linear([1.0, x], y, size * noise) for size in (y, y.mean()))
    models = {"straight": _scored(plain, y, -2 * math.log(STRAIGHT_ODDS))}
    if len(x) > FEWEST_PER_PART:
        smooth = np.maximum(plain.coefficients @ [x**0, x], y.min() / 2)
        graded = fit_linear([1.0, x, smooth * (np.log(smooth / y.mean()) - 1)], y, y * noise)
        models["graded"] = _with_term(graded, y, USUAL_SLOPE_CHANGE / np.log(y.max() / y.min()))
        if may_have_stray and (stray := _with_stray(x, y, noise, smooth)):
            models["stray"] = stray
        least = min(model.score - model.shared for model in models.values())
        models["uneven"] = Model(Line.of(equal), least + 2 * math.log(len(x)))
    # A model that has too few points to be chosen still adds to the uncertainty.
    fewest = {"straight": 0, "stray": FEWEST_TO_JUDGE}
    able = (name for name in models if len(x) >= fewest.get(name, FEWEST_PER_PART + 2))
    name = min(able, key=lambda name: models[name].score)
    best, straight, is_even = models[name], models["straight"].line, name in ("straight", "stray")
    line = best.line if is_even else Line.of(equal)
    fit = plain if is_even else equal
    if not fit.coefficients[1] > SLOPE_SIGMAS * fit.scatter * np.sqrt(fit.covariance[1, 1]):
        raise NotApplicable(_no_dependence(y))
    rivals = [model for model in models.values() if model.line.slope > 0]
    variances = [
        (straight.values + model.share * (model.line.values - straight.values) - line.values) ** 2
        + model.share * np.maximum(model.line.covariance - line.covariance, 0).diagonal()
        for model in rivals
    ]
    doubts = np.average(
        variances, axis=0, weights=odds_against_best(np.array([model.score for model in rivals]))
    )
    if name == "stray":  # traps bend the line in the same way, so the truth may lie anywhere between the two
        doubts += (LIMIT_TO_SIGMA * (line.values - straight.values)) ** 2
    change = 0.0
    if not is_even:
        _, slope, bend = fit_linear(
            [1.0, (middle := x - x[[0, -1]].mean()), middle**2], y, np.sqrt(y)
        ).coefficients
        change = float(2 * bend * np.ptp(x) / slope)
    shift_V = straight.intercept_V - line.intercept_V
    return Comparison(line, best.term if is_even else None, shift_V, change, *np.sqrt(doubts).tolist())


def _scored(fit: LinearFit, y: FloatArray, penalty: float) -> Model:
    """Scores a fit by −2·ln(likelihood) for a noise of unknown size, plus the penalty."""
    squares = fit.residuals @ fit.residuals + len(y) * np.sum((LEAST_MISFIT * y / fit.sigma) ** 2)
    correlation, freedom = max(fit.residuals[1:] @ fit.residuals[:-1] / squares, 0.0), len(y) - 2
    return Model(
        Line.of(fit), freedom * float(np.log(squares)) + penalty, -freedom * math.log1p(-(correlation**2))
    )


def _with_term(fit: LinearFit, y: FloatArray, usual: float, taken_off: float = 0.0) -> Model:
    """Scores a fit whose third term has this usual size. `taken_off` is the part of it that y no longer has.

    The penalty is Occam's: it grows with the range of sizes that the data exclude, and with the term's size.
    """
    size, variance = taken_off + fit.coefficients[2], fit.covariance[2, 2] * fit.scatter**2
    penalty = np.log1p(usual**2 / variance) + 2 * np.log1p(size**2 / (usual**2 + variance))
    term = Estimate(float(size), math.sqrt(variance))
    return _scored(fit, y, penalty)._replace(
        term=term, share=1 - variance / max(usual**2 + variance, size**2)
    )


def _with_stray(x: FloatArray, y: FloatArray, noise: FloatArray, smooth: FloatArray) -> Model | None:
    """C = C_s + (a + b·x)^−½, by the Gauss–Newton method from the line `smooth`. None if that fails."""
    capacitance_F, stray_F, layer = y**-0.5, 0.0, y
    for _ in range(MOST_ROUNDS):
        fit = fit_linear([1.0, x, -2 * smooth**1.5], layer, smooth**1.5 * capacitance_F * noise)
        if abs(fit.coefficients[2]) < LEAST_MISFIT * capacitance_F.min():
            model = _with_term(replace(fit, sigma=y * noise), y, USUAL_STRAY_F, stray_F)
            # A stray is positive. That doubles its prior, and rules out the other part of its posterior.
            positive = math.erfc(-stray_F / np.sqrt(2 * fit.covariance[2, 2]) / fit.scatter)
            return model._replace(score=model.score - 2 * math.log(positive)) if positive > 0 else None
        most_F = (capacitance_F.min() - stray_F) / 2
        stray_F += float(np.clip(fit.coefficients[2], -most_F, most_F))
        layer = (capacitance_F - stray_F) ** -2
        smooth = fit_linear([1.0, x], layer, layer * noise).coefficients @ [x**0, x]
        if not smooth.min() > 0:
            break
    return None


def _no_dependence(inverse_square: FloatArray) -> str:
    return (
        f"the capacitance (about {np.median(inverse_square) ** -0.5:.3g} F) does not follow the bias as a "
        "depletion layer's does. The cause may be an open contact, a layer that is already fully depleted, "
        "reversed leads, or a much larger fixed capacitance, which --stray-capacitance subtracts"
    )
