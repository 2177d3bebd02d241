"""Forms in which probe stations, simulators and lab courses write their curves."""

import numpy as np
import pytest
from support.tables import BIAS, CAPACITANCE, CURRENT, VOLTAGE, assert_is_known, codes, read, rows, write

from diodebench.analysis.errors import InputError
from diodebench.analysis.readers import ReadOptions
from diodebench.app.inputs.loading import load_curves


def across(values, delimiter=","):
    return delimiter.join(map(str, values.tolist())) + "\n"


@pytest.mark.parametrize("delimiter", ["\t", " ", ","])
@pytest.mark.parametrize(
    ("notes", "kelvin"),
    [
        (":temperature [C]\n-20.00\n", 253.15),
        ("# Chuck temperature\n# 250 K\n", 250),
        (":annealing temperature [C]\n60\n", None),
    ],
)
def test_a_key_may_stand_on_the_line_above_its_value(tmp_path, delimiter, notes, kelvin):
    table = ("bias[V],current[A]\nBEGIN\n" + rows()).replace(",", delimiter)
    (curve,) = read(tmp_path, f":operator\nA. N. Other\n{notes}:probe\n7\n{table}")
    assert_is_known(curve)
    assert curve.temperature_K == pytest.approx(kelvin)


@pytest.mark.parametrize("heading", ["V_detector (V)", "Voltage across the diode (V)", "tensione diodo"])
def test_of_two_voltages_the_one_across_the_device_is_read(tmp_path, heading):
    (curve,) = read(tmp_path, f"Voltage (V),{heading},I (A)\n" + rows("{k}.5,{v},{i}"))
    assert_is_known(curve)
    assert codes(curve) == ["columns_assumed"]


@pytest.mark.parametrize(
    ("of_voltage", "of_current"),
    [("sV", "sI"), ("Verr", "Ierr"), ("DU", "DI"), ("u_V", "u_I"), ("errore V", "errore I")],
)
def test_error_bars_are_no_curve(tmp_path, of_voltage, of_current):
    header = f"V (V),{of_voltage} (V),I (A),{of_current} (A)\n"
    (curve,) = read(tmp_path, header + rows("{v},0.00{k}1,{i},{half}"))
    assert_is_known(curve)


def test_two_bare_rows_are_a_curve(tmp_path):
    (curve,) = read(tmp_path, "# T = 250 K\n" + across(VOLTAGE, " ") + across(CURRENT, " "))
    assert_is_known(curve)
    assert (curve.temperature_K, codes(curve)) == (250, ["columns_assumed"])


def test_each_labelled_row_is_a_column(tmp_path):
    text = f"V (V),{across(VOLTAGE)}I (A) 250K,{across(CURRENT)}I (A) 300K,{across(2 * CURRENT)}"
    cold, warm = read(tmp_path, text)
    assert_is_known(cold)
    assert_is_known(warm, scale=2)
    assert (cold.temperature_K, warm.temperature_K) == (250, 300)


def test_a_simulators_steps_share_one_header(tmp_path):
    first = "Step Information: Temp=0  (Run: 1/2)\n" + rows("{v}\t{half}")
    second = "Step Information: Temp=50  (Run: 2/2)\n" + rows("{v}\t{i}")
    cold, warm = read(tmp_path, f"v1\tI(D1)\n{first}{second}")
    assert_is_known(cold, scale=0.5)
    assert_is_known(warm)
    assert (cold.temperature_K, warm.temperature_K) == (273.15, 323.15)


def test_a_setting_does_not_stand_in_for_a_missing_current(tmp_path):
    with pytest.raises(InputError, match="there is no current"):
        read(tmp_path, "Lamp setting,V (V)\n" + rows("0,{v}") + rows("1,{v}") + rows("2,{v}"))


def test_forward_and_reverse_columns_are_one_diodes(tmp_path):
    curves = read(tmp_path, "Vf (V),If (mA),Vr (V),Ir (uA)\n" + rows("{v},{ma},{k},0.1{k}"), "d1.csv")
    assert len(curves) == 2
    assert len({curve.sample for curve in curves}) == 1


