"""Identifies the mechanism of the reverse current."""

import math

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...fitting.fit import prepared_and_fit
from ...fitting.noise import CLEAR_FLOORS
from ...fitting.robust import scatter, side
from ...options import Options
from ...results import Estimate, Findings, MethodResult, Plot, Trace, reasons_of, values_of
from ...uncertainty import propagated, with_total
from ..common.default_fit import DOPING_RELATIVE_SIGMA, NO_DOPING, Contact, schottky_coefficient
from ..common.guard import NotApplicable, guarded
from ..common.regression import correlation_penalty, fit_linear, line_plot
from ..common.survey import POOR_FIT, Window

FEWEST_POINTS = 6  # three for each half of the window
SATURATED_KT = 5.0  # in kT/q; nearer to zero the current that flows back still counts
LOWEST_SHARE = 0.25  # of the window's top; below it the barrier's own I_s may rule
BELOW_BREAKDOWN = 0.7  # of its voltage, where multiplication has not yet begun
TYPICAL_BUILT_IN_V = 0.8  # where no forward branch gives it; it is then uncertain by half
# An implied permittivity is accepted within this factor of ε∞. The two laws differ by a factor of 4.
PERMITTIVITY_FACTOR = 1.5
LEAST_OPTICAL_SHARE = 0.35  # ε∞ over the static permittivity: 0.35 in Ga₂O₃, 0.6 in GaN, 1 in silicon
# Without a field's law, the power of V names these.
POWER_LAWS = {"saturated": 0.0, "generation": 0.5, "ohmic": 1.0, "space_charge": 2.0}
POWER_TOLERANCE = 0.07
# Each law's power of E in front of the exponential, and its name for people.
FIELD_LAWS = {"schottky": (0, "Schottky"), "poole_frenkel": (1, "Poole–Frenkel")}


@guarded
def reverse(
    curve: Curve,
    *,
    window_V: Window = None,
    doping_cm3: float | None = None,
    optical_permittivity: float | None = None,
    options: Options | None = None,
) -> MethodResult:
    """Tests the reverse current for Schottky and Poole–Frenkel emission, and for a power of V.

        ln I (Schottky) or ln(I/E) (Poole–Frenkel) = a + β·√E/kT,   E = √(2qN·(V_bi + abs(V))/ε)
        β_S = √(q/4πε∞),   β_PF = 2·β_S

    Almost any reverse current looks straight on these plots, so a law is accepted only if its slope gives
    about the right ε∞. Valid for uniform doping, below full depletion and breakdown.

    Parameters
    ----------
    curve : Curve
        With a material, for the field.
    window_V : (float, float), optional
        The reverse voltages to use, with the signs as recorded. By default, the upper part of the sweep.
    doping_cm3 : float, optional
        The doping N in cm⁻³. Without it only the power of V is found.
    optical_permittivity : float, optional
        The relative ε∞. By default anything from a third of the static permittivity up to it is accepted.
    options : Options, optional
        For the uncertainties of the inputs.

    Returns
    -------
    MethodResult
        `exponent` of I ∝ V^m; `schottky_permittivity` and `poole_frenkel_permittivity`, which the slopes
        imply; `beta_eV_cm_V` of the accepted law, in eV·(cm/V)^½. `details["mechanism"]` is its name.

    References
    ----------
    Simmons, Phys. Rev. 155, 657 (1967). Sze and Ng, Physics of Semiconductor Devices, 3rd ed. (2007).
    """
    contact = Contact.of(curve, None, doping_cm3, options)
    size_V, log_A = _window(contact, window_V)
    power, is_straight, plot = _line(
        "reverse", "Reverse current", ("ln(|V|/1 V)", "ln(|I|/1 A)"), np.log(size_V), log_A
    )
    static, plots, accepted = contact.permittivity, [plot], []
    reason = NO_DOPING if static else "the permittivity is not known: give --material"
    names = (*(f"{name}_permittivity" for name in FIELD_LAWS), "beta_eV_cm_V")
    found: Findings = {"exponent": power, **dict.fromkeys(names, reason)}
    if doping_cm3 and static:
        bending_V, bending_sigma_V = TYPICAL_BUILT_IN_V, TYPICAL_BUILT_IN_V / 2
        if contact.built_in_V is not None:
            bending_V = max(0.0, contact.built_in_V - contact.thermal_V)
            bending_sigma_V = contact.needed("phi_b_eV").total or 0.0
        root = np.sqrt(contact.field_V_cm(size_V + bending_V))
        low, high = (optical_permittivity or LEAST_OPTICAL_SHARE * static), optical_permittivity or static
        found["beta_eV_cm_V"] = "neither law implies the material's permittivity"
        for name, (prefactor, title) in FIELD_LAWS.items():
            labels, y = (
                ("√E (√(V/cm))", "ln(I/E)" if prefactor else "ln I"),
                log_A - 2 * prefactor * np.log(root),
            )
            slope, is_line, plot = _line(name, f"{title} plot", labels, root, y)
            plots.append(plot)
            if not slope.value > 2 * (slope.total or 0.0):
                found[f"{name}_permittivity"] = "the current does not rise with the field as this law needs"
                continue
            value = slope.value * contact.thermal_V
            beta = with_total(
                propagated(slope, value, contact.thermal_V),
                doping=value * DOPING_RELATIVE_SIGMA / 4,
                temperature=value * (options or Options()).temperature_sigma_K / contact.temperature_K,
                model=value * bending_sigma_V / (float(size_V.mean()) + bending_V),
            )
            implied = ((1 + prefactor) * schottky_coefficient(1.0) / value) ** 2
            found[f"{name}_permittivity"] = propagated(beta, implied, 2 * implied / value)
            if is_line and (distance := max(low / implied, implied / high)) < PERMITTIVITY_FACTOR:
                accepted.append((distance, name, beta))
    doubt = POWER_TOLERANCE - (power.total or 0.0)
    mechanism = next(
        (name for name, m in POWER_LAWS.items() if is_straight and abs(power.value - m) < doubt), None
    )
    if accepted:
        _, mechanism, found["beta_eV_cm_V"] = min(accepted)
    given = {"--doping (or a C–V curve of the same sample)": doping_cm3, "--material": static}
    message = _conclusion(mechanism, len(accepted), [flag for flag, value in given.items() if not value])
    ends_V = -contact.result.forward_sign * size_V[[0, -1]]
    return MethodResult(
        parameters=values_of(found),
        null_reasons=reasons_of(found),
        window_V=(float(ends_V.min()), float(ends_V.max())),
        warnings=(Notice("reverse_mechanism", message),),
        details={"mechanism": mechanism},
        plots=tuple(plots),
    )


