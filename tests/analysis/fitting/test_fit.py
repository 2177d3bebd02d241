"""The fit finds the diode in every form in which a bench records it."""

import numpy as np
import pytest
from support.iv_curves import K_OVER_Q, SWEEP_V, TRUTH, assert_recovers, codes, current, curve, noisy

from diodebench.analysis.options import Options
from diodebench.analysis.pipeline import analyze_curve

BOTH_WAYS_V = np.linspace(-1, 1.2, 111)


def fitted(voltage_V, current_A, **fields):
    return analyze_curve(curve(voltage_V, current_A, **fields))


def test_a_clean_diode_has_no_warning_and_its_noise_is_found():
    voltage_V = np.linspace(-1, 1.2, 600)
    result = fitted(voltage_V, noisy(current(voltage_V), 0.01, 5e-12))
    assert (result.verdict, result.warnings) == ("ok", ())
    assert_recovers(result)
    assert result.details["noise"]["relative"] == pytest.approx(0.01, rel=0.2)
    repeats = (fitted(voltage_V, noisy(current(voltage_V), 0.01, 5e-12, seed)) for seed in range(10))
    floors_A = [repeat.details["noise"]["floor_A"] for repeat in repeats]
    assert np.mean(floors_A) / 5e-12 == pytest.approx(1, rel=0.1)
    assert result.parameters["rp_ohm"] is None
    assert "no shunt" in result.null_reasons["rp_ohm"]


def test_intervals_cover_the_truth_over_random_diodes():
    random, pulls = np.random.default_rng(7), []
    for seed in range(300):
        truth = {
            "n": random.uniform(1.02, 2.5),
            "is_A": 10 ** random.uniform(-13, -7),
            "rs_ohm": 10 ** random.uniform(1, 4),
        }
        shunt = 10 ** random.uniform(6, 9) if seed % 2 else np.inf
        voltage_V = np.linspace(0, 1.8, 100)
        measured_A = noisy(
            current(voltage_V, rp_ohm=shunt, **truth), 10 ** random.uniform(-3, -1.7), seed=seed
        )
        result = fitted(voltage_V, measured_A)
        assert result.verdict == "ok"
        pulls.append([(result.parameters[k].value - truth[k]) / result.parameters[k].sigma for k in truth])
    covered = np.mean(np.abs(pulls) < 1.96, axis=0)
    assert covered.min() > 0.92
    assert covered.max() < 0.99


@pytest.mark.parametrize("voltage_V", [SWEEP_V, BOTH_WAYS_V, np.linspace(0, 5, 101)])
@pytest.mark.parametrize("rp_ohm", [np.inf, 1e7])
def test_a_curve_without_noise_comes_back_exactly(voltage_V, rp_ohm):
    result = fitted(voltage_V, current(voltage_V, rp_ohm=rp_ohm))
    assert (result.verdict, result.warnings) == ("ok", ())
    found = {name: value.value for name, value in result.parameters.items() if value}
    assert found == pytest.approx(TRUTH | ({"rp_ohm": rp_ohm} if rp_ohm < np.inf else {}), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("temperature_K", "is_A", "rs_ohm", "top_V", "points"),
    [
        (20, 1e-170, 30, 1.2, 1200),
        (77, 1e-45, 300, 10, 1000),
        (800, 1e-4, 5, 1, 100),
        (300, 1e-12, 1e8, 2, 200),
    ],
)
def test_the_whole_range_of_temperature_and_resistance(temperature_K, is_A, rs_ohm, top_V, points):
    voltage_V = np.linspace(0, top_V, points)
    true_A = current(voltage_V, is_A=is_A, rs_ohm=rs_ohm, temperature_K=temperature_K)
    result = fitted(voltage_V, noisy(true_A, 0.001, 1e-14), temperature_K=temperature_K)
    assert result.verdict == "ok"
    assert_recovers(result, n=1.2, is_A=is_A, rs_ohm=rs_ohm)


@pytest.mark.parametrize(("temperature_K", "is_A"), [(31, 1e-150), (123, 1e-34), (300, 1e-18)])
@pytest.mark.parametrize("floor_A", [0, 5e-11])
def test_a_sweep_that_is_mostly_floor(temperature_K, is_A, floor_A):
    voltage_V = np.linspace(-1.3, 1.3, 521)
    true_A = current(voltage_V, is_A=is_A, temperature_K=temperature_K)
    result = fitted(voltage_V, noisy(true_A, 0.002, floor_A), temperature_K=temperature_K)
    assert result.verdict == "ok"
    assert_recovers(result, n=1.2, rs_ohm=50)


