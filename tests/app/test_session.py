import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.command import diodebench
from support.lab import served_lab, wait_for
from support.recipes import plan
from support.runs import CRYOSTAT, CV, IV, LCR, MANUAL, SMU, Killed, Rig, bench_text, kill
from support.sessions import SessionRig

from diodebench.acquisition import RunFolder, replay
from diodebench.acquisition.run_folder.plan_json import plain
from diodebench.acquisition.safety import guardian_process
from diodebench.acquisition.safety.guardian import GuardianSettings
from diodebench.analysis.errors import InputError
from diodebench.app import Session, SessionError, run_recipe
from diodebench.drivers import SystemClock

FORWARD = {"start": "0 V", "stop": "0.45 V", "points": 10}
QUICKLY = {"tolerance": "1 K", "drift": "30 K/min", "hold": "0 s"}
LIMITS = {"current": "20 mA", "voltage": ["-10 V", "2 V"]}


def test_a_session_writes_one_ordinary_run_folder(tmp_path):
    monitor = "monitors: {magnet_A: {address: 22, query: 'READ?'}}\nsimulate: {monitors: {magnet_A: [0, 5]}}"
    rig, seen = SessionRig(tmp_path, [IV, CV], [SMU, LCR, MANUAL], bench=monitor), []
    with rig.session() as session:
        watcher = RunFolder(rig.path)
        for tesla in np.array([0, 1e-7]):
            result = session.iv(**FORWARD, tags={"field_T": tesla, "lot": "12"}, on_point=seen.append)
            assert result.parameters["n"].value == pytest.approx(1.08, rel=0.02)
            assert not rig.simulator.live_outputs()
        assert result.curve.tags == {"field_T": 1e-7, "lot": "12", "magnet_A": 5}
        both = session.cv(values=np.array([-1.0, -2.0]), frequency=("10 kHz", 1e6), on_point=seen.append)
        assert [result.curve.frequency_Hz for result in both] == [1e4, 1e6]
        assert len(watcher.curves()) == len(watcher.plan().sweeps) == len(watcher.names.sweeps) == 4

    assert session.outcome.exit_status == 0
    table = RunFolder(rig.path).points()
    assert list(table.current_A[:20]) == [point.current_A for point in seen[:20]]
    assert sorted(table.capacitance_F[20:]) == sorted(point.capacitance_F for point in seen[20:])
    assert list(table.columns[-3:]) == ["field_T", "lot", "magnet_A"] and table.field_T.isna().sum() == 4
    assert diodebench("analyze", rig.path, "--json").json["curves"][1]["tags"]["field_T"] == 1e-7
    rig.assert_complete()
    rig.assert_replays()


def test_points_and_results_print_as_short_lines(tmp_path, capsys):
    with SessionRig(tmp_path).session() as session:
        result = session.iv(**FORWARD, on_point=print)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 10 and all("current_A=" in line and "None" not in line for line in lines)
    assert repr(result).startswith("<CurveResult I–V ok, n=1.0") and len(repr(result)) < 250


def test_a_bad_call_sends_nothing_and_the_session_goes_on(tmp_path):
    rig = SessionRig(tmp_path)
    with rig.session() as session:
        before = len(rig.traffic)
        for call, words in [
            (lambda: session.iv(start=0, stop="5 V", step=0.1), "session.iv.*beyond the voltage limit"),
            (lambda: session.iv(**FORWARD, complience="1 mA"), "did you mean 'compliance'"),
            (lambda: session.iv(**FORWARD, tags={"x": float("nan")}), "finite"),
            (lambda: session.iv(**FORWARD, tags={"current_A": 1}), "column"),
            (lambda: session.cv(values=[-1]), "no instrument"),
            (lambda: session.set_temperature(300), "no temperature controller"),
        ]:
            with pytest.raises(InputError, match=words):
                call()
        assert len(rig.traffic) == before
        assert session.it(level="-1 V", duration="5 s").curve.source == "sweeps/0001_D17_it.csv"
    with pytest.raises(SessionError, match="has ended"):
        session.iv(**FORWARD)
    with pytest.raises(InputError, match="already exists"):
        rig.session()


def test_the_heater_is_the_labs_until_the_first_temperature_and_is_then_switched_off(tmp_path):
    rig = SessionRig(tmp_path, [IV], [SMU, CRYOSTAT])
    with rig.session() as session:
        session.iv(**FORWARD)
        assert not any("RANGE " in (text or "") for _, _, text in rig.traffic)
        for target_K in (296, 330):  # the second is above the ceiling of the first
            session.set_temperature(target_K, **QUICKLY)
            assert rig.simulator.heater_on
            assert session.iv(**FORWARD).curve.temperature_K == pytest.approx(target_K, abs=2)
    assert rig.event_kinds().count("settled") == 2
    rig.assert_safe()
    rig.assert_replays()


