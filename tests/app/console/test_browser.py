"""The page as an operator uses it, in a real browser."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
from support.command import diodebench
from support.console import (
    RECIPE,
    box_of,
    diode_csv,
    end_runs,
    field,
    file,
    press,
    serving,
    settled,
    wait_until,
    wired_bench,
)
from support.runs import SAMPLE, Rig
from support.simulator import build

from diodebench.acquisition import RunFolder
from diodebench.app.console.guards import Access
from diodebench.drivers.clock import SystemClock
from diodebench.sim_instruments import serve

expect = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright").expect

MARKUP = "<img src=x> & <b>D17"
NOTE_ALARMS = """() => {
  window.alarmsSeen = "";
  const note = () => (alarmsSeen += alarms.textContent + document.getElementById("run-alarm").textContent);
  new MutationObserver(note).observe(document.body, { childList: true, subtree: true });
}"""


def points_drawn(page):
    counts = "marks => marks.reduce((sum, mark) => sum + Number(mark.dataset.count), 0)"
    return page.locator("#live-iv .canvas svg").first.locator(".points, .excluded").evaluate_all(counts)


def assert_shows(view, parameter):
    """The view's n is `parameter` of the JSON result, to the last digit that it shows."""
    shown = view.locator("[data-parameter=n] .value").inner_text()
    assert shown == f"{parameter['value']:.{len(shown.split('.')[1])}f}"


@pytest.mark.usefixtures("runs_draw_nothing")
def test_a_stopped_run_is_resumed_and_watched_to_its_report(page, console, runs):
    sweep = "iv: {start: 0 V, stop: 0.6 V, step: 20 mV, compliance: 10 mA}"
    rig = Rig(runs, [sweep, sweep], sample=SAMPLE.replace("D17", f'"{MARKUP}"'))
    rig.after_points(40, rig.request("stop")).run()
    record = json.loads((rig.path / "run.json").read_text(encoding="utf-8"))
    (rig.path / "run.json").write_text(json.dumps(record | {"in_process_simulation": True}), encoding="utf-8")
    run = rig.path.rename(runs / "first #1")

    page.goto(f"{console.base_url}#watch")
    expect(page.locator("#run-state")).to_contain_text("Stopped")
    expect(page.locator("#live-iv h2")).to_have_text(f"2. I–V {MARKUP}")
    expect(page.locator("#live-iv .watermark")).to_have_text("SIMULATED")
    press(page, "Resume")
    expect(page.locator("#run-state")).to_contain_text("Finished")
    expect(page.locator("#sweeps .tag.good")).to_have_count(2)
    expect(page.locator("#live-iv")).to_contain_text("31 points")
    expect(page.locator("#live-iv")).to_contain_text("✓ ok")
    expect(page.locator("#live-iv [data-parameter=n] .convergence")).to_be_visible()
    curves = diodebench("analyze", run, "--json").json["curves"]
    assert_shows(page.locator("#live-iv"), curves[-1]["parameters"]["n"])
    assert page.locator("main img, main b").count() == 0

    with page.expect_download() as saved:
        page.get_by_role("link", name="Save report").click()
    assert "simulated" in saved.value.path().read_text(encoding="utf-8").lower()