@pytest.mark.parametrize(
    "content",
    [
        f"V = {VOLTAGE.tolist()}\nI = np.array({CURRENT.tolist()})\n",
        rows("Voltage: {v} V\nCurrent: {ma} mA"),
        "time/s\tEwe/V\t<I>/mA\t(Q-Qo)/C\n" + rows("{k}.5\t{v}\t{ma}\t{i}"),
        'DF-ISE text\nInfo {\n datasets = [ "time" "n OuterVoltage"\n "n eCurrent" "n TotalCurrent" ]\n}\n'
        + f"Data {{\n{rows(' {k} {v} {half}' + chr(10) + ' {i}')}}}\n",
        f"V = [{across(VOLTAGE, ' ').strip()}];\nI = np.array({(CURRENT * 1e10).tolist()}) * 1e-10  # A\n",
        "[" + rows("[{v}, {i}],").strip(",\n") + "]\n",
        "V/V,I/mA\n" + rows("{v}(2),{ma}+-0.1"),
        "$U / \\si{\\volt}$ & $I / \\si{\\milli\\ampere}$ \\\\\n" + rows("{v} & {ma} \\\\"),
        "Index   v-sweep   vd#branch\n-------------\n" + rows("{k}\t{v}\t{i}\t"),
    ],
    ids=[
        *("lists", "serial log", "a charge is no temperature", "Sentaurus", "lists with a factor"),
        *("list of lists", "error bars in the cells", "siunitx", "ngspice"),
    ],
)
def test_what_scripts_and_other_programs_write(tmp_path, content):
    (curve,) = read(tmp_path, content)
    assert_is_known(curve)
    assert curve.temperature_K is None


def test_columns_may_be_described_one_to_a_line(tmp_path):
    header = "Label1:\tVoltage\t[V]\nLabel2:\tCurrent\t[mA]\nLabel3:\tTemperature\t[°C]\n\n**Data**\n"
    (curve,) = read(tmp_path, header + rows("{v}\t{ma}\t25.0") + "\t\t25.1\n" * 100)
    assert_is_known(curve)
    assert (curve.temperature_K, codes(curve)) == (298.15, [])  # the longer log holds no lost points


def test_headings_may_all_begin_with_the_name_of_the_sample(tmp_path):
    (curve,) = read(tmp_path, ",cell_E2_2F_I_dark,cell_E2_2F_V_dark\n" + rows("{k},{i},{v}"))
    assert_is_known(curve)
    assert codes(curve) == []


def test_a_stated_unit_beats_a_name_of_one_letter(tmp_path):
    curves = read(tmp_path, "Voltage\tb_rev\tc_rev\n[V]\t[mA]\t[A]\n" + rows("{v}\t{ma}\t{half}"))
    assert [curve.kind for curve in curves] == ["iv", "iv"]
    assert_is_known(curves[1], scale=0.5)


def test_the_header_holds_past_a_table_of_results(tmp_path):
    results = "Scan,FF,Eff\nfirst,70.1,20.1\nsecond,70.2,20.2\nthird,70.3,20.3\n"
    (curve,) = read(tmp_path, f"Area: 0.16 cm2\nT = 250 K\n{results}\nV (V),I (A)\n{rows()}")
    assert_is_known(curve)
    assert (curve.area_cm2, curve.temperature_K) == (0.16, 250)


def test_a_json_table_may_call_its_headings_headers(tmp_path):
    grid = rows("[{v}, {ma}]", end=",").rstrip(",")
    (curve,) = read(tmp_path, f'{{"headers": ["voltage_V", "current_mA"], "rows": [{grid}]}}')
    assert_is_known(curve)


def test_a_current_of_a_few_units_is_read_with_a_caution_as_stored_studies_need(tmp_path):
    text = rows("{v},{ma}", y=CURRENT / CURRENT.max() * 4.99e-3)
    assert "unit_doubtful" in codes(read(tmp_path, text)[0])
    assert read(tmp_path, text, current_unit="mA")[0].current_A[-1] == pytest.approx(4.99e-3)


def test_a_repeated_supply_is_not_taken_for_pairs_of_columns(tmp_path):
    points = zip(VOLTAGE + 1e3 * CURRENT, 1e3 * CURRENT, VOLTAGE, strict=True)
    text = "".join(f"{supply},{drop},{supply},{diode}\n" for supply, drop, diode in points)
    (curve,) = read(tmp_path, text, current_unit="mA")
    assert_is_known(curve)


