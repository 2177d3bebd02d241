"""What the image force, tunnelling and diffusion do to the current over a uniform barrier.

All three are always present, and the doping sets them. Each is given as the change in eV of the barrier
that plain thermionic emission would need for the same current. All arguments broadcast.

References: Rhoderick and Williams, Metal–Semiconductor Contacts (1988), ch. 1 and 3; Crowell and Sze,
Solid-State Electron. 9, 1035 (1966); Crowell and Rideout, Solid-State Electron. 12, 89 (1969).
"""

import numpy as np

from ..constants import BOLTZMANN_EV_PER_K, ELEMENTARY_CHARGE_C, VACUUM_PERMITTIVITY_F_PER_CM
from ..curve import FloatArray
from ..methods.common.default_fit import density_of_states_cm3
from .inputs import Inputs

E00_EV_CM15 = 1.857e-11  # E₀₀ = this × √(N/(m_r·ε_r)), with N in cm⁻³
WAVE_NUMBER_PER_CM = 5.1232e7  # √(2·m₀·1 eV)/ħ
MOBILITY_EXPONENT = -2.3  # lattice scattering: μ goes as T to this power
HALF_MOBILITY_CM3 = 2e17  # ionised impurities halve μ at about this doping and 300 K
_DEPTHS = np.linspace(0, 1, 25) ** 3  # energies below the top of the barrier, as shares of its height
_PLACES = np.linspace(0, 1, 49)  # places in the depletion layer, on a logarithmic scale


def fermi_depth_eV(inputs: Inputs, doping_cm3: FloatArray, temperature_K: FloatArray) -> FloatArray:
    """V_n = kT·[ln(N_c/N) − N/(√8·N_c)], with Joyce and Dixon's first correction for degeneracy."""
    filling = doping_cm3 / density_of_states_cm3(inputs.density_of_states_300K_cm3, temperature_K)
    return -BOLTZMANN_EV_PER_K * temperature_K * (np.log(filling) + np.minimum(filling, 10) / np.sqrt(8))


def e00_eV(inputs: Inputs, doping_cm3: FloatArray) -> FloatArray:
    """Padovani and Stratton's tunnelling energy. Tunnelling matters where it exceeds about 0.3 kT."""
    return E00_EV_CM15 * np.sqrt(doping_cm3 / (inputs.transport.mass * inputs.relative_permittivity))


def gap_fall_eV(inputs: Inputs, temperature_K: FloatArray) -> FloatArray:
    """How much narrower the band gap is than at 0 K: Varshni's α·T²/(T + β)."""
    transport = inputs.transport
    return transport.varshni_eV_per_K * temperature_K**2 / (temperature_K + transport.varshni_K)


def image_permittivity(inputs: Inputs) -> float:
    """The relative permittivity that screens the image charge.

    A carrier crosses the top of the barrier in about 20 fs, which is a little longer than the lattice needs
    to respond. So the value lies between the static and the optical one, and nearer to the static.
    """
    static = inputs.relative_permittivity
    return static * min(inputs.transport.optical_permittivity / static, 1.0) ** 0.25


def barrier_changes_eV(
    inputs: Inputs, doping_cm3: FloatArray, temperature_K: FloatArray, bending_V: FloatArray
) -> FloatArray:
    """The changes by the image force (< 0), tunnelling (< 0) and diffusion (> 0), along a new first axis.

    The depletion layer is parabolic. Tunnelling is the thermal average of the WKB transmission through
    it, with the image potential. Diffusion divides the current by 1 + v_R/(μ·E).
    """
    doping_cm3, temperature_K, bending_V = np.broadcast_arrays(doping_cm3, temperature_K, bending_V)
    kt_eV, transport = BOLTZMANN_EV_PER_K * temperature_K, inputs.transport
    # The free carriers at the layer's edge take kT/q of the bending. This form stays positive at flat band.
    depleted_V = kt_eV * np.logaddexp(bending_V / kt_eV - 1, 0.5)
    permittivity = inputs.relative_permittivity * VACUUM_PERMITTIVITY_F_PER_CM
    width_cm = np.sqrt(2 * permittivity * depleted_V / (ELEMENTARY_CHARGE_C * doping_cm3))
    field_V_cm = 2 * depleted_V / width_cm
    image_V_cm = ELEMENTARY_CHARGE_C / (
        16 * np.pi * image_permittivity(inputs) * VACUUM_PERMITTIVITY_F_PER_CM
    )
    top_cm = np.zeros_like(width_cm)
    for _ in range(4):  # the field at the top is a little weaker than at the metal
        top_cm = np.minimum(np.sqrt(image_V_cm / (field_V_cm * (1 - top_cm / width_cm))), width_cm / 2)

    def fall_eV(x_cm: FloatArray) -> FloatArray:
        """How far the band's edge lies below the barrier's height, at the places on the last axis."""
        return depleted_V[..., None] * (1 - (1 - x_cm / width_cm[..., None]) ** 2) + image_V_cm / x_cm

    image_eV = fall_eV(top_cm[..., None])[..., 0]
    log_span = np.log(30 * width_cm / top_cm)[..., None]
    x_cm = width_cm[..., None] * np.exp(log_span * (_PLACES - 1))
    below_top_eV = fall_eV(x_cm) - image_eV[..., None]
    depth_eV = np.maximum(depleted_V - image_eV, kt_eV)[..., None] * _DEPTHS
    height_eV = np.maximum(depth_eV[..., None] - np.maximum(below_top_eV, 0)[..., None, :], 0)
    action = (np.sqrt(height_eV) @ (x_cm * log_span * _PLACES[1])[..., None])[..., 0]
    exponent = depth_eV / kt_eV[..., None] - 2 * WAVE_NUMBER_PER_CM * np.sqrt(transport.mass) * action
    peak = exponent.max(axis=-1)
    flux = np.exp(exponent - peak[..., None])
    through = ((flux[..., 1:] + flux[..., :-1]) * np.diff(depth_eV)).sum(axis=-1) / (2 * kt_eV)
    log_gain = peak + np.log(np.exp(-peak) + through)

    states_cm3 = density_of_states_cm3(inputs.density_of_states_300K_cm3, temperature_K)
    emission_cm_s = inputs.richardson_A_cm2_K2 * temperature_K**2 / (ELEMENTARY_CHARGE_C * states_cm3)
    scattering = (temperature_K / 300) ** -MOBILITY_EXPONENT + (doping_cm3 / HALF_MOBILITY_CM3) ** 0.7
    diffusion_eV = kt_eV * np.log1p(emission_cm_s * scattering / (transport.mobility_cm2_V_s * field_V_cm))
    return np.array([-image_eV, -kt_eV * log_gain, diffusion_eV])
