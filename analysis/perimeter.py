"""Splits leakage and capacitance into their area and edge parts, from diodes of several sizes."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .curve import FloatArray, Notice
from .errors import InputError
from .options import Options
from .results import CurveResult, Estimate, Findings, reasons_of, values_of
from .uncertainty import with_total
from .units import parse_quantity

FEWEST_SIZES = 3
PERIMETER_TAG = "perimeter"  # for a contact that is not round
_SAME_SIZE = 0.1  # in ln(area); contacts that differ by less are of one size
_LEAST_SCATTER = 0.002  # relative; no two contacts are more alike
_ASSUMED_SCATTER = 0.05  # where the diodes are too few to show theirs; as for an area that is not measured
_FAR_SCORE = 3.5  # robust standard deviations, as for a batch's outliers
_LEAST_FAR_RATIO = 1.5  # a diode nearer to the fit than this factor cannot spoil it
_NEGATIVE_SIGMAS = 3.0  # a part that is so far below zero refutes the model
_REACH_SLACK = 0.005  # a measured voltage may fall this share short of the level that was set

# Each part's name, and the power of the area by which an error in the areas moves it.
_CURRENT_PARTS = {"j_area_A_cm2": 1.0, "j_edge_A_cm": 0.5}
_CAPACITANCE_PARTS = {"c_area_F_cm2": 1.0, "c_edge_F_cm": 0.5, "c_stray_F": 0.0}


@dataclass(frozen=True)
class Contact:
    """One diode's size, and what was measured on it."""

    sample: str
    area_cm2: float
    perimeter_cm: float
    leakage_A: Estimate | None
    cv_results: Sequence[CurveResult]


def perimeter_cm(area_cm2: float, tags: Mapping[str, Any]) -> float | None:
    """The tag `perimeter` if there is one, or else that of a circle. None if the tag is not a length."""
    if PERIMETER_TAG not in tags:
        return 2 * math.sqrt(math.pi * area_cm2)
    text = str(tags[PERIMETER_TAG]).strip()
    try:
        length_cm = parse_quantity(text, "length")
    except InputError:
        return None
    return length_cm if length_cm > 0 and text[-1].isalpha() else None


def size_numbers(areas_cm2: Sequence[float]) -> list[int]:
    """For each area, the number of its size: 0 for the smallest."""
    numbers, number, start = {}, -1, -math.inf
    for area_cm2 in sorted(areas_cm2):
        if math.log(area_cm2) - start > _SAME_SIZE:
            number, start = number + 1, math.log(area_cm2)
        numbers[area_cm2] = number
    return [numbers[area_cm2] for area_cm2 in areas_cm2]


def split_by_perimeter(contacts: Sequence[Contact], at_V: float, options: Options) -> dict[str, Any]:
    """Fits, at the reverse bias `at_V`, for contacts of area S and perimeter P:

        |I| = j_area·S + j_edge·P          C = c_area·S + c_edge·P + c_stray

    Returns `at_V`, `frequency_Hz`, `parameters`, `null_reasons`, `warnings`, and the `points` of both fits.
    """
    frequency_Hz, capacitances_F = _capacitances_F(contacts, at_V, options.stray_capacitance_F)
    currents_A = [contact.leakage_A and contact.leakage_A.value for contact in contacts]
    fits = {"leakage": (_CURRENT_PARTS, currents_A)}
    if any(contact.cv_results for contact in contacts):
        fits["capacitance"] = (_CAPACITANCE_PARTS, capacitances_F)
    found: Findings = {}
    warnings, points = [], {}
    for what, (parts, values) in fits.items():
        measured = [(contact, value) for contact, value in zip(contacts, values, strict=True) if value]
        if len(set(size_numbers([contact.area_cm2 for contact, _ in measured]))) < FEWEST_SIZES:
            reason = (
                f"fewer than {FEWEST_SIZES} sizes have a {what} at −{at_V:g} V; choose the bias with --at"
            )
            found |= dict.fromkeys(parts, reason)
            continue
        estimates, used = _fit_parts(measured, parts, options.area_relative_sigma)
        found |= estimates
        points[what] = [
            {"sample": contact.sample, "area_cm2": contact.area_cm2, "perimeter_cm": contact.perimeter_cm}
            | {"value": value, "fitted": bool(is_used)}
            for (contact, value), is_used in zip(measured, used, strict=True)
        ]
        if used.sum() == len(parts):
            message = (
                f"The {what} fit has only as many diodes as parts, so their scatter is assumed to be "
                f"{100 * _ASSUMED_SCATTER:g} %. Measure more diodes."
            )
            warnings.append(Notice("perimeter_few_diodes", message))
        if far := [point["sample"] for point in points[what] if not point["fitted"]]:
            message = f"The {what} fit leaves out these, which lie far from the rest: {', '.join(far)}."
            warnings.append(Notice("perimeter_outliers", message))
    return {
        "at_V": at_V,
        "frequency_Hz": frequency_Hz,
        "parameters": values_of(found),
        "null_reasons": reasons_of(found),
        "warnings": warnings,
        "points": points,
    }


