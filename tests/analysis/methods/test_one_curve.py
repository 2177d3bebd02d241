from dataclasses import replace

import numpy as np
import pytest
from support.paper_curves import K_EV, SILICON, codes, current_A, diode, saturation_A, value

from diodebench.analysis.curve import Curve
from diodebench.analysis.methods import IV_METHODS, bohlin, cheung, manificier, norde, rhoderick, semilog
from diodebench.analysis.readers import read_curves

LINES = ("semilog", "rhoderick")
WITH_N = [name for name in IV_METHODS if name != "norde"]
WITH_RS = [name for name in WITH_N if name not in LINES]
NOISY = {"noise": 0.005, "floor_A": 1e-12}


@pytest.mark.parametrize("name", IV_METHODS)
@pytest.mark.parametrize(
    ("temperature_K", "rs_ohm", "top_V"), [(300, 25, 1.2), (77, 1e3, 1.2), (250, 1e6, 2)]
)
def test_an_ideal_diode_comes_back(name, temperature_K, rs_ohm, top_V):
    result = IV_METHODS[name](diode(0.8, 1.0, rs_ohm, temperature_K, top_V=top_V, points=241))
    assert value(result, "phi_b_eV") == pytest.approx(0.8, abs=1e-3)
    assert value(result, "is_A") == pytest.approx(saturation_A(0.8, temperature_K), rel=0.05, abs=0)
    if name != "norde":
        assert value(result, "n") == pytest.approx(1.0, rel=5e-3)
    if name not in LINES:
        assert value(result, "rs_ohm") == pytest.approx(rs_ohm, rel=2e-3)
    assert result.warnings == ()


@pytest.fixture(scope="module")
def noisy_diodes():
    return [diode(n=1.3, seed=seed, rp_ohm=1e8 if seed % 2 else np.inf, **NOISY) for seed in range(40)]


@pytest.mark.parametrize("name", WITH_N)
def test_sigmas_match_the_errors(name, noisy_diodes):
    results = [IV_METHODS[name](curve) for curve in noisy_diodes]
    truth = {"n": 1.3, "phi_b_eV": 0.8} | ({"rs_ohm": 25} if name in WITH_RS else {})
    for parameter, true in truth.items():
        pulls = [(value(one, parameter) - true) / one.parameters[parameter].sigma for one in results]
        assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4, parameter
    assert np.median([abs(value(one, "n") / 1.3 - 1) for one in results]) < 0.01
    assert not any(one.warnings for one in results)


@pytest.mark.parametrize("name", IV_METHODS)
def test_reversed_leads_and_a_window_in_their_signs(name):
    curve = diode(n=1.02, **NOISY)
    turned = replace(curve, voltage_V=-curve.voltage_V, current_A=-curve.current_A)
    low_V, high_V = (0.12, 0.25) if name in LINES else (0.2, 0.7)
    plain, reverse = (
        IV_METHODS[name](curve, window_V=(low_V, high_V)),
        IV_METHODS[name](turned, window_V=(-low_V, -high_V)),
    )
    assert plain.window_V == pytest.approx((low_V, high_V))
    assert reverse.window_V == pytest.approx((-high_V, -low_V))
    assert value(reverse, "phi_b_eV") == pytest.approx(value(plain, "phi_b_eV"))
    assert value(plain, "phi_b_eV") == pytest.approx(0.8, abs=0.01)
    assert "window" in IV_METHODS[name](turned, window_V=(low_V, high_V)).skipped


@pytest.mark.parametrize("name", IV_METHODS)
def test_without_an_area_only_the_barrier_is_missing(name):
    curve = diode(n=1.0, **NOISY)
    full, bare = IV_METHODS[name](curve), IV_METHODS[name](replace(curve, area_cm2=None))
    assert bare.parameters["phi_b_eV"] is None
    assert "--area" in bare.null_reasons["phi_b_eV"]
    for parameter in set(full.parameters) - set(bare.null_reasons):
        assert value(bare, parameter) == pytest.approx(value(full, parameter), rel=1e-6, abs=0)
    assert set(bare.null_reasons) == set(full.null_reasons) | {"phi_b_eV"}


@pytest.mark.parametrize("name", WITH_N)
@pytest.mark.parametrize("points", [25, 20_000])
def test_coarse_and_very_fine_sweeps(name, points):
    result = IV_METHODS[name](diode(points=points, **NOISY))
    assert value(result, "n") == pytest.approx(1.2, rel=0.03)


@pytest.mark.parametrize("name", WITH_RS)
def test_a_space_charge_resistance_is_called_out(name):
    result = IV_METHODS[name](diode(rs_ohm=2, root_V_per_A=10, top_V=3, **NOISY))
    assert result.skipped or "current_dependent_rs" in codes(result)


@pytest.mark.parametrize("name", WITH_RS)
def test_the_window_ends_below_a_second_junction(name):
    curve = diode(n=1.05, top_V=0.9, **NOISY)
    guard_ring_A = current_A(curve.voltage_V, 1e-14, 1.0, 2.0, 300)
    result = IV_METHODS[name](replace(curve, current_A=curve.current_A + guard_ring_A))
    assert result.window_V[1] < 0.65
    assert (value(result, "n"), value(result, "rs_ohm")) == pytest.approx((1.05, 25), rel=0.02)


