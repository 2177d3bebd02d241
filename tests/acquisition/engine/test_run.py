import csv
import json
import os
import threading
from itertools import pairwise

import pytest
from support.runs import (
    CRYOSTAT,
    CV,
    IV,
    LCR,
    MANUAL,
    MATRIX,
    METER,
    SMU,
    SOURCE,
    Rig,
    temperatures,
)

from diodebench.acquisition import RunFolder
from diodebench.analysis import pipeline
from diodebench.analysis.errors import InputError

FINE_IV = "iv: {start: 0 V, stop: 0.6 V, points: 41, compliance: 20 mA}"


def test_a_night_gives_each_point_the_diode_and_a_safe_bench(tmp_path):
    rig = Rig(tmp_path, [FINE_IV, CV], [SMU, LCR, CRYOSTAT, MATRIX], temperatures(290, 300))
    outcome = rig.run()

    assert (outcome.status.state, outcome.exit_status) == ("finished", 0)
    assert outcome.status.points_done == outcome.status.points_planned == 90
    assert set(outcome.status.instruments.values()) == {"off"}
    rig.assert_complete()
    rig.assert_safe()
    rig.assert_replays()
    assert [result.curve.temperature_K for result in outcome.analysis.curves] == pytest.approx(
        [290, 290, 300, 300], abs=0.2
    )
    assert outcome.analysis.curves[0].parameters["n"].value == pytest.approx(1.08, rel=0.01)
    assert outcome.analysis.curves[1].parameters["doping_cm3"].value == pytest.approx(1e16, rel=0.02)
    assert (
        pipeline.analyze(rig.folder.curves()).to_dict() == rig.folder.results() == outcome.analysis.to_dict()
    )
    outcome.analysis.curves[0].details["operator"] = "note"
    assert vars(outcome.analysis.curves[0])["details"]["operator"] == "note"
    assert rig.folder.status() == outcome.status
    assert "236" in rig.folder.provenance()["legs"][0]["instruments"]["smu"]["identity"]
    assert {sample.target_K for sample in rig.folder.temperature_log()} == {None, 290, 300}
    assert {(row["status"], row["simulated"], row["segment"]) for row in rig.rows()} == {("ok", "true", "1")}


def test_a_point_is_synced_before_the_next_is_begun(tmp_path, monkeypatch):
    rig, synced_rows, fsync = Rig(tmp_path), [], os.fsync

    def watch_sync(descriptor):
        fsync(descriptor)
        if any(os.path.samestat(os.fstat(descriptor), file.stat()) for file in rig.path.glob("sweeps/*.csv")):
            synced_rows.append(len(rig.rows()))

    monkeypatch.setattr(os, "fsync", watch_sync)
    rig.run()
    assert synced_rows == list(range(1, 11))


def test_an_existing_folder_is_never_overwritten(tmp_path):
    rig = Rig(tmp_path)
    rig.path.mkdir()
    (rig.path / "notes.txt").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="never overwritten"):
        rig.run()
    assert [file.name for file in rig.path.iterdir()] == ["notes.txt"]
    assert rig.traffic == []


@pytest.mark.parametrize("name", ["=1+1", "../../up", 'a,"b"', "CON", "µΩ°", "x_repeat2"])
def test_a_sample_name_stays_text(tmp_path, name):
    rig = Rig(tmp_path, sample=f"sample: {{name: '{name}', temperature: 295 K}}")
    rig.run()

    (file,) = tmp_path.rglob("0001*.csv")
    assert file.parent == rig.path / "sweeps"
    rows = list(csv.reader(file.read_text(encoding="ascii").splitlines()))
    assert len({len(row) for row in rows}) == 1
    assert rig.rows()[0]["sample"][0].isalnum()
    assert [curve.sample for curve in rig.folder.curves()] == [name]
    assert name in (rig.path / "recipe.yaml").read_text(encoding="utf-8")


def test_reversed_wiring_gives_the_diodes_own_signs(tmp_path):
    flipped = [line.replace("}", ", polarity: reversed}") for line in (SMU, LCR)]
    rig = Rig(tmp_path, [IV, CV], [*flipped, MANUAL])
    rig.run()

    forward, reverse = rig.folder.curves()
    assert forward.voltage_V[-1] == pytest.approx(0.45) and forward.current_A[-1] > 1e-4
    assert list(reverse.voltage_V) == pytest.approx([-1, -2, -3, -4], abs=0.01)
    assert rig.simulator.extremes().max_voltage_V < 0.46


def test_sources_ramp_out_and_back(tmp_path):
    sweeps = [
        "iv: {values: [-5 V, 0.3 V], compliance: 10 mA, ramp_step: 0.25 V}",
        CV[:-1] + ", ramp_step: 0.25 V}",
    ]
    rig = Rig(tmp_path, sweeps, [SMU, LCR, MANUAL])
    rig.run()
    rig.assert_complete()
    assert rig.simulator.extremes().largest_jump_V <= 0.26


def test_a_current_source_with_a_meter(tmp_path):
    sweep = "iv: {source: current, start: 1 nA, stop: 1 mA, points: 25, spacing: log, compliance: 2 V}"
    rig = Rig(tmp_path, [sweep], [SOURCE, METER])
    (result,) = rig.run().analysis.curves
    rig.assert_complete()
    assert result.parameters["n"].value == pytest.approx(1.08, rel=0.01)


