"""A result does not hang on how densely or how cleanly the curve was recorded."""

from dataclasses import replace

import numpy as np
import pytest
from support.iv_curves import K_OVER_Q, SWEEP_V, assert_recovers, codes, current, curve, noisy

from diodebench.analysis import Options, analyze_curve, read_curves
from diodebench.analysis.fitting.budget import mechanism_doubt_eV


def assert_agree(first, second):
    assert first.verdict == second.verdict
    for name in ("n", "rs_ohm"):
        old, new = first.parameters[name], second.parameters[name]
        assert abs(old.value - new.value) < 2 * np.hypot(old.total, new.total) < 0.8 * old.value


def repeated(measured, times=20):
    many = measured.only(np.arange(len(measured.voltage_V)).repeat(times))
    return replace(many, current_A=noisy(many.current_A, 0.005, 0))


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("sic-schottky-17-500K/pt-600/55K.csv", slice(None, None, 2)),
        ("shunted-diode-279k/T279K.txt", slice(-5)),
    ],
)
def test_fewer_points_give_the_same_values(shared, name, kept):
    (measured,) = read_curves(shared / "data" / name)
    assert_agree(analyze_curve(measured), analyze_curve(measured.only(kept)))


def test_repeated_readings_of_a_meters_offset_are_no_light(shared):
    for measured in read_curves(shared / "data" / "expeyes-pn-ivt" / "Diode IV.dat"):
        assert_agree(analyze_curve(measured), analyze_curve(repeated(measured)))


def test_a_curve_tracers_guard_ring(shared):
    result = analyze_curve(read_curves(shared / "data" / "hard-measured" / "BAT41.csv")[0])
    assert [notice.code for notice in result.cautions] == ["second_junction"]
    assert result.parameters["n"].value == pytest.approx(0.98, rel=0.05)
    assert result.parameters["rs_ohm"].value == pytest.approx(51, rel=0.05)


def test_repeats_do_not_shrink_sigma_below_what_they_share():
    plain = analyze_curve(curve())
    again = analyze_curve(repeated(plain.curve))
    assert (again.warnings, again.fitted.all()) == ((), True)
    assert again.parameters["n"].sigma == pytest.approx(plain.parameters["n"].sigma, rel=0.3)


def test_binning_a_dense_curve_adds_no_bias():
    voltage_V = np.linspace(0, 1.2, 20_000)
    result = analyze_curve(curve(voltage_V, noisy(current(voltage_V), 0.001)))
    assert (result.warnings, result.details["fitted_points"]) == ((), 20_000)
    assert_recovers(result, within=1e-4)


def test_a_zero_a_lost_sign_and_a_stale_value_are_left_out():
    measured_A = noisy(current())
    measured_A[[20, 35, 50]] = 0.0, -measured_A[35], measured_A[49]
    result = analyze_curve(curve(SWEEP_V, measured_A))
    assert codes(result) == ["spikes"]
    assert not result.fitted[[20, 35, 50]].any()
    assert_recovers(result, within=0.002)


def test_noise_in_the_voltage_of_a_one_way_sweep_is_no_hysteresis():
    current_A = np.linspace(1e-5, 3e-3, 300)
    true_V = 1.8 * K_OVER_Q * 300 * np.log(current_A / 1e-26) + 25 * current_A
    result = analyze_curve(curve(noisy(true_V, 0, 1e-3), current_A))
    assert (result.warnings, result.details["hysteresis"]) == ((), None)
    assert_recovers(result, within=0.05, n=1.8, rs_ohm=25)


def test_stray_voltages_under_a_current_source_are_left_out():
    current_A = np.linspace(2e-5, 3e-3, 150)
    measured_V = noisy(1.8 * K_OVER_Q * 300 * np.log(current_A / 1e-26) + 25 * current_A, 0, 2e-4)
    stray = list(range(10, 50, 4))
    measured_V[stray] -= np.linspace(0.04, 0.02, len(stray))
    result = analyze_curve(curve(measured_V, current_A))
    assert (codes(result), list(np.flatnonzero(~result.fitted))) == (["spikes"], stray)
    assert_recovers(result, n=1.8, rs_ohm=25)


