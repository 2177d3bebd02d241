"""The answer, on the simulator's diodes, whose equations are written apart from it."""

import json
import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import constants, integrate, stats
from support.paper_curves import SILICON, codes

from diodebench.analysis import (
    Curve,
    Estimate,
    InputError,
    Options,
    analyze,
    analyze_curve,
    analyze_series,
    read_curves,
)
from diodebench.analysis.answer import find_answer, joint
from diodebench.analysis.answer.physics import barrier_changes_eV
from diodebench.analysis.answer.posterior import regression_table
from diodebench.analysis.answer.series_fit import fit_series
from diodebench.analysis.answer.statement import _in_powers
from diodebench.analysis.curve import Notice
from diodebench.analysis.materials import find_material
from diodebench.app.presentation.answer import gaps
from diodebench.app.presentation.formatting import format_estimate
from diodebench.sim_instruments.diode import Diode, swept_currents_A
from diodebench.sim_instruments.settings import DiodeSettings, ParallelPath

FIVE_K = (200.0, 250.0, 300.0, 350.0, 400.0)
VOLTAGE_V = np.linspace(0, 1.2, 61)
K_EV = constants.k / constants.e
REAL = {"area_cm2": 0.002, "phi_b_eV": 0.85, "n": 1.0, "device_physics": True}
TEXTBOOK = {"device_physics": False, "n": 1.03}


@cache
def sweeps(temperatures_K=FIVE_K, **settings):
    diode, rng = DiodeSettings(**REAL | settings), np.random.default_rng(1)
    results = []
    for temperature_K in temperatures_K:
        current_A = np.array(swept_currents_A(diode, temperature_K, VOLTAGE_V))
        current_A += rng.normal(0, np.hypot(0.002 * current_A, 1e-12))
        results.append(analysed(temperature_K, voltage_V=VOLTAGE_V, current_A=current_A))
    return tuple(results)


def capacitance(temperatures_K=(300.0,), **settings):
    diode, voltage_V = DiodeSettings(**REAL | settings), np.linspace(0, -5, 21)
    return [
        analysed(
            at_K, voltage_V=voltage_V, capacitance_F=list(map(Diode(diode, at_K).capacitance_F, voltage_V))
        )
        for at_K in temperatures_K
    ]


def analysed(temperature_K, **points):
    return analyze_curve(Curve(temperature_K=temperature_K, area_cm2=0.002, material=SILICON, **points))


@cache
def platinum_on_sic(shared):
    files = sorted((shared / "data/sic-schottky-ivt/pt-600").iterdir())
    return tuple(analyze_curve(read_curves(file)[0]) for file in files)


def changed(results, **fields):
    return [replace(result, curve=replace(result.curve, **fields)) for result in results]


def answer_of(iv, cv=(), **options):
    return find_answer(iv, cv, Options(**options))


def covers(estimate, true):
    return abs(estimate.value - true) < 2 * estimate.total


@pytest.mark.parametrize(
    ("model", "settings", "own"),
    [
        ("ideal", {"richardson_A_cm2_K2": 146, "rs_exponent": 2, "phi_b_fall_eV_per_K": 1.5e-4}, {}),
        ("gaussian", {"spread_eV": 0.07}, {"barrier_spread_eV": 0.07}),
        ("tunnelling", {"doping_cm3": 2e18}, {"e00_eV": 0.015}),
        (
            "parallel",
            {"paths": (ParallelPath(phi_b_eV=0.62, fraction=1e-3, rs_ohm=2e5),)},
            {"patch1_phi_eV": 0.62},
        ),
        ("recombination", {"recombination_A": 1e-8}, {"activation_eV": 0.56}),
    ],
)
def test_both_barriers_are_found_and_the_mechanism_named(model, settings, own):
    diode = DiodeSettings(**REAL | settings)
    answer = answer_of(sweeps(**settings), capacitance(FIVE_K[::2], **settings))
    found = answer.parameters
    assert (answer.model, answer.verdict, answer.at_K, answer.temperatures_K) == (
        model,
        "ok",
        300,
        (200, 400),
    )
    assert list(found)[:5] == ["phi_eff_eV", "n", "phi_mean_eV", "doping_cm3", "rs_ohm"]
    assert found["phi_mean_eV"].value == pytest.approx(diode.barrier_eV(300), abs=0.008)
    assert found["phi_b0_eV"].value == pytest.approx(0.85, abs=0.01)
    assert found["phi_mean_eV"].sigma < found["phi_mean_eV"].total < 0.025
    emission = Diode(replace(diode, recombination_A=0.0), 300)
    zero_bias_A = K_EV * 300 * emission.current_A(1e-6) / 1e-6
    assert covers(found["phi_eff_eV"], K_EV * 300 * np.log(0.002 * 112 * 300**2 / zero_bias_A))
    assert {name: found[name].value for name in own} == pytest.approx(own, rel=0.07)
    assert "from I–V and C–V together" in answer.statement


