"""Figures for a journal, and tags in everything that is exported."""

import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from support.command import diodebench
from support.wafer import KNOWN, VOLTAGE_V, current_A, write_curve, write_wafer

from diodebench.analysis import Curve, Estimate, InputError, MethodResult, Options, analyze
from diodebench.analysis.batch import with_batch
from diodebench.analysis.diode import diode_current_A
from diodebench.analysis.views import lettering
from diodebench.analysis.views.choosing import PlotChoices, choose_plot
from diodebench.analysis.views.drawing import draw
from diodebench.analysis.views.editing import relabelled
from diodebench.analysis.views.legends import shortened
from diodebench.analysis.views.styles import data_traces
from diodebench.app.export import plot_files, results_csv, results_latex, results_xlsx, series_csv
from diodebench.app.presentation import figures
from diodebench.app.presentation.formatting import format_estimate
from diodebench.app.report import report_html
from diodebench.app.report.chosen_figure import chosen_picture

SILICON = Options(area_cm2=0.01, material="n-Si", richardson_A_cm2_K2=112)


def diode(sample, temperature_K=300, phi_b_eV=0.8, n=1.05, **tags):
    measured_A = current_A(phi_b_eV, n, temperature_K=temperature_K)
    names = {"sample": sample, "source": f"{sample} {temperature_K}K", "tags": tags}
    return Curve(voltage_V=VOLTAGE_V, current_A=measured_A, temperature_K=temperature_K, **names)


@pytest.fixture(scope="module")
def pair():
    """Two samples at three temperatures."""
    samples = (("asdep", 0.8, "=1+1"), ("points", 0.85, "400 C"))
    curves = [diode(name, T, phi, anneal=tag) for name, phi, tag in samples for T in (260, 300, 340)]
    return analyze(curves, replace(SILICON, methods=("cheung", "bohlin")))


@pytest.fixture(scope="module")
def wafer():
    curves = [
        diode(
            f"D{at}", 300, 0.78 + 0.02 * (at % 3), anneal=f"{300 + 100 * (at % 3)} C", x=at % 10, y=at // 10
        )
        for at in range(60)
    ]
    return analyze(curves, SILICON, group_by="anneal")


def plot_of(analysis, name=None, **choices):
    return choose_plot(analysis, name, PlotChoices(**choices))


def points(plot):
    return [trace for trace in plot.traces if trace.style == "points"]


def laid_out(plot, values=(), x_span=None):
    with figures._styled(figures._JOURNAL):
        choices = {"simulated": False, "x_span": x_span, "y_span": None}
        figure = figures._journal_layout(plot, "single", None, values, **choices)
        figure.draw_without_rendering()
    return figure


def legends(figure):
    return figure.findobj(lambda artist: type(artist).__name__ == "Legend")


def test_a_long_reverse_sweep_gets_a_panel_of_its_own():
    reverse_V = np.linspace(0, -300, 61)
    long = Curve(voltage_V=reverse_V, current_A=1e-10 * (reverse_V - 30), temperature_K=300, sample="a")
    analysis = analyze([diode("a"), long], SILICON)
    left, right = laid_out(plot_of(analysis)).axes
    assert (*left.get_xlim(), *right.get_xlim()) == pytest.approx((-315, 0, 0, 1.05))
    assert len(laid_out(plot_of(analysis), x_span=(-1, None)).axes) == 1
    assert min(trace.x.min() for trace in plot_of(analysis, branch="forward").traces) > 0
    assert max(trace.x.max() for trace in points(plot_of(analysis, branch="reverse"))) < 0


def test_forward_is_the_diodes_own_and_not_the_files_sign():
    inverted = analyze([Curve(voltage_V=-VOLTAGE_V, current_A=-current_A())])
    picture = chosen_picture(inverted, None, PlotChoices(branch="forward"))
    assert points(picture.plot)[0].x.max() <= 0
    assert points(picture.below)[0].x.max() < 0


