"""Chooses the points of an I–V curve on which a published method works, and sets their errors.

Every method rests on the law V = V₀ + (n·kT/q)·ln I + R_s·I, with or without its last term. The default fit
says how much of the current is leakage, and where the knee is, at which I·R_s = n·kT/q. That only chooses
the window and sets the errors. Each method gets its numbers by its own procedure.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...branch import forward_branch
from ...constants import thermal_voltage_V
from ...curve import Curve, FloatArray, Notice
from ...fitting import DiodeFit, fit_diode
from ...results import Trace
from .default_fit import temperature_and_notices
from .forward_points import ForwardPoints, rough_slope_V
from .guard import NotApplicable, expected_sa_star_A_K2
from .regression import SIGNIFICANT_SIGMAS, LinearFit, correlation_penalty, fit_linear

Window = tuple[float, float] | None

FEWEST_POINTS = 4  # three unknowns, and one to show the noise
LEAST_POWER = 1.3  # of I ∝ V^power; a resistor has 1
LEAST_NOISE = 0.001  # in ln I. No real curve is straighter, so a window must not shrink to nothing.
PAST_KNEE = 2.5  # dV/d ln I over n·kT/q; it is 2 at the knee, and at Norde's minimum
WIDEST_TOLERANCE = 3.0  # times the best point's; a point beyond it has about a tenth of that one's weight
POOR_FIT = 0.05  # in ln I
NO_DIODE = "no part of the curve behaves as a diode in series with a resistor"


class Departures(NamedTuple):
    """How far each cause moves the ln I of each point from the law."""

    foot: FloatArray | float = 0.0  # the "−1" of the diode equation
    shunt: FloatArray | float = 0.0
    drop: FloatArray | float = 0.0  # across R_s, if the law lacks that term
    further: FloatArray | float = 0.0  # an R_s that changes with the current


@dataclass(frozen=True, eq=False)
class Survey:
    """The forward branch of a curve, and a window of it."""

    curve: Curve
    sign: int  # −1 where forward bias is negative in the curve
    fit: DiodeFit
    branch: ForwardPoints  # all forward points above the noise
    points: ForwardPoints  # the window
    has_rs: bool = True  # whether the method's law has the term R_s·I
    departures: Departures = field(default_factory=Departures)
    notices: tuple[Notice, ...] = ()

    @property
    def temperature_K(self) -> float:
        return temperature_and_notices(self.curve)[0]

    @property
    def thermal_V(self) -> float:
        return thermal_voltage_V(self.temperature_K)

    @property
    def log_emission(self) -> float:
        """ln(S·A*·T²/A); 0 where that is not known, which shifts a plot and changes no n, I_s or R_s."""
        sa_star = expected_sa_star_A_K2(self.curve)
        return math.log(sa_star * self.temperature_K**2) if sa_star else 0.0

    @property
    def emission_label(self) -> str:
        """How `log_emission` scales the current, for an axis label."""
        return "I/SA*T²" if expected_sa_star_A_K2(self.curve) else "I/1 A"

    @property
    def window_V(self) -> tuple[float, float]:
        """The window's lowest and highest voltage, in the curve's own signs."""
        ends_V = self.sign * self.points.voltage_V[[0, -1]]
        return float(ends_V.min()), float(ends_V.max())

    @property
    def line(self) -> LinearFit:
        """The law's V₀, n·kT/q and any R_s in the window, as a first estimate."""
        points = self.points
        columns = [1.0, points.log_current, points.current_A][: 2 + self.has_rs]
        return fit_linear(columns, points.voltage_V, points.sigma * points.slope_V)

    def perturbed(self) -> ForwardPoints:
        """The window's points with each of their errors."""
        foot, shunt, drop, further = self.departures
        return self.points.perturbed(np.broadcast_arrays(foot + drop, shunt, further))

    def traces(self) -> tuple[Trace, Trace]:
        """The branch for a plot against voltage: the points in the window, and the others."""
        rest = self.branch[~np.isin(self.branch.voltage_V, self.points.voltage_V)]
        return (
            Trace("fitted", self.points.voltage_V, np.exp(self.points.log_current)),
            Trace("left out", rest.voltage_V, np.exp(rest.log_current), "excluded"),
        )


