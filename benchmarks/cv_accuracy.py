"""The C–V analysis on curves from a numerical solution of Poisson's equation.

python benchmarks/cv_accuracy.py [CURVES_OF_EACH_KIND [SEED]]

Exits 1 if `total` covers the barrier or the doping of under 90 % of the evenly doped diodes.
"""

import math
import sys
from collections.abc import Iterator

import numpy as np
from scipy import constants, linalg

from diodebench.analysis import Curve, analyze_curve, find_material

EVEN = ("even", "stray", "punch-through", "punch-through and stray", "leakage", "series resistance")
UNEVEN = ("graded", "stepped")
SILICON = find_material("n-Si")
PERMITTIVITY_F_CM, THERMAL_V = 11.7 * constants.epsilon_0 / 100, constants.k * 300 / constants.e
FREQUENCY_HZ, NODES = 1e6, 600


def capacitance_F_cm2(
    step_cm: float, doping_cm3: np.ndarray, barrier_eV: float, reverse_V: np.ndarray
) -> Iterator[float]:
    """dQ/dV of a Schottky contact, by Newton's method on Poisson's equation with Boltzmann's electrons."""
    charge = constants.e * step_cm**2 / PERMITTIVITY_F_CM / THERMAL_V
    level = np.log(doping_cm3)  # ln(n/cm⁻³)
    bands = np.ones((3, len(level)))
    for bias_V in reverse_V:
        at_metal = math.log(SILICON.density_of_states_300K_cm3) - (barrier_eV + bias_V) / THERMAL_V
        for _ in range(500):
            electrons_cm3 = np.exp(level)
            miss = np.diff([at_metal, *level, math.log(doping_cm3[-1])], 2) + charge * (
                doping_cm3 - electrons_cm3
            )
            bands[1] = -2 - charge * electrons_cm3
            change = linalg.solve_banded((1, 1), bands, -miss)
            level = np.minimum(level + change, np.maximum(level, np.log(doping_cm3)) + 1)
            if np.abs(change).max() < 1e-7:
                break
        response = linalg.solve_banded((1, 1), bands, -np.eye(1, len(level))[0])
        yield PERMITTIVITY_F_CM * (1 - response[0]) / step_cm


def diode(kind: str, seed: int) -> tuple[Curve, float, float]:
    """A noisy curve, its true barrier in eV, and its mean doping in cm⁻³ over the depths that it reaches."""
    random = np.random.default_rng([seed, *kind.encode()])

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    barrier_eV, surface_cm3, top_V = random.uniform(0.7, 0.9), between(1e15, 1e17), between(3, 20)
    reverse_V = np.linspace(0, top_V, random.choice([21, 41, 101]))
    width_cm = math.sqrt(2 * PERMITTIVITY_F_CM * (top_V + 1) / (constants.e * surface_cm3))
    depth = np.arange(1, NODES + 1) * 2 / NODES  # in widths
    profile, factor = np.ones(NODES), between(1.2, 3) ** random.choice([-1, 1])
    if kind == "graded":
        profile = factor ** np.minimum(depth, 1.2)
    elif kind == "stepped":
        profile[depth > random.uniform(0.5, 0.85)] = factor
    elif "punch-through" in kind:
        profile[depth > random.uniform(0.6, 0.85)] = 300
    per_cm2 = np.array(
        [*capacitance_F_cm2(depth[0] * width_cm, surface_cm3 * profile, barrier_eV, reverse_V)]
    )
    area_cm2, omega = between(3e-11, 1e-9) / per_cm2[0], 2 * math.pi * FREQUENCY_HZ
    admittance_S = 1j * omega * area_cm2 * per_cm2
    loss = between(0.02, 0.5)
    if kind == "leakage":
        admittance_S += loss * abs(admittance_S[-1]) * (1 + reverse_V) / (1 + top_V)
    elif kind == "series resistance":
        admittance_S = 1 / (1 / admittance_S + loss / abs(admittance_S[0]))
    elif "stray" in kind:
        admittance_S += 1j * omega * between(2e-13, 5e-12)
    # Half of the meters have a noise that is a share of the reading, and half a constant one.
    noise_S = between(5e-5, 3e-3) * np.abs(admittance_S if seed % 2 else admittance_S.mean())
    admittance_S += noise_S * (random.normal(size=(len(reverse_V), 2)) @ [1, 1j])
    curve = Curve(
        voltage_V=-reverse_V,
        capacitance_F=admittance_S.imag / omega,
        conductance_S=admittance_S.real,
        frequency_Hz=FREQUENCY_HZ,
        temperature_K=300.0,
        area_cm2=area_cm2,
        material=SILICON,
    )
    first, last = PERMITTIVITY_F_CM / per_cm2[[0, -1]] / width_cm
    mean = profile[(depth > first) & (depth < last)].mean() if kind in UNEVEN else 1.0
    return curve, barrier_eV, surface_cm3 * mean


def outcomes(diodes: list[tuple[Curve, float, float]]) -> Iterator[list[float]]:
    for curve, barrier_eV, doping_cm3 in diodes:
        result = analyze_curve(curve)
        row = [result.verdict == "ok", "stray_capacitance_F" in result.parameters]
        for name, true, unit in (
            ("phi_b_eV", barrier_eV, 1e-3),
            ("doping_cm3", doping_cm3, doping_cm3 / 100),
        ):
            found = result.parameters[name]
            row += [abs(found.value - true) / unit, found.total / unit] if found else [math.nan, math.nan]
        yield row


def row(kind: str, diodes: list[tuple[Curve, float, float]]) -> float:
    """Prints a row of the table. Returns the share of the diodes whose totals cover both values."""
    ok, stray, error_meV, total_meV, error_percent, total_percent = np.array([*outcomes(diodes)]).T
    covered, far = error_meV <= 2 * total_meV, (ok > 0) & (error_meV > 3 * total_meV)
    counts = [int(column.sum()) for column in (ok, stray, covered, far, error_percent <= 2 * total_percent)]
    sizes = [f"{np.nanmedian(column):.1f}" for column in (error_meV, total_meV, error_percent)]
    print("| " + " | ".join(map(str, [kind, len(diodes), *counts, *sizes])) + " |", flush=True)
    return float(np.mean(covered & (error_percent <= 2 * total_percent)))


def main(count: int = 40, first: int = 1000) -> bool:
    print(
        "| Kind | Curves | `ok` | Stray fitted | φ_B within 2 × `total` | `ok`, yet φ_B off by 3 × `total` "
        "| N within 2 × `total` | Median error of φ_B, meV | Its median `total`, meV | Median error of N, % |"
    )
    print("|---" * 10 + "|")
    shares = {kind: row(kind, [diode(kind, first + seed) for seed in range(count)]) for kind in EVEN + UNEVEN}
    return bool(np.mean([shares[kind] for kind in EVEN]) >= 0.9)


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