def test_every_answer_has_the_keys_of_release_2_with_a_value_or_a_reason():
    released = {"phi_b0_eV", "phi_b_300K_eV", "n", "sa_star_A_K2", "richardson_A_cm2_K2", "transmission"}
    released |= {"barrier_spread_eV", "rho2", "rho3_V", "e00_eV", "recombination_300K_A", "activation_eV"}
    released |= {"patch_spread_eV", "image_lowering_eV", "thermal_resistance_K_W", "pull_to_room"}
    released |= {f"patch{k}_{name}" for k in "123" for name in ("phi_eV", "share", "rs_ohm")}
    answer = answer_of(sweeps(spread_eV=0.07))
    assert answer.alternatives
    for model in (answer, *answer.alternatives):
        assert released <= set(model.parameters)
        assert set(model.null_reasons) == {name for name, found in model.parameters.items() if found is None}
    assert answer.parameters["pull_to_room"] is None
    assert [line.split(":")[0] for line in gaps(answer)] == ["No N_d"]


def test_the_barrier_at_300_K_is_given_from_curves_at_other_temperatures():
    warm_K, settings = (380.0, 410.0, 440.0), {"phi_b_fall_eV_per_K": 2.5e-4, "rs_ohm": 1.0}
    found = answer_of(sweeps(warm_K, **settings), capacitance(warm_K, **settings)).parameters
    assert covers(found["phi_b_300K_eV"], 0.85 - 300 * 2.5e-4)
    assert found["phi_b_300K_eV"].value - found["phi_mean_eV"].value == pytest.approx(80 * 2.5e-4, abs=0.007)


def test_the_difference_is_explained():
    found = answer_of(sweeps(spread_eV=0.07), capacitance()).parameters
    assert found["unevenness_lowering_eV"].value == pytest.approx(0.07**2 / (2 * K_EV * 300), abs=0.008)
    assert found["image_lowering_eV"].value == pytest.approx(0.0231, abs=0.002)  # at 4.4e4 V/cm
    lowering_eV = found["field_lowering_eV"].value + found["unevenness_lowering_eV"].value
    rise_eV = found["diffusion_rise_eV"].value + found["layer_rise_eV"].value
    assert found["phi_mean_eV"].value - found["phi_eff_eV"].value == pytest.approx(
        lowering_eV - rise_eV, abs=0.004
    )


def test_knowing_less_never_shrinks_the_total():
    iv = sweeps(spread_eV=0.07)
    answers = [
        answer_of(iv, capacitance()),
        answer_of(iv, doping_cm3=1.4e16),
        answer_of(changed(iv, area_cm2=None, material=None)),
    ]
    means = [answer.parameters["phi_mean_eV"] for answer in answers]
    assert means[0].total < means[1].total < means[2].total
    assert all(covers(mean, 0.85) for mean in means)
    assert "extrapolated from I–V alone" in answers[1].statement
    assert "--area" in answers[2].null_reasons["phi_eff_eV"]
    assert "--doping" in answers[2].null_reasons["doping_cm3"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n": 1.0, "spread_eV": 0.07, "rho2": 0.03, "rho3_V": -0.005},
        {"n": 1.3, "layer_attenuation": 5.0},
        {"pull_to_room": 0.03},
        {"gain_step": 0.02, "rp_ohm": 1e7},
    ],
)
def test_the_total_covers_a_textbook_diode_and_the_bench_is_not_blamed(settings):
    answer = answer_of(sweeps(**TEXTBOOK | settings))
    assert covers(answer.parameters["phi_b0_eV"], 0.85)
    assert not codes(answer) & {"thermometer", "drift", "lag", "self_heating"}


