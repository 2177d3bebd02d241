"""The default fit of a prepared I–V curve."""

import logging
import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..curve import Curve, points_hash
from ..uncertainty import LIMIT_TO_SIGMA
from .equation import BASE
from .light import WEAK_LIGHT, fitted_on_current, offset_is_light, with_photocurrent
from .noise import CLEAR_FLOORS
from .orientation import TURNS_ON, Side
from .points import MIN_POINTS, Points
from .prepare import PreparedCurve, prepare
from .refine import FEWEST_FOR_TERMS, DiodeFit, fit_points
from .resistance import find_drift
from .second_junction import fit_both_junctions
from .solver import ALLOWANCE, Target
from .window import find_second_path_V, fit_in_best_window, fits_whole

LOW_BARRIER_DROP = 0.02  # I_s·R_s in units of n·kT/q; above it, R_s hides the exponential in forward bias
NEAR_REVERSE_V = (0.3, 0.15)  # such a low barrier is also fitted down to each of these reverse biases

_log = logging.getLogger(__name__)
# Each curve's hash, prepared curve and fit. The hash detects readings that were changed in place.
_found: WeakKeyDictionary[Curve, tuple[int, PreparedCurve, DiodeFit | None]] = WeakKeyDictionary()


def fit_diode(curve: Curve) -> DiodeFit | None:
    """Returns the default fit of an I–V curve, forward positive; None if it has no exponential part."""
    return prepared_and_fit(curve)[1]


def prepared_and_fit(curve: Curve) -> tuple[PreparedCurve, DiodeFit | None]:
    """Returns the prepared curve and its default fit. Both are cached for as long as the curve exists."""
    readings = points_hash(curve)
    if (found := _found.get(curve)) is None or found[0] != readings:
        with np.errstate(all="ignore"):
            prepared = prepare(curve)
            found = _found[curve] = readings, prepared, fit_prepared(prepared)
    return found[1:]


def forget_older_fits(kept: int) -> None:
    """Frees the memory of all but the newest `kept` fits. One that is needed again is computed again."""
    for reference in _found.keyrefs()[:-kept]:
        if (curve := reference()) is not None:
            _found.pop(curve, None)


def fit_prepared(
    prepared: PreparedCurve, *, window_V: tuple[float, float] | None = None, lit: bool = False
) -> DiodeFit | None:
    """Fits I = I_s·[exp(q·V_d/(n·kT)) − 1] + V_d/R_p + I₀, with V_d = V − (I − I₀)·R_s.

    1. Start. The regression V = V₀ + (n·kT/q)·ln I_d + R_s·I gives first values, with no guess.
       I_d is the current less that of the largest possible shunt.
    2. Robust fit. The residuals r = asinh(I/I_c) − asinh(I_fit/I_c) are those of ln I above the noise floor.
       They are fitted with Cauchy's loss c²·ln(1 + r²/c²), and 3 % of misfit is accepted.
    3. Terms. The noise is estimated from the residuals. Of the models with and without R_p and I₀, the one
       with the lowest χ² + penalties is used, and the others widen the covariance (`fit_points`).
       A second path and a falling R_s are rival terms: they are not kept, but widen `total`.
    4. Reverse bias is fitted only if it follows the equation within the noise, or if the barrier is so low
       that R_s hides the exponential in forward bias.
    5. Window. If the forward curve misses by more than 1.5 %, a second junction in parallel is tried.
       If that fails, many windows are fitted, and the one with the lowest score is used (`window.py`).
    6. Light. An I₀ that is too large for the meter's zero is a photocurrent, which flows through R_s.
    7. Causes. Look for a second current path below the window, and for a changing R_s above it.

    `window_V`, in the curve's own signs, replaces steps 4 and 5. `lit` says that the diode is known to be
    lit. Returns None if the points have no exponential part.
    """
    points, lit = prepared.inside(window_V), lit or prepared.orientation.is_lit
    if len(points) < MIN_POINTS or not points.voltage_V[-1] > 0 or prepared.orientation.is_reverse:
        return None
    if not np.ptp(points.smooth_A) > CLEAR_FLOORS * prepared.floor_A:
        return None
    is_cell = lit and not -prepared.zero_A < WEAK_LIGHT * points.smooth_A[-1]
    try:
        fit = fit_points(prepared, points, lit) if window_V or is_cell else _fit_where_it_holds(prepared, lit)
        if fit and is_cell:
            fit = fitted_on_current(fit)
        if fit and (lit or offset_is_light(fit, prepared)):
            fit = with_photocurrent(fit)
        if fit and not is_cell and (fit.misfit or fit.windows):
            fit = _with_causes(fit.without_spikes(points).forward, fit)
        return fit
    except (ArithmeticError, np.linalg.LinAlgError):
        _log.debug("The fit overflowed or met a singular matrix", exc_info=True)
        return None