def test_a_fit_that_dives_at_zero_volts_does_not_stretch_the_axis():
    voltage_V = VOLTAGE_V + 1e-12
    measured_A = diode_current_A(voltage_V, is_A=1e-9, n=1.1, rs_ohm=40, temperature_K=300)
    analysis = analyze([Curve(voltage_V=voltage_V, current_A=measured_A + 1e-13 * (VOLTAGE_V == 0))])
    for result in (analysis, analysis.curves[0]):
        assert result.plot(ax=Figure().add_subplot()).get_ylim()[0] > 1e-11


def test_no_legend_or_value_covers_data_or_squeezes_the_plot(pair, wafer):
    for plot in (plot_of(pair, "current"), plot_of(pair, "cheung"), plot_of(wafer, colour_by="sample")):
        figure = laid_out(plot, ["n = 1.050 ± 0.004", "apparent φ_B = 0.800 ± 0.009 eV"])
        (axes,) = figure.axes
        drawn = axes.transData.transform(np.concatenate([line.get_xydata() for line in axes.lines]))
        assert legends(figure)
        assert not any(legend.get_window_extent().count_contains(drawn) for legend in legends(figure))
        assert axes.get_window_extent().height / figure.dpi * 25.4 > 50
    assert "only some of the 60 colours" in figures.figure_notes(plot, "single")[0]


def test_samples_at_one_temperature_differ_and_keep_their_names(pair):
    axes = Figure().add_subplot()
    entries = draw([axes], plot_of(pair, "current", fits=False))
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 6
    assert [entry.text for entry in entries] == ["260 K", "300 K", "340 K", "asdep", "points"]


def test_a_methods_plot_overlays_samples_and_temperatures(pair):
    richardson = points(plot_of(pair, "richardson"))
    assert [trace.label for trace in richardson] == ["asdep", "points"]
    slopes_eV = [-1000 * 8.617333e-5 * np.polyfit(trace.x, trace.y, 1)[0] for trace in richardson]
    assert slopes_eV == pytest.approx([0.8, 0.85], abs=0.003)
    assert len({(trace.label, trace.marker_label) for trace in points(plot_of(pair, "cheung"))}) == 6


@pytest.mark.parametrize("name", ["bohlin", "de_iacovo_ideality"])
def test_a_plot_of_lines_shows_the_temperature_by_colour_and_the_sample_by_dashes(pair, name):
    axes = Figure().add_subplot()
    entries = draw([axes], plot_of(pair, name))
    assert [entry.text for entry in entries][:5] == ["260 K", "300 K", "340 K", "asdep", "points"]
    lines = [line for line in axes.lines if line.get_linestyle() != "None"]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 6


def test_with_many_samples_every_colour_has_one_meaning_and_a_key(pair, wafer):
    axes = Figure().add_subplot()
    texts = [entry.text for entry in shortened(draw([axes], plot_of(wafer, colour_by="sample")), 12)]
    assert texts == ["D0", "D12", "D24", "D35", "D47", "D59", "(6 of 60)", "Fit"]
    assert len({line.get_color() for line in axes.lines}) == 60

    def copied(results):
        return [replace(r, curve=replace(r.curve, sample=f"D{at}")) for at in range(20) for r in results]

    series = tuple(replace(pair.series[0], sample=f"D{at}") for at in range(20))
    many = replace(pair, curves=tuple(copied(pair.curves[:3])), series=series, batch=None)
    for name in ("current", "cheung", "answer", "de_iacovo_ideality"):
        assert {trace.label for trace in data_traces(plot_of(many, name))} == {"260 K", "300 K", "340 K"}


def test_samples_that_a_shell_lists_by_the_alphabet_are_drawn_in_natural_order():
    analysis = analyze([diode(name) for name in ("before", "S10", "S53", "after", "S9")], SILICON)
    expected = ["before", "S9", "S10", "after", "S53"]
    assert [trace.label for trace in points(plot_of(analysis))] == expected
    assert list(plot_of(analysis, "n").x_ticks) == expected


def test_of_many_curves_only_the_minima_of_bohlins_lines_are_drawn(pair):
    many = [replace(r, curve=replace(r.curve, sample=f"D{at}")) for at in range(3) for r in pair.curves[:3]]
    plot = plot_of(replace(pair, curves=tuple(many), series=(), batch=None), "bohlin")
    assert len(points(plot)) == len(plot.traces) == 9 and "only the minimum of each line" in plot.notes[-1]
    assert plot.traces[0].y.tolist() == many[0].methods["bohlin"].plots[0].traces[-1].y.tolist()


