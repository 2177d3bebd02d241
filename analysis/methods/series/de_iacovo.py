"""De Iacovo's procedure, which needs no material constant."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...fitting import DiodeEquation
from ...options import Options
from ...results import CurveResult, Estimate, MethodResult, Plot, Trace, plot_of
from ..common.forward_points import ForwardPoints, estimate
from ..common.guard import NotApplicable, expected_sa_star_A_K2, guarded, missing_emission_constants
from ..common.outcome import shown_resistance
from ..common.regression import SIGNIFICANT_SIGMAS, solve_stack
from ..common.survey import FEWEST_POINTS, Survey, Window, in_window, whole_branch
from ..single_curve.chords import cheung_line, chords
from .by_temperature import DEFAULTS, diode_curves, evenly, richardson_line, thinned

MOST_CURVES_DRAWN, MOST_TABLE_POINTS = 6, 50
TOP_SHARE = 0.4  # of the highest current; an n that changes with bias may settle above it
SETTLED_N = 0.1  # relative: the most by which it may still change there


class CurveSteps(NamedTuple):
    """What the first steps give, which each curve takes on its own."""

    seen: Survey  # its window is the straightest part
    rs_ohm: Estimate
    n: Estimate
    log_is: Estimate  # the left side of eq. 6, plus ln T²
    best: int  # the point of the window that the line fits best

    @property
    def shown(self) -> ForwardPoints:
        """Some of the forward points, for n(V) and the rebuilt curve."""
        return self.seen.branch[evenly(len(self.seen.branch), MOST_TABLE_POINTS)]


@guarded
def de_iacovo(results: Sequence[CurveResult], *, options: Options = DEFAULTS) -> MethodResult:
    """De Iacovo's method: finds φ₀ (eV) and S·A* (A/K²) from a Richardson plot corrected for R_s and n.

    The line is ln(I/T²) − ln[exp(q(V − I·R_s)/(n·kT)) − 1] = ln(S·A*) − qφ₀/kT.

    At each temperature, R_s comes from Cheung's plot and n from the straightest part of ln I against
    V − I·R_s. One point of that part enters the plot. `details["curves"]` has I_s (eq. 8), n(V) (eq. 9)
    and, if the area and A* are known, φ(T) (eq. 10). Valid for a constant R_s, and an n that is constant
    in some range. De Iacovo et al., IEEE Trans. Electron Devices (2015).
    """
    curves, done = thinned(diode_curves(results)), list[CurveSteps]()

    def ordinate(result: CurveResult) -> Estimate:
        done.append(steps := curve_steps(result.curve))
        return Estimate(steps.log_is.value - 2 * math.log(steps.seen.temperature_K), steps.log_is.sigma)

    words = "de_iacovo", "Corrected Richardson plot", "ln(I/T²) − ln[exp(qV_d/nkT) − 1]"
    line = richardson_line(curves, ordinate, options, *words)
    barrier, log_sa_star = line.parameters["phi_b0_eV"], line.details["log_sa_star"].value
    assert barrier is not None
    log_is = np.array(
        [log_sa_star + 2 * math.log(seen.temperature_K) - barrier.value / seen.thermal_V for seen, *_ in done]
    )
    rows = list(map(_row, done, log_is))
    details = {**line.details, "curves": rows}
    if expected_sa_star_A_K2(curves[0].curve) is None:
        details["phi_b_eV_missing"] = missing_emission_constants(curves[0].curve)
    drifts = [
        notice for steps in done for notice in steps.seen.notices if notice.code == "current_dependent_rs"
    ]
    notices = [*line.warnings, *drifts[-1:]]
    if (miss := np.abs(log_is - [steps.log_is.value for steps in done]).max()) >= math.log(2):
        message = (
            f"I_s from the line misses a curve's own by a factor of up to {math.exp(miss):.2g}, so n(V), "
            "φ(T) and the rebuilt curves are off too. Try a narrower range of temperatures."
        )
        notices.append(Notice("rebuilt_curves_miss", message))
    return replace(
        line, warnings=tuple(notices), details=details, plots=(*line.plots, *_plots(done, log_is, rows))
    )


def curve_steps(curve: Curve) -> CurveSteps:
    """Finds R_s from Cheung's plot, then n and I_s from the line of ln I against V − I·R_s (eq. 5)."""
    seen = whole_branch(curve)
    # Eqs. 4 and 5 drop the "−1", but a low barrier or a low bias needs ln(I + I_s) in place of ln I.
    branch, lifted = seen.branch, np.logaddexp(seen.branch.log_current, seen.fit.model.log_is)
    share = np.exp(branch.log_current - lifted)
    sigma, slope_V = branch.sigma * share, branch.slope_V / share
    lifted = replace(
        seen, branch=ForwardPoints(branch.voltage_V, lifted, branch.current_A, sigma, sigma, slope_V)
    )
    seen = in_window(lifted, _settled_top_V(lifted), to_top=True)  # n(V) needs the R_s of the top
    points, stack = seen.points, seen.perturbed()
    rs_ohm = cheung_line(chords(points, stack))[1]
    junction_V = stack.voltage_V - rs_ohm[:, None] * stack.current_A
    offset_V, slope_V = solve_stack([1.0, stack.log_current], junction_V, points.sigma_V)
    log_is = -offset_V / slope_V
    if not (slope_V[0] > 0 and log_is[0] < points.log_current[0]):
        raise NotApplicable("ln I against V − I·R_s has no straight part")
    best = int(np.abs(junction_V[0] - offset_V[0] - slope_V[0] * points.log_current).argmin())
    n = estimate(slope_V / seen.thermal_V)
    return CurveSteps(replace(seen, branch=branch), estimate(rs_ohm), n, estimate(log_is), best)


