"""Chooses the curves that the law can describe, and integrates it over them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..curve import BoolArray, FloatArray
from ..methods.common.regression import fit_linear
from ..methods.series.by_temperature import QUOTED_NEAR_K, count_temperatures, evenly, temperature_of
from ..options import Options
from ..results import CurveResult
from .inputs import MOST_CURVES, Inputs, inputs_of
from .law import CV_AXIS, INTERFACE, SHAPE_AXIS, Law, along, law_of
from .models import MODELS, SHAPES
from .posterior import Posterior, integrate
from .tangents import ForwardCurve, forward_curve

COLDEST_K = 100.0  # the law takes the dopants to be ionised, so colder curves count only for want of others
FEWEST_TEMPERATURES = 3  # that can test a law
MOST_OUTLIERS = 2
OUTLIER_EV, OUTLIER_SIGMAS = 0.015, 6.0
HOPELESS_MISS = math.log(3)  # r.m.s. in ln I; such a curve shows some other current than emission
POOR_FIT = 1.5  # χ² for each measured number; above it, the noise is scaled up to match


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesFit:
    """The law's posterior, with the curves that went into it and those that did not."""

    curves: tuple[ForwardCurve, ...]  # coldest first
    inputs: Inputs
    posterior: Posterior
    allowed: BoolArray  # the candidates that the user's model permits
    noise_factor: float
    left_out: tuple[ForwardCurve, ...] = ()
    unusable_K: Sequence[float] = ()  # these curves have no exponential part
    too_cold_K: Sequence[float] = ()

    @property
    def law(self) -> Law:
        return self.posterior.law

    @property
    def quoted(self) -> ForwardCurve:
        """The curve nearest to 300 K."""
        return self.curves[self.law.at]

    @property
    def has_cv(self) -> bool:
        return len(self.inputs.cv_barrier_eV) > 0

    @property
    def cv_trust(self) -> float:
        """The probability that the C–V barriers have no error beyond their own totals."""
        return float(self.posterior.weight @ (self.posterior.index[CV_AXIS] == 0)) if self.has_cv else 0.0

    @cached_property
    def iv_alone(self) -> "SeriesFit":
        return (
            replace(self, posterior=integrate(self.law.without_cv(), self.allowed)) if self.has_cv else self
        )

    @cached_property
    def ratios(self) -> list[FloatArray]:
        """The measured current over the law's, at each point of each curve's window."""
        pairs = zip(self.curves, self.posterior.curve_residuals.T, strict=True)
        return [curve.tangent.current_A / curve.tangent.lowered_current_A(*above) for curve, above in pairs]

    @property
    def misfit(self) -> float:
        """The r.m.s. of measured/law − 1 over the points of the residual plot, noise included."""
        return math.sqrt(np.mean((np.concatenate(self.ratios) - 1) ** 2))

    @property
    def curve_misfits(self) -> FloatArray:
        """For each curve, the r.m.s. of ln(measured/law) over its window."""
        return np.sqrt([np.mean(np.log(ratio) ** 2) for ratio in self.ratios])

    @property
    def level_misfits(self) -> FloatArray:
        """For each curve, how far its tangent lies from the law in ln I. That leaves out the noise."""
        return np.abs(self.posterior.curve_residuals[0]) / [curve.tangent.kt_eV for curve in self.curves]

    def with_model(self, model: str) -> "SeriesFit":
        """The same curves, with only this model's shapes (or a uniform barrier) and its interfaces."""
        shapes = [shape.model == (model if MODELS[model].shapes else "ideal") for shape in SHAPES]
        interfaces = INTERFACE.is_layer if model == "interfacial_layer" else INTERFACE.attenuation_sigma == 0
        allowed = (along(SHAPE_AXIS, shapes) * interfaces)[..., 0] > 0
        posterior, factor = _integrated(replace(self.law, noise=self.law.noise / self.noise_factor), allowed)
        return replace(self, posterior=posterior, allowed=allowed, noise_factor=factor)


