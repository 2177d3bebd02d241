"""Analyses and plots a C–f sweep: junction capacitance, series resistance, dispersion and a trap."""

import math
from dataclasses import replace

import numpy as np

from ...curve import BoolArray, Curve, Notice, too_few_points
from ...details import CFDetails
from ...options import Options
from ...results import CurveResult, Estimate, Findings, Plot, Trace, plot_of, rejected_result, values_of
from ...uncertainty import LIMIT_TO_SIGMA
from ..common.curve_result import curve_result, reading_traces
from ..common.guard import rounded
from ..common.regression import SIGNIFICANT_SIGMAS, fit_linear
from .circuit import WITH_BROAD_TRAP, WITH_TRAP, WITHOUT_TRAP, CircuitFit, Spectrum, admittance_S, junction_F

TRAP_PARAMETERS = ("trap_frequency_Hz", "trap_capacitance_F")
PARAMETERS = ("capacitance_F", "rs_ohm", "rp_ohm", "dispersion_percent", *TRAP_PARAMETERS)
FEWEST_FREQUENCIES = 4
FEWEST_FOR_A_TRAP = 8  # six terms need more points than three
# The fall in χ² that further terms must bring. Noise alone gives as much about once in 20,000 curves.
LEAST_CHI2_GAIN = 20.0
# Of |Y|, where the curve states none: the basic accuracy of a bench LCR meter, in size and in phase.
USUAL_ACCURACY = 5e-4
SMALLEST_TRAP_STEP = 0.005  # of the capacitance; cables and a meter's ranges make smaller steps
MOST_RANGE_LOST = 2.0  # flagged readings may narrow the frequency range by this factor without a warning
LARGEST_MISFIT = 0.01  # rms, of |Y|
_LINE_POINTS = 200


def analyze_cf(curve: Curve, options: Options) -> CurveResult:
    """Fits Y = 1/(R_s + 1/Y_j), with Y_j = 1/R_p + jω[C + C_t/(1 + (j f/f_t)^(1−α))].

    The trap's terms, and its broadening α, are kept only if they improve the fit. f_t is where
    the trap's G/ω peaks. It holds for a small signal and one trap, or one band of them.

    Returns
    -------
    CurveResult
        `capacitance_F` (the junction's, above the trap's step), `rs_ohm`, `rp_ohm`,
        `dispersion_percent` (how far the junction's capacitance at the lowest frequency exceeds that
        at the highest), `trap_frequency_Hz` and `trap_capacitance_F`.

    References
    ----------
    D. L. Losee, J. Appl. Phys. 46, 2204 (1975). K. S. Cole and R. H. Cole, J. Chem. Phys. 9, 341 (1941).
    """
    frequency_Hz = curve.swept
    used = curve.usable & (frequency_Hz > 0) & (curve.measured != 0)
    conductance_S = curve.conductance_S
    if conductance_S is not None and np.isfinite(conductance_S[used]).any():
        used &= np.isfinite(conductance_S)
    else:
        conductance_S = None
    if notice := too_few_points(curve, len(set(frequency_Hz[used])), FEWEST_FREQUENCIES):
        return rejected_result(curve, PARAMETERS, notice)
    capacitance_F = (curve.measured - options.stray_capacitance_F)[used]
    if np.percentile(capacitance_F, 25) <= 0:
        message = (
            "The capacitance is not above zero: the contact is open, or the diode conducts. "
            "Check the contact and the bias."
        )
        return rejected_result(curve, PARAMETERS, Notice("no_depletion_layer", message))
    measured_S = 2j * np.pi * frequency_Hz[used] * capacitance_F
    measured_S += 0 if conductance_S is None else conductance_S[used]
    spectrum = Spectrum(frequency_Hz[used], measured_S, conductance_S is not None, np.abs(measured_S))
    with np.errstate(all="ignore"):
        return _result(curve, used, *_best_fit(spectrum), options)


def _best_fit(spectrum: Spectrum) -> tuple[Spectrum, CircuitFit]:
    if len(set(spectrum.frequency_Hz)) < FEWEST_FOR_A_TRAP:
        return spectrum, spectrum.fit(WITHOUT_TRAP)
    sharp = spectrum.fit(WITH_TRAP)
    spectrum = spectrum.weighted_after(sharp)
    best, sharp = spectrum.fit(WITHOUT_TRAP), spectrum.fit(WITH_TRAP, sharp)
    for richer in (sharp, spectrum.fit(WITH_BROAD_TRAP, sharp)):
        gain = (spectrum.count - richer.free) * math.log(best.squares / richer.squares)
        if gain > LEAST_CHI2_GAIN and abs(_model_dispersion(spectrum, richer.terms)) > SMALLEST_TRAP_STEP:
            best = richer
    return spectrum, best