def _settled_top_V(seen: Survey) -> Window:
    """The top of the curve, if the data are clean enough to show that n changes with bias but settles there.

    The top is split into three parts. The last step in n must be small, and under half of the step before.
    """
    points = seen.branch
    edges = np.maximum.accumulate(points.current_A).searchsorted(
        np.linspace(TOP_SHARE, 1, 4)[:-1] * points.current_A.max()
    )
    parts = [points[start:stop] for start, stop in itertools.pairwise([*edges, None])]
    if min(map(len, parts)) < 2 * (FEWEST_POINTS - 1):
        return None
    lines = [replace(seen, points=part).line for part in parts]
    low, middle, top = (line.coefficients[1] for line in lines)
    doubt = SIGNIFICANT_SIGMAS * max((line.estimate(1).sigma or 0.0) * line.scatter for line in lines[1:])
    is_settled = max(abs(top - middle), doubt) < min(abs(middle - low) / 2, SETTLED_N * top)
    return tuple(seen.sign * parts[-1].voltage_V[[0, -1]]) if is_settled else None


def _row(steps: CurveSteps, log_is: float) -> dict[str, Any]:
    """One curve's results with the I_s of the line. n(V) is NaN where V − I·R_s seems to fall."""
    seen, points, resistance = steps.seen, steps.shown, shown_resistance(steps.rs_ohm)
    junction_V = points.voltage_V - steps.rs_ohm.value * points.current_A
    junction_V = np.where(junction_V < 0.9 * np.maximum.accumulate(junction_V), np.nan, junction_V)
    local_n = junction_V / (seen.thermal_V * np.logaddexp(points.log_current - log_is, 0))
    at_V, at_A = seen.points.voltage_V[steps.best], seen.points.current_A[steps.best]
    return {
        "temperature_K": seen.temperature_K,
        "rs_ohm": None if isinstance(resistance, str) else resistance,
        "n": steps.n,
        "window_V": seen.window_V,
        "point": {"voltage_V": seen.sign * float(at_V), "current_A": float(at_A)},
        "is_A": math.exp(log_is),
        "phi_b_eV": expected_sa_star_A_K2(seen.curve)
        and float(seen.thermal_V * (seen.log_emission - log_is)),
        "local_ideality": {"voltage_V": points.voltage_V, "n": local_n},
    }


def _plots(done: Sequence[CurveSteps], log_is: FloatArray, rows: Sequence[dict[str, Any]]) -> list[Plot]:
    """n(V), φ(T), and the curves rebuilt with each one's single n. With n(V), no curve could miss."""
    ideality, rebuilt, measured, x_label = [], [], [], "Forward voltage (V)"
    for index in evenly(len(done), MOST_CURVES_DRAWN):
        (seen, rs_ohm, n, *_), points = done[index], done[index].shown
        model = DiodeEquation(float(log_is[index]), 1 / (n.value * seen.thermal_V), max(rs_ohm.value, 0.0))
        label = f"{seen.temperature_K:.4g} K"
        ideality.append(Trace(label, points.voltage_V, rows[index]["local_ideality"]["n"], "line"))
        rebuilt.append(Trace(label, points.voltage_V, model.current_A(points.voltage_V), "line"))
        measured.append([points.voltage_V, points.current_A])
    plots = [plot_of("de_iacovo_ideality", "Ideality factor against bias", (x_label, "n(V)"), *ideality)]
    if known := [(row["temperature_K"], row["phi_b_eV"]) for row in rows if row["phi_b_eV"] is not None]:
        trace = Trace("from the nominal area and A*", *np.transpose(known))
        labels = "Temperature (K)", "φ(T) (eV)"
        plots.append(plot_of("de_iacovo_barrier", "Barrier against temperature", labels, trace))
    voltage_V, current_A = np.hstack(measured)
    traces, labels = (Trace("measured", voltage_V, current_A, "excluded"), *rebuilt), (x_label, "Current (A)")
    return [*plots, plot_of("de_iacovo_rebuilt", "Measured and rebuilt curves", labels, *traces, log_y=True)]