def survey(curve: Curve, window_V: Window = None) -> Survey:
    """Surveys the user's window, or else the default one, for the law with R_s."""
    return in_window(whole_branch(curve), window_V)


def whole_branch(curve: Curve) -> Survey:
    """The forward points above the noise and without the meter's offset. The window holds them all."""
    if not curve.spec.gives_ideality:
        raise NotApplicable("needs an I–V curve")
    branch, fit = forward_branch(curve), fit_diode(curve)
    if branch.light_A is not None:
        raise NotApplicable("the cell is lit; only fit (with --lit) and Manificier's methods allow for light")
    voltage_V, current_A = branch.voltage_V[branch.clear], branch.current_A[branch.clear] - branch.zero_A
    if len(voltage_V) < FEWEST_POINTS:
        raise NotApplicable(f"fewer than {FEWEST_POINTS} forward points are above the noise")
    log_current = np.log(current_A)
    slope_V = rough_slope_V(voltage_V, log_current)
    if fit is None or not (np.ptp(log_current) > 1 and (voltage_V / slope_V).max() > LEAST_POWER):
        raise NotApplicable("the current never rises exponentially")
    sigma = branch.sigma_A[branch.clear] / current_A
    points = ForwardPoints(voltage_V, log_current, current_A, sigma, sigma, slope_V)
    return Survey(curve, branch.sign, fit, points, points)


def in_window(seen: Survey, window_V: Window, *, to_top: bool = False) -> Survey:
    """Narrows the survey to the user's window or to where the law holds, and sets the points' errors.

    1. The default window starts where the default fit's does, and goes on past the knee.
    2. The curve's departures from the law are estimated (`_departures`). All points share these errors.
    3. A point's tolerance² is noise² + m·Σ departure², where m is the number of points in an e-fold of
       current, because a departure does not average out. The methods weight each point by its tolerance.
       So n comes from the purest part of the exponential, and R_s from the top.
    4. Ends with too little weight to matter are left out. A law with R_s keeps the knee.

    Steps 3 and 4 are only for the default window. In the user's, the points are weighted by their noise.
    `to_top` extends the default window to the curve's top, unless the default fit found that R_s changes.
    """
    foot_V, knee_V, top_V = _landmarks_V(seen)
    if to_top and not (seen.fit.drift or seen.fit.second_junction):
        knee_V = top_V = seen.branch.voltage_V[-1]
    points = seen.branch.within(seen.sign * np.array(window_V) if window_V else [foot_V, top_V])
    if len(points) <= (terms := 2 + seen.has_rs):
        raise NotApplicable(f"fewer than {terms + 1} forward points above the noise lie in the window")
    flattening = np.maximum(seen.has_rs * points.slope_V * seen.fit.model.per_V, 1)  # of ln I, by R_s
    sigma, departures = _departures(seen, points)
    departures /= flattening
    if window_V is None:
        shared = np.maximum(points.slope_V / np.gradient(points.voltage_V), 1) * (departures**2).sum(axis=0)
        points = replace(points, tolerance=np.sqrt(sigma**2 + shared))
        if not np.isfinite(error := np.hypot(points.tolerance, LEAST_NOISE)).all():
            raise NotApplicable(NO_DIODE)
        best = error[(error * flattening).argmin()]  # of the point that says most about n
        counts = np.flatnonzero(error <= max(WIDEST_TOLERANCE * best, *np.sort(error)[: 2 * terms]))
        kept = slice(counts[0], max(counts[-1], seen.has_rs * points.voltage_V.searchsorted(knee_V)) + 1)
        points, sigma, departures = points[kept], sigma[kept], departures[:, kept]
    notices = tuple(_notices(replace(seen, points=points)))
    foot, shunt, drop, further = departures
    if seen.has_rs:  # R_s is that at the window's top, so what acts as a resistance there is no error
        as_resistance = points.current_A / points.slope_V
        further = further - further[-1] * as_resistance / as_resistance[-1]
    points = replace(points, sigma=sigma)
    return replace(seen, points=points, departures=Departures(foot, shunt, drop, further), notices=notices)