def _capacitances_F(
    contacts: Sequence[Contact], at_V: float, stray_F: float
) -> tuple[float | None, list[float | None]]:
    """The frequency at which most contacts were measured (the highest of equals), and each capacitance."""
    counts = Counter(result.curve.frequency_Hz for contact in contacts for result in contact.cv_results)
    frequency_Hz = max(counts, key=lambda hertz: (counts[hertz], hertz or 0), default=None)

    def capacitance_F(contact: Contact) -> float | None:
        for result in (result for result in contact.cv_results if result.curve.frequency_Hz == frequency_Hz):
            curve = result.curve
            usable = curve.usable & (curve.measured > max(stray_F, 0.0))
            reverse_V = -result.forward_sign * curve.voltage_V[usable]
            slack_V = _REACH_SLACK * at_V
            if usable.any() and reverse_V.min() - slack_V <= at_V <= reverse_V.max() + slack_V:
                order = reverse_V.argsort()
                inverse_square = (curve.measured[usable][order] - stray_F) ** -2.0  # nearly linear in V
                return float(np.interp(at_V, reverse_V[order], inverse_square) ** -0.5)
        return None

    return frequency_Hz, [capacitance_F(contact) for contact in contacts]


def _fit_parts(
    measured: Sequence[tuple[Contact, float]], parts: Mapping[str, float], area_relative_sigma: float
) -> tuple[Findings, np.ndarray]:
    """Each part or the reason why it has no value, and which diodes the fit used.

    Diodes scatter by a share of their value, so the fit is by least squares in the logarithm. The variance
    is the largest of: that of the residuals, that of the sizes' mean residuals (which shows a model that
    misses), and the least that real contacts have.
    """
    values = np.array([value for _, value in measured])
    design = np.array([[contact.area_cm2, contact.perimeter_cm, 1.0] for contact, _ in measured])
    design = design[:, : len(parts)]
    sizes = np.array(size_numbers(design[:, 0].tolist()))
    used = _near_their_size(np.log(values / design[:, 0]), sizes)
    design, values, sizes = design[used], values[used], sizes[used]
    coefficients = _fit_logarithm(design, values)
    model = design @ coefficients
    residuals, counts = np.log(values / model), np.bincount(sizes)
    freedom = len(values) - len(parts)
    variances = [
        _LEAST_SCATTER**2,
        float(residuals @ residuals) / freedom if freedom else _ASSUMED_SCATTER**2,
    ]
    if (size_freedom := len(counts) - len(parts)) > 0:
        variances.append(float(np.sum(np.bincount(sizes, residuals) ** 2 / counts)) / size_freedom)
    jacobian = design / model[:, None]
    scales = np.linalg.norm(jacobian, axis=0)
    if np.linalg.matrix_rank(jacobian / scales, tol=1e-6) < len(parts):
        return dict.fromkeys(parts, "the perimeters are proportional to the areas"), used
    inverse = np.linalg.pinv(jacobian / scales)
    sigmas = math.sqrt(max(variances)) * np.linalg.norm(inverse, axis=1) / scales
    if (coefficients < -_NEGATIVE_SIGMAS * sigmas).any():
        reason = "one part comes out negative, so these diodes do not follow the model; check their areas"
        return dict.fromkeys(parts, reason), used
    estimates: Findings = {}
    for (name, power), value, sigma in zip(
        parts.items(), coefficients.tolist(), sigmas.tolist(), strict=True
    ):
        estimates[name] = with_total(Estimate(value, sigma), area=power * area_relative_sigma * value)
    return estimates, used


def _near_their_size(log_densities: FloatArray, sizes: np.ndarray) -> np.ndarray:
    """False for a diode far from the median of its size, where three or more diodes have that size."""
    counts = np.bincount(sizes)
    medians = np.array([np.median(log_densities[sizes == size]) for size in range(len(counts))])
    distances, can_judge = np.abs(log_densities - medians[sizes]), counts[sizes] >= 3
    if not can_judge.any():
        return ~can_judge
    # The diode that is its size's median says nothing of the scatter.
    spread = np.median(informative) / 0.6745 if len(informative := distances[distances > 0]) > 2 else 0.0
    is_far = can_judge & (distances > max(_FAR_SCORE * spread, math.log(_LEAST_FAR_RATIO)))
    return ~is_far | (np.bincount(sizes, ~is_far)[sizes] == 0)


def _fit_logarithm(design: FloatArray, values: FloatArray) -> FloatArray:
    """The coefficients c that minimise Σ ln²(value/(design·c)), starting from the area alone."""
    from scipy.optimize import least_squares  # slow to import, and most batches have one size

    alone = np.exp(np.mean(np.log(values[:, None] / design), axis=0))  # each part, if it were the only one
    with np.errstate(invalid="ignore"):  # the solver shortens a step that makes the model negative
        shares = least_squares(
            lambda shares: np.log(design @ (shares * alone) / values), np.eye(len(alone))[0], gtol=1e-12
        )
    return shares.x * alone