@pytest.mark.real_time
def test_a_run_outlives_its_console_and_can_be_switched_off_when_it_hangs(page, runs):
    with wired_bench(runs.parent) as (bench, simulator):
        command = [sys.executable, "-m", "diodebench.app", "console", "--no-browser", "--port", "0"]
        with subprocess.Popen(
            [*command, "--bench", bench], stdout=subprocess.PIPE, text=True, start_new_session=True
        ) as first_console:
            try:
                page.goto(first_console.stdout.readline().split()[-1])
                expect(page.locator("#start")).to_be_enabled()
                page.get_by_label("Recipe text").fill(
                    RECIPE.replace("10 mV", "0.5 mV").replace("10 mA}", "10 mA, delay: 300 ms}")
                )
                page.get_by_label("Run name").fill("real")
                press(page, "Start measuring")
                expect(page.locator("#alarms")).to_contain_text("Connect the diode")
            except BaseException:
                end_runs(runs)
                raise
            finally:
                # All that a closed terminal would take with it.
                os.killpg(first_console.pid, signal.SIGKILL) if os.name == "posix" else first_console.kill()

        with serving(runs) as console:
            expect(page.locator("#lost-contact")).to_contain_text("No contact with the console")
            press(page, "Outputs off")
            expect(page.locator("#off-result")).to_contain_text("NOT confirmed")

            page.goto(str(console.base_url))
            assert console.post("/api/runs/real/answer", json={"prompt": "an earlier one"}).status_code == 400
            assert simulator.live_outputs() == []
            press(page, "Done, go on")
            expect(page.locator("#live-iv .points").first).to_be_attached()
            expect(page.locator("#run-facts")).to_contain_text("ON")
            press(page, "Pause")
            expect(page.locator("#run-state")).to_contain_text("Paused")
            assert simulator.live_outputs() == []
            press(page, "Continue")
            before = points_drawn(page)
            wait_until(lambda: points_drawn(page) > before + 1 and simulator.live_outputs())
            # Started as a real run, but the gateway says what it is.
            expect(page.locator("#run-simulated")).to_be_visible()

            # With its guardian, so that only the button can switch the source off.
            run = psutil.Process(RunFolder(runs / "real").process()["pid"])
            for process in (family := [*run.children(recursive=True), run]):
                process.suspend()
            try:
                expect(page.locator("#run-state")).to_contain_text("Stale")
                expect(page.locator("#run-alarm")).to_contain_text("Nothing is being measured")
                expect(page.locator("#run-facts")).to_contain_text("unknown")
                assert simulator.live_outputs() == ["smu"]
                family[0].kill()
                press(page, "Outputs off")
                expect(page.locator("#off-result")).to_contain_text("Outputs confirmed off")
                assert simulator.live_outputs() == []
                expect(page.get_by_role("button", name="Resume")).to_be_visible()
            finally:
                for process in filter(psutil.Process.is_running, family):
                    process.kill()


@pytest.mark.skipif(os.name != "posix", reason="reads the command as a POSIX shell would")
def test_an_unclear_file_is_settled_and_its_window_moved(page, console, runs):
    page.goto(f"{console.base_url}#analyse")
    page.locator("#upload").set_input_files(file("Bob's $d1 300K.csv", diode_csv(header="V,I", scale=1e6)))
    expect(page.locator("#analysis-error")).to_contain_text("“current unit”")
    page.get_by_role("group", name="current-unit").get_by_role("button", name="uA").click()
    expect(page.locator("[data-parameter=phi_b_eV] .reason")).to_contain_text("“area”")
    page.get_by_label("Area", exact=True).fill("1 mm2")
    page.get_by_label("Material").fill("n-Si")
    study = runs / "studies/Bob's $d1 300K.yaml"
    wait_until(lambda: "1 mm2" in study.read_text(encoding="utf-8"))  # and the typing goes on undisturbed
    page.keyboard.press("Tab")
    expect(page.locator("[data-parameter=phi_b_eV] .sigma")).to_contain_text("±")
    assert float(page.locator("[data-parameter=phi_b_eV] .value").inner_text().split()[0]) == pytest.approx(
        0.8, abs=1e-3
    )
    expect(page.locator("[data-row=cheung]")).to_contain_text("±")

    command, upper = page.locator("#commands code"), page.get_by_role("slider", name="Upper edge")
    edge, frame = box_of(upper.locator(".grip")), box_of(page.locator("#curve .frame").first)
    page.mouse.move(edge["x"] + 4, edge["y"] + 10)
    page.mouse.down()
    page.mouse.move(frame["x"] + 0.6 * frame["width"], edge["y"], steps=3)
    page.mouse.up()
    expect(page.locator("#window-auto")).to_be_enabled()
    dragged_V = float(page.locator("#window-high").input_value())
    assert 0.25 < dragged_V < 0.35  # the curve ends at 0.51 V
    upper.press("ArrowLeft")
    wait_until(lambda: float(page.locator("#window-high").input_value()) < dragged_V)
    page.get_by_label("Fit window from").fill("100 mV")
    press(page, "Apply")
    wait_until(lambda: "100 mV" in study.read_text(encoding="utf-8"))

    page.reload()
    expect(page.locator("#window-low")).to_have_value("0.1")
    program, *arguments = shlex.split(command.inner_text())
    (curve,) = diodebench(*arguments, "--json").json["curves"]
    assert program == "diodebench" and 0.1 <= curve["window_V"][0] < curve["window_V"][1] < dragged_V
    assert_shows(page.locator("#curve"), curve["parameters"]["n"])
    with page.expect_download() as saved:
        page.locator("#curve").get_by_label("Save the figure as PDF").click()
    assert saved.value.suggested_filename == "iv.pdf" and saved.value.path().read_bytes()[:4] == b"%PDF"