@pytest.mark.parametrize("equal_A", [1e-8, 1e-7, 1e-6])
@pytest.mark.parametrize("floor_A", [1e-12, 1e-8])
def test_the_total_of_n_covers_what_recombination_adds(equal_A, floor_A):
    """Recombination passes as much as the main path at `equal_A`. The higher floor hides that."""
    junction_V = np.arange(0, 0.72, 0.01)
    main_A = 1e-14 * np.expm1(junction_V / (1.05 * K_OVER_Q * 300))
    true_A = main_A + np.sqrt(main_A * equal_A)
    n = analyze_curve(curve(junction_V + 20 * true_A, noisy(true_A, floor_A=floor_A))).parameters["n"]
    assert abs(n.value - 1.05) < 2 * n.total < 0.2


@pytest.mark.parametrize("leak_ohm", [500, 2000])
def test_the_total_of_n_covers_a_leak_that_bypasses_the_series_resistance(leak_ohm):
    n = analyze_curve(curve(SWEEP_V, noisy(current() + SWEEP_V / leak_ohm, 2e-4))).parameters["n"]
    assert n.value == pytest.approx(1.2 / (1 + 50 / leak_ohm), rel=0.005)
    assert abs(n.value - 1.2) < 2 * n.total


def test_noise_in_the_voltage_does_not_lower_n_or_look_like_a_compliance_limit():
    """An oscilloscope records a sine wave of 8 V across a diode and 1 kΩ, with 15 mV of noise."""
    table_A = np.geomspace(1e-13, 0.01, 2000)
    table_V = 1.1 * K_OVER_Q * 300 * np.log1p(table_A / 1e-12) + 2 * table_A
    source_V = 8 * np.sin(np.linspace(0, 4 * np.pi, 2500))
    true_A = np.interp(source_V, table_V + 1e3 * table_A, table_A)
    results = [
        analyze_curve(
            curve(noisy(source_V - 1e3 * true_A, 0, 0.015, seed), noisy(true_A, 0, 1.5e-5, 99 + seed))
        )
        for seed in range(12)
    ]
    assert np.mean([result.parameters["n"].value for result in results]) == pytest.approx(1.1, rel=0.03)
    assert not any("compliance_plateau" in codes(result) for result in results)


@pytest.mark.parametrize("equal_A", [1e-8, 1e-7, 1e-6])
def test_a_second_path_under_a_current_source_is_no_light(equal_A):
    """Recombination passes as much as the main path at `equal_A`, and the sweep starts above zero bias."""
    junction_V = np.linspace(0, 0.9, 4000)
    main_A = 1e-14 * np.exp(junction_V / 0.031)
    table_A = main_A + np.sqrt(main_A * equal_A) + junction_V / 1e8
    for lowest_A in (2e-9, 1e-8, 5e-8, 3e-7):
        current_A = np.geomspace(lowest_A, 0.01, 15)
        voltage_V = noisy(np.interp(current_A, table_A, junction_V) + current_A, 0, 2e-4)
        assert "looks_lit" not in codes(analyze_curve(curve(voltage_V, current_A)))


def test_a_falling_resistance_is_quoted_near_the_top_of_the_sweep():
    voltage_V = np.linspace(0, 3, 151)
    true_A = current(voltage_V, rs_ohm=8, space_charge=3)
    found = analyze_curve(curve(voltage_V, noisy(true_A))).parameters["rs_ohm"]
    assert found.value == pytest.approx(8 + 3 / np.sqrt(true_A[-1] / 20), rel=0.1)


@pytest.mark.parametrize(
    ("name", "low", "high"), [("cold_led_77K.csv", 1.4, 2.2), ("one_way_noisy_voltage.csv", 1.75, 1.85)]
)
def test_the_shared_forward_curves(shared, name, low, high):
    result = analyze_curve(read_curves(shared / "cases" / "curves" / name)[0])
    assert low < result.parameters["n"].value < high
    assert "hysteresis" not in codes(result)


def test_the_barriers_total_grows_smoothly_with_n():
    doubts_eV = np.array([mechanism_doubt_eV(0.8, n) for n in np.arange(1.0, 1.3, 0.01)])
    assert doubts_eV[0] == 0 < np.diff(doubts_eV).min() < np.diff(doubts_eV).max() < 0.01


def test_an_apparent_barriers_total_covers_the_effective_barrier(shared):
    path = shared / "cases" / "numerical" / "nSi_light" / "iv_290K.csv"
    result = analyze_curve(read_curves(path)[0], Options(area_cm2=0.0019635, material="n-Si"))
    barrier = result.parameters["phi_b_eV"]
    assert abs(barrier.value - 0.7941) < barrier.total < 0.015
