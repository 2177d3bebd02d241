"""The guardian, the watchdog and `off`, against a served bench in real time.

Starting a process takes seconds, so each test follows one run through several mishaps.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.command import diodebench
from support.lab import CRYOSTAT, served_lab, wait_for
from support.receiver import receiver
from support.runs import LCR, MANUAL, rows_of

from diodebench.acquisition import RunFolder
from diodebench.acquisition.run_folder.reader import FolderReader
from diodebench.acquisition.run_folder.writer import FolderStore
from diodebench.acquisition.safety import watchdog

pytestmark = pytest.mark.real_time

SMU = "smu: {model: keithley2400, address: 'GPIB0::24::INSTR'}"
SWEEP = "iv: {start: 0.2 V, stop: 0.45 V, points: 11, compliance: 10 mA, delay: 50 ms}"
LONG = "iv: {start: -8 V, stop: -6 V, points: 201, compliance: 1 mA, delay: 50 ms, ramp_step: 0.25 V}"


def kinds(lab):
    return [event.kind for event in RunFolder(lab.path).events()]


def wait_for_points(lab, more):
    wanted = len(rows_of(lab.path)) + more
    wait_for(lambda: len(rows_of(lab.path)) >= wanted)


def test_after_a_kill_the_guardian_makes_safe_and_a_resume_waits_for_it(tmp_path):
    with served_lab(tmp_path, [SWEEP], [SMU, CRYOSTAT]) as lab:
        process = lab.start()
        assert lab.simulator.live_outputs() == ["smu"] and lab.simulator.heater_on
        process.kill()
        assert lab.measure().exit_status == 0

        (event,) = [event for event in RunFolder(lab.path).events() if event.kind == "guardian"]
        assert "killed. The guardian switched all outputs off" in event.message
        assert event.data["instruments"] == {"smu": "off", "cryostat": "off"}
        assert kinds(lab).index("guardian") < kinds(lab).index("resume") and "fault" not in kinds(lab)
        assert kinds(lab).count("resume") == 1
        lab.assert_finished_well()


def test_the_guardian_retries_a_dead_link_keeps_the_ramp_and_spares_the_labs_heater(tmp_path):
    with (
        receiver() as server,
        served_lab(tmp_path, [LONG], [SMU, CRYOSTAT], stage="", bench=f"notify: ['{server.url}']") as lab,
    ):
        lab.tell("cryostat", "SETP 1,295", "RANGE 2")
        process = lab.start()
        with lab.link_down():
            process.kill()
            wait_for(lambda: lab.status().state == "unsafe")
            assert lab.simulator.live_outputs() == ["smu"] and "goes on trying" in lab.status().message
        wait_for(lambda: len(server.messages) == 2)

        assert [message["title"].partition("run run ")[2] for message in server.messages] == [
            "is NOT SAFE",
            "is safe now",
        ]
        assert not lab.simulator.live_outputs() and lab.simulator.heater_on
        assert lab.simulator.extremes().largest_jump_V < 0.251
        wait_for(lambda: not lab.helpers())
        assert (lab.status().state, dict(lab.status().instruments)) == ("dead", {"smu": "off"})


def test_a_run_that_gives_up_with_a_source_on_leaves_its_guardian_trying(tmp_path):
    with served_lab(tmp_path, [LONG], [SMU], stage="policy: {retries: 0}") as lab:
        with ThreadPoolExecutor() as pool:
            measuring = pool.submit(lab.measure)
            wait_for_points(lab, 1)
            with lab.link_down():
                outcome = measuring.result(60)
                assert (outcome.exit_status, lab.simulator.live_outputs()) == (3, ["smu"])
        wait_for(lambda: lab.status().state == "failed")
        assert lab.is_safe() and "confirms all outputs off" in lab.status().message
        wait_for(lambda: not lab.helpers())


def test_a_frozen_run_is_made_safe_and_goes_on_by_itself_but_only_so_often(tmp_path):
    with served_lab(tmp_path, [LONG], [SMU, LCR, MANUAL], stage="policy: {retries: 1}") as lab:
        process = lab.launch("--answer-in-console")
        wait_for(lambda: RunFolder.is_run(lab.path) and lab.status().prompt)
        lab.simulator.connect("iv")
        RunFolder(lab.path).request("answer")
        wait_for_points(lab, 1)

        lab.disrupt(process, "freeze")
        wait_for_points(lab, 1)
        assert "starts again by itself (1 of 1)" in lab.guardian_events()[0]
        assert kinds(lab).count("prompt") == 1  # the cables are where they were

        lab.disrupt(lab.restarted_run(), "freeze")
        assert "more often than" in lab.status().message and lab.status().state == "dead"
        assert not lab.helpers() and lab.simulator.extremes().largest_jump_V < 0.251


def test_a_slow_disk_costs_neither_the_run_nor_a_point(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "STALL_S", 1.0)
    listdir, add_point, seen_safe = os.listdir, FolderStore.add_point, []
    with served_lab(tmp_path, [SWEEP], [SMU, CRYOSTAT]) as lab:

        def slow_listing(path="."):
            if str(path).endswith("requests") and not lab.is_safe():
                time.sleep(3)
            return listdir(path)

        def stall_at_the_third_point(store, recording, point):
            if point.point == 2:
                assert lab.simulator.live_outputs() and lab.simulator.heater_on
                wait_for(lab.is_safe, 15)
                seen_safe.append(point.point)
            add_point(store, recording, point)

        monkeypatch.setattr(os, "listdir", slow_listing)
        monkeypatch.setattr(FolderStore, "add_point", stall_at_the_third_point)
        assert lab.measure().exit_status == 0
        assert seen_safe == [2] and "guardian" not in kinds(lab)
        faults = [event.data["error"] for event in RunFolder(lab.path).events() if event.kind == "fault"]
        assert faults == ["Stalled"]
        lab.assert_finished_well()


def test_a_second_run_is_refused_but_off_gets_through_from_another_account(tmp_path, monkeypatch):
    def forbidden(*_):
        raise PermissionError

    monkeypatch.setattr(FolderReader, "request", forbidden)
    monkeypatch.setattr("diodebench.acquisition.safety.off.end_process", lambda _: False)
    with served_lab(tmp_path, [LONG], [SMU, CRYOSTAT]) as lab, ThreadPoolExecutor() as pool:
        measuring, elsewhere = pool.submit(lab.measure), lab.path.with_name("second")
        wait_for_points(lab, 1)
        second = diodebench("run", lab.recipe_file, "--bench", lab.bench_file, "--out", elsewhere)
        assert second.status == 2 and str(lab.path) in second.stderr
        assert not elsewhere.exists()

        off = diodebench("off", "--bench", lab.bench_file, "--json")
        assert (off.status, off.json["instruments"]) == (0, {"smu": "off", "cryostat": "off"})
        assert lab.is_safe() and lab.simulator.extremes().largest_jump_V < 0.251
        assert measuring.result(30).exit_status == 1
        assert (lab.status().state, lab.guardian_events()) == ("stopped", [])