def test_the_bench_is_blamed_on_its_own_evidence():
    first, *rest = sweeps()
    drifted = replace(first, warnings=(Notice("temperature_drift", "It moved by 2 K."),))
    assert "drift" in codes(answer_of([drifted, *rest]))


@pytest.mark.parametrize(
    ("model", "area_cm2", "truth"),
    [
        ("interfacial_layer", 0.00938, {"phi_b0_eV": 1.381, "n": 1.27}),
        ("tunnelling", 0.000735, {"phi_b0_eV": 1.496}),
    ],
)
def test_cases_that_looked_like_a_spread(shared, model, area_cm2, truth):
    curves = [read_curves(file)[0] for file in sorted((shared / "cases/diodes" / model).iterdir())]
    (series,) = analyze(curves, Options(area_cm2=area_cm2, material="4H-SiC")).series
    for name, true in truth.items():
        assert covers(series.answer.parameters[name], true), name
    werner = series.methods["werner_guttler"]
    assert werner.misleading or werner.parameters["barrier_spread_eV"] is None
    assert bool(series.methods["richardson"].misleading) == (model == "tunnelling")
    assert json.loads(json.dumps(series.to_dict(), allow_nan=False))["answer"]["model"] == model


def test_a_wide_miss_is_told_and_the_sentence_is_consistent(shared):
    iv = platinum_on_sic(shared)
    assert answer_of(iv).temperatures_K == (200, 500)  # the law misses the coldest by a factor of over 3
    too_few_to_drop = [result for result in iv if result.curve.temperature_K in (100, 300, 500)]
    (notice,) = [notice for notice in answer_of(too_few_to_drop).warnings if notice.code == "no_model_fits"]
    assert "most at 100 K" in notice.message
    answer = answer_of(changed(iv, area_cm2=0.001257, material=find_material("4H-SiC")))
    assert "ideal" in [rival.model for rival in answer.alternatives]
    assert "show an uneven barrier" not in answer.statement


def test_a_measured_series_holds_whichever_temperatures_are_taken(shared):
    results = changed(platinum_on_sic(shared), area_cm2=0.001257, material=find_material("4H-SiC"))
    subsets = (results, results[1:], results[:-1], results[1::2])
    means = [answer_of(subset).parameters["phi_mean_eV"] for subset in subsets]
    assert np.ptp([mean.value for mean in means]) < min(mean.total for mean in means) < 0.08
    bare = answer_of(platinum_on_sic(shared)).parameters
    assert bare["phi_mean_eV"].total > means[0].total


def test_a_mechanism_that_the_curves_do_not_establish_is_not_named():
    answer = answer_of(sweeps((260.0, 280.0, 300.0, 320.0), spread_eV=0.05), capacitance())
    assert {answer.model, *(rival.model for rival in answer.alternatives)} == {"gaussian", "parallel"}
    assert "show an uneven barrier" in answer.statement
    assert "cannot tell" in answer.statement
    assert "To decide" in next(notice.message for notice in answer.warnings if notice.code == "rival_models")
    assert "cannot" in answer_of(sweeps()[::2]).statement


def test_the_misfit_is_that_of_the_plotted_residuals():
    answer = answer_of(sweeps())
    percent = np.concatenate([trace.y for trace in answer.plots[1].traces if trace.style == "points"])
    rms = np.sqrt(np.mean(percent**2))
    assert 100 * answer.misfit == pytest.approx(rms)
    assert 0.15 < rms < 1
    assert f"misfit {rms:.2g} %" in answer.statement


