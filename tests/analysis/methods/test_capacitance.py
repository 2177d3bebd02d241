from dataclasses import replace

import numpy as np
import pytest
from support.paper_curves import AREA_CM2, K_EV, SILICON, depletion_F, diode, value

from diodebench.analysis.curve import Curve
from diodebench.analysis.materials import find_material
from diodebench.analysis.methods import analyze_cv
from diodebench.analysis.options import Options
from diodebench.analysis.pipeline import analyze, analyze_curve
from diodebench.analysis.readers import read_curves

REVERSE_V = np.linspace(0, 10, 41)
IDEAL_F = depletion_F(REVERSE_V)


def sweep(capacitance_F=IDEAL_F, voltage_V=-REVERSE_V, *, noise=5e-4, seed=0, **more):
    scatter = 1 + noise * np.random.default_rng(seed).normal(size=len(voltage_V))
    known = {"temperature_K": 300, "area_cm2": AREA_CM2, "material": SILICON}
    return Curve(voltage_V=voltage_V, capacitance_F=capacitance_F * scatter, **known | more)


def analysed(curve, **options):
    return analyze_cv(curve, Options(**options))


def codes(result):
    """But for the note that every barrier has."""
    return {notice.code for notice in result.warnings} - {"cv_assumptions"}


def assert_true_diode(result):
    assert value(result, "doping_cm3") == pytest.approx(1e16, rel=3e-3)
    assert value(result, "v_intercept_V") == pytest.approx(0.55, abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_either_sign_convention(sign):
    result = analysed(sweep(voltage_V=-sign * REVERSE_V))
    assert_true_diode(result)
    assert (result.verdict, codes(result), result.forward_sign) == ("ok", set(), sign)
    assert result.window_V == tuple(sorted((0, -sign * 10)))
    assert result.model == pytest.approx(IDEAL_F, rel=1e-3, abs=0)
    assert result.fitted.all()


def test_p_type_when_cold_uses_the_valence_band_at_that_temperature():
    result = analysed(sweep(noise=0, temperature_K=150, material=find_material("p-Si")))
    phi_n_eV = K_EV * 150 * np.log(1.04e19 / 2**1.5 / 1e16)
    found = [value(result, name) for name in ("phi_n_eV", "v_bi_V", "phi_b_eV")]
    assert found == pytest.approx([phi_n_eV, 0.55 + K_EV * 150, 0.55 + K_EV * 150 + phi_n_eV])


def test_sigmas_match_the_errors():
    results = [analysed(sweep(noise=3e-3, seed=seed)) for seed in range(100)]
    assert {result.verdict for result in results} == {"ok"}
    for name, true in (("doping_cm3", 1e16), ("v_intercept_V", 0.55)):
        pulls = [(value(one, name) - true) / one.parameters[name].sigma for one in results]
        assert 0.75 < np.std(pulls) < 1.2


@pytest.mark.parametrize(
    ("cause", "change"), [("area", {"area_cm2": 0.01005}), ("temperature", {"temperature_K": 300.1})]
)
def test_systematic_shifts_are_what_the_inputs_cause(cause, change):
    curve = sweep()
    result, moved = analysed(curve), analysed(replace(curve, **change))  # by a tenth of a sigma
    for name, shifts in result.systematic.items():
        shift = 10 * abs(value(moved, name) - value(result, name))
        assert shifts.get(cause, 0.0) == pytest.approx(shift, rel=0.02)
    assert set(result.systematic) == {"doping_cm3", "v_bi_V", "phi_n_eV", "phi_b_eV"}


@pytest.mark.parametrize(("missing", "flag"), [("area_cm2", "--area"), ("material", "--material")])
def test_a_missing_constant_names_its_flag(missing, flag):
    result = analysed(sweep(**{missing: None}))
    assert result.verdict == "ok"
    assert result.parameters["doping_cm3"] is result.parameters["phi_b_eV"] is None
    assert flag in result.null_reasons["doping_cm3"]
    assert value(result, "v_intercept_V") == pytest.approx(0.55, abs=0.005)


def test_stray_capacitance_is_fitted_or_taken_as_given():
    curve = sweep(IDEAL_F + 10e-12)
    bent = analysed(curve)
    assert (bent.verdict, codes(bent)) == ("caution", {"stray_capacitance"})  # it moves the barrier by 0.2 eV
    assert value(bent, "stray_capacitance_F") == pytest.approx(10e-12, rel=0.03)
    assert value(bent, "v_intercept_V") == pytest.approx(0.55, abs=0.005)
    assert bent.model == pytest.approx(IDEAL_F + 10e-12, rel=1e-3, abs=0)
    mended = analysed(curve, stray_capacitance_F=10e-12)
    assert mended.verdict == "ok"
    assert_true_diode(mended)


@pytest.mark.parametrize(
    ("series_ohm", "leak_S", "circuit", "verdict"),
    [
        (40, 0, "series", "ok"),
        (600, 0, "series", "caution"),
        (0, 1e-5, "parallel", "ok"),
        (0, 1e-3, "parallel", "caution"),
    ],
)
def test_loss_is_put_down_to_its_cause(series_ohm, leak_S, circuit, verdict):
    omega = 2 * np.pi * 1e6
    admittance_S = 1 / (series_ohm + 1 / (leak_S + 1j * omega * IDEAL_F))
    curve = sweep(admittance_S.imag / omega, conductance_S=admittance_S.real, frequency_Hz=1e6)
    result = analysed(curve)
    assert_true_diode(result)
    assert (result.details["circuit"], result.verdict) == (circuit, verdict)
    assert codes(result) == ({"high_dissipation"} if verdict == "caution" else set())
    assert result.model == pytest.approx(curve.capacitance_F, rel=3e-3, abs=0)


@pytest.mark.parametrize("knee_V", [2, 5, 8.5])
def test_the_flat_part_is_left_out(knee_V):
    result = analysed(sweep(depletion_F(np.minimum(REVERSE_V, knee_V))))
    assert_true_diode(result)
    assert (result.verdict, codes(result)) == ("ok", {"full_depletion"})
    assert result.details["full_depletion_V"] == pytest.approx(-knee_V, abs=0.05)


def test_forward_bias_flagged_points_and_a_spike_do_not_count():
    reverse_V = np.linspace(-1, 9, 41)
    capacitance_F = depletion_F(np.maximum(reverse_V, -0.5))
    capacitance_F[[10, 20, 30]] = 9.9e37, np.nan, 1.2 * capacitance_F[30]
    result = analysed(sweep(capacitance_F, -reverse_V, valid=np.arange(41) != 10))
    assert_true_diode(result)
    assert result.verdict == "ok"
    assert np.flatnonzero(~result.fitted).tolist() == [0, 1, 2, 3, 10, 20, 30]


def two_layers():
    """1e16 cm⁻³ to a depth of 0.8 µm and 3e16 beyond, from Poisson's equation."""
    permittivity, width_cm = 11.7 * 8.8541878e-14, np.linspace(0.3e-4, 1e-4, 50)
    moment = 1e16 * width_cm**2 + 2e16 * np.maximum(width_cm**2 - 0.8e-4**2, 0)
    return sweep(
        permittivity * AREA_CM2 / width_cm, 0.55 - 1.602176634e-19 * moment / (2 * permittivity), noise=1e-5
    )


def test_two_layers_give_a_caution_and_their_profile():
    result = analysed(two_layers())
    assert result.verdict == "caution"
    assert "curved_mott_schottky" in codes(result)
    profile = result.methods["mott_schottky"].details["profile"]
    near, deep = profile["depth_cm"] < 0.78e-4, profile["depth_cm"] > 0.82e-4
    assert min(near.sum(), deep.sum()) > 5
    assert profile["doping_cm3"][near] == pytest.approx(1e16, rel=0.02)
    assert profile["doping_cm3"][deep] == pytest.approx(3e16, rel=0.02)


def test_a_window_picks_one_layer():
    result = analysed(two_layers(), window_V=(0, -4))
    assert result.verdict == "ok"
    assert_true_diode(result)


@pytest.mark.parametrize(
    "curve",
    [
        sweep(np.full(41, 1e-10)),
        sweep(np.full(41, 1e-10), noise=0),
        sweep(np.full(41, 1e-14), noise=0.5),
        sweep(-IDEAL_F),
        sweep(IDEAL_F[:2], REVERSE_V[:2]),
        sweep(voltage_V=np.zeros(41)),
    ],
)
def test_no_depletion_layer_is_rejected(curve):
    result = analysed(curve)
    assert result.verdict == "rejected"
    assert not any(result.parameters.values())
    assert result.methods["mott_schottky"].skipped in result.warnings[0].message


@pytest.mark.parametrize(
    ("pattern", "slope", "knee_V"),
    [("hephy*/*VPX*", 4.244e19, -264), ("hephy*/*VC8*", 4.989e19, -152), ("ihp*/*CJBD*", 4.074e20, None)],
)
def test_measured_sweeps(shared, pattern, slope, knee_V):
    """The slopes are the reference fits'; the knees are those that the files' own software found."""
    (file,) = (shared / "data").glob(pattern)
    (curve,) = (one for one in read_curves(file) if one.kind == "cv")
    result = analyze_curve(curve, Options(material="Si"))
    assert result.details["slope_per_F2_V"] == pytest.approx(slope, rel=0.01)
    assert result.details["full_depletion_V"] == (knee_V and pytest.approx(knee_V, rel=0.02))
    assert result.verdict == "caution"
    assert result.parameters["v_bi_V"] is None


def case(shared, name, area_mm2, material):
    (curve,) = read_curves(shared / "cases/diodes" / name)
    return analyze_curve(curve, Options(area_cm2=area_mm2 / 100, material=material))


def test_a_jump_to_a_long_flat_part_is_full_depletion(shared):
    result = case(shared, "cv_punch_through.csv", 1.69, "p-Si")
    assert value(result, "doping_cm3") == pytest.approx(2.7e16, rel=0.01)
    assert result.window_V == (-20, -1)
    assert -22 <= result.details["full_depletion_V"] <= -21


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 2), slice(1, None, 3), slice(0, 70)])
def test_a_measured_gain_layer_is_fitted_before_its_knee(shared, rows):
    """The file starts with a zero and a garbled voltage, and ends with stale readings."""
    curves = read_curves(shared / "data/hard-measured/lgad_cv.csv")
    (curve,) = (curve for curve in curves if curve.kind == "cv")
    result = analyze_curve(curve.only(rows), Options(area_cm2=0.0169, material="p-Si"))
    assert 2.2e16 < value(result, "doping_cm3") < 4.5e16
    assert -24.5 < result.details["full_depletion_V"] < -20