@pytest.mark.usefixtures("runs_draw_nothing")
@pytest.mark.real_time
def test_from_an_empty_folder_and_a_served_bench_to_a_finished_run_with_no_yaml_typed(page, console, runs):
    simulator = build(smu="keithley236", clock=SystemClock(), temperature_K=295.0)
    with serve(simulator) as gateway:
        page.goto(f"{console.base_url}#set-up")
        page.get_by_label("Prologix adapter").fill(gateway.address)
        press(page, "Scan")
        expect(page.get_by_label("Use Keithley 236")).to_have_value("smu")
        page.get_by_label("Try with simulated ones").check()  # the served bench holds a diode, not a resistor
        press(page, "Self-test")
        expect(page.locator("#selftest-results")).to_contain_text("bench passed")
        press(page, "Save the bench")
        page.get_by_role("link", name="Go on to a recipe").click()

        page.get_by_label("Simulate the instruments").uncheck()
        press(page, "Forward I–V")
        expect(page.locator("[data-plot=planned-V] .points")).to_have_attribute("data-count", "101")
        field(page, "sample.name").fill("Pt: #3")
        field(page, "sweeps.0.iv.stop").fill("5 V")
        expect(page.locator(".problem")).to_contain_text("beyond the voltage limit")
        expect(field(page, "sweeps.0.iv.stop")).to_have_attribute("aria-invalid", "true")
        expect(page.locator("#recipe-lines .faulty")).to_contain_text("5 V")
        expect(page.locator("#start")).to_be_disabled()
        for key, value in {"stop": "0.4 V", "step": "25 mV", "delay": ""}.items():
            field(page, f"sweeps.0.iv.{key}").fill(value)
        expect(page.locator("[data-plot=planned-V] .points")).to_have_attribute("data-count", "17")
        press(page, "Check contact")
        expect(page.locator("#contact-results .good")).to_be_visible()
        page.get_by_label("Run name").fill("first")
        page.evaluate(NOTE_ALARMS)
        press(page, "Start measuring")
        expect(page.locator("#run-state")).to_contain_text("Finished")
        assert "ended" not in page.evaluate("alarmsSeen")  # a run that is starting must not look dead
        assert simulator.live_outputs() == []

    (curve,) = diodebench("analyze", runs / "first", "--json").json["curves"]
    assert (curve["sample"], curve["points"], curve["verdict"]) == ("Pt: #3", 17, "ok")
    assert "# One forward" in (runs / "first/recipe.yaml").read_text(encoding="utf-8")
    page.get_by_role("link", name="Runs").click()
    expect(page.locator("#found-runs > li")).to_have_count(2)
    page.get_by_label("Find a run").fill("pt: #3")
    expect(page.locator("#found-runs > li")).to_contain_text(["n = 1.0"])


def test_from_the_sic_files_to_a_study_that_the_command_line_reproduces(page, console, runs, shared):
    def shown():
        expect(page.locator("#findings[aria-busy], .outdated")).to_have_count(0)
        tiles = ("#curve [data-parameter=n]", "#answers [data-parameter=phi_eff_eV]")
        return [page.locator(f"{tile} .value").inner_text().split()[0] for tile in tiles]

    page.goto(f"{console.base_url}#analyse")
    some = shutil.ignore_patterns("2*", "5*")  # each further curve lengthens three joint fits
    folder = shutil.copytree(shared / "data/sic-schottky-ivt/pt-600", runs.parent / "pt-600", ignore=some)
    page.locator("#upload-folder").set_input_files(folder)
    page.get_by_label("Use 100K.csv").uncheck()
    page.get_by_label("Diameter").fill("400 um")
    page.get_by_label("Material").fill("n-4H-SiC")
    press(page, "300K.csv")
    expect(page.locator("#curve h2")).to_have_text("300K.csv")
    expect(page.locator("#curve [data-parameter=phi_b_eV] .sigma")).to_contain_text("±")
    page.get_by_role("slider", name="Upper edge").press("ArrowLeft")
    expect(page.locator("#window-auto")).to_be_enabled()
    expect(page.locator("#answers .statement")).to_contain_text("eV")
    before, edge_V = shown(), float(page.locator("#window-high").input_value())

    page.reload()
    expect(page.locator("#answers .statement")).to_contain_text("eV")
    expect(page.get_by_label("Use 100K.csv")).not_to_be_checked()
    assert shown() == before
    study = shutil.copy(runs / "studies/pt-600.yaml", runs / "studies/without its cache.yaml")
    result = diodebench("analyze", study, "--json").json
    curves = {round(curve["temperature_K"]): curve for curve in result["curves"]}
    assert list(curves) == [300, 360, 420] and edge_V - 0.02 < curves[300]["window_V"][1] <= edge_V
    found = curves[300]["parameters"]["n"], result["series"]["answer"]["parameters"]["phi_eff_eV"]
    assert before == [
        f"{parameter['value']:.{len(text.split('.')[1])}f}"
        for parameter, text in zip(found, before, strict=True)
    ]

    page.get_by_role("link", name="Compare").click()
    expect(page.locator("#overlay .legend li")).to_have_count(3)
    page.get_by_label("Show 420K.csv").uncheck()
    expect(page.locator("#overlay .legend li")).to_have_count(2)


