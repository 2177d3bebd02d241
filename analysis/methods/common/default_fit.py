"""The default fit of a curve, for the methods that build on its n and barrier."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from ...constants import (
    ASSUMED_TEMPERATURE_K,
    ELEMENTARY_CHARGE_C,
    VACUUM_PERMITTIVITY_F_PER_CM,
    thermal_voltage_V,
)
from ...curve import Curve, FloatArray, Notice
from ...fitting.report import analyze_iv
from ...options import Options
from ...results import CurveResult, Estimate
from .guard import NotApplicable

Number = TypeVar("Number", float, FloatArray)

DOPING_RELATIVE_SIGMA = 0.2  # about what a wafer's data sheet allows, or C–V with the area 10 % off
NO_DOPING = "the doping is not known: give --doping, or a C–V curve of the same sample"


def temperature_and_notices(curve: Curve) -> tuple[float, tuple[Notice, ...]]:
    if curve.temperature_K is not None and 0 < curve.temperature_K < math.inf:
        return curve.temperature_K, ()
    message = f"No temperature is given, so {ASSUMED_TEMPERATURE_K:g} K is assumed."
    return ASSUMED_TEMPERATURE_K, (Notice("temperature_assumed", message),)


@dataclass(frozen=True)
class Contact:
    """A curve's default fit, and the depletion layer that follows from its barrier and the doping."""

    result: CurveResult
    temperature_K: float
    doping_cm3: float | None

    @classmethod
    def of(
        cls,
        curve: Curve,
        window_V: tuple[float, float] | None,
        doping_cm3: float | None,
        options: Options | None,
    ) -> "Contact":
        """Fits the curve. Raises NotApplicable if it is rejected."""
        if not curve.spec.gives_ideality:
            raise NotApplicable("needs an I–V curve")
        temperature_K, notices = temperature_and_notices(curve)
        options = replace(options or Options(), window_V=window_V)
        result = analyze_iv(replace(curve, temperature_K=temperature_K), options)
        if result.verdict == "rejected":
            raise NotApplicable(result.warnings[0].message)
        return cls(replace(result, warnings=(*result.cautions, *notices)), temperature_K, doping_cm3)

    @property
    def thermal_V(self) -> float:
        return thermal_voltage_V(self.temperature_K)

    @property
    def permittivity(self) -> float | None:
        """The material's, relative."""
        return self.result.curve.material and self.result.curve.material.relative_permittivity

    @property
    def built_in_V(self) -> float | None:
        """V_bi = φ_B − V_n. None unless the barrier, the doping and the material's constants are known."""
        if not (self.doping_cm3 and self.permittivity and (barrier := self.result.parameters["phi_b_eV"])):
            return None
        depth_eV = fermi_depth_eV(self.result.curve, self.temperature_K, self.doping_cm3)
        return None if depth_eV is None else barrier.value - depth_eV

    def field_V_cm(self, bending_V: Number) -> Number:
        """E = √(2qN·V/ε) at the metal, for this band bending."""
        per_V = 2 * ELEMENTARY_CHARGE_C * (self.doping_cm3 or math.nan) / VACUUM_PERMITTIVITY_F_PER_CM
        return (per_V / (self.permittivity or math.nan) * bending_V) ** 0.5  # pyright: ignore[reportReturnType]

    def needed(self, name: str) -> Estimate:
        if (found := self.result.parameters[name]) is None:
            raise NotApplicable(f"the fit gives no {name}: {self.result.null_reasons[name]}")
        return found


def density_of_states_cm3(at_300K_cm3: float, temperature_K: Number) -> Number:
    """N_c or N_v, which go as T^1.5."""
    return at_300K_cm3 * (temperature_K / 300) ** 1.5  # pyright: ignore[reportReturnType]


def fermi_depth_eV(curve: Curve, temperature_K: float, doping_cm3: float) -> float | None:
    """V_n = kT·ln(N_c/N). None if the material's N_c is not known."""
    if not (states_cm3 := curve.material and curve.material.density_of_states_300K_cm3):
        return None
    return thermal_voltage_V(temperature_K) * math.log(
        density_of_states_cm3(states_cm3, temperature_K) / doping_cm3
    )


def schottky_coefficient(relative_permittivity: float) -> float:
    """β in Δφ = β·√E, in eV·(cm/V)^½."""
    return math.sqrt(
        ELEMENTARY_CHARGE_C / (4 * math.pi * relative_permittivity * VACUUM_PERMITTIVITY_F_PER_CM)
    )