def _fit_where_it_holds(prepared: PreparedCurve, lit: bool) -> DiodeFit | None:
    """Fits the part of the curve that follows the diode equation (steps 1 to 5 of `fit_prepared`)."""
    fit, is_final = _with_or_without_reverse(prepared, lit)
    if is_final or len(forward := prepared.points.forward) < FEWEST_FOR_TERMS:
        return fit
    target = Target.of(forward, fit.noise if fit else prepared.rough_noise, prepared.zero_A)
    return fit_both_junctions(prepared, target, lit) or fit_in_best_window(prepared, target, lit) or fit


def _with_or_without_reverse(prepared: PreparedCurve, lit: bool) -> tuple[DiodeFit | None, bool]:
    """Fits with the reverse points if they help (step 4). Returns the fit, and whether it needs no window."""
    points = prepared.points
    # The equation's reverse current never rises faster than the voltage.
    if points.first_forward and Side.of(points, -1, prepared.floor_A).rise < TURNS_ON:
        fit = fit_points(prepared, points, lit)
        if fit and not fit.misfit and fit.points.index[0] == points.index[0] and _is_close(prepared, fit):
            return fit, True
    forward = fit_points(prepared, points.forward, lit)
    if points.first_forward and (forward is None or _is_low_barrier(forward)):
        near = _with_near_reverse(prepared, lit)
        if near and (forward is None or near.n_relative_sigma < forward.n_relative_sigma):
            return near, True
    return forward, forward is not None and _is_close(prepared, forward)


def _with_near_reverse(prepared: PreparedCurve, lit: bool) -> DiodeFit | None:
    """Fits a low barrier together with the first part of its reverse branch, where the current saturates.

    Leakage at higher reverse bias changes n. So the difference between the ranges adds to the uncertainty.
    """
    parts = (prepared.points[prepared.points.voltage_V >= -reach_V] for reach_V in NEAR_REVERSE_V)
    fits = [
        fit for part in parts if part.first_forward >= len(BASE) and (fit := fit_points(prepared, part, lit))
    ]
    fits = [fit for fit in fits if fit.misfit < ALLOWANCE and _is_low_barrier(fit)]
    best = min(fits, key=lambda fit: fit.n_relative_sigma, default=None)
    return best and best.widened(LIMIT_TO_SIGMA * np.subtract(fits[0].model, fits[-1].model))


def _is_low_barrier(fit: DiodeFit) -> bool:
    return math.exp(fit.model.log_is) * fit.model.rs_ohm * fit.model.per_V > LOW_BARRIER_DROP


def _is_close(prepared: PreparedCurve, fit: DiodeFit) -> bool:
    """Whether the fit is so good that no window is needed. A very small misfit skips the full test."""
    if fit.misfit < ALLOWANCE / 4:
        return True
    target = Target.of(fit.points, fit.noise, prepared.zero_A)
    return fits_whole(target, target.evaluate(np.array([fit.model])).residual[0])


def _with_causes(points: Points, fit: DiodeFit) -> DiodeFit:
    """Adds the likely causes of a misfit (step 7). `points` are all forward points, except spikes."""
    if len(points) < MIN_POINTS:
        return fit
    if fit.points.voltage_V[0] > points.voltage_V[0]:
        fit = replace(fit, second_path_V=find_second_path_V(points, fit, fit.noise.floor_A))
    return fit if fit.second_junction else replace(fit, drift=find_drift(points, fit))
