import io

import pytest
from rich.console import Console
from support.command import diodebench
from support.night import BENCH, RECIPE, run_arguments

from diodebench.acquisition import Progress, RunFolder, RunStatus
from diodebench.analysis import Analysis, analyze_curve
from diodebench.app import resume_run, run_recipe
from diodebench.app.terminal.live_view import view_for


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    return diodebench(*run_arguments(folder), "--json"), folder / "run"


def parameters(document):
    return [curve["parameters"] for curve in document["curves"]]


def test_a_run_finds_the_simulated_diode(finished):
    command, _ = finished
    iv, cv = parameters(command.json)
    assert command.status == 0
    assert command.json["simulated"]
    assert iv["n"]["value"] == pytest.approx(1.12, rel=0.01)
    assert iv["phi_b_eV"]["value"] == pytest.approx(0.75, abs=0.005)
    assert iv["rs_ohm"]["value"] == pytest.approx(30, rel=0.03)
    assert cv["doping_cm3"]["value"] == pytest.approx(2e16, rel=0.02)


def test_a_run_leaves_plots_and_a_report(finished):
    _, folder = finished
    plots = list((folder / "plots").iterdir())
    assert len(plots) == 2
    assert all(plot.read_bytes().startswith(b"\x89PNG") for plot in plots)
    assert "Simulated data" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["analyze", "replay", "resume"])
@pytest.mark.usefixtures("one_figure_for_all")
def test_every_command_gives_the_numbers_of_the_run(finished, command):
    first, folder = finished
    again = diodebench(command, folder, "--json")
    assert again.status == 0
    assert parameters(again.json) == parameters(first.json)


def test_progress_goes_to_standard_error_in_plain_lines(finished):
    command, _ = finished
    assert "n = 1.1" in command.stderr
    assert "\x1b" not in command.stderr


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_script_is_shown_the_tag_of_a_cable_prompt(is_terminal):
    screen = io.StringIO()
    view = view_for(Console(file=screen, force_terminal=is_terminal, _environ={"TERM": "xterm"}))
    status = RunStatus(state="running", message="Connect D1. [D1/iv]", prompt="Connect D1. [D1/iv]")
    view.show(Progress(status=status, new_events=(), current=None, completed=Analysis(())))
    view.close()
    assert "Connect D1." in screen.getvalue()
    assert ("[D1/iv]" in screen.getvalue()) != is_terminal


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_sweep_at_constant_current_is_called_v_t(tmp_path):
    recipe = "limits: {current: 20 mA, voltage: 2 V}\nsweeps: [{it: {level: 1 mA, duration: 9 s}}]\n"
    printed = diodebench(*run_arguments(tmp_path, recipe)).stdout
    assert "V–t" in printed and "I–t" not in printed


def test_a_terminal_shows_progress_time_left_and_the_values_so_far(finished):
    screen = io.StringIO()
    view = view_for(Console(file=screen, force_terminal=True, width=80, _environ={"TERM": "xterm"}))
    status = RunStatus(state="running", message="[red]", points_done=3, points_planned=39, time_left_s=75)
    current = analyze_curve(RunFolder(finished[1]).curves()[0])
    view.show(Progress(status=status, new_events=(), current=current, completed=Analysis(())))
    view.close()
    for text in ("[red]", "3/39 points, 1 min 15 s left", "φ_B", "R_s"):
        assert text in screen.getvalue()


def test_an_existing_run_is_never_overwritten(finished):
    _, folder = finished
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    command = diodebench(*run_arguments(folder.parent))
    assert command.status == 2
    assert {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()} == before


def test_a_bad_recipe_is_refused_before_a_folder_exists(tmp_path):
    command = diodebench(*run_arguments(tmp_path, RECIPE.replace("step: 20 mV", "stpe: 20 mV")), "--json")
    assert command.status == 2
    assert "stpe" in command.json["error"]
    assert not (tmp_path / "run").exists()


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_source_that_cannot_be_reached_is_named_with_status_3(tmp_path):
    fault = "  faults: [{kind: timeout, instrument: smu, at_exchange: 150, duration: 100 h}]\n"
    command = diodebench(*run_arguments(tmp_path, bench=BENCH + fault))
    assert command.status == 3
    assert "DANGER: smu" in command.stderr
    assert "diodebench resume" in command.stderr
    assert command.stderr.rstrip().endswith("--sim")  # the advice must not reach real instruments


def test_the_demo_prints_found_beside_true_values(demo):
    rows = [line.split() for line in demo.stdout.splitlines() if line[2:5].isdigit() and " K " in line]
    assert [round(float(row[0])) for row in rows] == [220, 240, 260, 280, 300, 320] * 2
    for row in rows[:6]:
        assert float(row[2].partition("(")[0]) == pytest.approx(float(row[3]), rel=0.01)
        assert 1.01 < float(row[3]) < 1.03


@pytest.mark.usefixtures("one_figure_for_all")
def test_trouble_in_printing_does_not_hide_a_live_source(tmp_path, monkeypatch):
    monkeypatch.setattr("diodebench.app.terminal.measuring.print_analysis", lambda _: 1 / 0)
    fault = "  faults: [{kind: timeout, instrument: smu, at_exchange: 150, duration: 100 h}]\n"
    command = diodebench(*run_arguments(tmp_path, bench=BENCH + fault))
    assert command.status == 3
    assert "could not be printed" in command.stderr


def test_a_crash_that_skips_the_clean_up_is_not_called_safe(tmp_path, monkeypatch):
    def crash(*_):
        raise OSError("out of the blue")

    monkeypatch.setattr("diodebench.acquisition.engine.host.RunHost._start_watching", crash)
    command = diodebench(*run_arguments(tmp_path), "--json")
    assert command.status == 3
    assert "out of the blue" in command.json["error"]
    assert "may still be on" in command.stderr


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_script_gets_the_numbers_of_the_command(finished, tmp_path):
    first, folder = finished
    asked, seen = [], []
    files = (folder.parent / "recipe.yaml", folder.parent / "bench.yaml", tmp_path / "run")
    outcome = run_recipe(*files, simulated=True, watch=seen.append, ask=asked.append, report=False)
    assert parameters(outcome.analysis.to_dict()) == parameters(first.json)
    assert (outcome.exit_status, len(asked), seen[-1].status.state) == (0, 2, "finished")
    assert parameters(resume_run(tmp_path / "run").analysis.to_dict()) == parameters(first.json)
    assert (tmp_path / "run" / "report.html").exists()


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_run_says_where_to_give_the_options_that_its_warnings_name(tmp_path):
    recipe = "limits: {current: 20 mA, voltage: [-1 V, 1 V]}\nsweeps: [{iv: {values: [0 V, 0.1 V]}}]\n"
    (tmp_path / "bare.yaml").write_text(recipe, encoding="utf-8")
    (tmp_path / "bench.yaml").write_text(BENCH, encoding="utf-8")
    command = diodebench(
        "run", tmp_path / "bare.yaml", "--bench", tmp_path / "bench.yaml", "--sim", "--out", tmp_path / "run"
    )
    assert "--temperature" in command.stdout
    assert "add them to: diodebench analyze" in command.stdout