def test_a_common_factor_of_the_ticks_is_written_as_a_power_of_ten(pair):
    (axes,) = laid_out(plot_of(pair, "current", branch="reverse", log_y=False)).axes
    assert axes.yaxis.get_offset_text().get_text() == "×10⁻⁷"


def test_that_a_method_misleads_is_said_beside_its_figure(pair):
    series = pair.series[0]
    methods = {"richardson": replace(series.methods["richardson"], misleading="The barrier is uneven.")}
    analysis = replace(pair, curves=pair.curves[:3], series=(replace(series, methods=methods),), batch=None)
    picture = chosen_picture(analysis, "richardson", PlotChoices())
    files = picture.for_journal(["svg"], "single", values=True)
    assert (b"misleading" in files[".svg"], b"misleading" in files[".csv"]) == (False, True)
    assert "The barrier is uneven." in figures.figure_notes(picture.plot, "single")[0]


def test_a_skipped_method_gives_its_reason(pair):
    skipped = replace(pair.curves[0], methods={"norde": MethodResult(skipped="it has no minimum")})
    with pytest.raises(InputError, match="norde was skipped: it has no minimum"):
        plot_of(replace(pair, curves=(skipped,)), "norde")


def test_chinese_names_are_drawn_in_a_font_that_has_them(pair):
    plot = relabelled(plot_of(pair, "richardson"), {"asdep": "样品"})
    if lettering.undrawable_characters("样品"):
        assert "No font on this computer has 样品" in figures.figure_notes(plot, "single")[0]
        pytest.skip("no font for Chinese is installed")
    axes = Figure().add_subplot()
    axes.set_title(**lettering.typeset("R_s of 样品", "label"))
    axes.figure.draw_without_rendering()  # warns of a missing glyph, which fails the test
    assert not re.search(rb"LastResort|/Type3", figures.journal_figure(plot, "pdf"))


def test_any_quantity_against_a_tag_of_the_sweep():
    curves = [diode("a", n=n, field=field) for field, n in (("500 mT", 1.1), ("1 T", 1.2), (0, 1.05))]
    analysis = analyze(curves, SILICON)
    plot = plot_of(analysis, "n", against="field")
    assert plot.x_label == "field (mT)"
    np.testing.assert_allclose(
        [plot.traces[0].x, plot.traces[0].y], [[500, 1000, 0], [1.1, 1.2, 1.05]], 0.005
    )
    assert plot_of(analysis, "rs_ohm_cm2", against="field").traces[0].y == pytest.approx([0.4] * 3, rel=0.02)
    assert [trace.label for trace in points(plot_of(analysis, fits=False))] == ["field = 0", "500 mT", "1 T"]
    with pytest.raises(InputError, match="no curve has a tag 'lamp'"):
        plot_of(analysis, "n", against="lamp")


def test_a_series_barrier_against_a_tag_that_is_text(pair):
    plot = plot_of(pair, "richardson_phi_b0_eV", against="anneal")
    assert plot.x_ticks == ("=1+1", "400 C")
    assert np.concatenate([trace.y for trace in points(plot)]) == pytest.approx([0.8, 0.85], abs=0.003)


def test_a_map_has_each_value_at_its_position(wafer, pair):
    (trace,) = plot_of(wafer, "map", value="phi_b").traces
    assert trace.values == pytest.approx(0.78 + 0.02 * ((trace.x + 10 * trace.y) % 3), abs=0.002)
    assert len(trace.x) == 60
    with pytest.raises(InputError, match="needs the tags x and y"):
        plot_of(pair, "map")
    with pytest.raises(InputError, match="no sample has a value of 'doping'"):
        plot_of(wafer, "map", value="doping")


def test_samples_at_one_position_share_its_square():
    analysis = analyze([diode(name, x=x, y=0) for name, x in (("a", 0), ("b", 0), ("c", 1))], SILICON)
    (squares,) = analysis.plot("map", ax=Figure().add_subplot()).collections
    first, second, third = (path.get_extents() for path in squares.get_paths())
    assert first.x1 == pytest.approx(second.x0)
    assert first.width + second.width == pytest.approx(third.width)


