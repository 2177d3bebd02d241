"""Several curves in a file, and the conditions of each."""

import io
import json

import numpy as np
import openpyxl
import pytest
import xlwt
from support.tables import CURRENT, VOLTAGE, assert_is_known, codes, cv_rows, read, rows

BODY = "V,I\n" + rows()
HALF = rows("{v},{half}")
POINTS = list(zip(VOLTAGE.tolist(), CURRENT.tolist(), strict=True))

AT_220_AND_250_K = {
    "blocks": f"T = 220 K\nV,I\n{rows()}\nT = 250 K\nV,I\n{HALF}",
    "blocks under one header": f"V,I\n# T = 220 K\n{rows()}# T = 250 K\n{HALF}",
    "titled blocks": f"220 K\n{rows()}\n\n250 K\n{HALF}",
    "titled blocks between spaces": f"V I\n220 K\n{rows()}250 K\n{HALF}".replace(",", " "),
    "keyed blocks": f"Temperature (K),220\nV,I\n{rows()}Temperature (K),250\nV,I\n{HALF}",
    "blocks with footers": f"V,I\n{rows()}\nTemperature: 220 K\nV,I\n{HALF}\nTemperature: 250 K\n",
    "column": "T (K),V,I\n" + rows("220,{v},{i}") + rows("250,{v},{half}"),
    "column without a unit": "V,I,T\n" + rows("{v},{i},220") + rows("{v},{half},250"),
    "column in Celsius": "V,I,temp_C\n" + rows("{v},{i},-53.15") + rows("{v},{half},-23.15"),
    "column sorted by voltage": "V,I,T/K\n" + rows("{v},{i},220\n{v},{half},250"),
    "column written once": "V,I,T/K\n"
    + rows("{v},{i},").replace(",\n", ",220\n", 1)
    + rows("{v},{half},").replace(",\n", ",250\n", 1),
    "measured beats set": "Tset (K),Tmeas (K),V,I\n" + rows("200,220,{v},{i}") + rows("260,250,{v},{half}"),
    "shared voltage": "V,I_220K,I_250K\n" + rows("{v},{i},{half}"),
    "shared voltage, units": "V (V),I (A) @ 220 K,Current (T = 250 K) [A]\n" + rows("{v},{i},{half}"),
    "temperatures as headings": "Voltage,220 K,T=250K\n" + rows("{v},{i},{half}"),
    "row of temperatures": "V,I,I\nT (K),220,250\n" + rows("{v},{i},{half}"),
    "pairs": "V,I,V,I\nV,A,V,A\n,220 K,,250 K\n" + rows("{v},{i},{v},{half}"),
    "pairs, current first": "I_220K,V_220K,I_250K,V_250K\n" + rows("{i},{v},{half},{v}"),
    "pairs under titles": "220 K,,,250 K,\nV,I,,V,I\n" + rows("{v},{i},,{v},{half}"),
    "pairs with their own columns": "V,I,T (K),V,I,T (K)\n" + rows("{v},{i},220,{v},{half},250"),
    "json": json.dumps(
        [
            {"temperature_K": kelvin, "V": VOLTAGE.tolist(), "I": (CURRENT * scale).tolist()}
            for kelvin, scale in ((220, 1), (250, 0.5))
        ]
    ),
}


def assert_two_curves(curves):
    assert len(curves) == 2
    assert_is_known(curves[0])
    assert_is_known(curves[1], scale=0.5)
    assert curves[0].source != curves[1].source
    assert not any("dropped_rows" in codes(curve) for curve in curves)


@pytest.mark.parametrize("layout", AT_220_AND_250_K)
def test_curves_at_two_temperatures(tmp_path, layout):
    curves = read(tmp_path, AT_220_AND_250_K[layout])
    assert_two_curves(curves)
    assert [curve.temperature_K for curve in curves] == pytest.approx([220, 250])
    assert curves[0].sample == curves[1].sample


@pytest.mark.parametrize(
    "content, are_two_diodes",
    [
        (f"{BODY}\n{HALF}", False),
        ("cycle,V,I\n" + rows("1,{v},{i}") + rows("2,{v},{half}"), False),
        (
            "SetupTitle, x\nDimension1, 25, 25\nDimension2, 2, 2\nDataName, V1, I1\n"
            + rows("DataValue, {v}, {i}")
            + rows("DataValue, {v}, {half}"),
            False,
        ),
        ("Device,V,I\n" + rows("A1,{v},{i}") + rows("B2,{v},{half}"), True),
        ("V,I1,I2\n" + rows("{v},{i},{half}"), True),
        ("AnodeI(1),AnodeV(1),AnodeI(2),AnodeV(2)\n" + rows("{i},{v},{half},{v}"), False),
        (f"Sample: D1\n{BODY}Sample: D2\nV,I\n{HALF}", True),
    ],
    ids=range(7),
)
def test_curves_without_temperatures(tmp_path, content, are_two_diodes):
    curves = read(tmp_path, content)
    assert_two_curves(curves)
    assert (curves[0].sample != curves[1].sample) == are_two_diodes