def test_the_heater_is_watched_while_the_script_runs(tmp_path):
    rig = SessionRig(tmp_path, [IV], [SMU, CRYOSTAT])
    with pytest.raises(SessionError, match="Failed"), rig.session(policy={"retries": 0}) as session:
        session.set_temperature(296, **QUICKLY)
        rig.fault("sensor_fault")()
        wait_for(lambda: rig.folder.status().state == "failed", 20)
    rig.assert_safe()
    assert replay(rig.path).identical


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_leaves_the_bench_safe_even_where_the_heater_was_to_stay_on(tmp_path, error):
    rig = SessionRig(tmp_path, [IV], [SMU, CRYOSTAT])
    with pytest.raises(error), rig.session(policy={"heater_at_end": "hold"}) as session:
        session.set_temperature(295, **QUICKLY)
        raise error
    assert rig.folder.status().state == "stopped"
    rig.assert_safe()


def test_an_exception_in_on_point_stops_the_sweep_without_a_with_block(tmp_path):
    rig = SessionRig(tmp_path)
    session = rig.session()
    rig.after_points(2, lambda: wait_for(lambda: rig._control.stop))
    with pytest.raises(ZeroDivisionError):
        session.it(level="-1 V", duration="100 s", on_point=lambda point: 1 / 0)
    assert session.close().status.state == "stopped" and len(rig.rows()) < 5
    rig.assert_safe()


def test_a_killed_session_keeps_its_points_and_is_not_resumed(tmp_path):
    rig = SessionRig(tmp_path, [IV, IV])
    with pytest.raises(Killed):
        rig.after_points(13, kill).run()
    assert len(rig.folder.points()) == 13 and replay(rig.path).identical
    refused = diodebench("resume", rig.path)
    assert refused.status == 2 and "Python session" in refused.stderr
    with pytest.raises(InputError, match=r"Choose a new folder\.$"):
        rig.session()

    (rig.path / "steps.jsonl").rename(tmp_path / "steps.jsonl")
    assert len(rig.folder.points()) == 13
    (tmp_path / "steps.jsonl").rename(rig.path / "steps.jsonl")
    shutil.rmtree(rig.path / "record")
    assert len(rig.folder.curves()) == 2
    (rig.path / "steps.jsonl").write_text("{damaged\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"steps\.jsonl is damaged"):
        rig.folder.curves()


@pytest.mark.real_time
def test_outputs_off_reaches_a_session_on_served_instruments_between_its_sweeps(tmp_path):
    instruments = ["smu: {model: keithley2400, address: 24}", CRYOSTAT[:-1] + ", ramp: 100 K/min}"]
    with served_lab(tmp_path, [IV], instruments) as lab:
        session = Session(lab.bench_file, lab.path, limits=LIMITS, report=False)
        session.set_temperature(295, tolerance=20, drift="100 K/min", hold=0)
        session.iv(values=[0.1, 0.2])
        assert lab.simulator.heater_on and len(lab.helpers()) == 1
        assert not RunFolder(lab.path).outputs_off().maybe_live and lab.is_safe()
        with pytest.raises(SessionError, match="outputs off"):
            session.iv(values=[0.1])


def test_resume_is_suggested_only_for_an_unfinished_run(tmp_path):
    rig = Rig(tmp_path)
    with pytest.raises(Killed):
        rig.after_points(3, kill).run()
    with pytest.raises(InputError, match="diodebench resume"):
        rig.run()
    rig.resume()
    with pytest.raises(InputError, match=r"Choose a new folder\.$"):
        rig.run()


def test_run_recipe_takes_dictionaries(tmp_path):
    recipe = {"sample": {"tags": {"x": 3, "lot": "7"}}, "limits": LIMITS, "sweeps": [{"iv": FORWARD}]}
    bench = yaml.safe_load(bench_text())
    outcome = run_recipe(recipe, bench, tmp_path / "run", simulated=True, report=False)
    assert (outcome.exit_status, outcome.analysis.curves[0].curve.tags) == (0, {"x": 3, "lot": "7"})
    with pytest.raises(InputError, match=r"^the recipe: 'limits' is missing"):
        run_recipe({"sweeps": recipe["sweeps"]}, bench, tmp_path / "other", simulated=True)


def test_the_guardian_spares_a_silent_script_only_while_nothing_is_on(monkeypatch):
    ended = []
    monkeypatch.setattr(guardian_process, "STALL_S", 0.15)
    monkeypatch.setattr(guardian_process, "_EXIT_WAIT_S", 0.0)
    monkeypatch.setattr(guardian_process, "end_process", ended.append)
    settings = GuardianSettings.of(plan(), Path(), None)

    def lines(is_idle):
        yield json.dumps({"settings": replace(settings, is_idle=is_idle)}, default=plain)
        yield "{}"
        SystemClock().sleep(0.6)

    assert guardian_process.wait_for_the_end(lines(True), settings, lambda _: None)[0] == "killed"
    assert not ended
    assert guardian_process.wait_for_the_end(lines(False), settings, lambda _: None)[0] == "hung"