def test_a_hot_diode_shows_its_exponential_in_reverse():
    voltage_V = np.linspace(-0.6, 0.6, 61)
    true_A = current(voltage_V, is_A=0.02, rs_ohm=14, temperature_K=650)
    result = fitted(voltage_V, noisy(true_A, 0.0005), temperature_K=650)
    assert_recovers(result, n=1.2, is_A=0.02, rs_ohm=14)


def test_a_resistance_never_reached_is_null():
    voltage_V = np.linspace(0, 0.4, 60)
    result = fitted(voltage_V, noisy(current(voltage_V, rs_ohm=0)))
    assert result.verdict == "ok"
    assert result.parameters["rs_ohm"] is None
    assert "too low" in result.null_reasons["rs_ohm"]
    assert_recovers(result, n=1.2, is_A=1e-10)


def test_a_shunt_is_fitted():
    assert_recovers(fitted(SWEEP_V, noisy(current(rp_ohm=1e6))), **TRUTH, rp_ohm=1e6)


@pytest.mark.parametrize("over_shunt", [1.5, 3, 10])
@pytest.mark.parametrize("start_V", [0, -0.4, -0.8])
@pytest.mark.parametrize("points", [30, 80])
def test_a_shunt_that_carries_most_of_the_sweep_does_not_hide_the_diode(points, start_V, over_shunt):
    """At the top, the junction passes `over_shunt` times the shunt's current."""
    voltage_V, truth = np.linspace(start_V, 0.8, points), {"n": 1.2, "is_A": 1e-14, "rs_ohm": 20}
    rp_ohm = over_shunt * 0.8 / current(voltage_V, **truth)[-1]
    result = fitted(voltage_V, noisy(current(voltage_V, rp_ohm=rp_ohm, **truth), 0.001))
    assert_recovers(result, within=0.1, n=1.2, rp_ohm=rp_ohm)


@pytest.mark.parametrize("offset_A", [-3e-8, 4e-7])
@pytest.mark.parametrize("voltage_V", [SWEEP_V, BOTH_WAYS_V])
def test_an_offset_is_fitted(voltage_V, offset_A):
    result = fitted(voltage_V, noisy(current(voltage_V), floor_A=1e-9) + offset_A)
    assert (result.verdict, result.warnings) == ("ok", ())
    assert result.details["offset_A"] / offset_A == pytest.approx(1, rel=0.05)
    assert_recovers(result)


@pytest.mark.parametrize(("voltage_sign", "current_sign"), [(-1, -1), (-1, 1), (1, -1)])
@pytest.mark.parametrize("voltage_V", [SWEEP_V, BOTH_WAYS_V])
def test_signs_change_nothing(voltage_V, voltage_sign, current_sign):
    plain = analyze_curve(curve(voltage_V))
    result = fitted(voltage_sign * voltage_V, current_sign * plain.curve.current_A)
    assert result.parameters == plain.parameters
    assert result.forward_sign == voltage_sign
    assert result.window_V == tuple(sorted(voltage_sign * end for end in plain.window_V))
    np.testing.assert_array_equal(result.model, current_sign * plain.model)


def test_noise_in_reverse_bias_is_never_taken_for_the_forward_branch():
    true_A = current(BOTH_WAYS_V, is_A=1e-14)
    assert {fitted(BOTH_WAYS_V, noisy(true_A, seed=seed)).forward_sign for seed in range(100)} == {1}


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1e4])
def test_rescaling_the_current_changes_nothing(factor):
    measured_A = noisy(current(rp_ohm=1e7))
    plain, scaled = fitted(SWEEP_V, measured_A), fitted(SWEEP_V, factor * measured_A)
    for name, power in {"n": 0, "is_A": 1, "rs_ohm": -1, "rp_ohm": -1}.items():
        ours, theirs = scaled.parameters[name], plain.parameters[name]
        np.testing.assert_allclose(
            np.array([ours.value, ours.sigma]) / factor**power, [theirs.value, theirs.sigma], rtol=1e-5
        )


