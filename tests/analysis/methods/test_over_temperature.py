import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from support.paper_curves import AREA_CM2, K_EV, SILICON, codes, depletion_F, diode, value

from diodebench.analysis.curve import Curve
from diodebench.analysis.methods import SERIES_METHODS, richardson, sato, werner_guttler
from diodebench.analysis.options import Options
from diodebench.analysis.pipeline import analyze, analyze_curve
from diodebench.analysis.readers import read_curves
from diodebench.analysis.sample import analyze_sample
from diodebench.sim_instruments.diode import swept_currents_A
from diodebench.sim_instruments.settings import DiodeSettings

SIX_K = np.arange(220.0, 321, 20)
OF_THE_PAPERS = ["richardson", "manificier_2t", "sato", "de_iacovo", "werner_guttler"]


def sweeps(temperatures_K, phi_eV=lambda t: 0.8, n=lambda t: 1.08, seed=0, **more):
    more = {"noise": 0.002, "floor_A": 1e-12} | more
    return [
        analyze_curve(diode(phi_eV(t), n(t), 25 * t / 300, t, points=81, seed=100 * seed + index, **more))
        for index, t in enumerate(temperatures_K)
    ]


@pytest.mark.parametrize("temperatures_K", [SIX_K, (250, 300), (300, 250.02, 299.97, 250, 300.01)])
def test_every_method_finds_an_even_barrier(temperatures_K):
    series = analyze_sample(sweeps(temperatures_K), Options(), answer=False)
    assert list(series.methods) == OF_THE_PAPERS
    assert series.warnings == ()
    for name, result in series.methods.items():
        assert value(result, "phi_b0_eV") == pytest.approx(0.8, abs=0.008), name
        assert value(result, "sa_star_A_K2") == pytest.approx(1.12, rel=0.3), name
        assert result.warnings == (), name
    assert series.methods["werner_guttler"].parameters["barrier_spread_eV"] is None


def test_sigmas_match_the_errors():
    runs = [
        analyze_sample(sweeps(SIX_K[::2], seed=seed), Options(), answer=False).methods for seed in range(12)
    ]
    for name in OF_THE_PAPERS:
        barriers = [run[name].parameters["phi_b0_eV"] for run in runs]
        assert (
            0.4
            < np.sqrt(np.mean([((barrier.value - 0.8) / barrier.sigma) ** 2 for barrier in barriers]))
            < 1.7
        ), name


def test_drift_and_assumed_temperatures_make_no_series():
    assert analyze_sample(sweeps([299.9, 300, 300.3]), Options()) is None
    assumed = analyze_curve(replace(diode(), temperature_K=None))
    assert analyze_sample([*sweeps([250]), assumed], Options()) is None


def test_a_named_method_says_why_one_temperature_is_too_few():
    series = analyze_sample(sweeps([300]), Options(methods=("sato",)))
    assert list(series.methods) == ["sato"]
    assert "two or more" in series.methods["sato"].skipped


def test_rejected_curves_are_left_out_and_counted():
    voltage_V = np.linspace(0, 1, 50)
    resistor = analyze_curve(Curve(voltage_V=voltage_V, current_A=voltage_V / 100, temperature_K=350))
    series = analyze_sample([resistor, *sweeps([250, 300])], Options())
    assert codes(series) == {"rejected_curves"}
    assert value(series.methods["richardson"], "phi_b0_eV") == pytest.approx(0.8, abs=0.003)
    assert all(
        method.skipped for method in analyze_sample([resistor, *sweeps([250])], Options()).methods.values()
    )


def test_mixed_diodes_and_a_narrow_range_are_warned_of():
    mixed = sweeps([250, 300]) + sweeps([300], phi_eV=lambda t: 0.7)
    assert "repeats_disagree" in codes(analyze_sample(mixed, Options(), answer=False))
    assert "narrow_temperature_range" in codes(analyze_sample(sweeps([298, 300]), Options(), answer=False))


def test_a_long_run_rereads_few_curves_and_keeps_none_alive():
    results = sweeps(np.linspace(220, 320, 40))
    methods = analyze_sample(results, Options(), answer=False).methods
    assert methods["richardson"].details["curves_used"] == 40
    assert methods["de_iacovo"].details["curves_used"] == 32
    first = weakref.ref(results[0].curve)
    del results
    gc.collect()
    assert first() is None


def test_sato_needs_n_below_two():
    assert "below 2" in sato(sweeps(SIX_K[:3], n=lambda t: 2.2, top_V=2)).skipped


def test_de_iacovo_gives_the_barrier_at_each_temperature():
    result = SERIES_METHODS["de_iacovo"](sweeps(SIX_K, phi_eV=lambda t: 0.9 - 3e-4 * t))
    assert value(result, "phi_b0_eV") == pytest.approx(0.9, abs=0.002)
    assert [row["phi_b_eV"] for row in result.details["curves"]] == pytest.approx(
        0.9 - 3e-4 * SIX_K, abs=1e-3
    )
    assert codes(result) == {"unexpected_richardson_constant"}


def gaussian(**more):
    def apparent_eV(t):
        """From the mean of exp(−φ/kT) over 0.95 ± 0.08 eV, summed and not in closed form."""
        barriers = np.linspace(0, 1.6, 3201)
        share = np.exp(-(((barriers - 0.95) / 0.08) ** 2) / 2)
        return -K_EV * t * np.log(np.average(np.exp(-barriers / (K_EV * t)), weights=share))

    return sweeps(
        np.arange(150.0, 351, 40), apparent_eV, lambda t: 1 / (1.02 - 0.004 / (2 * K_EV * t)), **more
    )


