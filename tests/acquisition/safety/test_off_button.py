"""Outputs off reaches a run that is starting and all that ended runs left on, and says only what is true."""

import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.command import diodebench
from support.console import serving
from support.lab import CRYOSTAT, STAGE, served_lab, wait_for

from diodebench.acquisition import RunFolder, outputs_off
from diodebench.acquisition.config import load_bench
from diodebench.acquisition.safety import locks
from diodebench.acquisition.safety.guardian import Guardian
from diodebench.app.commands import off as off_command
from diodebench.app.console import launcher, measuring
from diodebench.app.console import outputs_off as button
from diodebench.drivers import open_bus

SMU = "smu: {model: keithley2400, address: 'GPIB0::24::INSTR'}"
POINT = "iv: {values: [0.2 V], compliance: 1 mA}"
HOLD = f"{STAGE}\npolicy: {{heater_at_end: hold}}"


@pytest.fixture(autouse=True)
def no_guardian_process(monkeypatch):
    for name in ("launch", "wait_until_ready"):
        monkeypatch.setattr(Guardian, name, lambda _: None)


@pytest.fixture
def lab(tmp_path):
    with served_lab(tmp_path, [POINT], [SMU], stage="") as lab:
        yield lab


def press(lab, benches=()):
    with serving(lab.directory, benches) as console:
        return console.post("/api/off", json={}).json()


def make_stopped_run(lab):
    asked_unix_s = time.time() - 1
    locks.request_off(load_bench(lab.bench_file))
    assert lab.measure(asked_unix_s=asked_unix_s).status.state == "stopped"


def start_request(console, lab):
    (bench,) = [
        bench["id"]
        for bench in console.get("/api/session").json()["benches"]
        if bench["label"] == str(lab.bench_file)
    ]
    return {"bench": bench, "recipe": lab.recipe_file.read_text(encoding="utf-8"), "name": "run"}


@pytest.mark.parametrize("command", ["run", "resume"])
def test_off_stops_a_command_that_is_still_loading_and_not_the_next_one(lab, monkeypatch, command):
    arguments = ["run", lab.recipe_file, "--bench", lab.bench_file, "--out", lab.path]
    monkeypatch.setattr("diodebench.app.terminal.measuring.write_report", lambda *_, **__: None)
    if command == "resume":
        make_stopped_run(lab)
        arguments = ["resume", lab.path]

    def off_then_open(*given, **more):
        assert not outputs_off(load_bench(lab.bench_file)).maybe_live
        return open_bus(*given, **more)

    with monkeypatch.context() as patch:
        patch.setattr("diodebench.app.terminal.measuring.open_bus", off_then_open)
        result = diodebench(*arguments)
    assert result.status == 1 and "outputs off was requested" in result.stderr and not lab.simulator.readings
    assert diodebench("resume", lab.path).status == 0


def test_a_request_from_before_the_clock_was_set_back_stops_no_run(lab):
    bench = load_bench(lab.bench_file)
    for path in locks._files(bench, ".off"):
        path.write_text(json.dumps({"id": "x", "unix_time_s": time.time() + 3600}), encoding="utf-8")
    assert not locks.OffRequests.since(bench, time.time() - 1).any_new()


@pytest.mark.parametrize("moment", ["checking the recipe", "loading"])
def test_the_button_cancels_a_start(lab, monkeypatch, moment):
    pressed, checking, plan = threading.Event(), threading.Event(), measuring.parse_plan

    def slow_plan(*given, **more):
        checking.set()
        pressed.wait(10)
        return plan(*given, **more)

    if moment == "checking the recipe":
        monkeypatch.setattr(measuring, "parse_plan", slow_plan)
    with serving(lab.directory, [lab.bench_file]) as console, ThreadPoolExecutor() as pool:
        started = pool.submit(console.post, "/api/runs", json=start_request(console, lab))
        wait_for(lambda: checking.is_set() or launcher._starting)
        assert console.post("/api/off", json={}).json()["outcome"] == "confirmed"
        pressed.set()
        assert "Outputs off was pressed" in started.result().json()["error"]
    assert not launcher._starting and not RunFolder.is_run(lab.path)


