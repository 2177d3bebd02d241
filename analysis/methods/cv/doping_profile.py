"""Doping against depth, from the local slope of 1/C²."""

import math

import numpy as np

from ...constants import ELEMENTARY_CHARGE_C, VACUUM_PERMITTIVITY_F_PER_CM
from ...curve import BoolArray, Curve, FloatArray
from ...fitting.robust import scatter
from ...results import Plot, Trace, plot_of
from .capacitance import DepletionPoints
from .layer import FEWEST_PER_PART

MOST_PROFILE_POINTS = 60
SLOPE_NOISE = 0.03  # points are grouped until noise moves the slope between groups by about this share


def doping_slope_product(curve: Curve) -> float | None:
    """N times the slope of 1/C², which is 2/(q·ε·S²)."""
    permittivity = curve.material and curve.material.relative_permittivity
    if not (permittivity and curve.area_cm2):
        return None
    return 2 / (ELEMENTARY_CHARGE_C * permittivity * VACUUM_PERMITTIVITY_F_PER_CM * curve.area_cm2**2)


def doping_profile(points: DepletionPoints, chosen: BoolArray, curve: Curve) -> dict[str, FloatArray] | None:
    """N = 2/(q·ε·S²·d(1/C²)/dV) at the depth W = ε·S/C, from chords between groups of points."""
    product = doping_slope_product(curve)
    if product is None:
        return None
    x, y = points.reverse_V[chosen], points.inverse_square[chosen]
    noise = scatter(y)
    wanted = (SLOPE_NOISE * np.ptp(y) * np.sqrt(len(y)) / noise) ** (2 / 3) if noise > 0 else np.inf
    count = int(np.clip(wanted, FEWEST_PER_PART, MOST_PROFILE_POINTS))
    _, group = np.unique(np.rint((x - x[0]) / np.ptp(x) * count), return_inverse=True)
    x, y = (np.bincount(group, values) / np.bincount(group) for values in (x, y))
    slope = np.diff(y) / np.diff(x)
    rising = slope > 0
    permittivity_area_F_cm = 2 / (product * ELEMENTARY_CHARGE_C * (curve.area_cm2 or math.nan))
    return {
        "voltage_V": -points.sign * (x[1:] + x[:-1])[rising] / 2,
        "depth_cm": permittivity_area_F_cm * np.sqrt((y[1:] + y[:-1])[rising] / 2),
        "doping_cm3": product / slope[rising],
    }


def profile_plots(profile: dict[str, FloatArray] | None) -> tuple[Plot, ...]:
    if profile is None or not len(profile["depth_cm"]):
        return ()
    trace = Trace("local slope", profile["depth_cm"] * 1e4, profile["doping_cm3"])
    is_wide = bool(trace.y.max() > 10 * trace.y.min())
    return (
        plot_of("doping_profile", "Doping profile", ("Depth (µm)", "Doping (cm⁻³)"), trace, log_y=is_wide),
    )