def test_magnitudes_get_their_signs_back():
    result = fitted(BOTH_WAYS_V, np.abs(noisy(current(BOTH_WAYS_V, rp_ohm=1e7))))
    assert codes(result) == ["magnitude_only"]
    assert_recovers(result, **TRUTH, rp_ohm=1e7)


@pytest.mark.parametrize("limit_A", [1e-4, 5e-3, 0.0119])
@pytest.mark.parametrize("plateau_noise", [0, 1e-4])
def test_an_unflagged_compliance_plateau_is_left_out(limit_A, plateau_noise):
    measured_A = noisy(current())
    limited = measured_A > limit_A
    result = fitted(SWEEP_V, np.where(limited, noisy(np.full(121, limit_A), plateau_noise), measured_A))
    assert (result.verdict, codes(result)) == ("ok", ["compliance_plateau"])
    assert not result.fitted[limited].any()
    assert_recovers(result, within=0.03)


@pytest.mark.parametrize("factor", [0, -1, 3])
def test_a_bad_last_reading_does_not_hide_the_compliance_plateau(factor):
    measured_A = np.minimum(noisy(current()), 1e-3)
    measured_A[-1] *= factor
    result = fitted(SWEEP_V, measured_A)
    assert (result.verdict, codes(result)) == ("ok", ["compliance_plateau", "spikes"])
    assert_recovers(result, within=0.05)


@pytest.mark.parametrize("points", [20, 50, 100])
@pytest.mark.parametrize("factor", [30, 1e4, 1e-3])
def test_a_bad_last_reading_does_not_set_the_series_resistance(points, factor):
    voltage_V = np.linspace(0, 0.8, points)
    measured_A = noisy(current(voltage_V))
    measured_A[-1] *= factor
    result = fitted(voltage_V, measured_A)
    assert (codes(result), list(np.flatnonzero(~result.fitted))) == (["spikes"], [points - 1])
    assert_recovers(result)


def test_a_few_rounded_readings_of_an_led_with_reversed_leads_are_forward():
    voltage_V = np.array([0, 0.02, 0.09, 0.15, 0.24, 1.29, 2.648, 2.676, 2.705, 2.754, 2.764, 2.774])
    current_A = np.array([0, 0, 0, 0, 0, 0, 1.5013, 2.4021, 3.7147, 6.7252, 7.6118, 8.3306]) * 1e-3
    result = fitted(-voltage_V, -current_A)
    assert (result.forward_sign, result.is_reverse_sweep) == (-1, False)


def test_zeros_and_then_large_readings_do_not_make_the_meter_look_coarse():
    """The steps skip the small currents, but the last digit shows a resolution of 1 µA."""
    voltage_V = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 1.77, 1.8, 1.83, 1.85, 1.87, 1.9, 1.95])
    result = fitted(voltage_V, noisy(current(voltage_V, n=1.5, is_A=3e-23, rs_ohm=4), 0.001).round(6))
    assert result.details["noise"]["floor_A"] < 1e-6
    assert_recovers(result, within=0.03, n=1.5)


def test_reverse_noise_that_happens_to_be_positive_has_not_lost_its_sign():
    voltage_V = np.concatenate([[-3, -2, -1, -0.5, -0.2], SWEEP_V])
    measured_A = noisy(current(voltage_V, is_A=1e-10))
    measured_A[:6] = np.array([2.3, 0.4, 1.1, 2.5, 0.8, 0.1]) * 1e-12
    assert codes(fitted(voltage_V, measured_A)) == []


def test_noise_at_the_top_is_no_plateau():
    true_A = current()
    assert not any(codes(fitted(SWEEP_V, noisy(true_A, 0.02, seed=seed))) for seed in range(60))


@pytest.mark.parametrize("place", [5, 40, 90, 119, 120])
@pytest.mark.parametrize("factor", [1000, 1.5, 0, -1])
def test_a_spike_is_left_out(place, factor):
    measured_A = noisy(current())
    measured_A[place] *= factor
    result = fitted(SWEEP_V, measured_A)
    assert (result.verdict, codes(result)) == ("ok", ["spikes"])
    assert list(np.flatnonzero(~result.fitted)) == [place]
    assert_recovers(result)