def test_manificiers_pairs_drift_with_a_space_charge_resistance():
    pairs = manificier(diode(rs_ohm=2, root_V_per_A=10, top_V=3), window_V=(0.3, 3)).details["pairs"]
    assert pairs[0]["rs_ohm"].value > 2 * pairs[-1]["rs_ohm"].value


def test_norde_is_norde_and_says_what_n_costs():
    result = norde(diode(n=1.2))
    assert value(result, "rs_ohm") == pytest.approx(25 / (2 - 1.2), rel=1e-3)
    assert "n_not_one" in codes(result)
    assert result.parameters["phi_b_eV"].sigma == pytest.approx(value(result, "phi_b_eV") - 0.8, rel=0.02)
    assert "n = 1" in norde(diode(n=1.8)).skipped


def test_a_sweep_short_of_the_knee_gives_no_resistance():
    curve = diode(n=1.0, rs_ohm=0.01, top_V=0.25, **NOISY)
    assert "minimum" in norde(curve).skipped
    assert "minimum" in bohlin(curve).skipped
    assert cheung(curve).parameters["rs_ohm"] is None
    assert value(cheung(curve), "n") == pytest.approx(1.0, rel=0.01)


def test_no_straight_part_is_a_reason_and_a_bent_window_a_warning():
    assert "straight" in semilog(diode(0.55, rs_ohm=300, **NOISY)).skipped
    assert "resistance_bends_line" in codes(semilog(diode(**NOISY), window_V=(0.2, 0.45)))


def test_rhoderick_works_below_three_thermal_voltages():
    voltage_V = np.linspace(0.002, 0.075, 40)
    bias = voltage_V / (K_EV * 300)
    curve = Curve(
        voltage_V=voltage_V, current_A=1e-6 * np.exp(bias / 1.1) * -np.expm1(-bias), temperature_K=300
    )
    result = rhoderick(curve)
    assert result.window_V == pytest.approx((0.002, 0.075), rel=0.2)
    assert (value(result, "n"), value(result, "is_A")) == pytest.approx((1.1, 1e-6), rel=1e-4, abs=0)
    assert result.details["local_ideality"]["n"] == pytest.approx(1.1, rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", IV_METHODS)
def test_only_manificier_takes_a_lit_cell(name, sign):
    voltage_V = np.linspace(-0.2, 0.7, 91)
    current = sign * (current_A(voltage_V, 1e-7, 1.36, 0.3, 300) - 0.2)
    result = IV_METHODS[name](Curve(voltage_V=voltage_V, current_A=current, temperature_K=300))
    if name.startswith("manificier"):
        assert (value(result, "n"), value(result, "rs_ohm")) == pytest.approx((1.36, 0.3), rel=5e-3)
    else:
        assert "lit" in result.skipped


@pytest.mark.parametrize("name", IV_METHODS)
def test_what_is_no_diode_is_skipped(name):
    voltage_V = np.linspace(0, 1, 50)
    noise = np.random.default_rng(0).normal(size=50)
    for current in (voltage_V / 1e3 * (1 + 1e-3 * noise), 1e-12 * noise):
        assert IV_METHODS[name](Curve(voltage_V=voltage_V, current_A=current, temperature_K=300)).skipped
    assert "I–V" in IV_METHODS[name](Curve(voltage_V=voltage_V, capacitance_F=voltage_V)).skipped


def test_an_assumed_temperature_is_said():
    curve = replace(diode(), temperature_K=None, material=SILICON)
    assert all("temperature_assumed" in codes(IV_METHODS[name](curve)) for name in IV_METHODS)


@pytest.mark.parametrize("name", WITH_N)
@pytest.mark.parametrize(
    ("file", "temperature_K", "n"),
    [
        ("commercial-diodes/1N5819.csv", 298.15, 1.038),
        ("commercial-diodes/BAT43.csv", 298.15, 1.010),
        ("sic-schottky-ivt/pt-600/420K.csv", 420, 0.990),
    ],
)
def test_measured_diodes_agree_with_the_reference_fit(shared, name, file, temperature_K, n):
    (curve,) = read_curves(shared / "data" / file)
    assert value(IV_METHODS[name](replace(curve, temperature_K=temperature_K)), "n") == pytest.approx(
        n, rel=0.05
    )


def test_bohlins_n_agrees_with_the_straight_part_of_a_measured_junction(shared):
    (curve,) = read_curves(next((shared / "data/ihp-junction-ivt-cv").glob("*343K.mdm")))
    assert value(bohlin(curve), "n") == pytest.approx(value(semilog(curve), "n"), rel=0.05)


def test_a_line_close_to_the_knee_is_said_to_be_bent_whatever_the_curve_does_above_it(shared):
    result = semilog(read_curves(shared / "data/hard-measured/BAT41.csv")[0])
    assert "resistance_bends_line" in codes(result)
    assert abs(value(result, "n") - 1.03) < result.parameters["n"].total  # the default fit's n


@pytest.mark.parametrize("name", [name for name in WITH_N if name != "tsukanov"])
def test_a_resistance_that_falls_with_current_hardly_moves_n(name):
    result = IV_METHODS[name](diode(n=1.2, root_V_per_A=1.0, top_V=2, points=201, **NOISY))
    assert value(result, "n") == pytest.approx(1.2, rel=0.03)


def test_noise_in_a_narrow_window_is_not_taken_for_a_resistance():
    results = [semilog(diode(noise=0.02, seed=seed), window_V=(0.15, 0.19)) for seed in range(8)]
    assert not any(result.warnings for result in results)