def _landmarks_V(seen: Survey) -> tuple[float, float, float]:
    """Where the default fit's window starts, a voltage just past the knee, and where the law ends."""
    fit, (foot_V, top_V) = seen.fit, seen.fit.points.voltage_V[[0, -1]]
    points = seen.branch
    at, slope = fit.model.at(points.voltage_V), points.slope_V * fit.model.per_V
    impurity = np.abs(np.log(at.through_A / at.forward_A)) + np.log(slope) ** 2
    is_above = np.arange(len(points)) >= np.where(points.voltage_V < foot_V, np.inf, impurity).argmin()
    knee_V = next(iter(points.voltage_V[is_above & (slope > PAST_KNEE)]), top_V)
    if fit.second_junction:
        shows = fit.second_junction.current_A(points.voltage_V) > points.sigma * points.current_A
        top_V = next(iter(points.voltage_V[is_above & shows]), top_V)
    return foot_V, knee_V, max(knee_V, top_V)


def _departures(seen: Survey, points: ForwardPoints) -> tuple[FloatArray, FloatArray]:
    """The noise together with any unexplained misfit, and a row for each of the `Departures`, all in ln I.

    The default fit gives the shunt and the "−1" of the diode equation, which count if they make the curve
    straighter. A law without R_s misses by the lesser of the fit's R_s and that of these points. What remains
    is fitted with a term in √I, for an R_s that changes. That term counts as far as it exceeds two sigmas.
    """
    model, columns = seen.fit.model, [1.0, points.log_current, points.current_A]
    at, own_correction = model.at(points.voltage_V), points.log_current - np.log(points.current_A)
    shunt, foot = np.log(at.through_A / at.emitted_A), np.log(at.emitted_A / at.forward_A) + own_correction

    def fit(excess: FloatArray, *terms: FloatArray) -> LinearFit:
        sigma_V = np.hypot(points.sigma, LEAST_NOISE) * points.slope_V
        return fit_linear([*columns, *terms], points.voltage_V + excess.sum(axis=0) / model.per_V, sigma_V)

    known = np.array([foot, shunt])
    known = min(known, 0 * known, key=lambda excess: fit(excess).scatter)
    line, further = fit(known), np.zeros(len(points))
    drop = (not seen.has_rs) * np.clip(line.coefficients[2], 0, model.rs_ohm) * model.per_V * points.current_A
    if line.freedom > 2:
        line = fit(known, shape := np.sqrt(points.current_A))
        variance = line.covariance[-1, -1] * max(line.scatter, 1) ** 2
        further = shape * model.per_V * math.sqrt(max(line.coefficients[-1] ** 2 - 2**2 * variance, 0))
        # A term that is large even at the foot, where the default fit holds, only mimics the law's own.
        further /= max(further.min() / POOR_FIT, 1)
    excess = (max(line.scatter, 1) * correlation_penalty(line.residuals)) ** 2 - 1
    unexplained = math.sqrt(excess / np.mean((points.slope_V / line.sigma) ** 2))
    return np.hypot(points.sigma, unexplained), np.array([*known, -drop, further])


def _notices(seen: Survey) -> Iterator[Notice]:
    """What the law's own line in the window shows to be wrong."""
    line, points = seen.line, seen.points
    if not line.coefficients[1] > 0:
        raise NotApplicable(NO_DIODE)
    misfit = np.sqrt(np.mean(np.maximum(line.residuals**2 - SIGNIFICANT_SIGMAS**2, 0) * points.sigma**2))
    if misfit > POOR_FIT:
        message = f"In this window the current misses the method's equation by {misfit:.0%} beyond its noise."
        yield Notice("poor_fit", message)
    if not seen.has_rs:
        return
    if drift := seen.fit.drift:
        trends = "rises with current (heating)", "falls with current (space-charge flow or injection)"
        message = (
            f"The series resistance {trends[bool(drift.high_ohm < drift.low_ohm)]}. This method assumes a "
            "constant one, so its R_s holds only for its window, and its n and barrier may be wrong."
        )
        yield Notice("current_dependent_rs", message)
    if np.sum(line.coefficients[2] * points.current_A < line.coefficients[1]) < FEWEST_POINTS - 1:
        message = "Fewer than three points of the window lie on the exponential, so n and I_s are uncertain."
        yield Notice("few_points", message)