@pytest.mark.parametrize("area_cm2", [AREA_CM2, None])
def test_werner_guttler_finds_a_gaussian_spread(area_cm2):
    results = gaussian(area_cm2=area_cm2)
    result = werner_guttler(results)
    found = [value(result, name) for name in ("phi_b0_eV", "barrier_spread_eV", "rho2", "rho3_V")]
    assert found == pytest.approx([0.95, 0.08, -0.02, -0.004], rel=0.03)
    assert value(result, "sa_star_A_K2") == pytest.approx(1.12, rel=0.1)
    assert result.warnings == ()
    assert "curved_richardson" in codes(richardson(results))


def test_werner_guttler_names_the_flag_it_lacks():
    assert "--area" in werner_guttler(sweeps(SIX_K[:3], area_cm2=None)).skipped


@pytest.mark.parametrize(("cv_shift_eV", "warned"), [(0.0, set()), (0.2, {"barriers_differ"})])
def test_barriers_from_current_and_capacitance_are_compared(cv_shift_eV, warned):
    thermal_V, reverse_V = K_EV * 300, np.linspace(1, 8, 29)
    intercept_V = 0.8 + cv_shift_eV - thermal_V * (1 + np.log(2.8e19 / 1e16))
    capacitance = Curve(
        voltage_V=-reverse_V,
        capacitance_F=depletion_F(reverse_V, 1e16, intercept_V),
        temperature_K=300.04,
        area_cm2=AREA_CM2,
        material=SILICON,
    )
    series = analyze_sample([*sweeps([300]), analyze_curve(capacitance)], Options())
    (row,) = series.barrier_comparison
    assert row["difference_eV"].value == pytest.approx(cv_shift_eV, abs=1e-3)
    assert (series.methods, codes(series)) == ({}, warned)


@pytest.mark.parametrize("contact", ["pt-600", "cr-600"])
def test_silicon_carbide_has_an_uneven_barrier(shared, contact):
    files = sorted((shared / "data/sic-schottky-ivt" / contact).iterdir())
    options = Options(area_cm2=0.001257, material="4H-SiC")
    results = [analyze_curve(read_curves(file)[0], options) for file in files]
    methods = analyze_sample(results, options, answer=False).methods
    assert not any(result.skipped for result in methods.values())
    assert "curved_richardson" in codes(methods["richardson"])
    # The mean lies above every apparent barrier, and the correction brings S·A* back to its scale.
    gauss, highest_eV = methods["werner_guttler"], max(value(result, "phi_b_eV") for result in results)
    assert highest_eV < value(gauss, "phi_b0_eV") < highest_eV + 0.3
    assert 0.05 < value(gauss, "barrier_spread_eV") < 0.2
    assert 0.1 < value(gauss, "sa_star_A_K2") / (146 * 0.001257) < 10


def test_a_wrong_richardson_constant_makes_no_spread():
    results = sweeps(SIX_K, material=replace(SILICON, richardson_A_cm2_K2=1.3 * 112))
    result = werner_guttler(results)
    assert result.parameters["barrier_spread_eV"] is None
    assert value(result, "phi_b0_eV") == pytest.approx(0.8, abs=result.parameters["phi_b0_eV"].total)


def test_barriers_against_n_are_read_at_the_image_force():
    line = sweeps(SIX_K, lambda t: 0.8 - 0.5 * (340 - t) / 600, lambda t: 1.01 + (340 - t) / 600)
    result = SERIES_METHODS["phi_against_n"](line)
    assert [value(result, "phi_b0_eV"), value(result, "slope_eV")] == pytest.approx([0.8, -0.5], abs=0.003)
    assert "about the same" in SERIES_METHODS["phi_against_n"](sweeps(SIX_K[:3])).skipped


def test_curves_whose_tags_differ_are_never_one_series():
    voltage_V = np.linspace(0, 0.5, 51)
    curves = [
        Curve(
            voltage_V=voltage_V,
            current_A=swept_currents_A(DiodeSettings(phi_b_eV=phi_b_eV), temperature_K, voltage_V),
            temperature_K=temperature_K,
            tags={"anneal": anneal, "lamp_A": temperature_K},
            measured_tags=("lamp_A",),
        )
        for anneal, phi_b_eV in (("none", 0.7), ("400 C", 0.8))
        for temperature_K in (260.0, 300.0)
    ]
    series = analyze(curves).to_dict()["series_by_sample"]
    assert [entry["tags"] for entry in series] == [{"anneal": "none"}, {"anneal": "400 C"}]
    barriers = [entry["methods"]["richardson"]["parameters"]["phi_b0_eV"]["value"] for entry in series]
    assert barriers == pytest.approx([0.7, 0.8], abs=0.002)


def test_an_irregular_top_does_not_tilt_the_lines_of_a_measured_series(shared):
    """Each curve starts at 0.65 V, where n is 1.07 to 1.09, and its slope is irregular above 15 mA."""
    results = [analyze_curve(curve) for curve in read_curves(shared / "data/dresden-pn-ivt-json/data.json")]
    methods = analyze_sample(results, Options(), answer=False).methods
    assert [row["n"].value for row in methods["de_iacovo"].details["curves"]] == pytest.approx(
        [1.08] * 6, abs=0.03
    )
    for name in ("de_iacovo", "manificier_2t"):
        assert value(methods[name], "phi_b0_eV") == pytest.approx(
            value(methods["sato"], "phi_b0_eV"), abs=0.04
        )
