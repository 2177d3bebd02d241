"""A junction with one trap behind a series resistance, fitted to its admittance at several frequencies."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ...curve import FloatArray
from ...results import Estimate

ComplexArray = NDArray[np.complexfloating]

TERMS = ("capacitance_F", "leakage_S", "rs_ohm", "trap_capacitance_F", "ln_trap_Hz", "broadening")
WITHOUT_TRAP, WITH_TRAP, WITH_BROAD_TRAP = 3, 5, 6  # how many of the terms a model frees
_MOST_BROADENING = 0.9  # at 1 the step would be spread over all frequencies
_BEYOND_RANGE = math.log(30)  # a trap further outside the measured frequencies has no measurable effect
_TRAP_STARTS = 7  # over the measured range; the misfit has more than one minimum in the trap's frequency
_FINEST = 1e-6  # of |Y|: a meter gives six digits, so a smaller misfit is rounding


def junction_F(terms: FloatArray, frequency_Hz: Any) -> ComplexArray:
    """C + C_t / (1 + (j f/f_t)^(1 − α)). The imaginary part is the trap's loss, −G/ω."""
    capacitance_F, _, _, trap_F, ln_trap_Hz, broadening = terms
    return capacitance_F + trap_F / (1 + (1j * frequency_Hz / np.exp(ln_trap_Hz)) ** (1 - broadening))


def admittance_S(terms: FloatArray, frequency_Hz: FloatArray) -> ComplexArray:
    junction_S = terms[1] + 2j * np.pi * frequency_Hz * junction_F(terms, frequency_Hz)
    return junction_S / (1 + terms[2] * junction_S)


@dataclass(frozen=True)
class CircuitFit:
    terms: FloatArray  # in the order of TERMS
    covariance: FloatArray  # zero for the terms that were not free
    free: int
    squares: float  # the sum of the weighted residuals' squares

    def sigma(self, name: str) -> float:
        return math.sqrt(self.covariance[TERMS.index(name), TERMS.index(name)])

    def value(self, name: str) -> float:
        return float(self.terms[TERMS.index(name)])

    def estimate(self, name: str) -> Estimate:
        return Estimate(self.value(name), self.sigma(name))


@dataclass(frozen=True)
class Spectrum:
    frequency_Hz: FloatArray
    measured_S: ComplexArray
    has_conductance: bool  # without it, only the imaginary part is known
    noise_S: FloatArray  # up to a common factor

    @property
    def count(self) -> int:
        return len(self.frequency_Hz) * (1 + self.has_conductance)

    def residuals(self, terms: FloatArray) -> FloatArray:
        error = (self.measured_S - admittance_S(terms, self.frequency_Hz)) / self.noise_S
        return np.concatenate([error.imag, error.real]) if self.has_conductance else error.imag

    def weighted_after(self, fit: CircuitFit) -> "Spectrum":
        """Returns the spectrum with the most likely noise of the form √(|Y|² + floor²) for this fit."""
        size_S = np.abs(self.measured_S)

        def negative_log_likelihood(spectrum: Spectrum) -> float:
            variance = max(np.mean(spectrum.residuals(fit.terms) ** 2), _FINEST**2)
            return math.log(variance) + 2 * float(np.mean(np.log(spectrum.noise_S)))

        floors_S = (0.0, *np.geomspace(size_S.min(), np.median(size_S), 6))
        return min(
            (replace(self, noise_S=np.hypot(size_S, floor_S)) for floor_S in floors_S),
            key=negative_log_likelihood,
        )

    def fit(self, free: int, near: CircuitFit | None = None) -> CircuitFit:
        """The best of several starts, or the minimum next to an earlier fit."""
        starts = [near.terms] if near else self._starts(free)
        return min((self._fit_from(start, free) for start in starts), key=lambda fit: fit.squares)

    def _starts(self, free: int) -> list[FloatArray]:
        frequency_Hz, top = self.frequency_Hz, np.argmax(self.frequency_Hz)
        capacitance_F = self.measured_S.imag / (2 * np.pi * frequency_Hz)
        typical_F = float(np.median(capacitance_F))
        rs_ohm = (1 / self.measured_S[top]).real if self.has_conductance else self._scales()[2] / 10
        leakage_S = max(self.measured_S.real.min(), 0.0)
        if free == WITHOUT_TRAP:
            return [np.array([typical_F, leakage_S, rs_ohm, 0, 0, 0])]
        ends = np.log([frequency_Hz.min(), frequency_Hz.max()])
        return [
            np.array([0.9 * typical_F, leakage_S, rs_ohm / 2, 0.2 * typical_F, ln_Hz, 0])
            for ln_Hz in np.linspace(ends[0], ends[1], _TRAP_STARTS)
        ]

    def _scales(self) -> FloatArray:
        size_S = np.abs(self.measured_S)
        typical_F = np.median(self.measured_S.imag / (2 * np.pi * self.frequency_Hz))
        return np.array([typical_F, size_S.min(), 1 / size_S.max(), typical_F, 1, 1])

    def _fit_from(self, start: FloatArray, free: int) -> CircuitFit:
        scales, ln_Hz = self._scales(), np.log(self.frequency_Hz)
        varied = [index for index in range(free) if self.has_conductance or TERMS[index] != "leakage_S"]
        # Leakage and R_s may go negative, so that a zero has a correct uncertainty.
        low = np.array([0, -np.inf, -np.inf, 0, ln_Hz.min() - _BEYOND_RANGE, 0])[varied]
        high = np.array([np.inf] * 4 + [ln_Hz.max() + _BEYOND_RANGE, _MOST_BROADENING])[varied]

        def terms_of(scaled: FloatArray) -> FloatArray:
            terms = start.copy()
            terms[varied] = scaled * scales[varied]
            return terms

        found = least_squares(
            lambda scaled: self.residuals(terms_of(scaled)),
            np.clip((start / scales)[varied], low, high),
            bounds=(low, high),
            gtol=1e-14,
            max_nfev=60,
        )
        squares = max(2 * found.cost, self.count * _FINEST**2)
        variance = squares / (self.count - len(varied))
        # A term that the data leave open must get a huge variance, where a pseudo-inverse would give none.
        _, singular, rotation = np.linalg.svd(found.jac, full_matrices=False)
        spread = rotation.T / np.maximum(singular, 1e-12 * singular[0]) * scales[varied, None]
        covariance = np.zeros((len(TERMS), len(TERMS)))
        covariance[np.ix_(varied, varied)] = variance * spread @ spread.T
        return CircuitFit(terms_of(found.x), covariance, free, squares)