def test_a_buffered_sweep_gives_the_same_points_in_fewer_exchanges(tmp_path):
    single = Rig(tmp_path / "a", [FINE_IV])
    buffered = Rig(tmp_path / "b", [FINE_IV[:-1] + ", buffered: true}"])
    single.run()
    buffered.run()

    buffered.assert_complete()
    buffered.assert_replays()
    assert buffered.column("current_A")[5:] == pytest.approx(single.column("current_A")[5:], rel=0.01, abs=0)
    triggers = [[text for _, _, text in rig.traffic].count("H0X") for rig in (single, buffered)]
    assert triggers[1] < triggers[0] / 2


def test_several_diodes_have_their_own_files_areas_and_results(tmp_path):
    samples = "samples: [{name: A, area: 1 mm2, material: n-Si, temperature: 295 K},"
    samples += " {name: B, area: 4 mm2, material: n-Si, temperature: 295 K}]"
    switch = MATRIX.replace("{iv: [1A01], cv: [1G01]}", "{A: {iv: [1A01]}, B: {iv: [1A02]}}")
    truth = "simulate: {diodes: {A: {phi_b: 0.8 eV}, B: {phi_b: 0.75 eV}}}"
    rig = Rig(tmp_path, [FINE_IV], [SMU, switch], bench=truth, sample=samples)
    results = rig.run().analysis.curves

    assert [result.curve.sample for result in results] == ["A", "B"]
    assert [result.parameters["phi_b_eV"].value for result in results] == pytest.approx(
        [0.8, 0.75], abs=0.005
    )
    rig.assert_safe()


def test_prompts_come_with_the_sources_off_and_can_be_answered_by_request(tmp_path):
    rig, asked = Rig(tmp_path, [IV, CV], [SMU, LCR, MANUAL], "correction: [open, short]"), []

    def operator(progress):
        prompt = progress.status.prompt
        if prompt and prompt not in [text for text, _ in asked[-1:]]:
            asked.append((prompt, rig.simulator.live_outputs()))
            rig.simulator.answer(prompt)
            rig.folder.request("answer")

    assert rig.run(ask=None, watch=operator).status.state == "finished"
    assert [prompt[prompt.rindex("[") :] for prompt, _ in asked] == [
        "[cv]",
        "[open]",
        "[short]",
        "[diode]",
        "[iv]",
        "[cv]",
    ]
    assert not any(live for _, live in asked)
    rig.assert_replays()


def test_a_prompt_that_nobody_can_answer_stops_the_run(tmp_path):
    def closed(_):
        raise EOFError("standard input is closed")

    rig = Rig(tmp_path, [IV, CV], [SMU, LCR, MANUAL])
    outcome = rig.run(ask=closed)
    assert (outcome.status.state, rig.rows()) == ("stopped", [])
    assert "standard input is closed" in outcome.status.message


def test_a_hung_watcher_and_a_broken_analysis_do_not_touch_the_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("diodebench.acquisition.status.heartbeat._LAST_CALL_S", 0.05)
    monkeypatch.setattr(pipeline, "analyze_curve", lambda _: 1 / 0)
    rig, release, entered = Rig(tmp_path), threading.Event(), threading.Event()
    rig.after_points(2, lambda: entered.wait(5))
    outcome = rig.run(watch=lambda _: entered.set() or release.wait(30))
    release.set()

    assert entered.is_set() and outcome.status.state == "finished"
    rig.assert_complete()
    assert outcome.analysis.curves[0].warnings[0].code == "analysis_failed"


def test_a_watcher_sees_parameters_during_the_sweep_every_event_and_the_end(tmp_path):
    rig, seen, fitted = Rig(tmp_path, [FINE_IV]), [], threading.Event()

    def watch(progress):
        seen.append(progress)
        if progress.current and progress.current.parameters.get("n"):
            fitted.set()

    rig.after_points(30, lambda: fitted.wait(20))
    rig.run(watch=watch)
    assert fitted.is_set()
    assert seen[-1].status.state == "finished" and len(seen[-1].completed.curves) == 1
    assert [event for progress in seen for event in progress.new_events] == rig.folder.events()
    assert all(a.status.points_done <= b.status.points_done for a, b in pairwise(seen))


@pytest.mark.parametrize(
    ("reaction", "state", "files"),
    [("skip", "finished", 2), ("repeat", "finished", 4), ("stop", "failed", 1)],
)
def test_the_policy_for_a_rejected_curve(tmp_path, reaction, state, files):
    rig = Rig(
        tmp_path,
        [IV, IV],
        more=f"policy: {{when_rejected: {reaction}}}",
        bench="simulate: {diode: {kind: open}}",
    )
    outcome = rig.run()
    assert (outcome.status.state, len(outcome.analysis.curves)) == (state, files)
    assert {result.verdict for result in outcome.analysis.curves} == {"rejected"}
    rig.assert_replays()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format": 99}), encoding="utf-8")
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        RunFolder(tmp_path)
