"""Card and Rhoderick's density of interface states, from the ideality factor."""

import numpy as np

from ...branch import forward_branch
from ...constants import ELEMENTARY_CHARGE_C, VACUUM_PERMITTIVITY_F_PER_CM
from ...curve import Curve, FloatArray, Notice
from ...fitting.noise import CLEAR_FLOORS
from ...options import Options
from ...results import MethodResult, Trace, plot_of
from ...uncertainty import propagated, with_total
from ..common.default_fit import DOPING_RELATIVE_SIGMA, Contact
from ..common.guard import NotApplicable, guarded
from ..common.survey import Window

LAYER_RELATIVE_SIGMA = 0.2  # of ε_i/δ: a few tenths of a nanometre in a layer of one or two
LEAST_BIAS = 3.0  # in n·kT/q; below it n(V) is a ratio of two small numbers
_ASSUMPTION = Notice(
    "n_taken_for_states",
    "This method turns any n above 1 into interface states. Believe it only if n is the same at every "
    "temperature: tunnelling and a spread of barriers raise n too.",
    caution=True,
)


@guarded
def card_rhoderick(
    curve: Curve,
    *,
    window_V: Window = None,
    layer_thickness_cm: float | None = None,
    layer_permittivity: float | None = None,
    doping_cm3: float | None = None,
    options: Options | None = None,
) -> MethodResult:
    """The density of interface states that would give the curve's n behind a thin insulating layer.

        N_ss = [ε_i·(n − 1)/δ − ε/W]/q   at   E_c − E = φ_B + (1 − 1/n)·V − V

    Valid where the states follow the semiconductor's Fermi level, as behind a layer of about 2 nm or more,
    and nothing else raises n.

    Parameters
    ----------
    curve : Curve
    window_V : (float, float), optional
        The voltage range to use, with the signs as recorded. By default it is chosen automatically.
    layer_thickness_cm, layer_permittivity : float
        The layer's thickness δ in cm, and its relative permittivity ε_i.
    doping_cm3 : float, optional
        For the depletion width W. If the doping, the area or the material is missing, ε/W is left out.
    options : Options, optional
        For the uncertainties of the inputs.

    Returns
    -------
    MethodResult
        `n_ss_cm2_eV` in cm⁻²·eV⁻¹, from the fitted n. `details["profile"]` has it at each junction voltage,
        from n(V) = qV/(kT·ln(1 + I/I_s)).

    References
    ----------
    Card and Rhoderick, J. Phys. D 4, 1589 (1971).
    """
    if not (layer_thickness_cm and layer_permittivity):
        raise NotApplicable(
            "the interfacial layer is not known: give --layer-thickness and --layer-permittivity"
        )
    contact = Contact.of(curve, window_V, doping_cm3, options)
    n, barrier = contact.needed("n"), contact.result.parameters["phi_b_eV"]
    per_n = layer_permittivity * VACUUM_PERMITTIVITY_F_PER_CM / (layer_thickness_cm * ELEMENTARY_CHARGE_C)
    voltage_V, local_n = _local_ideality(contact, n.value * contact.thermal_V)
    notices, depletion = [_ASSUMPTION, *contact.result.warnings], np.zeros(len(voltage_V))
    if doping_cm3 and contact.built_in_V is not None:
        # The layer's charge q·N·W is ε·E, so ε/(q·W) = N/E.
        depletion = doping_cm3 / contact.field_V_cm(
            np.maximum(contact.built_in_V - voltage_V, contact.thermal_V)
        )
    else:
        message = "The depletion layer's share of n is left out: that needs the doping, area and material."
        notices.append(Notice("depletion_left_out", message))
    by_depletion = float(np.median(depletion))
    value = per_n * (n.value - 1) - by_depletion
    states = with_total(
        propagated(n, value, per_n),
        layer=(value + by_depletion) * LAYER_RELATIVE_SIGMA,
        doping=by_depletion * DOPING_RELATIVE_SIGMA / 2,
    )
    if not value > 2 * per_n * (n.total or 0.0):
        raise NotApplicable(f"n = {n.value:.3f} is too close to 1 to show interface states")
    density = per_n * (local_n - 1) - depletion
    depth_eV = barrier.value - voltage_V / local_n if barrier else None
    x_label = "Junction voltage (V)" if depth_eV is None else "Depth below the band edge (eV)"
    trace = Trace("from n(V)", voltage_V if depth_eV is None else depth_eV, density)
    return MethodResult(
        parameters={"n_ss_cm2_eV": states},
        window_V=contact.result.window_V,
        warnings=tuple(notices),
        details={"profile": {"junction_V": voltage_V, "depth_eV": depth_eV, "n_ss_cm2_eV": density}},
        plots=(plot_of("card_rhoderick", "Interface states", (x_label, "N_ss (cm⁻² eV⁻¹)"), trace),),
    )


def _local_ideality(contact: Contact, slope_V: float) -> tuple[FloatArray, FloatArray]:
    """The junction's voltage and n(V), from the foot of the exponential to the knee."""
    result, branch = contact.result, forward_branch(contact.result.curve)
    voltage_V, current_A = branch.voltage_V, branch.current_A - branch.zero_A
    series, shunt = result.parameters["rs_ohm"], result.parameters["rp_ohm"]
    drop_V = current_A * (series.value if series else 0.0)
    low_V, high_V = sorted(branch.sign * end_V for end_V in result.window_V or ())
    shows = branch.clear & (voltage_V >= max(low_V, LEAST_BIAS * slope_V)) & (voltage_V <= high_V)
    shows &= (drop_V < slope_V) & (not shunt or current_A > CLEAR_FLOORS * voltage_V / shunt.value)
    if "photocurrent_A" in result.parameters or not shows.any():
        raise NotApplicable("no point lies on the exponential of a dark curve, clear of the noise and of R_s")
    junction_V = (voltage_V - drop_V)[shows]
    return junction_V, junction_V / contact.thermal_V / np.log1p(
        current_A[shows] / contact.needed("is_A").value
    )
