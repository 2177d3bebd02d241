import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.iv_curves import SWEEP_V, codes, current, curve, noisy

from diodebench.analysis.branch import forward_branch
from diodebench.analysis.options import Options
from diodebench.analysis.pipeline import analyze_curve
from diodebench.analysis.plots import curve_plots
from diodebench.analysis.readers import read_curves

EVEN_V = np.linspace(-1, 1, 101)
COARSE_V = np.arange(0, 1.21, 0.05)


def judged(voltage_V, true_A, **noise):
    return analyze_curve(curve(voltage_V, noisy(true_A, **noise)))


@pytest.mark.parametrize("relative", [0, 0.001, 0.02])
@pytest.mark.parametrize("voltage_V", [SWEEP_V, COARSE_V])
def test_two_barriers(voltage_V, relative):
    true_A = current(voltage_V, is_A=1e-13) + current(voltage_V, is_A=1e-10, rs_ohm=2e5)
    result = judged(voltage_V, true_A, relative=relative)
    assert (result.verdict, codes(result)) == ("caution", ["two_barriers"])
    n = result.parameters["n"]
    assert abs(n.value - 1.2) < 2 * n.total < 0.1
    assert result.parameters["rp_ohm"] is None


@pytest.mark.parametrize("relative", [0, 0.001, 0.02])
@pytest.mark.parametrize("voltage_V", [SWEEP_V, COARSE_V])
@pytest.mark.parametrize("space_charge", [3, 30])
def test_space_charge_is_flagged_and_widens_total(voltage_V, space_charge, relative):
    result = judged(voltage_V, current(voltage_V, rs_ohm=1, space_charge=space_charge), relative=relative)
    assert (result.verdict, codes(result)[0]) == ("caution", "current_dependent_rs")
    assert "falls" in result.warnings[0].message
    if n := result.parameters["n"]:
        assert abs(n.value - 1.2) < 3 * n.total
    else:  # where √I rules from the first point on
        assert (len(voltage_V), space_charge, codes(result)[1]) == (len(COARSE_V), 30, "few_points")


def test_a_small_smooth_error_widens_sigma_but_is_no_caution():
    wavy = judged(SWEEP_V, current() * (1 + 0.015 * np.sin(25 * SWEEP_V)), relative=0.001)
    plain = judged(SWEEP_V, current(), relative=0.001)
    assert (wavy.verdict, wavy.warnings) == ("ok", ())
    assert wavy.details["misfit"] == pytest.approx(0.015 / np.sqrt(2), rel=0.3)
    assert wavy.parameters["n"].sigma > 20 * plain.parameters["n"].sigma


def test_three_points_on_the_exponential_give_n_with_a_caution():
    voltage_V = np.arange(0, 3, 0.2)
    result = judged(voltage_V, current(voltage_V))
    assert (result.verdict, codes(result)) == ("caution", ["few_points"])
    assert result.parameters["n"].value == pytest.approx(1.2, rel=0.01)


def test_one_point_on_the_exponential_gives_only_the_resistance():
    voltage_V = np.arange(0, 6, 0.45)
    result = judged(voltage_V, current(voltage_V))
    assert (result.verdict, codes(result)) == ("caution", ["few_points"])
    assert result.parameters["n"] is result.parameters["is_A"] is None
    assert result.parameters["rs_ohm"].value == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize(("n", "expected"), [(0.9, ["n_below_1"]), (1.0, []), (3.9, []), (9, ["n_high"])])
def test_ideality(n, expected):
    voltage_V = SWEEP_V * n
    assert codes(judged(voltage_V, current(voltage_V, n=n, rs_ohm=500))) == expected


@pytest.mark.parametrize(("rs_ohm", "expected"), [(0.2, ["high_dissipation"]), (5, [])])
def test_dissipation(rs_ohm, expected):
    assert codes(judged(SWEEP_V, current(rs_ohm=rs_ohm))) == expected


@pytest.mark.parametrize(
    ("ratio", "verdict", "expected"),
    [
        (1, "ok", []),
        (1.02, "ok", ["slight_hysteresis"]),
        (1.3, "caution", ["hysteresis"]),
        (0.7, "caution", ["hysteresis"]),
    ],
)
def test_there_and_back(ratio, verdict, expected):
    voltage_V = np.concatenate([SWEEP_V, SWEEP_V[::-1]])
    result = judged(voltage_V, np.concatenate([current(), current(is_A=ratio * 1e-10)[::-1]]), relative=0.001)
    assert (result.verdict, codes(result)) == (verdict, expected)
    assert result.details["hysteresis"]["log_ratio"] == pytest.approx(np.log(ratio), rel=0.1, abs=0.003)
    if ratio == 0.7:
        assert re.search(r"(29|30)\.\d% below", result.warnings[0].message)