@pytest.mark.usefixtures("one_figure_for_all")
def test_the_groups_and_the_map_lead_the_report(wafer):
    html = report_html(wafer, map_values=["n"])
    first = html[html.index("<section") :].partition("</section>")[0]
    assert re.search(r"400 C</td>\s*<td>20 of 20", first)
    assert all(name in first for name in ("batch_map_n", "batch_box_phi_b_eV"))
    boxes = [trace for trace in plot_of(wafer).traces if trace.style == "line"]
    assert [np.median(box.y) for box in boxes] == pytest.approx([0.78, 0.8, 0.82], abs=0.002)


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_wafer_of_dead_diodes_still_has_a_report():
    dead = [replace(diode(str(x), x=x, y=0), current_A=VOLTAGE_V / 1e3) for x in (0, 1)]
    assert "0 of 2 samples good" in report_html(with_batch(analyze(dead), limits={"n": (None, 1.1)}))


def test_tags_are_columns_of_text_in_every_export(pair):
    def first_row(content):
        return next(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))

    assert first_row(results_csv(pair))["anneal"] == first_row(series_csv(pair))["anneal"] == "'=1+1"
    assert first_row(next(plot_files(pair))[1])["tag anneal"] == "'=1+1"
    book = openpyxl.load_workbook(io.BytesIO(results_xlsx(pair)))
    for name in ("Results", "Curves", "Series", "Samples"):
        heading, cell, *_ = next(column for column in book[name].columns if column[0].value == "anneal")
        assert (heading.value, cell.value, cell.data_type) == ("anneal", "=1+1", "s")
    assert re.search(r"& anneal &.*& 400 C &", results_latex(pair).decode(), re.DOTALL)
    assert pair.to_frame()["anneal"].tolist() == ["=1+1"] * 3 + ["400 C"] * 3
    assert set(pair.series[1].to_frame()["anneal"]) == {"400 C"}


def test_a_tag_named_like_a_column_replaces_no_result():
    (row,) = analyze([replace(diode("a"), tags={"n": "mine"})]).to_frame().to_dict("records")
    assert (row["tag_n"], row["n"]) == ("mine", pytest.approx(1.05, abs=0.01))


def test_latex_and_the_workbook_say_which_samples_failed_and_why(pair):
    analysis = with_batch(pair, SILICON, {"phi_b_eV": (0.78, 0.82)})
    text = results_latex(analysis).decode()
    assert re.search(r"points & 400 C & outside limits.*\n.*the limit is 0.78 eV to 0.82 eV", text)
    assert all(f"\n{method} & " in text for method in ("richardson", "cheung"))
    header, *rows = openpyxl.load_workbook(io.BytesIO(results_xlsx(analysis))).active.values
    assert [row[header.index("sample in the batch")] for row in rows] == ["good"] * 3 + ["outside limits"] * 3


def test_a_latex_table_too_wide_for_the_page_is_split(pair):
    name = "a sample with a very long name indeed, from the second wafer"
    curves = [
        replace(result, curve=replace(result.curve, sample=name + result.curve.sample))
        for result in pair.curves
    ]
    text = results_latex(replace(pair, curves=tuple(curves), series=(), batch=None)).decode()
    tables = [table for table in text.split(r"\begin{table*}") if r"\caption{I--V" in table]
    assert len(tables) > 1
    assert sum(table.count(name) for table in tables) == 6 and all("\n6 & " in table for table in tables)
    assert sum(r"$R_\mathrm{s}$" in table for table in tables) == 1


def test_latex_keeps_both_ends_of_a_limit(pair):
    doped = [replace(result, parameters={"doping_cm3": Estimate(6e12, 1e11)}) for result in pair.curves]
    analysis = with_batch(replace(pair, curves=tuple(doped), series=()), limits={"doping_cm3": (5e12, 7e12)})
    assert r"5$\times10^{12}$ cm$^{-3}$ to 7$\times10^{12}$ cm$^{-3}$" in results_latex(analysis).decode()