def test_a_stated_unit_can_be_protected_from_the_option(tmp_path):
    (curve,) = read(tmp_path, f"V (V),I (A)\n{rows()}", current_unit="mA", override_units=False)
    assert_is_known(curve)
    assert [(notice.code, notice.severity) for notice in curve.notices] == [("unit_stated", "note")]


def test_a_folder_of_uploads_names_no_sample(tmp_path):
    paths = [
        write(tmp_path, f"V,I\n{rows()}", f"uploads/{name}/{name}.csv") for name in ("420K", "360K", "raw")
    ]
    assert [curve.sample for curve in load_curves(paths).curves] == [None, None, "raw"]


@pytest.mark.parametrize("header", ["Vin,Vled,Iled", "V_in,V_LED,I", "V,V_LED,I"])
def test_an_led_may_be_the_diode_and_not_a_lamp(tmp_path, header):
    points = zip(VOLTAGE + 220 * CURRENT, VOLTAGE, CURRENT, strict=True)
    assert_is_known(*read(tmp_path, header + "".join(f"\n{supply},{v},{i}" for supply, v, i in points)))


@pytest.mark.parametrize("form", ["({v})", "{v}-"])
def test_a_spreadsheet_may_write_negative_numbers_as_accountants_do(tmp_path, form):
    assert_is_known(*read(tmp_path, "V,C\n" + rows(form + ",{i}", abs(BIAS), CAPACITANCE)), kind="cv")


@pytest.mark.parametrize(
    ("name", "kelvin"), [("B7_0_C-16.csv", None), ("B7_25C-2.csv", 298.15), ("W3_25_C-2.csv", 298.15)]
)
def test_one_digit_before_a_letter_that_begins_a_label_is_no_temperature(tmp_path, name, kelvin):
    assert read(tmp_path, f"V,I\n{rows()}", name)[0].temperature_K == kelvin


def test_a_row_that_numbers_the_columns_is_no_point(tmp_path):
    assert_is_known(*read(tmp_path, f"V,I\n(1),(2)\n{rows()}"))


def test_the_first_area_and_frequency_in_free_text_count(tmp_path):
    notes = "contact of 2 mm2\nmeasured at 10 kHz\npad of 5 mm2\nopen correction at 1 kHz\n"
    (curve,) = read(tmp_path, f"{notes}V,C\n" + rows("{v},{i}", BIAS, CAPACITANCE))
    assert (curve.area_cm2, curve.frequency_Hz) == pytest.approx((0.02, 1e4))


@pytest.mark.parametrize("numbers", [(298, 299), (1, 2)])
def test_names_in_steps_of_one_are_temperatures_with_a_caution_if_they_count_from_one(tmp_path, numbers):
    paths = [write(tmp_path, f"V,I\n{rows()}", f"D_{number}.csv") for number in numbers]
    in_files = load_curves(paths, ReadOptions(temperature_unit="K")).curves
    table = "V,{},{}\n".format(*numbers) + rows("{v},{i},{half}")
    for curves in (in_files, read(tmp_path, table, temperature_unit="K")):
        assert tuple(curve.temperature_K for curve in curves) == numbers
        assert {"temperature_doubtful" in codes(curve) for curve in curves} == {numbers[0] == 1}


def test_a_count_is_no_temperature_if_another_file_needs_the_unit(tmp_path):
    paths = [write(tmp_path, f"V,I\n{rows()}", name) for name in ("D_1.csv", "D_2.csv", "E_T=77.csv")]
    curves = load_curves(paths, ReadOptions(temperature_unit="K")).curves
    assert [curve.temperature_K for curve in curves] == [None, None, 77]


def test_a_name_gives_the_unit_of_the_same_number_in_the_header(tmp_path):
    (curve,) = read(tmp_path, f"Temp: 25\nV,I\n{rows()}", "d_25K.csv")
    assert (curve.temperature_K, codes(curve)) == (25, [])