def test_a_shorter_pair_loses_no_rows(tmp_path):
    content = "V,I,V,I\n" + rows("{v},{i},{v},{half}") + "1.0,0.03,,\n1.1,0.04\n"
    longer, shorter = read(tmp_path, content)
    assert_is_known(shorter, scale=0.5)
    assert longer.voltage_V[-2:].tolist() == [1.0, 1.1]
    assert not longer.notices + shorter.notices


@pytest.mark.parametrize(
    "content",
    [
        "f (kHz),V,C\n" + cv_rows("10,{v},{i}") + cv_rows("1000,{v},{half}"),
        "V,Frequency,C\n" + cv_rows("{v},1e4,{i}\n{v},1e6,{half}"),
        "V,C_10kHz,C_1MHz\n" + cv_rows("{v},{i},{half}"),
        "Frequency: 10 kHz\nV,C\n" + cv_rows() + "Frequency: 1 MHz\nV,C\n" + cv_rows("{v},{half}"),
    ],
    ids=range(4),
)
def test_curves_at_two_frequencies(tmp_path, content):
    low, high = read(tmp_path, content)
    assert_is_known(low, "cv")
    assert_is_known(high, "cv", 0.5)
    assert (low.frequency_Hz, high.frequency_Hz) == (1e4, 1e6)


@pytest.mark.parametrize("wander", ["noise", "flicker", "drift", "glitch"])
def test_a_wandering_temperature_is_one_curve(tmp_path, wander):
    rng = np.random.default_rng(1)
    voltage = np.concatenate([np.linspace(0, 1, 50), np.linspace(1, 0, 50)])
    offsets = {
        "noise": rng.normal(0, 0.3, 100),
        "flicker": np.repeat(rng.integers(0, 2, 20), 5) * 1.0,
        "drift": np.linspace(-1, 1, 100),
        "glitch": np.where(np.arange(100) == 40, -220.0, 0.0),
    }[wander]
    text = "V,I,T (K)\n"
    for kelvin in (220, 225):
        text += "".join(f"{v},{v**5 / 100},{kelvin + dt}\n" for v, dt in zip(voltage, offsets, strict=True))
    curves = read(tmp_path, text)
    assert [len(curve.voltage_V) for curve in curves] == [100, 100]
    assert [curve.temperature_K for curve in curves] == pytest.approx([220, 225], abs=1)


def test_sweeps_during_a_ramp_are_told_apart(tmp_path):
    lines = (rows() * 3).splitlines()
    text = "V,I,T (K)\n" + "".join(f"{line},{200 + index / 5}\n" for index, line in enumerate(lines))
    curves = read(tmp_path, text)
    assert [curve.temperature_K for curve in curves] == pytest.approx([202.4, 207.4, 212.4])
    assert "temperature_drift" in codes(curves[0])


@pytest.mark.parametrize(
    "name, kelvin",
    {
        "d1_220K": 220,
        "T279K": 279,
        "d1 25C": 298.15,
        "d1-25°C": 298.15,
        "d1_-40C": 233.15,
        "d1_m40degC": 233.15,
        "77p5K": 77.5,
        "d1_121.1K_run2": 121.1,
        "diode300K": 300,
        "d1_220k": 220,
        "3C-SiC_300K": 300,
        "Pt_600C_220K": 220,
        "220K/d1": 220,
        **dict.fromkeys(
            [
                "BAT54C",
                "annealed_400C",
                "400C_anneal",
                "cv_100kHz",
                "R_10k",
                "s4_100k_shunt",
                "200K-300K",
                "d1_77_5K",
                "3C-SiC",
            ]
        ),
        "Pt_600C/d1": None,
        "ba8f5bc5-621e-407c-8889-15e88e145eba": None,
    }.items(),
)
def test_temperature_in_a_name(tmp_path, name, kelvin):
    assert read(tmp_path, BODY, f"{name}.csv")[0].temperature_K == pytest.approx(kelvin)


@pytest.mark.parametrize(
    "header, kelvin",
    {
        "# Temperature: 250 K": 250,
        "#\tSample temperature = -23,15 °C": 250,
        "Temperature (°C),25,,": 298.15,
        "TEMPERATURE [K]\t250": 250,
        "temperature_K: 250": 250,
        "Temp,25,C": 298.15,
        "Sample D3, T=250K, dark": 250,
        "Diode 3 T = 250 ± 0.1 K": 250,
        "I-V of D3 at 250 K": 250,
        "Temperature: 300": 300,
        "Temperature (K),Area (cm2)\n250,0.01": 250,
        "Measured temperature: 250 K\nTemperature setpoint: 251 K\nRoom temperature: 22 C": 250,
        "Temperature: 250 K\nAnneal temperature: 400 C\nTemperature step: 10 K": 250,
        "Annealed at 400 C": None,
        "Deposition temperature: 300 K": None,
        "Temperature coefficient: 2": None,
        "Series resistor: 100 K": None,
        "Serial, 1234-12c": None,
        "t = 250 ms": None,
        "Temperature: 100": 100,  # as °C, n would be 0.88
        "Temperature: 80": None,
    }.items(),
)
def test_temperature_in_a_header(tmp_path, header, kelvin):
    (curve,) = read(tmp_path, f"{header}\n{BODY}")
    assert_is_known(curve)
    assert curve.temperature_K == pytest.approx(kelvin)