def test_a_mislabelled_curve_is_left_out_and_named():
    results = list(sweeps((200.0, 230.0, 260.0, 300.0, 350.0, 400.0)))
    results[3:4] = changed(results[3:4], temperature_K=325.0)
    answer = answer_of(results)
    assert (answer.details["left_out_K"].tolist(), answer.at_K) == ([325], 260)
    assert answer.parameters["phi_mean_eV"].value == pytest.approx(0.85, abs=0.01)


def test_two_temperatures_are_a_caution_and_steps_of_one_kelvin_are_not():
    assert "few_temperatures" in codes(answer_of(sweeps()[1:3]))
    voltage_V, many = np.linspace(0.1, 0.4, 16), []
    for at_K in np.arange(250.0, 351):
        current_A = 0.224 * at_K**2 * np.exp(-0.8 / K_EV / at_K) * np.expm1(voltage_V / 1.02 / K_EV / at_K)
        many += changed(sweeps()[:1], voltage_V=voltage_V, current_A=current_A, temperature_K=at_K)
    answer = answer_of(many)
    assert (answer.at_K, answer.temperatures_K) == (300, (250, 350))
    assert "few_temperatures" not in codes(answer)


def test_a_chosen_model_is_used_and_doubted():
    answer = answer_of(sweeps(spread_eV=0.07), model="ideal")
    assert (answer.model, answer.verdict) == ("ideal", "caution")
    assert "model_not_supported" in codes(answer)
    with pytest.raises(InputError, match="choose from ideal"):
        analyze([], Options(model="gauss"))


def test_a_spread_that_does_not_show_is_only_a_bound():
    answer = answer_of(sweeps(), capacitance(), model="gaussian")
    assert answer.parameters["barrier_spread_eV"] is None
    assert 10 < int(answer.null_reasons["barrier_spread_eV"].split()[-2]) < 35
    assert "were fitted with" in answer.statement


def test_a_range_of_temperatures_narrows_the_series():
    results = [*sweeps(), *capacitance(FIVE_K)]
    (series,) = analyze_series(results, Options(temperatures_K=(250, 350)))
    assert series.answer.temperatures_K == (250, 350)
    assert series.methods["richardson"].details["curves_used"] == 3
    assert [row["temperature_K"] for row in series.barrier_comparison] == [250, 300, 350]
    (series,) = analyze_series(results, Options(temperatures_K=(10, 20)))
    assert (series.answer, codes(series)) == (None, {"too_few_temperatures"})


def test_a_misleading_method_keeps_its_own_slope_and_statistical_error():
    method = analyze_series(sweeps(spread_eV=0.07))[0].methods["richardson"]
    barrier, slope = method.parameters["phi_b0_eV"], method.parameters["slope_K"]
    assert method.misleading
    assert barrier.total > 5 * barrier.sigma
    assert (slope.value, slope.total) == pytest.approx((-barrier.value / K_EV, barrier.sigma / K_EV))


def test_a_window_on_one_curve_reaches_the_answer():
    first, *rest = sweeps()
    results = [analyze_curve(first.curve, Options(window_V=(0.46, 0.56))), *rest]
    assert answer_of(results).details["curves"][0]["window_V"] == pytest.approx([0.46, 0.56], abs=0.021)


def test_an_oxide_does_not_drag_the_mean_and_the_total_covers_the_conflict():
    cv = capacitance(oxide_cm=2e-6)
    answer = answer_of(sweeps(), cv)
    mean = answer.parameters["phi_mean_eV"]
    assert (answer.verdict, answer.details["routes"]) == ("caution", "disagree")
    assert "oxide" in next(notice.message for notice in answer.warnings if notice.code == "cv_disagrees")
    assert mean.value == pytest.approx(0.85, abs=0.015)
    assert covers(mean, cv[0].parameters["phi_b_eV"].value)


@pytest.mark.parametrize(
    ("factor", "code"), [(5e-4, "unexpected_richardson_constant"), (2e3, "small_active_area")]
)
def test_a_far_wrong_area_is_a_caution(factor, code):
    assert code in codes(answer_of(changed(sweeps(), area_cm2=0.002 * factor)))