@pytest.mark.parametrize(
    ("code", "voltage_V", "current_A"),
    [
        ("open", EVEN_V, noisy(0 * EVEN_V)),
        ("open", SWEEP_V, noisy(0 * SWEEP_V) + 2e-11),
        ("open", SWEEP_V, 0 * SWEEP_V),
        ("open", noisy(np.full(40, 2.0), 1e-5), np.geomspace(1e-9, 1e-3, 40)),
        ("short", EVEN_V, noisy(np.clip(EVEN_V / 0.05, -0.01, 0.01))),
        ("short", SWEEP_V, np.full(121, 0.01)),
        ("short", noisy(np.zeros(40), 0, 1e-5), np.geomspace(1e-9, 1e-3, 40)),
        ("resistor", EVEN_V, EVEN_V / 1e3),
        ("resistor", SWEEP_V, SWEEP_V / 47),
        ("resistor", SWEEP_V, noisy(SWEEP_V / 1e8, 0.02)),
        ("symmetric", EVEN_V, noisy(1e-8 * np.sinh(EVEN_V / 0.1))),
        ("symmetric", EVEN_V[25:], noisy(1e-8 * np.sinh(EVEN_V[25:] / 0.34))),
        ("symmetric", EVEN_V, noisy(1e-8 * np.tanh(EVEN_V / 0.3))),
        ("no_turn_on", SWEEP_V, noisy(1e-8 * SWEEP_V**0.3)),
        ("too_few_points", SWEEP_V[:4], SWEEP_V[:4]),
        ("too_few_points", [], []),
        ("too_few_points", SWEEP_V, np.full(121, np.nan)),
    ],
)
def test_what_is_no_diode_is_rejected_with_null_parameters(code, voltage_V, current_A):
    result = analyze_curve(curve(np.array(voltage_V), current_A))
    assert (result.verdict, codes(result)) == ("rejected", [code])
    assert set(result.parameters.values()) == {None}
    assert result.null_reasons.keys() == result.parameters.keys()


@pytest.mark.parametrize("points", [14, 32])
@pytest.mark.parametrize("resistance_ohm", [10, 100, 1e4])
def test_a_resistor_on_a_current_source_whose_lowest_voltages_are_noise(resistance_ohm, points):
    current_A = np.geomspace(1e-9, 1e-3, points)
    sweeps = (curve(noisy(resistance_ohm * current_A, 1e-4, 1e-5, seed), current_A) for seed in range(15))
    assert {analyze_curve(sweep).warnings[0].code for sweep in sweeps} == {"resistor"}


def test_a_sweep_all_in_compliance_says_so():
    assert codes(analyze_curve(curve(valid=SWEEP_V == 0))) == ["all_flagged"]


NUMBERS = st.floats() | st.floats(-2, 2) | st.sampled_from([0.0, 1.0, 9.9e37, 1e-300])


@given(
    points=st.lists(st.tuples(NUMBERS, NUMBERS), max_size=20),
    diode_points=st.integers(0, 25),
    temperature_K=st.none() | NUMBERS,
    lit=st.booleans(),
)
def test_no_data_raise_warn_or_give_a_number_that_is_not_one(points, diode_points, temperature_K, lit):
    voltage_V = [*COARSE_V[:diode_points], *(v for v, _ in points)]
    current_A = [*current(COARSE_V)[:diode_points], *(i for _, i in points)]
    odd = curve(np.array(voltage_V), np.array(current_A), temperature_K=temperature_K, area_cm2=1.0)
    result = analyze_curve(odd, Options(lit=lit, richardson_A_cm2_K2=100))
    json.dumps(result.to_dict(), allow_nan=False)
    for name, found in result.parameters.items():
        assert result.null_reasons[name] if found is None else np.isfinite([found.value, found.sigma]).all()
    assert all(np.isfinite(trace.y).all() for plot in curve_plots(result) for trace in plot.traces)
    assert (np.diff(forward_branch(odd).voltage_V) > 0).all()


@pytest.mark.parametrize("lifted", [slice(80, None), slice(60, 63), slice(30, 50)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("floor_A", [0, 1e-12])
def test_a_contact_that_lifts_is_named_and_spoils_no_other_point(lifted, sign, floor_A):
    voltage_V = np.linspace(0, 1, 101)
    measured_A = noisy(current(voltage_V))
    measured_A[lifted] = noisy(0 * measured_A[lifted], floor_A=floor_A)
    result = analyze_curve(curve(sign * voltage_V, sign * measured_A))
    assert [notice.code for notice in result.cautions] == ["contact_lost"]
    assert not result.fitted[lifted].any()
    assert result.parameters["n"].value == pytest.approx(1.2, rel=0.002)


def test_a_floor_of_whole_counts_is_no_lifted_contact():
    voltage_V = np.linspace(0, 0.6, 121)
    assert "contact_lost" not in codes(
        analyze_curve(curve(voltage_V, noisy(current(voltage_V), floor_A=1e-6).round(6)))
    )


def test_celsius_taken_for_kelvin_is_doubted():
    (notice,) = analyze_curve(curve(), Options(temperature_K=25)).cautions
    assert notice.code == "n_high" and "really at 25 K" in notice.message


@pytest.mark.parametrize("name", ["r14_layer/iv_423K.csv", "r24_layer/iv_220K.csv"])
def test_heating_is_not_blamed_where_no_contact_of_this_size_could_heat_so_much(shared, name):
    """These diodes were computed without heating. Their bend would take about 10,000 K/W."""
    (curve,) = read_curves(shared / "cases/numerical" / name)
    result = analyze_curve(curve, Options(area_cm2=0.0019635))
    assert "self_heating" not in {notice.code for notice in result.warnings}