def test_flagged_points_and_overloads_are_never_fitted():
    measured_A, valid = noisy(current()), SWEEP_V < 0.9
    measured_A[~valid] *= 0.99
    measured_A[[20, 30, 40]] = 9.9e37, -9.9e37, np.nan
    result = fitted(SWEEP_V, measured_A, valid=valid)
    assert result.fitted.sum() == valid.sum() - 3
    assert_recovers(result)


@pytest.mark.parametrize("voltage_noise_V", [2e-5, 1e-3])
@pytest.mark.parametrize("limit_V", [2.0, 0.45])
def test_a_current_source_with_a_noisy_rounded_voltage(voltage_noise_V, limit_V):
    current_A = np.geomspace(1e-9, 1e-3, 40)
    true_V = np.minimum(1.2 * K_OVER_Q * 300 * np.log1p(current_A / 1e-10) + 500 * current_A, limit_V)
    scatter = np.random.default_rng(1).standard_normal(40) * np.where(true_V < limit_V, voltage_noise_V, 2e-5)
    result = fitted(np.round(true_V + scatter, 4), current_A)
    assert result.verdict == "ok"
    assert ("compliance_plateau" in codes(result)) == (limit_V < 2)
    assert_recovers(result, within=0.2, n=1.2, is_A=1e-10, rs_ohm=500)


def test_a_few_coarse_steps_are_enough():
    voltage_V = np.arange(0, 0.66, 0.05)
    result = analyze_curve(curve(voltage_V))
    assert result.verdict == "ok"
    assert_recovers(result, within=0.02)


def test_readings_rounded_to_a_microampere():
    result = fitted(SWEEP_V, np.round(current(), 6))
    assert (result.verdict, result.warnings) == ("ok", ())
    assert_recovers(result)


def test_irregular_order_and_repeated_levels():
    result = analyze_curve(curve(np.random.default_rng(2).choice(SWEEP_V[::4], 60)))
    assert (result.verdict, result.warnings, result.details["hysteresis"]) == ("ok", (), None)
    assert_recovers(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_breakdown_is_left_out(sign):
    voltage_V = np.linspace(-30, 0.6, 1531)
    measured_A = noisy(current(voltage_V) - 0.02 * np.exp(-(voltage_V + 30) / 0.3))
    result = fitted(sign * voltage_V, sign * measured_A)
    assert (result.verdict, result.forward_sign) == ("ok", sign)
    assert not result.fitted[voltage_V < -20].any()
    assert_recovers(result, within=0.03)


def test_a_live_sweep_is_never_sure_of_a_wrong_value():
    measured_A = noisy(current(is_A=1e-13))
    results = [fitted(SWEEP_V[:count], measured_A[:count]) for count in range(len(SWEEP_V))]
    assert {result.verdict for result in results[:10]} == {"rejected"}
    assert {result.verdict for result in results[30:]} == {"ok"}
    for result in results:
        for name, truth in (("n", 1.2), ("rs_ohm", 50)):
            if result.verdict == "ok" and (found := result.parameters[name]):
                assert abs(found.value - truth) < 4.5 * found.sigma


def test_the_users_window_is_kept_in_the_curves_own_signs():
    result = analyze_curve(curve(-SWEEP_V, -noisy(current())), Options(window_V=(-0.6, -0.2)))
    assert result.window_V == pytest.approx((-0.6, -0.2))
    assert result.fitted.sum() == 41
    assert_recovers(result)


def test_a_window_without_points_says_so():
    result = analyze_curve(curve(), Options(window_V=(3, 4)))
    assert (result.verdict, result.parameters["n"]) == ("caution", None)
    assert "window holds 0 points" in result.warnings[0].message


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("flag", [True, False])
def test_a_lit_cell(sign, flag):
    truth = {"n": 1.4, "is_A": 1e-9, "rs_ohm": 0.5, "rp_ohm": 800, "photocurrent_A": 0.03}
    voltage_V = np.linspace(-0.1, 0.64, 100)
    measured_A = noisy(current(voltage_V, **truth), 0, 3e-6)
    result = analyze_curve(curve(voltage_V, sign * measured_A), Options(lit=flag))
    assert (result.verdict, codes(result)) == (("ok", []) if flag else ("caution", ["looks_lit"]))
    assert_recovers(result, **truth)
