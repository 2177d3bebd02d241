import json
import random
import shutil
from pathlib import Path

import pytest
from support.command import diodebench
from support.receiver import receiver
from support.runs import (
    CRYOSTAT,
    CV,
    IV,
    LCR,
    MATRIX,
    SMU,
    Killed,
    Rig,
    assert_each_point_once,
    bench_text,
    kill,
    recipe_text,
    temperatures,
)

from diodebench.acquisition import RunFolder, replay
from diodebench.acquisition.config import load_plan
from diodebench.acquisition.run_folder import durable_files as files
from diodebench.analysis.errors import InputError
from diodebench.analysis.pipeline import analyze

STORED_RUN = Path(__file__).parents[1] / "format-1-run"


def killed(rig, start, points):
    with pytest.raises(Killed):
        rig.after_points(points, kill)
        start()
    return rig


def content(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def test_kills_at_random_exchanges_leave_each_point_once_and_replay(tmp_path):
    rig = Rig(tmp_path, [IV, CV], [SMU, LCR, CRYOSTAT, MATRIX], temperatures(295, 295.5, more="hold: 1 s"))
    chance, start, kills = random.Random(5), rig.run, 0

    def kill_soon(within=10):
        rig.at_exchange(len(rig.traffic) + chance.randrange(within), kill)

    while True:
        if kills % 2:
            rig.after_points(len(rig.rows()) + chance.randint(1, 3), kill_soon)
        else:
            kill_soon(within=100)
        try:
            outcome = start()
            break
        except Killed:
            start, kills = rig.resume, kills + 1

    assert outcome.exit_status == 0 and kills > 5
    rig.assert_complete()
    rig.assert_safe()
    before = content(rig.path)
    rig.assert_replays()
    assert content(rig.path) == before
    for name in ("segment", "time_s"):
        assert rig.column(name) == sorted(rig.column(name))
    assert len(set(rig.column("segment"))) > 2


def test_a_resume_settles_again_and_a_finished_run_is_left_alone(tmp_path):
    rig = Rig(tmp_path, [IV], [SMU, CRYOSTAT], temperatures(297))
    killed(rig, rig.run, 4).clock.sleep(600)
    first = rig.resume()
    assert rig.event_kinds().count("settled") == 2
    assert rig.column("segment") == [1] * 4 + [2] * 6

    before, exchanges = content(rig.path), len(rig.traffic)
    again = rig.resume()
    assert (again.exit_status, again.analysis.to_dict()) == (0, first.analysis.to_dict())
    assert (content(rig.path), len(rig.traffic)) == (before, exchanges)


@pytest.mark.parametrize("tear", [lambda data: data[:-7], lambda data: data + data[-40:-20] + b"\0\0"])
def test_a_torn_last_line_in_every_file_is_survived(tmp_path, tear):
    rig = Rig(tmp_path, [IV, IV], [SMU, CRYOSTAT], temperatures(295))
    killed(rig, rig.run, 14)
    for file in [*rig.path.rglob("*.csv"), *rig.path.rglob("*.jsonl"), rig.path / "status.json"]:
        file.write_bytes(tear(file.read_bytes()))

    assert len(rig.folder.curves()) == 2
    assert rig.resume().exit_status == 0
    rig.assert_complete()
    for file in rig.path.rglob("*.jsonl"):
        assert all(json.loads(line) for line in file.read_text(encoding="utf-8").splitlines())


def test_a_sweep_that_met_its_compliance_does_not_go_further_after_a_resume(tmp_path):
    rig = Rig(tmp_path, ["iv: {start: 0 V, stop: 1 V, step: 0.1 V, there_and_back: true, compliance: 2 mA}"])
    killed(rig, rig.run, 6).resume()
    assert rig.column("point") == [0, 1, 2, 3, 4, 5, 16, 17, 18, 19, 20]


def test_an_adaptive_sweep_resumes_and_replays(tmp_path):
    rig = Rig(tmp_path, ["iv: {start: 0 V, stop: 1 V, compliance: 10 mA, until: {n: 0.2 %, rs: 1 %}}"])
    (result,) = killed(rig, rig.run, 6).resume().analysis.curves
    assert rig.column("point") == list(range(len(rig.rows())))
    assert rig.folder.journal()[-1]["end"] == "targets"
    assert result.parameters["n"].value == pytest.approx(1.08, rel=0.01)
    rig.assert_replays()


def test_a_file_locked_by_a_spreadsheet_loses_no_point(tmp_path, monkeypatch):
    rig, opener = Rig(tmp_path, [IV], [SMU, CRYOSTAT], temperatures(295)), files.LineFile.__init__
    killed(rig, rig.run, 4)

    def as_on_windows(self, path, header=""):
        if path.suffix == ".csv":
            raise PermissionError(13, "The process cannot access the file")
        opener(self, path, header)

    monkeypatch.setattr(files.LineFile, "__init__", as_on_windows)
    outcome = rig.resume()
    assert (outcome.exit_status, len(outcome.analysis.curves[0].curve.voltage_V), len(rig.rows())) == (
        0,
        10,
        4,
    )
    assert "locked" in rig.event_kinds()
    monkeypatch.undo()
    rig.resume()
    rig.assert_complete()
    assert not list(rig.path.rglob("*.pending"))


def test_a_run_that_is_going_cannot_be_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("diodebench.acquisition.safety.locks._EXIT_WAIT_S", 0.05)
    rig = Rig(tmp_path)

    def resume_too_soon():
        with pytest.raises(InputError, match="still going"):
            rig.resume()

    assert rig.after_points(2, resume_too_soon).run().exit_status == 0
    rig.assert_complete()


def test_a_resume_finds_the_notification_addresses_again(tmp_path, monkeypatch):
    with receiver() as in_file, receiver() as in_environment:
        monkeypatch.setenv("BENCH_NEWS", in_environment.url)
        (tmp_path / "recipe.yaml").write_text(recipe_text(), encoding="utf-8")
        bench = bench_text(more=f"notify: ['{in_file.url}', 'env:BENCH_NEWS']")
        (tmp_path / "bench.yaml").write_text(bench, encoding="utf-8")
        rig = Rig(tmp_path)
        rig.plan = load_plan(tmp_path / "recipe.yaml", tmp_path / "bench.yaml")
        killed(rig, rig.run, 2).after_points(4, rig.request("stop")).resume()
        assert "notification" not in rig.event_kinds()
        (tmp_path / "bench.yaml").unlink()
        rig.resume()
    assert "notification" in rig.event_kinds()
    assert (len(in_file.messages), len(in_environment.messages)) == (1, 2)


def edit_transcript(rig, matches, change):
    path = rig.path / "transcript" / "001.jsonl"
    entries = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    line = next(number for number, entry in enumerate(entries) if matches(entry))
    entries[line] |= change(entries[line])
    path.write_text("".join(json.dumps(entry) + "\n" for entry in entries), encoding="utf-8")
    return line + 1


def test_replay_names_the_first_exchange_that_differs(tmp_path):
    rig = Rig(tmp_path)
    rig.run()
    line = edit_transcript(rig, lambda entry: entry.get("text") == "N1X", lambda _: {"text": "N0X"})
    replayed = replay(rig.path)
    number = [text for _, _, text in rig.traffic].index("N1X") + 1
    assert not replayed.identical
    assert replayed.difference.startswith(f"Exchange {number} (transcript/001.jsonl, line {line}) differs")
    assert "'N0X'" in replayed.difference and "'N1X'" in replayed.difference


def test_replay_notices_a_reply_that_does_not_give_the_stored_point(tmp_path):
    rig = Rig(tmp_path)
    rig.run()
    edit_transcript(
        rig,
        lambda entry: str(entry.get("reply")).startswith("NSDCV+0.3000"),
        lambda entry: {"reply": entry["reply"].replace("DCI+", "DCI-")},
    )
    assert replay(rig.path).difference.startswith("Point 6 of 0001_D17_iv.csv, at exchange")


def test_a_folder_of_format_1_still_opens_resumes_and_is_analysed(tmp_path):
    """The stored folder was killed part way. Never write it afresh: it stands for the users' old runs."""
    path = shutil.copytree(STORED_RUN, tmp_path / "old")
    folder = RunFolder(path)
    assert folder.status().state == "dead"
    assert [len(curve.voltage_V) for curve in folder.curves()] == [13, 4, 5]
    assert analyze(folder.curves()).curves[0].parameters["n"].value == pytest.approx(1.08, rel=0.01)

    finished = diodebench("resume", path, "--json")
    assert (finished.status, len(finished.json["curves"])) == (0, 4)
    assert_each_point_once(path)


@pytest.mark.usefixtures("one_figure_for_all")
def test_a_folder_of_format_2_still_opens_resumes_and_is_analysed(tmp_path):
    """Release 2 wrote this folder and was killed in the second sweep. Never write it afresh."""
    path = shutil.copytree(Path(__file__).parent / "format-2-killed", tmp_path / "old")
    folder = RunFolder(path)
    assert folder.status().state == "dead" and not folder.problems()
    assert [(len(curve.voltage_V), curve.tags) for curve in folder.curves()] == [(10, {}), (3, {})]
    assert analyze(folder.curves()).curves[0].parameters["n"].value == pytest.approx(1.08, rel=0.01)

    finished = diodebench("resume", path, "--json")
    assert (finished.status, len(finished.json["curves"])) == (0, 3)
    assert_each_point_once(path)