def test_a_phone_with_the_view_link_sees_the_night_and_no_controls(page, runs, night):
    access = Access.for_host("127.0.0.2")
    page.set_viewport_size({"width": 360, "height": 700})
    with serving(runs, access=access) as console:
        page.goto(f"{console.base_url}/?token={access.tokens['view']}")
        for plot in ("iv", "mott_schottky", "temperature", "richardson"):
            expect(page.locator(f"#watch [data-plot={plot}] .frame").first).to_be_visible()
        assert "token" not in page.url
        expect(page.locator("#view-only")).to_be_visible()
        expect(page.locator("#off")).to_be_disabled()
        measured_K = [curve.temperature_K for curve in RunFolder(night).curves() if curve.kind == "iv"]
        press(page, "1. I–V D17")
        expect(page.locator("#live-iv")).to_contain_text(f"{measured_K[0]:.1f} K")
        press(page, "Follow the latest")
        expect(page.locator("#live-iv")).to_contain_text(f"{measured_K[-1]:.1f} K")


def test_outputs_off_stays_in_view_at_phone_width(page, console, night):
    page.set_viewport_size({"width": 360, "height": 700})
    views = {
        "measure": "#plan table",
        "watch?run=night": "#series-results table",
        "analyse?source=night": "#series table",
        "compare?source=night": "#numbers table",
        "runs": "#found-runs li",
    }
    for view, last_to_come in views.items():
        page.goto(f"{console.base_url}#{view}")
        page.locator(last_to_come).first.evaluate("element => element.scrollIntoView()")
        expect(page.locator("#off")).to_be_in_viewport(ratio=1)
        expect(page.locator("main .tag.simulated:visible").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


CLASHING_LABELS = """canvases => canvases.flatMap((canvas) => {
  const edge = canvas.getBoundingClientRect();
  const titles = [...canvas.querySelectorAll(".axis-label[transform]")];
  const start = Math.max(...titles.map((title) => title.getBoundingClientRect().right));
  return [...canvas.querySelectorAll("text:not([class])")].filter((tick) => {
    const { left, right } = tick.getBoundingClientRect();
    return left < start || right > edge.right;
  }).map((tick) => tick.textContent);
})"""


def test_long_names_and_long_tick_labels_leave_the_numbers_in_view(page, console):
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(f"{console.base_url}#analyse")
    names = [f"IV_wafer0417_die{die}_large_diode_guard_ring_grounded_needle2_dark.csv" for die in (1, 2)]
    page.locator("#upload").set_input_files([file(name, diode_csv()) for name in names])
    expect(page.locator("#curve-table tr[data-index]")).to_have_count(2)
    expect(settled(page).locator("#curve-table th").last).to_be_in_viewport(ratio=1)

    page.locator("#curve .canvas").scroll_into_view_if_needed()
    for _ in range(3):  # zoomed in until the ticks need many digits
        frame = box_of(page.locator("#curve .frame").first)
        x, y = frame["x"] + 0.4 * frame["width"], frame["y"] + 0.4 * frame["height"]
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 20, y + 20)
        page.mouse.up()
    expect(page.locator(".canvas text").filter(has_text=re.compile(r"\.\d{5}")).first).to_be_visible()
    assert page.locator(".canvas").evaluate_all(CLASHING_LABELS) == []