def test_the_number_of_a_sensor_is_no_temperature(tmp_path):
    assert read(tmp_path, f"T2,250\nV,I\n{rows()}")[0].temperature_K == 250


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("A,Iled", "{v},{i}"),
        ("A,B", "{v},{i}"),
        ("V,A,Iled", "{v},{i},{half}"),
        ("Iled,If,V", "{half},{i},{v}"),
        ("V,Iled,Ig", "{v},{i},-{i}"),
    ],
)
def test_a_weak_heading_yields_to_a_clear_one(tmp_path, header, row):
    assert_is_known(*read(tmp_path, f"{header}\n{rows(row)}"))


@pytest.mark.parametrize("step", [1, -1], ids=["same direction", "opposite directions"])
def test_two_close_temperatures_that_take_turns_are_two_curves(tmp_path, step):
    pairs = zip(rows("300,{v},{i}").split(), rows("305,{v},{half}").split()[::step], strict=True)
    cold, warm = read(tmp_path, "T (K),V,I\n" + "".join(f"{first}\n{second}\n" for first, second in pairs))
    assert (cold.temperature_K, warm.temperature_K) == (300, 305)
    assert warm.current_A[::step] == pytest.approx(cold.current_A / 2, rel=1e-4)


@pytest.mark.parametrize(
    "lines",
    [rows().split() + rows().split()[::-1], list(np.repeat(rows().split(), 3))],
    ids=["and back", "thrice"],
)
def test_a_last_digit_that_flickers_does_not_split_a_sweep(tmp_path, lines):
    humidities = np.random.default_rng(0).integers(40, 42, len(lines))
    body = "".join(f"{line},{humidity}\n" for line, humidity in zip(lines, humidities, strict=True))
    assert [len(curve.voltage_V) for curve in read(tmp_path, f"V,I,Humidity\n{body}")] == [len(lines)]


def test_a_unit_option_serves_the_cells_that_lack_a_unit(tmp_path):
    (curve,) = read(tmp_path, "V,I\n0.5,1.5\n0.6,12m\n0.7,120\n", current_unit="mA", override_units=False)
    assert curve.current_A == pytest.approx([1.5e-3, 12e-3, 0.12])


@pytest.mark.parametrize(
    "content",
    [
        "Supply (V),Diode voltage (V),Current through resistor (mA)\n" + rows("{k},{v},{ma}"),
        "V,I_resistor (A),I_diode (A)\n" + rows("{v},{half},{i}"),
        "V,I (a.u.),I (mA)\n" + rows("{v},{k}.5,{ma}"),
        "Supply voltage,Diode voltage,Current,Luminance\nV,V,mA,cd/m2\n" + rows("{k},{v},{ma},{k}"),
        f"U,V,{across(VOLTAGE)}I,mA,{across(CURRENT * 1e3)}",
        f"| U/V |{across(VOLTAGE, '|')}{'|---' * 26}\n| I/A |{across(CURRENT, '|')}",
    ],
    ids=["series resistor", "other resistor", "odd unit", "row of units", "rows with units", "Markdown rows"],
)
def test_tables_of_lab_reports(tmp_path, content):
    assert_is_known(*read(tmp_path, content))


def test_a_wavelength_is_no_voltage(tmp_path):
    with pytest.raises(InputError, match="there is no voltage"):
        read(tmp_path, "lambda/nm,I/A\n" + rows("{k}.5,{i}"))


def test_a_column_may_be_given_as_a_number(tmp_path):
    assert_is_known(*read(tmp_path, rows("{half},{v},{i}"), voltage_column=2, current_column=[3]))


@pytest.mark.parametrize(("heading", "step"), [("T (K)", 0.1), ("Lamp", 1e-4)])
def test_sweeps_there_and_back_are_split_where_a_drifting_setting_moves_on(tmp_path, heading, step):
    lines = rows().splitlines()
    sweeps = ((200 + 5 * number, enumerate(lines + lines[::-1])) for number in range(3))
    text = "".join(f"{line},{level + step * place}\n" for level, sweep in sweeps for place, line in sweep)
    assert [len(curve.voltage_V) for curve in read(tmp_path, f"V,I,{heading}\n{text}")] == [50] * 3


def test_two_pairs_of_columns_keep_the_names_that_stored_studies_use(tmp_path):
    curves = read(tmp_path, "left,,right,\nV,I,V,I\n" + rows("{v},{i},{v},{half}"), "d.csv")
    assert [curve.sample for curve in curves] == ["d column 2", "d column 4"]
