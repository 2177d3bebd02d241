"""The barrier at flat band, and the barrier before the image force lowers it."""

import math
from dataclasses import replace

import numpy as np

from ...curve import Curve, Notice
from ...options import Options
from ...results import Estimate, MethodResult, Trace, plot_of
from ...uncertainty import LIMIT_TO_SIGMA, with_total
from ..common.default_fit import DOPING_RELATIVE_SIGMA, NO_DOPING, Contact, schottky_coefficient
from ..common.guard import NotApplicable, guarded
from ..common.survey import Window

LARGEST_N = 1.3  # beyond it the barrier is seldom linear in the field
ROUNDS = 4  # the lowering depends on the barrier only through a fourth root


@guarded
def flat_band(
    curve: Curve, *, window_V: Window = None, doping_cm3: float | None = None, options: Options | None = None
) -> MethodResult:
    """The flat-band barrier and the image-force-corrected barrier, from the default fit's n and φ_B.

        φ_fb = n·φ_B − (n − 1)·V_n,   V_n = kT·ln(N_c/N)
        φ_corrected = φ_B + Δφ,   Δφ = √(qE/4πε),   E = √(2qN·(V_bi − kT/q)/ε)

    The first holds where n exceeds 1 only because the barrier falls in proportion to the field. The second
    holds for a uniform contact without a layer, whose n is then `n_image_force`.

    Parameters
    ----------
    curve : Curve
        With its area, and a material that has A*, the permittivity and N_c.
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.
    doping_cm3 : float
        The doping N in cm⁻³.
    options : Options, optional
        For the uncertainties of the inputs.

    Returns
    -------
    MethodResult
        `phi_fb_eV`, `phi_b_corrected_eV`, `image_lowering_eV` and `n_image_force`.

    References
    ----------
    Wagner, Young and Sugerman, IEEE Electron Device Lett. 4, 320 (1983).
    Rhoderick and Williams, Metal–Semiconductor Contacts, 2nd ed. (1988), ch. 1 and 3.
    """
    if not doping_cm3:
        raise NotApplicable(NO_DOPING)
    contact = Contact.of(curve, window_V, doping_cm3, options)
    n, barrier, thermal_V = contact.needed("n"), contact.needed("phi_b_eV"), contact.thermal_V
    if (built_in_V := contact.built_in_V) is None or not contact.permittivity:
        raise NotApplicable("the material's permittivity and density of states are not both known")
    if built_in_V < 2 * thermal_V:
        raise NotApplicable("at this doping the bands are hardly bent, so there is no depletion layer")
    coefficient = schottky_coefficient((options and options.optical_permittivity) or contact.permittivity)
    lowering_eV = bending_V = 0.0
    for _ in range(ROUNDS):
        bending_V = built_in_V + lowering_eV - thermal_V
        lowering_eV = coefficient * math.sqrt(contact.field_V_cm(bending_V))
    image_n = 1 / (1 - lowering_eV / (4 * bending_V))
    # Both go as the fourth root of the doping.
    by_doping, by_barrier = DOPING_RELATIVE_SIGMA / 4, (barrier.sigma or 0.0) / (4 * bending_V)
    flat, notices = _flat_band(n, barrier, built_in_V, thermal_V), list(contact.result.warnings)
    lowering = with_total(Estimate(lowering_eV, lowering_eV * by_barrier), doping=lowering_eV * by_doping)
    corrected = replace(barrier, value=barrier.value + lowering_eV)
    parameters = {
        "phi_fb_eV": flat,
        "phi_b_corrected_eV": with_total(corrected, doping=lowering_eV * by_doping),
        "image_lowering_eV": lowering,
        "n_image_force": with_total(
            Estimate(image_n, 3 * (image_n - 1) * by_barrier), doping=(image_n - 1) * by_doping
        ),
    }
    if n.value > LARGEST_N:
        message = (
            f"With n = {n.value:.2f} the barrier is unlikely to follow the field as this correction assumes."
        )
        notices.append(Notice("n_too_high_to_correct", message, caution=True))
    ends = np.array([0.0, n.value * built_in_V]), np.array([barrier.value, flat.value])
    traces = Trace("from n and φ_B", *ends, "line"), Trace("zero bias and flat band", *ends, "marker")
    labels = "Forward voltage across the junction (V)", "φ_B + (1 − 1/n)·V (eV)"
    return MethodResult(
        parameters=parameters,
        window_V=contact.result.window_V,
        warnings=tuple(notices),
        details={"doping_cm3": doping_cm3, "phi_n_eV": barrier.value - built_in_V},
        plots=(plot_of("flat_band", "The barrier against bias", labels, *traces),),
    )


def _flat_band(n: Estimate, barrier: Estimate, built_in_V: float, thermal_V: float) -> Estimate:
    value, parts = barrier.value + (n.value - 1) * built_in_V, {}
    for cause in {**barrier.budget, **n.budget}:
        by_barrier, by_n = n.value * barrier.budget.get(cause, 0.0), built_in_V * n.budget.get(cause, 0.0)
        # A wrong temperature raises φ_B as it lowers n, and so all but drops out of their product.
        parts[cause] = by_barrier - by_n if cause == "temperature" else math.hypot(by_barrier, by_n)
    parts["model"] = LIMIT_TO_SIGMA * (value - barrier.value)
    parts["doping"] = (n.value - 1) * thermal_V * DOPING_RELATIVE_SIGMA
    return with_total(Estimate(value, parts.pop("statistics", 0.0)), **parts)