def test_doubts_about_the_temperature_are_said_aloud(tmp_path):
    (curve,) = read(tmp_path, f"Temp: 25\n{BODY}")
    assert (curve.temperature_K, codes(curve)) == (298.15, ["temperature_unit_assumed"])
    (curve,) = read(tmp_path, f"Temp: 25\n{BODY}", temperature_unit="K")
    assert (curve.temperature_K, codes(curve)) == (25, [])
    assert codes(read(tmp_path, f"Temp: 80\n{BODY}")[0]) == ["temperature_unclear"]
    (curve,) = read(tmp_path, f"T = 250 K\n{BODY}", "d_220K.csv")
    assert (curve.temperature_K, codes(curve)) == (250, ["temperature_conflict"])
    (curve,) = read(tmp_path, f"T = 250 K\n{BODY}", "d_220K.csv", temperature_K=77.0)
    assert (curve.temperature_K, codes(curve)) == (77, [])


@pytest.mark.parametrize(
    "name, content, area_cm2",
    [
        ("d.csv", f"# Area: 1 mm²\n{BODY}", 0.01),
        ("d.csv", f"Contact area (cm^2);0,25\n{BODY}", 0.25),
        ("d.csv", f"area_cm2 = 7.85e-3\n{BODY}", 7.85e-3),
        ("d.csv", f"T = 300 K, A = 2.5E3 µm2\n{BODY}", 2.5e-5),
        ("d.csv", f"Diameter: 400 um\n{BODY}", np.pi * 0.02**2),
        ("d.csv", f"{BODY}\nArea: 1 mm2\n", 0.01),
        ("d.csv", "V,I,Area (mm2)\n" + rows("{v},{i},2"), 0.02),
        ("d.csv", "V,I,dia (mm),Area (mm2)\n" + rows("{v},{i},1.6,2"), 0.02),
        ("d_0p5mm2_300K.csv", BODY, 0.005),
        ("d_dia1mm.csv", BODY, np.pi * 0.05**2),
        ("d.csv", f"Wafer diameter: 100 mm\nChip area: 25 mm2\nLight: 100 mW/cm2\n{BODY}", None),
        ("d.csv", f"Area: 0.5\n{BODY}", None),
        ("d_2x2mm2.csv", BODY, None),
    ],
    ids=range(13),
)
def test_area(tmp_path, name, content, area_cm2):
    assert read(tmp_path, content, name)[0].area_cm2 == pytest.approx(area_cm2)
    assert read(tmp_path, content, name, area_cm2=3.0)[0].area_cm2 == 3


SHEETS = {
    "220K": [["I (mA)", "V"], *([i * 1e3, v] for v, i in POINTS)],
    "Calc": [],
    "Run 2": [
        [],
        [None, "T (K)", 250],
        [None, "AnodeI", "AnodeV"],
        *([None, str(i / 2), v] for v, i in POINTS),
    ],
    "Settings": [
        ["Area", "1 mm2"],
        ["Name", "AnodeV", "CathodeV"],
        ["Start", 0, 0],
        ["Stop", 1, 0],
        ["N", 25, 0],
    ],
}


def workbook(suffix):
    data = io.BytesIO()
    book = xlwt.Workbook() if suffix == "xls" else openpyxl.Workbook(write_only=True)
    for name, grid in SHEETS.items():
        sheet = book.add_sheet(name) if suffix == "xls" else book.create_sheet(name)
        for row, values in enumerate(grid):
            if suffix == "xlsx":
                sheet.append(values)
            for column, value in enumerate(values if suffix == "xls" else []):
                sheet.write(row, column, value)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize("suffix", ["xls", "xlsx"])
def test_workbooks(tmp_path, suffix):
    curves = read(tmp_path, workbook(suffix), f"book.{suffix}")
    assert_two_curves(curves)
    assert [(curve.temperature_K, curve.area_cm2) for curve in curves] == [(220, 0.01), (250, 0.01)]
    for sheet in ("run 2", "3"):
        (curve,) = read(tmp_path, workbook(suffix), f"book.{suffix}", sheet=sheet)
        assert_is_known(curve, scale=0.5)
        assert curve.area_cm2 == 0.01


def test_text_that_calls_itself_a_workbook(tmp_path):
    assert_is_known(read(tmp_path, BODY.replace(",", "\t"), "old.xls")[0])