@pytest.mark.parametrize("how", ["button", "command"])
@pytest.mark.real_time
def test_a_heater_that_a_finished_run_holds_is_cut_and_its_status_says_so(tmp_path, how):
    with served_lab(tmp_path, [POINT], [SMU, CRYOSTAT], HOLD, speed=20) as lab:
        assert lab.measure().status.instruments["cryostat"] == "on" and lab.simulator.heater_on
        if how == "command":
            assert diodebench("off", "--bench", lab.bench_file).status == 0
        else:
            shutil.rmtree(tmp_path / "locks")  # as after a restart of the computer
            assert press(lab)["headline"] == "Outputs confirmed off."
        status = lab.status()
        assert lab.is_safe() and (status.state, status.instruments["cryostat"]) == ("finished", "off")
        assert "left on" not in status.message and press(lab)["outcome"] == "nothing"


def rewrite_status(lab, **changes):
    path = lab.path / "status.json"
    path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8")) | changes), encoding="utf-8")


@pytest.mark.parametrize(("stored", "after"), [("running", "dead"), ("unsafe", "failed")])
def test_a_dead_or_unsafe_run_stops_asking_once_off_is_confirmed(lab, stored, after):
    make_stopped_run(lab)
    gone = RunFolder(lab.path).process() | {"started_s": -100.0}
    rewrite_status(lab, state=stored, instruments={"smu": "unknown"}, process=gone)
    assert press(lab, [lab.bench_file])["lines"] == [f"Bench {lab.bench_file}: smu off"]
    assert (lab.status().state, lab.status().instruments) == (after, {"smu": "off"})


@pytest.mark.parametrize("damaged", ["run.json", "status.json"])
def test_a_damaged_old_run_is_named_and_does_not_spoil_the_result(lab, damaged):
    make_stopped_run(lab)
    shutil.rmtree(lab.path / "record")
    (lab.path / damaged).write_text("{", encoding="utf-8")
    with locks.holding_folder(lab.path / ".lock"):  # a run that is still going
        assert press(lab)["outcome"] == "unconfirmed"
    answer = press(lab, [lab.bench_file])
    assert answer["outcome"] == "confirmed" and "cannot be read" in answer["lines"][-1]


def test_the_headline_names_a_hot_plate(tmp_path):
    with served_lab(tmp_path, [POINT], [SMU, "cryostat: {model: manual}"], stage="") as lab:
        headline = press(lab, [lab.bench_file])["headline"]
    assert "hot plate" in headline and "Outputs confirmed off" not in headline


def test_a_silent_bench_is_reported_at_once_and_tried_until_it_answers(lab, monkeypatch):
    monkeypatch.setattr(button, "_ANSWER_WITHIN_S", 0.1)
    monkeypatch.setattr(button, "_RETRY_EVERY_S", 0.05)
    answers, tries = threading.Event(), []

    def silent_then_refused(bench):
        tries.append(bench)
        if len(tries) == 1:
            answers.wait(10)
            raise OSError("no route to the adapter")
        return outputs_off(bench)

    monkeypatch.setattr(button, "outputs_off", silent_then_refused)
    lab.tell("smu", ":OUTP 1")
    with serving(lab.directory, [lab.bench_file]) as console:
        answer = console.post("/api/off", json={}).json()
        assert (
            answer["outcome"] == "unconfirmed" and answer["trying"] and "front panels" in answer["headline"]
        )
        answers.set()
        wait_for(lambda: not console.get("/api/off").json()["trying"])
        assert console.get("/api/off").json()["outcome"] == "confirmed" and lab.is_safe()


def test_an_old_press_does_not_end_a_later_run(lab, monkeypatch):
    monkeypatch.setattr(button, "_RETRY_EVERY_S", 0.05)
    monkeypatch.setattr(button, "outputs_off", lambda bench: 1 / 0)
    with serving(lab.directory, [lab.bench_file]) as console:
        assert console.post("/api/off", json={}).json()["trying"]
        with locks.holding_instruments(load_bench(lab.bench_file)):
            wait_for(lambda: not console.get("/api/off").json()["trying"], 5)


def test_the_command_sends_the_operator_to_the_panels_while_it_goes_on_trying(lab, monkeypatch):
    monkeypatch.setattr(off_command, "_WARN_AFTER_S", 0.0)
    result = diodebench("off", "--bench", lab.bench_file)
    assert result.status == 0 and "Check the front panels. Still trying." in result.stderr