@pytest.mark.parametrize(
    ("engine", "expected"), [("pdflatex", ["Obrazets", "U+6837"]), ("xelatex", ["Образец", "样品"])]
)
def test_latex_compiles_with_cyrillic_and_chinese_names_and_eight_tags_fit_the_page(
    engine, expected, tmp_path
):
    if not (shutil.which(engine) and shutil.which("pdftotext")) or lettering.undrawable_characters("样"):
        pytest.skip(f"this needs {engine}, pdftotext and a font for Chinese")
    tags = {f"process_step_{number}": f"{number}00 C for 30 min" for number in range(1, 8)}
    curves = [diode("Образец 1", отжиг="400 °C", **tags), diode("样品ą", phi_b_eV=0.9, отжиг="无", **tags)]
    analysis = with_batch(analyze(curves, SILICON), SILICON, {"phi_b_eV": (None, 0.85)})
    (tmp_path / "results.tex").write_bytes(results_latex(analysis))
    document = r"\documentclass{article}\begin{document}\input{results}\end{document}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    running = {"cwd": tmp_path, "capture_output": True, "timeout": 120, "check": True}
    subprocess.run([engine, "-halt-on-error", "paper.tex"], **running)
    assert not re.search(rb"Missing character|Overfull", (tmp_path / "paper.log").read_bytes())
    printed = subprocess.run(["pdftotext", "paper.pdf", "-"], **running).stdout.decode()
    assert all(name in printed for name in expected)


def test_a_vague_rectification_is_a_bound():
    assert format_estimate("rectification", Estimate(1e9, 1e7, 7e10)) == "> 7e6"


def test_an_unreadable_file_is_named_beside_the_yield(tmp_path):
    write_wafer(tmp_path, [0.8, 0.81])
    (tmp_path / "D3_300K.csv").write_bytes(b"\x00\x01\x02" * 50)
    assert "D3_300K.csv" in diodebench("analyze", tmp_path, *KNOWN, "--json").json["batch"]["unreadable"][0]
    assert re.search(r"2 of 2 samples good.*not be read: \S*D3_300K", diodebench("analyze", tmp_path).stdout)


def test_the_flags_set_the_range_and_the_labels(tmp_path):
    for name in ("asdep", "hot"):
        write_curve(tmp_path / "in" / f"{name}_300K.csv", current_A())
    command = ("export", tmp_path / "in", "--out", tmp_path / "figure.svg")
    flags = (
        "--xlim",
        "200mV:0.4",
        "--ylim",
        "1nA:",
        "--label",
        "asdep=As deposited",
        "--label",
        "V (V)=Bias",
    )
    assert diodebench(*command, *flags, "--branch", "forward").status == 0
    text = re.sub(r"<[^>]*>|\s", "", (tmp_path / "figure.svg").read_text(encoding="utf-8"))
    assert all(part in text for part in ("0.200.250.300.350.40Bias10⁻⁹", "Asdeposited"))
    for flag, bad, cause in (
        ("--label", "cold=Cold", "no label 'cold'"),
        ("--label", "cold", "not OLD=NEW"),
        ("--xlim", "1", "not a range"),
        ("--xlim", "1mA:2mA", "not a number in V"),
        ("--ylim", "0:1", "must lie above 0"),
        ("--against", "sample", "needs a quantity"),
    ):
        refused = diodebench(*command, flag, bad)
        assert (refused.status, cause in refused.stderr) == (2, True)


def test_a_map_says_when_it_shows_only_a_samples_first_sweep():
    curves = [diode(f"D{x}", x=x, y=0, dose=dose) for x in (0, 1) for dose in ("1e12 cm-2", "2e12 cm-2")]
    analysis = analyze(curves, SILICON)
    assert "differ in dose, and only the first" in plot_of(analysis, "map").notes[-1]
    assert plot_of(analysis, "n", against="dose").x_label == "dose (cm⁻²)"


def test_error_bars_per_area_include_the_areas_uncertainty():
    analysis = analyze([diode("a", x=0), diode("b", x=1)], replace(SILICON, area_relative_sigma=0.2))
    (trace,) = points(plot_of(analysis, "rs_ohm_cm2", against="x"))
    assert trace.y_sigma / trace.y == pytest.approx([0.2, 0.2], rel=0.01)