def _model_dispersion(spectrum: Spectrum, terms: np.ndarray) -> float:
    ends_Hz = np.array([spectrum.frequency_Hz.min(), spectrum.frequency_Hz.max()])
    low_F, high_F = junction_F(terms, ends_Hz).real
    return float(low_F / high_F - 1)


def _dispersion_percent(spectrum: Spectrum, fit: CircuitFit) -> Estimate:
    if fit.free > WITHOUT_TRAP:
        value = _model_dispersion(spectrum, fit.terms)
        steps = 1e-3 * np.sqrt(np.diag(fit.covariance))
        moved = np.array([_model_dispersion(spectrum, fit.terms + step) for step in np.diag(steps)])
        gradient = np.divide(moved - value, steps, out=np.zeros_like(steps), where=steps > 0)
        return Estimate(100 * value, 100 * math.sqrt(max(gradient @ fit.covariance @ gradient, 0.0)))
    # That model has no dispersion, so it is read from the slope of what the fit leaves over.
    frequency_Hz = spectrum.frequency_Hz
    susceptance_S = 2 * np.pi * frequency_Hz * fit.value("capacitance_F")
    left_over = (spectrum.measured_S - admittance_S(fit.terms, frequency_Hz)).imag / susceptance_S
    along = np.log(frequency_Hz.max() / frequency_Hz) / np.ptp(np.log(frequency_Hz))
    line = fit_linear([1.0, along], 100 * left_over, spectrum.noise_S / susceptance_S)
    return Estimate(float(line.coefficients[1]), line.scatter * math.sqrt(line.covariance[1, 1]))


def _result(
    curve: Curve, used: BoolArray, spectrum: Spectrum, fit: CircuitFit, options: Options
) -> CurveResult:
    accuracy = LIMIT_TO_SIGMA * ((curve.accuracy and curve.accuracy.measured_gain) or USUAL_ACCURACY)
    size_S, leakage_S = np.abs(spectrum.measured_S), fit.value("leakage_S")
    # An error of the meter's phase looks like a resistance, in series or in parallel.
    meter = {"rs_ohm": accuracy / size_S.max(), "dispersion_percent": 100 * accuracy}
    least_ohm = SIGNIFICANT_SIGMAS * math.hypot(fit.sigma("rs_ohm"), meter["rs_ohm"])
    found: Findings = {
        "capacitance_F": fit.estimate("capacitance_F"),
        "rs_ohm": f"it is below {rounded(least_ohm, 'Ω')}, the least that these frequencies can show",
        "rp_ohm": "no leakage shows" if spectrum.has_conductance else "the conductance was not recorded",
        "dispersion_percent": _dispersion_percent(spectrum, fit),
    }
    if fit.value("rs_ohm") > least_ohm:
        found["rs_ohm"] = fit.estimate("rs_ohm")
    if leakage_S > SIGNIFICANT_SIGMAS * math.hypot(fit.sigma("leakage_S"), accuracy * size_S.min()):
        found["rp_ohm"] = Estimate(1 / leakage_S, fit.sigma("leakage_S") / leakage_S**2)
        meter["rp_ohm"] = accuracy * size_S.min() / leakage_S**2
    notices = [*_add_trap(spectrum, fit, found), *_narrow_range_notices(curve, spectrum)]
    meter |= {
        name: accuracy * value.value for name, value in values_of(found).items() if value and name[-1] == "F"
    }
    misfit = math.sqrt(np.mean(replace(spectrum, noise_S=size_S).residuals(fit.terms) ** 2))
    if misfit > LARGEST_MISFIT:
        message = (
            f"The equivalent circuit misses the readings by {misfit:.1%} rms. The cause may be noise, "
            "several traps or the cables. Repeat the open and short corrections."
        )
        notices.append(Notice("poor_fit", message))
    stray_F, bias_V = options.stray_capacitance_F, float(np.median(curve.voltage_V[curve.usable]))
    details = CFDetails(bias_V, misfit, fit.value("broadening"), stray_F, fit.terms.tolist())
    model_F = admittance_S(fit.terms, curve.swept).imag / (2 * np.pi * curve.swept) + stray_F
    parts = {name: {"instruments": shift} for name, shift in meter.items()}
    return curve_result(curve, found, parts, notices, details=vars(details), model=model_F, fitted=used)


