"""A sample's C–V curves at two frequencies, combined at each temperature."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...options import Options
from ...results import CurveResult, MethodResult
from ..common.guard import NotApplicable, reason_for, rounded
from ..cv.verdict import analyze_cv
from .by_temperature import QUOTED_NEAR_K, temperature_groups, temperature_of

LEAST_RATIO = 1.5  # of the frequencies; nearer ones multiply the noise
FEWEST_SHARED = 5  # voltages
DISPERSION = 0.02  # of the capacitance: more than a meter's own difference between two frequencies


def two_frequencies(
    results: Sequence[CurveResult], options: Options
) -> tuple[list[CurveResult], MethodResult | None]:
    """The C–V results to use, and the method's own result; None if no temperature has two frequencies.

    The lowest and highest frequency of a temperature are combined, and stand for all of its curves. The
    method's parameters are those nearest to 300 K, and `details["curves"]` has every temperature's.
    """
    cv = [result for result in results if result.curve.spec.gives_doping and temperature_of(result) > 0]
    best, rows, failure = [], [], None
    for indices in temperature_groups([temperature_of(result) for result in cv]):
        group = [cv[index] for index in indices]
        known = sorted((r.curve.frequency_Hz, index) for index, r in enumerate(group) if r.curve.frequency_Hz)
        if known and known[-1][0] >= LEAST_RATIO * known[0][0]:
            try:
                with np.errstate(all="ignore"):
                    rows.append(_analysed(group[known[0][1]].curve, group[known[-1][1]].curve, options))
                group = [rows[-1][0]]
            except Exception as error:
                failure = MethodResult(skipped=reason_for(error))
        best += [result for result in group if result.verdict != "rejected"]
    if not rows:
        return best, failure
    result, row, _ = min(rows, key=lambda entry: abs(temperature_of(entry[0]) - QUOTED_NEAR_K))
    worst, method = (
        max(rows, key=lambda entry: abs(entry[1]["dispersion"]))[2],
        result.methods["mott_schottky"],
    )
    return best, replace(
        method,
        warnings=(*worst, *method.warnings),
        details={**row, "curves": [{**row, **result.parameters} for result, row, _ in rows]},
        plots=tuple(replace(plot, name=f"two_frequencies_{plot.name}") for plot in method.plots),
    )


def _analysed(low: Curve, high: Curve, options: Options) -> tuple[CurveResult, dict[str, Any], list[Notice]]:
    """The result of the combined curve, its row of details, and any warning of dispersion."""
    curve, series_ohm, dispersion = _combined(low, high)
    if (result := analyze_cv(curve, options)).verdict == "rejected":
        raise NotApplicable(result.methods["mott_schottky"].skipped)
    row = {"temperature_K": curve.temperature_K, "frequencies_Hz": [low.frequency_Hz, high.frequency_Hz]}
    row |= {"series_resistance_ohm": series_ohm, "dispersion": dispersion}
    return result, row, _dispersion_notices(low, high, series_ohm, dispersion)


def _combined(low: Curve, high: Curve) -> tuple[Curve, float | None, float]:
    """Returns the curve corrected for leakage and R_s, R_s in Ω, and the remaining dispersion.

    C = [f₁²C₁(1 + D₁²) − f₂²C₂(1 + D₂²)]/(f₁² − f₂²), for a capacitance with leakage across it and a
    resistance in series. Yang and Hu, IEEE Trans. Electron Devices 46, 1500 (1999). Without conductances
    nothing can be removed, and the curve is that of the higher frequency. The dispersion is the share
    by which the junction's capacitance is larger at the lower frequency.
    """
    if not low.usable.any():
        raise NotApplicable("the curve at the lower frequency has no valid readings")
    order = np.argsort(low.voltage_V[low.usable])
    low_V = low.voltage_V[low.usable][order]
    slack_V = 1e-3 * np.ptp(low_V)
    high = high.only(
        high.usable & (high.voltage_V >= low_V[0] - slack_V) & (high.voltage_V <= low_V[-1] + slack_V)
    )
    if len(np.unique(high.voltage_V)) < FEWEST_SHARED:
        raise NotApplicable(f"the two frequencies share fewer than {FEWEST_SHARED} voltages")

    def at_high_V(values: FloatArray) -> FloatArray:
        return np.interp(high.voltage_V, low_V, values[low.usable][order])

    capacitance_F = np.array([at_high_V(low.measured), high.measured])
    if low.conductance_S is None or high.conductance_S is None:
        return high, None, float(np.median(capacitance_F[0] / capacitance_F[1])) - 1
    omega = 2 * np.pi * np.array([[low.frequency_Hz], [high.frequency_Hz]], dtype=float)
    impedance = 1 / (
        np.array([at_high_V(low.conductance_S), high.conductance_S]) + 1j * omega * capacitance_F
    )
    weighted = -omega / impedance.imag  # ω²·C·(1 + D²)
    junction_F = (weighted[1] - weighted[0]) / (omega[1] ** 2 - omega[0] ** 2)
    # The series resistance is the one that leaves the same leakage at both frequencies.
    trials_ohm = np.linspace(0, max(float(np.nanmedian(impedance[1].real)), 0.0), 201)
    inner = 1 / (impedance - trials_ohm[:, None, None])
    best = int(np.abs(np.nanmedian(inner[:, 1].real - inner[:, 0].real, axis=1)).argmin())
    inner_F = inner[best].imag / omega
    curve = replace(high, capacitance_F=junction_F, conductance_S=None)
    return curve, float(trials_ohm[best]), float(np.nanmedian(inner_F[0] / inner_F[1])) - 1


def _dispersion_notices(low: Curve, high: Curve, series_ohm: float | None, dispersion: float) -> list[Notice]:
    if abs(dispersion) <= DISPERSION:
        return []
    low_Hz, high_Hz = (rounded(curve.frequency_Hz or 0.0, "Hz") for curve in (low, high))
    if dispersion < 0:
        cause = (
            "The cause is lead inductance or an uncorrected fixture. Repeat the open and short corrections"
        )
    elif series_ohm is None:
        cause = "The cause is traps or a series resistance. Record the conductance to tell which"
    else:
        cause = "Traps or interface states follow the lower frequency, so trust the higher"
    message = (
        f"Dispersion: the capacitance is {abs(dispersion):.1%} {'higher' if dispersion > 0 else 'lower'} at "
        f"{low_Hz} than at {high_Hz}. {cause}."
    )
    return [Notice("dispersion", message, caution=True)]
