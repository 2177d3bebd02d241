"""Finds the depletion capacitance in a C–V sweep, and the cause of its loss: leakage, R_s or a trap."""

from dataclasses import dataclass

import numpy as np

from ...curve import BoolArray, Curve, FloatArray
from ..common.guard import NotApplicable
from ..common.regression import CERTAIN_SIGMAS
from .layer import FEWEST_PER_PART, bin_medians, bin_starts, robust_spread

NEGLIGIBLE_DISSIPATION = 0.003  # D² is then under 10 ppm

LEAST_TRAP_LOSS = 0.01  # in D: a fixture's dielectric and the meter's phase error stay below it
FEWEST_FOR_TRAP = 12  # voltages
CLEAR_OF_CONDUCTION_V = 0.2  # nearer to zero bias the emission current has a conductance of its own
LEAKAGE_POWERS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)  # a sum of these powers of the bias fits any usual leakage


@dataclass(frozen=True, eq=False)
class DepletionPoints:
    """The usable points of a C–V curve, in order of growing reverse bias."""

    index: np.ndarray  # of each point in the curve
    reverse_V: FloatArray
    capacitance_F: FloatArray  # of the depletion layer alone
    dissipation: FloatArray | None
    sign: int  # −1 where forward bias is negative in the curve
    series_ohm: float | None  # set where the readings were converted to the series circuit

    @property
    def inverse_square(self) -> FloatArray:
        """1/C² in F⁻²."""
        return self.capacitance_F**-2


def depletion_points(curve: Curve, stray_capacitance_F: float) -> DepletionPoints:
    """Subtracts the stray capacitance, undoes the effect of a series resistance, and finds the polarity."""
    parallel_F = curve.measured - stray_capacitance_F
    index = np.flatnonzero(curve.usable & (parallel_F > 0) & np.isfinite(parallel_F**-2.0))
    if len(np.unique(curve.voltage_V[index])) < FEWEST_PER_PART:
        after = " once the stray capacitance is taken off" if stray_capacitance_F else ""
        raise NotApplicable(
            f"fewer than {FEWEST_PER_PART} voltages have a valid, positive capacitance{after}"
        )
    voltage_V, capacitance_F = curve.voltage_V[index], parallel_F[index]
    sign = _forward_sign(voltage_V, capacitance_F)
    dissipation = series_ohm = None
    if curve.conductance_S is not None and curve.frequency_Hz:
        susceptance_S = 2 * np.pi * curve.frequency_Hz * capacitance_F
        dissipation = np.abs(curve.conductance_S[index]) / susceptance_S
        dissipation = np.where(np.isfinite(dissipation), dissipation, 0.0)
        series_ohm = _series_resistance_ohm(-sign * voltage_V, dissipation, susceptance_S)
        if series_ohm is not None:
            capacitance_F = capacitance_F * (1 + dissipation**2)
    order = np.argsort(-sign * voltage_V, kind="stable")
    return DepletionPoints(
        index[order],
        -sign * voltage_V[order],
        capacitance_F[order],
        None if dissipation is None else dissipation[order],
        sign,
        series_ohm,
    )


def _series_resistance_ohm(
    reverse_V: FloatArray, dissipation: FloatArray, susceptance_S: FloatArray
) -> float | None:
    """Returns the series resistance if it causes the loss, and None if leakage does.

    C_s = C_p·(1 + D²) is the junction's capacitance only then: with leakage, C_p already is.
    Behind a resistance the conductance falls with the capacitance as the reverse bias grows, while leakage
    stays or grows. So a growing conductance is leakage. Otherwise the cause is whichever of R_s and the
    conductance is more nearly constant.
    """
    if np.median(dissipation) < NEGLIGIBLE_DISSIPATION:
        return None
    conductance_S, is_deep = dissipation * susceptance_S, reverse_V > np.median(reverse_V)
    if is_deep.any() and np.median(conductance_S[is_deep]) > np.median(conductance_S[~is_deep]):
        return None
    resistance_ohm = dissipation / (susceptance_S * (1 + dissipation**2))
    lossy = dissipation > 0
    in_series, in_parallel = (
        robust_spread(np.log(values[lossy])) for values in (resistance_ohm, conductance_S)
    )
    return float(np.median(resistance_ohm)) if in_series < in_parallel else None


def _forward_sign(voltage_V: FloatArray, capacitance_F: FloatArray) -> int:
    """The sign of the voltage towards which the capacitance rises.

    It uses the ranks of binned points, so that outlying or repeated readings cannot decide.
    """
    order = np.argsort(voltage_V)
    starts = bin_starts(voltage_V[order])
    bin_V, bin_F = (bin_medians(values[order], starts) for values in (voltage_V, capacitance_F))
    rank = np.argsort(np.argsort(bin_F))
    return 1 if (rank - rank.mean()) @ (bin_V - bin_V.mean()) >= 0 else -1


def trap_dissipation(points: DepletionPoints, used: BoolArray, fitted_stray_F: float) -> float | None:
    """The dissipation factor that is the same at every bias, if the curve clearly has one.

    G/ω goes as C² behind a series resistance, and mostly stays or grows with bias for leakage. A trap's
    charge is a fixed share of the layer's, so its G/ω goes as C. It then adds D·f_t/f to the capacitance,
    which one frequency cannot measure. A trap far faster than the signal has no loss, and is not found.
    """
    used = used & (points.reverse_V > CLEAR_OF_CONDUCTION_V)
    if points.dissipation is None or len(np.unique(points.reverse_V[used])) < FEWEST_FOR_TRAP:
        return None
    dissipation, layer_F = points.dissipation[used], points.capacitance_F[used]
    if np.median(dissipation) < LEAST_TRAP_LOSS:
        return None
    from scipy.optimize import nnls  # slow to import, and most curves are not lossy

    whole_F, bias = layer_F + fitted_stray_F, points.reverse_V[used] / points.reverse_V[used].max()
    whole = whole_F / whole_F.max()
    others = [layer_F**2 / whole_F / whole_F.max(), whole, *(bias**power / whole for power in LEAKAGE_POWERS)]
    shares, miss = nnls(np.column_stack([layer_F / whole_F, *others]), dissipation)
    miss_without = nnls(np.column_stack(others), dissipation)[1]
    variance = miss**2 / (len(dissipation) - np.count_nonzero(shares))
    is_clear = miss_without**2 - miss**2 > CERTAIN_SIGMAS**2 * variance
    return float(shares[0]) if is_clear and shares[0] > LEAST_TRAP_LOSS else None
