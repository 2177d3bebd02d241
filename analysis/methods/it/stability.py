"""The mean, the drift and the noise of a current, or a voltage, against time."""

import math

import numpy as np

from ...curve import Curve, FloatArray, Notice, too_few_points
from ...options import Options
from ...results import CurveResult, Estimate, Findings, Plot, plot_of, rejected_result, values_of
from ...uncertainty import LIMIT_TO_SIGMA, propagated, with_total
from ..common.curve_result import curve_result, reading_traces
from ..common.regression import SIGNIFICANT_SIGMAS, correlation_penalty, fit_linear, line_trace

FEWEST_POINTS = 5
MOST_SCATTER_OVER_NOISE = 2.5  # with more scatter about it, the line does not describe the readings
LONG_GAP = 3.0  # in usual intervals
LOG_SPACING_RATIO = 1.02  # intervals that usually grow by more than this are spaced logarithmically
SHORTEST_GAP_S = 1.0  # a change of range or a reading of the thermometer takes less


def analyze_it(curve: Curve, options: Options) -> CurveResult:
    """Fits a straight line to the current against time.

    Returns
    -------
    CurveResult
        `current_A` (the mean), `drift_A_per_s` (the slope), `drift_percent` (the line's change from the
        first reading to the last, over the mean; positive where the current's size grows), `noise_A`
        and `noise_percent`. The noise is that of one reading, from second differences, √(⟨(Δ²I)²⟩/6),
        so that neither a drift nor a slow bend counts as noise.
        Where the current was sourced, the voltage is fitted: `voltage_V`, `drift_V_per_s` and `noise_V`.

    References
    ----------
    W. J. Riley, Handbook of Frequency Stability Analysis, NIST SP 1065 (2008): the Hadamard variance.
    """
    (quantity, unit, values), used = _reading(curve), curve.usable
    mean_name, drift_name, noise_name = f"{quantity}_{unit}", f"drift_{unit}_per_s", f"noise_{unit}"
    names = (mean_name, "drift_percent", drift_name, noise_name, "noise_percent")
    time_s, readings = curve.swept[used], values[used]
    if notice := too_few_points(curve, len(set(time_s)), FEWEST_POINTS):
        return rejected_result(curve, names, notice)
    line = fit_linear([1.0, time_s - time_s.mean()], readings - readings[0], 1.0)
    mean, slope, span_s = float(readings.mean()), float(line.coefficients[1]), float(np.ptp(time_s))
    noise = math.sqrt(np.mean(np.diff(line.residuals, 2) ** 2) / 6)
    mean_sigma, slope_sigma = (line.scatter * np.sqrt(line.covariance.diagonal())).tolist()
    widening, notices, meter, bend = correlation_penalty(line.residuals), _interruptions(curve), 0.0, 0.0
    if (limits := curve.accuracy) and quantity == "voltage":
        meter = limits.voltage_gain * abs(mean) + limits.voltage_offset_V
    elif limits:
        meter = limits.measured_gain * abs(mean) + limits.measured_offset
    if line.scatter > MOST_SCATTER_OVER_NOISE * noise:
        message = f"The {quantity} bends or jumps, so the drift is only an average. Look at the plot."
        notices.append(Notice("uneven_drift", message))
        bend = (line.residuals[-1] - line.residuals[0]) / span_s
    drift = with_total(Estimate(slope, widening * slope_sigma), model=bend)
    spread = Estimate(noise, noise / math.sqrt(line.freedom))  # for overlapping differences
    found: Findings = dict.fromkeys(names, f"the mean {quantity} is within its noise")
    found |= {mean_name: Estimate(mean, widening * mean_sigma), drift_name: drift, noise_name: spread}
    if abs(mean) > SIGNIFICANT_SIGMAS * mean_sigma:
        found["drift_percent"] = propagated(drift, 100 * slope * span_s / mean, 100 * span_s / mean)
        found["noise_percent"] = propagated(spread, 100 * noise / abs(mean), 100 / mean)
    if not noise:
        message = "Every reading lies on the line: the noise is below the meter's last digit."
        notices.append(Notice("no_noise", message))
        found |= {name: Estimate(value.value, None) for name, value in values_of(found).items() if value}
        found |= dict.fromkeys((noise_name, "noise_percent"), "it is below the meter's last digit")
    bias = {"bias_A": float(np.median(curve.measured[used]))} if quantity == "voltage" else {}
    return curve_result(
        curve,
        found,
        {mean_name: {"instruments": LIMIT_TO_SIGMA * meter}},
        notices,
        details={"bias_V": float(np.median(curve.voltage_V[used])), "duration_s": span_s, **bias},
        fitted=used,
        # `model` is always a current; the plot draws a voltage's line from the parameters.
        model=mean + slope * (curve.swept - time_s.mean()) if quantity == "current" else None,
    )


def _reading(curve: Curve) -> tuple[str, str, FloatArray]:
    """The quantity that was measured and not set, its unit and its values."""
    return (
        ("voltage", "V", curve.voltage_V) if curve.sourced == "current" else ("current", "A", curve.measured)
    )


def _interruptions(curve: Curve) -> list[Notice]:
    notices, intervals_s = [], np.diff(curve.swept[np.isfinite(curve.swept)])
    # With log spacing each interval is longer than the one before, so a gap must stand out from the next too.
    growth = max(1.0, float(np.median(intervals_s[1:] / np.maximum(intervals_s[:-1], 1e-9))))
    following_s = np.append(intervals_s[1:], intervals_s[-2] * growth)
    usual_s = np.maximum(np.median(intervals_s), following_s if growth > LOG_SPACING_RATIO else 0.0)
    if gap_s := intervals_s[intervals_s > np.maximum(LONG_GAP * usual_s, SHORTEST_GAP_S)].max(initial=0.0):
        message = f"The readings have a gap of {gap_s:.3g} s, in which the bias may have been off."
        notices.append(Notice("interrupted", message, caution=True))
    if flagged := int((~curve.usable).sum()):
        message = (
            f"Left out {flagged} of {len(curve.usable)} readings, because the instrument flagged them. "
            "The drift and noise describe only the other readings."
        )
        notices.append(Notice("flagged_readings", message, caution=True))
    return notices


def it_plots(result: CurveResult) -> tuple[Plot, ...]:
    quantity, unit, values = _reading(result.curve)
    traces, time_s = [*reading_traces(result.curve, values)], result.curve.swept[result.curve.usable]
    mean, slope = (result.parameters.get(name) for name in (f"{quantity}_{unit}", f"drift_{unit}_per_s"))
    if mean and slope:
        traces.append(line_trace(time_s, mean.value - slope.value * time_s.mean(), slope.value, "Drift"))
    name = quantity.capitalize()
    return (plot_of("it", f"{name} against time", ("Time (s)", f"{name} ({unit})"), *traces),)