def _narrow_range_notices(curve: Curve, spectrum: Spectrum) -> list[Notice]:
    """Warns if flagged readings have narrowed the frequency range, as they do for a leaky diode."""
    low_Hz, high_Hz = spectrum.frequency_Hz.min(), spectrum.frequency_Hz.max()
    if high_Hz / low_Hz * MOST_RANGE_LOST >= np.nanmax(curve.swept) / curve.swept[curve.swept > 0].min():
        return []
    span = f"{rounded(low_Hz, 'Hz')} to {rounded(high_Hz, 'Hz')}"
    message = (
        f"Flagged readings were left out, so the results hold only from {span}. Check the diode for leakage."
    )
    return [Notice("flagged_readings", message, caution=True)]


def _add_trap(spectrum: Spectrum, fit: CircuitFit, found: Findings) -> list[Notice]:
    """Enters the trap's parameters, or the reason why there are none."""
    low_Hz, high_Hz = spectrum.frequency_Hz.min(), spectrum.frequency_Hz.max()
    if fit.free == WITHOUT_TRAP:
        few = len(set(spectrum.frequency_Hz)) < FEWEST_FOR_A_TRAP
        reason = f"a trap needs {FEWEST_FOR_A_TRAP} frequencies" if few else "no trap shows in this range"
        found |= dict.fromkeys(TRAP_PARAMETERS, reason)
        return []
    trap_Hz, trap_F = math.exp(fit.value("ln_trap_Hz")), fit.value("trap_capacitance_F")
    if not low_Hz <= trap_Hz <= high_Hz or fit.sigma("ln_trap_Hz") > 1:
        found |= dict.fromkeys(
            TRAP_PARAMETERS, "the middle of the step is not within the measured frequencies"
        )
        top_F = float(junction_F(fit.terms, high_Hz).real)
        found["capacitance_F"] = Estimate(top_F, top_F * math.sqrt(fit.squares / spectrum.count))
        message = (
            "The capacitance changes with frequency, but the step is not all in range. "
            f"C is that at {rounded(high_Hz, 'Hz')}. Widen the range, or change the temperature."
        )
        return [Notice("step_out_of_range", message, caution=True)]
    found["trap_frequency_Hz"] = Estimate(trap_Hz, trap_Hz * fit.sigma("ln_trap_Hz"))
    found["trap_capacitance_F"] = fit.estimate("trap_capacitance_F")
    if trap_F > fit.value("capacitance_F"):
        # A capacitor behind a resistance, beside a stray one, has exactly a trap's admittance.
        message = (
            f"The step at {rounded(trap_Hz, 'Hz')} takes most of the capacitance. A series resistance of "
            f"{rounded(1 / (math.tau * trap_Hz * trap_F), 'Ω')} beside a stray capacitance would look the "
            "same: compare R_s from I–V, and measure the open correction."
        )
        return [Notice("trap_or_resistance", message, caution=True)]
    message = (
        f"A trap responds to the AC signal up to {rounded(trap_Hz, 'Hz')}. For the doping and the barrier, "
        "measure C–V well above that."
    )
    return [Notice("trap", message)]


def cf_plots(result: CurveResult) -> tuple[Plot, ...]:
    """Plots C and G/ω. In G/ω, a trap is a peak and R_s a rise towards high frequency."""
    curve, capacitance_line, loss_line = result.curve, [], []
    if result.fitted is not None:
        details = CFDetails.of(result)
        fitted_Hz = curve.swept[result.fitted]
        line_Hz = np.geomspace(fitted_Hz.min(), fitted_Hz.max(), _LINE_POINTS)
        line_F = admittance_S(np.array(details.circuit), line_Hz) / (2 * np.pi * line_Hz)
        capacitance_line = [Trace("Fit", line_Hz, line_F.imag + details.stray_capacitance_F, "line")]
        loss_line = [Trace("Fit", line_Hz, line_F.real, "line")]
        if trap := result.parameters["trap_frequency_Hz"]:
            at_Hz = np.array([trap.value])
            loss_line.append(Trace("Trap", at_Hz, np.interp(at_Hz, line_Hz, line_F.real), "marker"))
    traces, x_label = (*reading_traces(curve, curve.measured, 0.0), *capacitance_line), "Frequency (Hz)"
    plots = [plot_of("cf", "C–f curve", (x_label, "Capacitance (F)"), *traces, log_x=True)]
    if curve.conductance_S is not None:
        with np.errstate(all="ignore"):
            traces = *reading_traces(curve, curve.conductance_S / (2 * np.pi * curve.swept), 0.0), *loss_line
        plots.append(plot_of("loss", "Loss against frequency", (x_label, "G/ω (F)"), *traces, log_x=True))
    return tuple(plots)