def _window(contact: Contact, window_V: Window) -> tuple[FloatArray, FloatArray]:
    """|V| and ln|I| of the reverse points to fit."""
    result = contact.result
    prepared, fit = prepared_and_fit(result.curve)
    points = prepared.points
    size_V, size_A = side(points.voltage_V, points.smooth_A, -1)
    offset_A = fit.model.offset_A if fit else 0.0
    floor_A = scatter(points.current_A[: len(size_V)][-2 * FEWEST_POINTS :]) + abs(offset_A)
    used = (size_V > SATURATED_KT * contact.thermal_V) & (size_A > CLEAR_FLOORS * floor_A)
    recorded_V = -result.forward_sign * size_V
    if window_V and (inside := (recorded_V >= min(window_V)) & (recorded_V <= max(window_V))).any():
        used &= inside
    elif len(size_V):
        breakdown = result.figures["breakdown_V"]
        top_V = BELOW_BREAKDOWN * breakdown.value if breakdown else size_V[-1]
        used &= (size_V >= LOWEST_SHARE * top_V) & (size_V <= top_V)
    if "photocurrent_A" in result.parameters or len(np.unique(size_V[used])) < FEWEST_POINTS:
        raise NotApplicable(f"fewer than {FEWEST_POINTS} dark reverse points are above the noise")
    return size_V[used], np.log(size_A[used])


def _line(
    name: str, title: str, labels: tuple[str, str], x: FloatArray, y: FloatArray
) -> tuple[Estimate, bool, Plot]:
    """A line's slope, whether the points follow it, and its plot.

    The slope's total includes half of its change between the window's two halves.
    """
    parts = slice(None), slice(len(x) // 2), slice(len(x) // 2, None)
    whole, lower, upper = (fit_linear([1.0, x[part]], y[part], 1.0) for part in parts)
    sigma = math.sqrt(whole.covariance[1, 1]) * whole.scatter * correlation_penalty(whole.residuals)
    slope = Estimate(float(whole.coefficients[1]), sigma)
    return (
        with_total(slope, window=float(upper.coefficients[1] - lower.coefficients[1]) / 2),
        whole.scatter < math.hypot(POOR_FIT, scatter(whole.residuals)),
        line_plot(name, title, labels, Trace("fitted", x, y), whole.coefficients),
    )


def _conclusion(mechanism: str | None, accepted: int, missing: list[str]) -> str:
    if mechanism is None and missing:
        return f"No simple power of V fits. To test for emission in the field, give {' and '.join(missing)}."
    if mechanism is None:
        return "No tested law describes the reverse current."
    if mechanism in POWER_LAWS:
        words = f"{mechanism.replace('_', '-')} current, I ∝ V^{POWER_LAWS[mechanism]:g}"
        return f"The reverse branch looks like {words}."
    doubt = " The other law does nearly as well: give --optical-permittivity." if accepted > 1 else ""
    law = FIELD_LAWS[mechanism][1]
    return f"The slope suits {law} emission.{doubt} Check that it does at other temperatures."