def fit_series(iv: Sequence[CurveResult], cv: Sequence[CurveResult], options: Options) -> SeriesFit | None:
    """Chooses the curves and integrates the law.

    Curves below `COLDEST_K` are left out if enough others remain. So are outliers, and then curves that the
    law misses by `HOPELESS_MISS`. Returns None unless two or more temperatures have an exponential part.
    """
    iv = sorted(iv, key=temperature_of)
    warm = [result for result in iv if temperature_of(result) > COLDEST_K - 1]
    cold = len(iv) - len(warm) if count_temperatures(map(temperature_of, warm)) > FEWEST_TEMPERATURES else 0
    read = {result: forward_curve(result, options) for result in _thinned(iv[cold:], 2 * MOST_CURVES)}
    usable = _thinned([result for result in read if read[result]], MOST_CURVES)
    curves = every = [curve for result in usable if (curve := read[result])]
    if count_temperatures(map(temperature_of, usable)) < 2:
        return None
    for _ in range(MOST_OUTLIERS):
        curves = _without_outlier(curves)
    fit = _fit(curves, cv, options)
    for _ in range(MOST_OUTLIERS + 1):
        misses = fit.curve_misfits
        others = [curve for curve in fit.curves if curve is not fit.curves[misses.argmax()]]
        if not misses.max() > HOPELESS_MISS or _count(others) < FEWEST_TEMPERATURES:
            break
        fit = _fit(others, cv, options)
    return replace(
        fit,
        left_out=tuple(curve for curve in every if curve not in fit.curves),
        unusable_K=[temperature_of(result) for result in read if not read[result]],
        too_cold_K=list(map(temperature_of, iv[:cold])),
    )


def _thinned(results: Sequence[CurveResult], most: int) -> list[CurveResult]:
    """Evenly spaced ones, with both ends and the one nearest to 300 K."""
    nearest = np.argsort([abs(temperature_of(result) - QUOTED_NEAR_K) for result in results], kind="stable")[
        :1
    ]
    return [results[k] for k in np.union1d(evenly(len(results), most), nearest)]


def _count(curves: Sequence[ForwardCurve]) -> int:
    return count_temperatures(curve.temperature_K for curve in curves)


def _fit(curves: Sequence[ForwardCurve], cv: Sequence[CurveResult], options: Options) -> SeriesFit:
    at = int(np.argmin([abs(curve.temperature_K - QUOTED_NEAR_K) for curve in curves]))
    inputs, allowed = inputs_of(curves[0].result.curve, cv, options, curves[at].temperature_K), np.array(True)
    posterior, factor = _integrated(law_of([curve.tangent for curve in curves], inputs, at), allowed)
    return SeriesFit(
        curves=tuple(curves), inputs=inputs, posterior=posterior, allowed=allowed, noise_factor=factor
    )


def _integrated(law: Law, allowed: BoolArray) -> tuple[Posterior, float]:
    """The posterior, and the factor by which the noise was scaled up to match a poor fit."""
    posterior = integrate(law, allowed)
    if (misfit := posterior.weight @ posterior.chi_squares / law.votes.sum()) > POOR_FIT:
        return integrate(replace(law, noise=math.sqrt(misfit) * law.noise), allowed), math.sqrt(misfit)
    return posterior, 1.0


def _without_outlier(curves: list[ForwardCurve]) -> list[ForwardCurve]:
    """Leaves out the curve whose barrier lies furthest off a smooth line through the others, if that is far.

    The line is a + b·T + c/T, which every mechanism follows closely. A wrong temperature is the usual cause.
    """
    if _count(curves) < FEWEST_TEMPERATURES + 2:
        return curves
    warmer = np.array([curve.temperature_K for curve in curves]) / QUOTED_NEAR_K
    level_eV = np.array([curve.tangent.barrier_eV(0.0) for curve in curves])
    line = fit_linear([1.0, warmer, 1 / warmer], level_eV, 1.0)
    # Externally studentised residuals.
    own_eV2 = line.residuals**2 / (1 - (line.influence * [warmer**0, warmer, 1 / warmer]).sum(axis=0))
    worst = int(own_eV2.argmax())
    others_eV2 = (line.residuals @ line.residuals - own_eV2[worst]) / (line.freedom - 1)
    is_far = own_eV2[worst] > max(OUTLIER_EV**2, OUTLIER_SIGMAS**2 * others_eV2)
    return [curve for curve in curves if not (is_far and curve is curves[worst])]
