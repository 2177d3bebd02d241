"""The uncertainty budget of a C–V result: the inputs, the meter and the choice of line."""

import math

from ...constants import thermal_voltage_V
from ...curve import Accuracy, Curve
from ...options import Options
from ...results import Estimate, Parameters
from ...uncertainty import LIMIT_TO_SIGMA, with_totals
from .line import Comparison

LOG_STATES_SIGMA = 0.3  # published N_c and N_v differ by about this much
PERMITTIVITY_SIGMA = 0.02  # relative, likewise


def input_shifts(parameters: Parameters, curve: Curve, options: Options) -> dict[str, dict[str, float]]:
    """The size of the shift that one sigma of the area or the temperature causes, by parameter."""
    doping, phi_n = parameters["doping_cm3"], parameters["phi_n_eV"]
    shifts = {"doping_cm3": {"area": 2 * options.area_relative_sigma * doping.value}} if doping else {}
    if temperature_K := curve.temperature_K:
        thermal_V, share = thermal_voltage_V(temperature_K), options.temperature_sigma_K / temperature_K
        shifts["v_bi_V"] = {"temperature": thermal_V * share}
        if phi_n is not None:
            for name, thermal_units in (("phi_n_eV", 1.5), ("phi_b_eV", 2.5)):
                shifts[name] = {
                    "area": 2 * options.area_relative_sigma * thermal_V,
                    "temperature": abs(phi_n.value + thermal_units * thermal_V) * share,
                }
    return {name: shift for name, shift in shifts.items() if parameters[name]}


def with_cv_totals(
    parameters: Parameters, curve: Curve, options: Options, models: Comparison
) -> dict[str, Estimate | None]:
    """Adds each parameter's `total`. It holds under the method's assumptions, so an oxide is not in it.

    Where the slope changes across the window, the doping spans that range.
    """
    accuracy, intercept_V = curve.accuracy or Accuracy(), models.doubt_V
    meter_V = LIMIT_TO_SIGMA * accuracy.voltage_offset_V
    meter_share = LIMIT_TO_SIGMA * math.hypot(2 * accuracy.measured_gain, accuracy.voltage_gain)
    states_eV = LOG_STATES_SIGMA * thermal_voltage_V(curve.temperature_K or 0.0)
    doping_cm3 = doping.value if (doping := parameters["doping_cm3"]) else 0.0
    own = {
        "doping_cm3": {
            "model": doping_cm3 * math.hypot(models.doubt_log_slope, PERMITTIVITY_SIGMA),
            "window": doping_cm3 * LIMIT_TO_SIGMA * models.slope_change / 2,
            "instruments": doping_cm3 * meter_share,
        },
        "v_intercept_V": {"model": intercept_V, "instruments": meter_V},
        "v_bi_V": {"model": intercept_V, "instruments": meter_V},
        "phi_n_eV": {"model": states_eV},
        "phi_b_eV": {"model": math.hypot(intercept_V, states_eV), "instruments": meter_V},
    }
    return with_totals(with_totals(parameters, input_shifts(parameters, curve, options)), own)