@pytest.mark.parametrize(
    "leak_A", [1e-8 * VOLTAGE_V**2.5, 1e-10 * np.expm1(VOLTAGE_V / 0.09)], ids=["space charge", "defects"]
)
def test_a_leak_that_is_not_ohmic_is_no_patch(leak_A):
    leaky = [
        analyze_curve(replace(result.curve, current_A=result.curve.current_A + leak_A)) for result in sweeps()
    ]
    answer = answer_of(leaky)
    assert answer.model == "ideal"
    assert answer.parameters["phi_mean_eV"].value == pytest.approx(0.85, abs=0.012)


def test_a_fault_in_the_joint_fit_is_logged_and_the_methods_stand(monkeypatch, caplog):
    monkeypatch.setattr(joint, "fit_series", lambda *_: {}["slot"])
    with caplog.at_level(logging.ERROR):
        (series,) = analyze_series(sweeps()[1:3])
    assert "fault in diodebench" in series.warnings[0].message
    assert "KeyError" in caplog.text
    assert series.methods["richardson"].parameters["phi_b0_eV"]


@pytest.mark.parametrize(("doping_cm3", "temperature_K"), [(1e15, 300.0), (3e18, 200.0)])
def test_the_field_lowers_the_barrier_as_a_direct_integration_says(doping_cm3, temperature_K):
    q, permittivity, kt_eV = constants.e, 11.7 * constants.epsilon_0, K_EV * temperature_K
    depleted_V = 0.6 - kt_eV
    x_m = np.geomspace(1e-11, np.sqrt(2 * permittivity * depleted_V / (q * doping_cm3 * 1e6)), 2000)
    band_eV = depleted_V * (1 - x_m / x_m[-1]) ** 2 - q / (16 * np.pi * permittivity * x_m)
    energy_eV = np.linspace(0, band_eV.max(), 1000)
    momentum = np.sqrt(2 * 0.26 * constants.m_e * q * np.maximum(band_eV - energy_eV[:, None], 0))
    transmission = np.exp(-2 / constants.hbar * integrate.trapezoid(momentum, x_m))
    flux = integrate.trapezoid(transmission * np.exp(-energy_eV / kt_eV), energy_eV) / kt_eV
    expected_eV = -kt_eV * np.log(flux + np.exp(-band_eV.max() / kt_eV)) - depleted_V

    inputs = fit_series(sweeps(), [], Options()).inputs
    image_eV, tunnelling_eV, _ = barrier_changes_eV(inputs, np.array([doping_cm3]), temperature_K, 0.6)
    assert image_eV + tunnelling_eV == pytest.approx(expected_eV, rel=0.01)


def test_a_candidates_evidence_is_the_gaussian_density_of_its_numbers():
    posterior = fit_series(sweeps(), capacitance(), Options()).posterior
    places = posterior.places[:60:20]
    densities = [
        stats.multivariate_normal(cov=table[:, :-1] @ table[:, :-1].T + np.eye(len(table))).logpdf(
            table[:, -1]
        )
        - np.log(noise) @ posterior.law.votes
        for table, noise in zip(*regression_table(posterior.law, places), strict=True)
    ]
    evidence = posterior.log_evidence[:60:20] - posterior.law.log_prior.flat[places]
    assert np.diff(evidence) == pytest.approx(np.diff(densities), abs=1e-5)


@pytest.mark.parametrize("doping_cm3", [9.98e15, 1.002e16, 9.9e15, 5e15])
def test_the_statement_writes_the_doping_as_the_table_does(doping_cm3):
    doping = Estimate(doping_cm3, sigma=1e12, total=0.1 * doping_cm3)
    assert f"{_in_powers(doping)} cm⁻³" == format_estimate("doping_cm3", doping)


def test_a_layer_that_no_candidate_has_is_null_and_not_an_exact_zero(shared):
    (series,) = analyze(read_curves(shared / "data/expeyes-pn-ivt/Diode IV.dat")).series
    assert all(found.total > 0 for found in series.answer.parameters.values() if found)
