"""One sample's curves sorted into temperatures, and the Richardson line through them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...constants import BOLTZMANN_EV_PER_K
from ...curve import Curve, FloatArray, Notice
from ...options import Options
from ...results import CurveResult, Estimate, Findings, MethodResult, Plot, Trace, reasons_of, values_of
from ...uncertainty import exponential, propagated, with_total
from ..common.guard import BREAKDOWN_REASON, NotApplicable, expected_sa_star_A_K2, reason_for
from ..common.regression import SIGNIFICANT_SIGMAS, LinearFit, fit_linear, line_plot

SAME_TEMPERATURE_K = 1.0
# Methods that go back to the points read at most this many curves, so that long runs stay quick.
MOST_CURVES_REREAD = 32
CURVED_SHARE = 0.1  # of the barrier, between the cold and the hot end of a Richardson plot
QUOTED_NEAR_K = 300.0  # a series is quoted at its temperature nearest to this
SMALLEST_SIGMA = 1e-9
DEFAULTS = Options()


def temperature_of(result: CurveResult) -> float:
    """The curve's temperature in K, or NaN if it has no usable one."""
    temperature_K = result.curve.temperature_K
    return temperature_K if temperature_K is not None and 0 < temperature_K < math.inf else math.nan


def measured_over_temperature(results: Sequence[CurveResult]) -> list[CurveResult]:
    """The I–V results with a forward branch, whose temperature is known and not assumed."""
    return [
        result
        for result in results
        if result.curve.spec.gives_ideality and not result.temperature_assumed and temperature_of(result) > 0
        if not result.is_reverse_sweep
    ]


def temperature_groups(temperatures_K: Sequence[float]) -> list[list[int]]:
    """Indices, coldest first, grouped where the temperatures are the same except for drift."""
    groups: list[list[int]] = []
    for index in sorted(range(len(temperatures_K)), key=temperatures_K.__getitem__):
        if groups and temperatures_K[index] - temperatures_K[groups[-1][0]] < SAME_TEMPERATURE_K:
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


def count_temperatures(temperatures_K: Iterable[float]) -> int:
    """How many of these differ by more than drift."""
    return len(temperature_groups(list(temperatures_K)))


def diode_curves(results: Sequence[CurveResult]) -> list[list[CurveResult]]:
    """For each temperature, coldest first, the curves that were not rejected."""
    kept = [result for result in measured_over_temperature(results) if result.verdict != "rejected"]
    groups = temperature_groups([temperature_of(result) for result in kept])
    if len(groups) < 2:
        raise NotApplicable(
            f"needs I–V curves that are not rejected at two or more known temperatures, "
            f"at least {SAME_TEMPERATURE_K:g} K apart; found {len(groups)}"
        )
    return [[kept[index] for index in group] for group in groups]