def test_a_sweep_that_starts_past_full_depletion_gives_no_doping():
    reverse_V = np.linspace(25, 90, 66)
    result = analysed(sweep(12e-12 * (1 - 3e-4 * reverse_V), -reverse_V))
    assert (result.verdict, codes(result)) == ("rejected", {"no_depletion_layer"})


@pytest.mark.parametrize("seed", range(8))
def test_spoiled_and_repeated_rows_move_neither_the_doping_nor_the_knee(seed):
    generator = np.random.default_rng(seed)
    reverse_V = np.repeat(np.linspace(0, 40, 41), generator.choice([1, 20]))
    capacitance_F = depletion_F(np.minimum(reverse_V, 18))
    zero, lost_sign, stale = generator.choice(len(reverse_V), 3, replace=False)
    capacitance_F[stale], reverse_V[zero] = capacitance_F[stale // 2], 0
    reverse_V[lost_sign] *= -1
    result = analysed(sweep(capacitance_F, -reverse_V, noise=2e-3, seed=seed))
    assert value(result, "doping_cm3") == pytest.approx(1e16, rel=0.01)
    assert result.details["full_depletion_V"] == pytest.approx(-18, abs=0.5)


def test_leakage_that_grows_with_bias_is_no_series_resistance(shared):
    result = case(shared, "cv_leaky_300K.csv", 0.248, "n-GaN")
    assert value(result, "doping_cm3") == pytest.approx(6.03e15, rel=0.01)
    assert value(result, "phi_b_eV") == pytest.approx(1.034, abs=0.005)
    assert "higher frequency" in result.cautions[0].message


def test_a_small_stray_capacitance_is_found(shared):
    result = case(shared, "cv_stray_300K.csv", 0.323, "4H-SiC")
    stray = result.parameters["stray_capacitance_F"]
    assert stray.value == pytest.approx(0.93e-12, abs=stray.sigma)
    assert value(result, "phi_b_eV") == pytest.approx(1.360, abs=0.008)
    assert value(result, "doping_cm3") == pytest.approx(3.69e16, rel=0.01)


def test_an_oxide_is_assumed_away_and_exposed_by_a_forward_curve(shared):
    result = case(shared, "cv_oxide_300K.csv", 0.154, "4H-SiC")
    assert any("oxide" in notice.message for notice in result.warnings)
    assert result.parameters["phi_b_eV"].total > 0.008
    known = {"area_cm2": result.curve.area_cm2, "material": result.curve.material, "temperature_K": 300}
    voltage_V = np.linspace(0.6, 1.0, 41)
    current_A = 0.00154 * 146 * 300**2 * np.exp((voltage_V / 1.03 - 1.303) / (K_EV * 300))
    forward = Curve(voltage_V=voltage_V, current_A=current_A, **known)
    (series,) = analyze([forward, replace(result.curve, sample=None)]).series
    assert [notice.code for notice in series.warnings] == ["barriers_differ"]
    assert series.barrier_comparison[0]["difference_eV"].total > 0.01


def at_two_frequencies(trap_share):
    """Through 300 Ω with 0.2 mS of leakage, so that neither circuit alone is right at either frequency."""
    curves = []
    for frequency_Hz in (2e5, 1e6):
        omega = 2 * np.pi * frequency_Hz
        junction_F = IDEAL_F * (1 + trap_share / (1 + 1j * frequency_Hz / 1.5e5))
        admittance_S = 1 / (300 + 1 / (2e-4 + 1j * omega * junction_F))
        more = {"conductance_S": admittance_S.real, "frequency_Hz": frequency_Hz}
        curves.append(sweep(admittance_S.imag / omega, noise=1e-4, seed=len(curves), **more))
    return analyze([*curves, diode()])


def test_two_frequencies_remove_leakage_and_series_resistance():
    analysis = at_two_frequencies(0.0)
    assert all(value(one, "doping_cm3") != pytest.approx(1e16, rel=0.03) for one in analysis.curves[:2])
    (series,) = analysis.series
    combined = series.methods["two_frequencies"]
    assert_true_diode(combined)
    assert combined.details["series_resistance_ohm"] == pytest.approx(300, rel=0.02)
    assert "dispersion" not in codes(series)
    assert series.barrier_comparison[0]["phi_b_cv_eV"].value == value(combined, "phi_b_eV")


def test_two_frequencies_are_skipped_if_every_reading_of_the_lower_is_flagged():
    low = replace(sweep(IDEAL_F, frequency_Hz=1e4), valid=np.zeros(len(IDEAL_F), dtype=bool))
    (series,) = analyze([low, sweep(IDEAL_F, frequency_Hz=1e6)]).series
    assert "no valid readings" in series.methods["two_frequencies"].skipped


def test_traps_are_named_as_dispersion():
    assert "dispersion" in codes(at_two_frequencies(0.3).series[0])


@pytest.mark.parametrize(
    ("trap_share", "trap_Hz", "rs_ohm", "leak_S", "stray_F"),
    [
        (0.2, 1e6, 10, 0.0, 0.0),
        (0.2, 1e5, 100, 1e-6, 3e-12),
        (0.0, 1e5, 300, 0.0, 3e-12),
        (0.0, 1e5, 200, 3e-6, 0.0),
        (0.0, 1e5, 200, 1e-6 * np.exp(REVERSE_V / 5), 0.0),
    ],
)
def test_the_loss_at_one_frequency_tells_a_trap_from_leakage_and_resistance(
    trap_share, trap_Hz, rs_ohm, leak_S, stray_F
):
    omega = 2 * np.pi * 1e5
    junction_S = leak_S + 1j * omega * IDEAL_F * (1 + trap_share / (1 + 1e5j / trap_Hz))
    admittance_S = 1 / (rs_ohm + 1 / junction_S) + 1j * omega * stray_F
    loss_S = admittance_S.real + 2e-4 * abs(admittance_S) * np.random.default_rng(5).normal(size=len(IDEAL_F))
    result = analysed(sweep(admittance_S.imag / omega, conductance_S=loss_S, frequency_Hz=1e5))
    assert ("trap_loss" in codes(result)) == (result.verdict == "caution") == bool(trap_share)


def test_a_stray_capacitance_that_noise_hides_still_widens_the_total():
    results = [analysed(sweep(IDEAL_F + 1e-12, noise=3e-3, seed=seed)) for seed in range(20)]
    hidden = [result.parameters["v_intercept_V"] for result in results if codes(result) == set()]
    assert len(hidden) > 5
    assert np.median([abs(found.value - 0.55) / found.sigma for found in hidden]) > 2
    assert all(abs(found.value - 0.55) < 3 * found.total for found in hidden)


def test_doping_that_falls_with_depth_is_no_stray_capacitance():
    result = analysed(sweep(IDEAL_F * (IDEAL_F / IDEAL_F[0]) ** 0.1))
    assert codes(result) == {"curved_mott_schottky"}


def test_a_rounded_knee_is_left_out():
    """The substrate's carriers round it over about two Debye lengths, which are 1 V of bias here."""
    result = analysed(sweep(depletion_F(6 - 0.5 * np.logaddexp(0, (6 - REVERSE_V) / 0.5)), noise=2e-4))
    assert (result.verdict, codes(result)) == ("ok", {"full_depletion"})
    assert_true_diode(result)


def test_too_large_a_stray_capacitance_leaves_no_depletion_layer():
    assert analysed(sweep(), stray_capacitance_F=1.5 * IDEAL_F[-1]).verdict == "rejected"
