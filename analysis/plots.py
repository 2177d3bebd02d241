"""The data behind the plots of one curve's result."""

import numpy as np

from .curve import BoolArray, FloatArray, at_zero_bias
from .details import FitDetails
from .fitting.light import WEAK_LIGHT
from .fitting.noise import CLEAR_FLOORS
from .fitting.points import LARGEST_READING, MIN_POINTS
from .results import CurveResult, Plot, Trace, plot_of


def curve_plots(result: CurveResult) -> tuple[Plot, ...]:
    """The plots of a result of any kind, the curve itself first."""
    return result.curve.spec.plots(result)


def cv_plots(result: CurveResult) -> tuple[Plot, ...]:
    """The Mott–Schottky plot and the doping profile."""
    method = result.methods.get("mott_schottky")
    return method.plots if method else ()


def iv_plots(result: CurveResult) -> tuple[Plot, ...]:
    """The curve with its fit, and the residuals."""
    with np.errstate(all="ignore"):
        if result.model is None or result.fitted is None:
            return (_curve_plot(result),)
        return _curve_plot(result), _residual_plot(result, result.model, result.fitted)


def _curve_plot(result: CurveResult) -> Plot:
    curve, light = result.curve, result.parameters.get("photocurrent_A")
    # A solar cell is drawn on a linear scale, with its signs.
    lit = bool(light and light.value > WEAK_LIGHT * np.abs(curve.measured[curve.usable]).max())
    voltage_V = curve.voltage_V
    shown_A = curve.measured if lit else np.abs(curve.measured)
    drawable = (
        (np.abs(voltage_V) < LARGEST_READING) & (np.abs(shown_A) < LARGEST_READING) & (lit | (shown_A > 0))
    )
    if not lit and (biased := drawable & ~at_zero_bias(voltage_V)).any():
        # At 0 V there is only noise, which would take up half of a logarithmic axis.
        drawable &= biased | (shown_A > shown_A[biased].min() / 100)
    usable = curve.usable
    fitted = usable if result.fitted is None else result.fitted
    used, excluded, flagged = drawable & fitted, drawable & usable & ~fitted, drawable & ~usable
    traces = [Trace("Measured", voltage_V[used], shown_A[used])]
    if excluded.any():
        traces.append(Trace("Not fitted", voltage_V[excluded], shown_A[excluded], "excluded"))
    if flagged.any():
        by_user = any(notice.code == "points_excluded" for notice in curve.notices)
        label = "Flagged or excluded" if by_user else "Flagged"
        traces.append(Trace(label, voltage_V[flagged], shown_A[flagged], "flagged"))
    if result.model is not None and drawable.any():
        line_A = result.model if lit else np.abs(result.model)
        # Beyond the data's own range the line would only stretch the axis.
        margin = 0.1 * np.ptp(shown_A[drawable])
        low_A = shown_A[drawable].min() - margin if lit else shown_A[drawable].min() / 2
        near = (line_A >= low_A) & (line_A <= shown_A[drawable].max() + (margin if lit else 20 * margin))
        if result.window_V and not light:
            near &= _until_it_departs(voltage_V, line_A / shown_A, result.window_V)
        line_V, first = np.unique(voltage_V[near], return_index=True)
        traces.append(Trace("Fit", line_V, line_A[near][first], "line"))
    return Plot(
        name="iv",
        title="I–V curve",
        x_label="Voltage (V)",
        y_label="Current (A)" if lit else "|Current| (A)",
        traces=tuple(traces),
        log_y=not lit,
        forward_sign=result.forward_sign,
    )


def _until_it_departs(voltage_V: FloatArray, ratio: FloatArray, window_V: tuple[float, float]) -> BoolArray:
    """Selects where to draw the fit: outside its window, only until it is off by a factor of 10."""
    far_V = voltage_V[(ratio < 0.1) | (ratio > 10)]
    low_V = far_V[far_V < window_V[0]].max(initial=-np.inf)
    return (voltage_V >= low_V) & (voltage_V <= far_V[far_V > window_V[1]].min(initial=np.inf))


def _residual_plot(result: CurveResult, model_A: FloatArray, fitted: BoolArray) -> Plot:
    """Plots the residuals relative to the fitted current, without the points near the noise floor."""
    floor_A = FitDetails.of(result).noise["floor_A"]
    clear = fitted & (np.abs(model_A) > 3 * CLEAR_FLOORS * floor_A)
    clear &= result.curve.voltage_V != 0  # no current flows there to compare with
    error_A, title = result.curve.measured - model_A, "Residuals of the fit"
    if "photocurrent_A" in result.parameters or np.count_nonzero(clear) < MIN_POINTS:
        voltage_V, residual, label = result.curve.voltage_V[fitted], error_A[fitted], "Measured − fit (A)"
    else:
        voltage_V, residual = result.curve.voltage_V[clear], 100 * error_A[clear] / model_A[clear]
        label = "(Measured − fit)/fit (%)"
        if np.count_nonzero(fitted & ~clear) > 1:
            title += ", above the noise floor"
    zero = Trace("Fit", np.array([voltage_V.min(), voltage_V.max()]), np.zeros(2), "line")
    traces = Trace("Measured", voltage_V, residual), zero
    return plot_of("residuals", title, ("Voltage (V)", label), *traces, forward_sign=result.forward_sign)