def evenly(count: int, most: int) -> np.ndarray:
    """At most `most` of the indices below `count`, evenly spaced and with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def thinned(groups: Sequence[list[CurveResult]], most: int = MOST_CURVES_REREAD) -> list[CurveResult]:
    """At most `most` curves, spread evenly over the temperatures."""
    chosen = evenly(len(groups), most)
    return [result for index in chosen for result in groups[index][: most // len(chosen)]]


@dataclass(frozen=True, eq=False)
class TemperatureTable:
    """One value for each temperature, coldest first."""

    temperature_K: FloatArray
    value: FloatArray
    sigma: FloatArray
    curves: int
    notices: tuple[Notice, ...]  # of the curves that gave no value

    @property
    def details(self) -> dict[str, Any]:
        return {"temperatures_K": self.temperature_K, "curves_used": self.curves}

    @property
    def beta_per_V(self) -> FloatArray:
        return 1 / (BOLTZMANN_EV_PER_K * self.temperature_K)


def read_each(results: Sequence[CurveResult], read: Callable[[CurveResult], Estimate]) -> TemperatureTable:
    """Apply `read` to each curve, and average the sweeps of each temperature.

    The mean is taken at the mean of 1/T, so that a line in 1/T stays exact.
    """
    rows, left_out = [], []
    for result in results:
        try:
            reading = read(result)
            if not math.isfinite(reading.value + (reading.sigma or 0.0)):
                raise NotApplicable(BREAKDOWN_REASON)
            rows.append((temperature_of(result), reading.value, max(reading.sigma or 0.0, SMALLEST_SIGMA)))
        except Exception as error:
            left_out.append(f"at {temperature_of(result):.4g} K {reason_for(error)}")
    groups = temperature_groups([row[0] for row in rows])
    if len(groups) < 2:
        raise NotApplicable("fewer than two temperatures are left: " + "".join(left_out[:1]))
    temperature_K, value, sigma = np.array(rows)[np.concatenate(groups)].T
    group = np.repeat(np.arange(len(groups)), [len(members) for members in groups])
    count, weight = np.bincount(group), sigma**-2
    total = np.bincount(group, weight)
    mean = np.bincount(group, weight * value) / total
    disagreement = np.bincount(group, weight * (value - mean[group]) ** 2) / np.maximum(count - 1, 1)
    messages = (f"{len(left_out)} of {len(results)} curves were left out: {why}." for why in left_out[:1])
    notices = tuple(Notice("curves_left_out", message) for message in messages)
    mean_K, mean_sigma = (
        total / np.bincount(group, weight / temperature_K),
        np.sqrt(np.maximum(disagreement, 1) / total),
    )
    return TemperatureTable(mean_K, mean, mean_sigma, len(rows), notices)


def fitted(result: CurveResult, name: str) -> Estimate:
    """A positive parameter of the default fit."""
    estimate = result.parameters.get(name)
    if estimate is None or not estimate.value > 0:
        raise NotApplicable(f"the fit gave no {name}")
    return estimate


def richardson_ordinate(is_A: Estimate, temperature_K: float) -> Estimate:
    """ln(I_s/T²), with I_s in A and T in K."""
    return Estimate(math.log(is_A.value) - 2 * math.log(temperature_K), (is_A.sigma or 0.0) / is_A.value)


def fitted_ordinate(result: CurveResult) -> Estimate:
    return richardson_ordinate(fitted(result, "is_A"), temperature_of(result))


def fit_over_temperature(
    columns: Sequence[FloatArray | float], y: FloatArray, sigma: FloatArray
) -> LinearFit:
    """Least squares with one extra variance, common to all points, that makes χ² match (Paule–Mandel).

    Scatter between temperatures (thermometry, a barrier that is not quite constant) usually
    outweighs each curve's own sigma, which must then neither set the weights nor the result's sigma.
    """
    fit = fit_linear(columns, y, sigma)
    extra = 0.0
    for _ in range(20):
        if fit.scatter < 1.01:
            break
        typical = 1 / float(np.average(fit.sigma**-2, weights=fit.residuals**2))
        extra += (fit.scatter**2 - 1) * typical
        fit = fit_linear(columns, y, np.sqrt(sigma**2 + extra))
    return fit


def richardson_line(
    results: Sequence[CurveResult], read: Callable[[CurveResult], Estimate], options: Options, *words: str
) -> MethodResult:
    """φ and S·A* from the readings of the curves, which follow ln(S·A*) − φ·q/kT.

    `words` are the plot's name, title and y label.
    """
    readings, curve = read_each(results, read), results[0].curve
    fit = fit_over_temperature([1.0, -readings.beta_per_V], readings.value, readings.sigma)
    log_sa_star, barrier = fit.estimate(0), fit.estimate(1)
    if not barrier.value > 0:
        raise NotApplicable(
            "the saturation current does not rise with temperature as emission over a barrier"
        )
    # A thermometer that reads high by the same amount throughout bends the 1/T axis.
    share = options.temperature_sigma_K / float(readings.temperature_K.mean())
    from_thermometer = share * barrier.value * float(readings.beta_per_V.mean())
    sa_star = exponential(with_total(log_sa_star, temperature=from_thermometer))
    found: Findings = {
        "phi_b0_eV": with_total(barrier, temperature=2 * share * barrier.value),
        "sa_star_A_K2": sa_star,
        "richardson_A_cm2_K2": richardson_constant(sa_star, curve.area_cm2, options.area_relative_sigma),
        "slope_K": propagated(barrier, -barrier.value / BOLTZMANN_EV_PER_K, 1 / BOLTZMANN_EV_PER_K),
    }
    return MethodResult(
        parameters=values_of(found),
        null_reasons=reasons_of(found),
        warnings=(*curvature_notices(readings), *_prefactor_notices(log_sa_star, curve), *readings.notices),
        details={**readings.details, "log_sa_star": log_sa_star},
        plots=(richardson_plot(readings, fit, *words),),
    )


def richardson_constant(sa_star: Estimate, area_cm2: float | None, area_sigma: float) -> Estimate | str:
    """A* from S·A*, or the reason why there is none. `area_sigma` is relative."""
    if not area_cm2:
        return "the area is not known: give --area"
    value = sa_star.value / area_cm2
    return with_total(propagated(sa_star, value, 1 / area_cm2), area=value * area_sigma)


def richardson_plot(readings: TemperatureTable, fit: LinearFit, name: str, title: str, y_label: str) -> Plot:
    """The readings against 1000/T, with their fit of ln(S·A*) and φ."""
    points = Trace("curves", 1000 / readings.temperature_K, readings.value, y_sigma=readings.sigma)
    line = fit.coefficients * [1, -1 / (1000 * BOLTZMANN_EV_PER_K)]
    return line_plot(name, title, ("1000/T (1/K)", y_label), points, line)


def curvature_notices(readings: TemperatureTable) -> tuple[Notice, ...]:
    """Warn where the cold and the hot half of a Richardson plot give different barriers."""
    count = len(readings.value)
    if count < 3:
        return ()
    beta = readings.beta_per_V
    cold, hot = (
        fit_over_temperature([1.0, -beta[half]], readings.value[half], readings.sigma[half]).estimate(1)
        for half in (slice(count // 2 + 1), slice((count - 1) // 2, None))
    )
    noise = math.hypot(cold.sigma or 0.0, hot.sigma or 0.0)
    # With four points the bend itself makes most of each half's scatter.
    least_eV = max(
        CURVED_SHARE * abs(hot.value + cold.value) / 2, (SIGNIFICANT_SIGMAS - (count == 4)) * noise
    )
    if abs(hot.value - cold.value) <= least_eV:
        return ()
    cause = (
        "An uneven barrier does this, and so does tunnelling when cold"
        if cold.value < hot.value
        else "Check the temperatures, and the hot curves for leakage"
    )
    message = (
        f"The Richardson plot is curved: its cold half gives {cold.value:.2f} eV and its hot half "
        f"{hot.value:.2f} eV, so one barrier and one S·A* do not describe this diode. {cause}."
    )
    return (Notice("curved_richardson", message),)


def _prefactor_notices(log_sa_star: Estimate, curve: Curve) -> tuple[Notice, ...]:
    expected = expected_sa_star_A_K2(curve)
    if expected is None:
        return ()
    log_ratio = log_sa_star.value - math.log(expected)
    if abs(log_ratio) <= max(math.log(10), 2 * (log_sa_star.sigma or 0.0)):
        return ()
    message = (
        f"S·A* is {math.exp(log_ratio):.2g} times what the area and material give. The barrier changes "
        "with temperature or is uneven, or the area is wrong; do not quote it as a Richardson constant."
    )
    return (Notice("unexpected_richardson_constant", message),)
