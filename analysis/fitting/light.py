"""Tells light from a meter's offset, and fits a solar cell."""

import math
from dataclasses import replace

import numpy as np

from .equation import BASE, LOG_IS, OFFSET, PER_V, PHOTOCURRENT, RS, SHUNT, DiodeEquation
from .noise import CLEAR_FLOORS, Noise, smooth_error
from .points import LEAST_RELATIVE
from .prepare import PreparedCurve
from .refine import DiodeFit, mask
from .solver import NormalEquations, Target, descend

WEAK_LIGHT = 0.2  # of the top current; under it the curve spans decades, and is fitted on ln I
# A meter's offset is below this share of the top current. It is also below this many noise floors, or below
# the leakage of the cables if that is larger.
METER_ZERO_SHARE, METER_ZERO_FLOORS, CABLE_LEAKAGE_A = 2e-4, 60.0, 1e-10
LIGHT_V = 0.15  # a photocurrent must exceed the current that a voltage offset of this size would cause
FEWEST_LIT = 3  # points with a negative current; fewer cannot show that it is steady
LARGEST_LEVERAGE = 0.9  # keeps 1/(1 − leverage) finite for a point that alone determines a term
_LINEAR_CORNER = 1e5  # times the span of current, which makes the residuals linear in I


def exceeds_meter_zero(fit: DiodeFit, prepared: PreparedCurve) -> bool:
    """Whether the fitted offset is more than a meter with this noise and range would be off by."""
    size_A, top_A = abs(fit.model.offset_A), float(fit.at_points.current_A[-1])
    floor_A = fit.noise.floor_A * math.sqrt(prepared.readings_per_point)
    likely_A = min(METER_ZERO_SHARE * top_A, max(METER_ZERO_FLOORS * floor_A, CABLE_LEAKAGE_A))
    return size_A > max(likely_A, CLEAR_FLOORS * floor_A)


def offset_is_light(fit: DiodeFit, prepared: PreparedCurve) -> bool:
    """Whether the offset is a steady current against the forward direction, and too large for the meter."""
    light_A = -fit.model.offset_A
    return (
        light_A > CLEAR_FLOORS * fit.sigma(OFFSET)
        and light_A > LIGHT_V * float(fit.model.at(0.0).slope_S)
        and int(np.count_nonzero(prepared.points.smooth_A < 0)) >= FEWEST_LIT
        and exceeds_meter_zero(fit, prepared)
    )


def with_photocurrent(dark: DiodeFit) -> DiodeFit:
    """The same curve, with the offset I₀ taken as light. Its drop across R_s biases the junction.

    I_s = I_s,dark·exp(R_s·I₀·q/(n·kT)) and I_ph = −I₀·(1 + R_s/R_p) + I_s,dark − I_s.
    """
    dark_log_is, per_V, rs_ohm, shunt_S, offset_A, _ = dark.model
    log_is = dark_log_is + per_V * rs_ohm * offset_A
    light_A = -offset_A * (1 + shunt_S * rs_ohm) + math.exp(dark_log_is) - math.exp(log_is)
    change = np.eye(len(dark.model))
    change[LOG_IS, [PER_V, RS, OFFSET]] = rs_ohm * offset_A, per_V * offset_A, per_V * rs_ohm
    change[PHOTOCURRENT, OFFSET], change[OFFSET, OFFSET] = -1.0, 0.0
    if OFFSET not in dark.free:  # it is then known only from the readings near zero bias
        dark = dark.widened(
            mask((OFFSET,)).astype(float) * math.hypot(dark.noise.floor_A, dark.noise.relative * light_A)
        )
    return replace(
        dark,
        model=DiodeEquation(log_is, per_V, rs_ohm, shunt_S, 0.0, light_A),
        free=(*(term for term in dark.free if term != OFFSET), PHOTOCURRENT),
        covariance=change @ dark.covariance @ change.T,
    )


def fitted_on_current(first: DiodeFit) -> DiodeFit | None:
    """Fits again by least squares on I and not on ln I, as published fits of solar cells do."""
    points, terms = first.points, (*BASE, SHUNT, OFFSET)
    free, size_A = mask(terms)[None], float(np.ptp(points.current_A))
    target = Target.of(points, first.noise, first.model.offset_A, _LINEAR_CORNER * size_A)
    weight = points.weight * _LINEAR_CORNER**2
    state = descend(target, target.evaluate(np.array([first.model])), free, weight[None], tolerance=1e-14)
    residual, design = state.residual[0] * _LINEAR_CORNER, state.design[0]

    # The weights are equal but the noise may not be, so each residual estimates its point's noise (HC3).
    influence = NormalEquations(state.design, state.residual, weight).covariance(free)[0] @ design * weight
    leverage = np.minimum((influence * design).sum(axis=0), LARGEST_LEVERAGE)
    rms = max(math.sqrt(residual @ residual / max(len(points) - len(terms), 1)), LEAST_RELATIVE)
    misfit = smooth_error(residual, np.full(len(points), rms), 0.0)
    spread = (residual / (1 - leverage)) ** 2 + LEAST_RELATIVE**2 + len(points) * misfit**2
    covariance = (influence * spread) @ influence.T / _LINEAR_CORNER**2
    if not (np.isfinite(covariance).all() and np.isfinite(state.values).all()):
        return None
    model, noise = DiodeEquation(*state.values[0].tolist()), Noise(rms * size_A, LEAST_RELATIVE)
    return replace(
        first,
        model=model,
        free=terms,
        covariance=covariance,
        noise=noise,
        misfit=misfit,
        rival_shifts=np.zeros(len(model)),
        is_linear=True,
    )
