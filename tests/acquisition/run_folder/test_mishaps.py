"""What people and their programs do to a run's files."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import diodebench
from support.file_campaign import locks, replace_with, rounded, run_trial, with_semicolons, without_row
from support.runs import CRYOSTAT, CV, IV, LCR, MATRIX, SMU, Killed, Rig, kill, temperatures

from diodebench.acquisition import RunFolder, replay
from diodebench.acquisition.run_folder.restoring import restore
from diodebench.analysis import read_curves
from diodebench.analysis.errors import InputError
from diodebench.app.inputs.loading import load_curves

KILLED_BY_RELEASE_1 = Path(__file__).parents[1] / "format-1-run"
FINISHED_BY_RELEASE_1 = Path(__file__).parent / "format-1-finished"
# Each edit, how many rows it adds, and what is said of it.
EDITS = {
    "semicolons": (with_semicolons, 0, "with the same readings"),
    "a further column": (
        lambda text: "".join(f"x,{line}\n" for line in text.splitlines()),
        0,
        "same readings",
    ),
    "a row deleted": (lambda text: without_row(text, 3), -1, "rows is missing"),
    "the last row deleted": (lambda text: without_row(text, text.count("\n") - 1), -1, "rows is missing"),
    "a row doubled": (lambda text: text + text.splitlines(keepends=True)[2], 1, "1 row was added"),
    "rounded": (rounded, 0, "other values of current_A"),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("finished"), [IV, CV], [SMU, LCR, MATRIX])
    rig.run()
    return rig.path


@pytest.fixture(params=["this release", "release 1"])
def either(request, tmp_path, finished):
    """A rig whose folder is a copy of a finished run."""
    rig = Rig(tmp_path)
    shutil.copytree(finished if request.param == "this release" else FINISHED_BY_RELEASE_1, rig.path)
    return rig


replaces_open_files = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows lets nobody replace an open file"
)


def first_sweep(path):
    return min(path.glob("sweeps/*.csv"))


def edit(path, change):
    path.write_bytes(change(path.read_text(encoding="ascii")).encode())


def readings(path):
    return [
        pytest.approx([*curve.voltage_V, *curve.measured], rel=1e-12, abs=0) for curve in read_curves(path)
    ]


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_named_analysed_as_it_stands_and_can_be_undone(either, name):
    change, more_rows, words = EDITS[name]
    path, file = either.path, first_sweep(either.path)
    before, rows = readings(path), len(read_curves(path)[0].voltage_V)
    assert RunFolder(path).problems() == []
    edit(file, change)
    edited = file.read_bytes()

    outcome = either.resume()
    curve = outcome.analysis.curves[0].curve
    (notice,) = curve.notices
    assert (outcome.status.state, either.traffic, file.read_bytes()) == ("finished", [], edited)
    assert len(curve.voltage_V) == rows + more_rows
    assert file.name in notice.message and words in notice.message
    assert notice.caution == ("same readings" not in words)

    assert restore(path).failed == []
    assert [[*curve.voltage_V, *curve.measured] for curve in read_curves(path)] == before
    assert RunFolder(path).problems() == []
    assert name == "the last row deleted" or (path / "edited" / file.name).read_bytes() == edited


def test_a_deleted_sweep_is_named_and_comes_back(either):
    before = readings(either.path)
    first_sweep(either.path).unlink()
    assert "is missing" in read_curves(either.path)[0].notices[0].message
    assert "0001_D" in diodebench("restore", either.path).stdout
    assert [[*curve.voltage_V, *curve.measured] for curve in read_curves(either.path)] == before
    assert diodebench("restore", either.path, "--json").json == {"format": 1, "restored": [], "failed": []}


def test_a_sweep_of_which_nothing_is_left_is_named(either):
    for file in [*either.path.glob("*/0001_*"), *either.path.glob("transcript/*")]:
        file.unlink()
    (curve,) = read_curves(either.path)
    assert [notice.code for notice in curve.notices] == ["sweep_lost"]
    assert diodebench("restore", either.path).status == 1
    assert (either.resume().status.state, either.traffic) == ("finished", [])


def test_finished_stays_finished_without_its_status_and_journal(either):
    (either.path / "status.json").write_bytes(b"")
    (either.path / "journal.jsonl").unlink()
    assert (either.resume().status.state, either.traffic) == ("finished", [])


def test_deleting_the_status_column_does_not_unflag_a_point(tmp_path):
    rig = Rig(tmp_path, ["iv: {start: 0 V, stop: 1 V, step: 0.1 V, compliance: 2 mA}"])
    rig.run()
    edit(
        first_sweep(rig.path),
        lambda text: "".join(",".join(line.split(",")[3:5]) + "\n" for line in text.split()),
    )
    assert rig.folder.curves()[0].valid.tolist() == [True] * 5 + [False]


@replaces_open_files
@pytest.mark.parametrize(
    "change", [str, with_semicolons, lambda text: text[:150]], ids=["copy", "saved", "cut"]
)
def test_no_point_is_lost_when_the_live_file_is_replaced(tmp_path, change):
    rig = Rig(tmp_path)

    def replace():
        file = first_sweep(rig.path)
        replace_with(file, change(file.read_text(encoding="ascii")).encode())

    assert rig.after_points(4, replace).run().exit_status == 0
    rig.assert_complete()
    assert ("file_changed" in rig.event_kinds()) == (change is not str)


def test_a_stale_copy_of_an_ended_sweep_is_repaired_before_the_run_says_finished(tmp_path):
    rig, copies = Rig(tmp_path, [IV, IV]), []
    rig.after_points(4, lambda: copies.append(first_sweep(rig.path).read_bytes()))
    rig.after_points(13, lambda: replace_with(first_sweep(rig.path), copies[0])).run()
    rig.assert_complete()
    assert rig.event_kinds()[-2:] == ["file_changed", "finished"]


@pytest.mark.parametrize("readable", [True, False])
def test_all_files_may_be_held_at_once(tmp_path, readable):
    rig = Rig(tmp_path, [IV, IV], [SMU, CRYOSTAT], temperatures(295, more="hold: 1 s"))
    with locks() as held:
        rig.at_exchange(0, lambda: held.update({rig.path / "run.json": readable}))
        rig.at_exchange(100, lambda: held.update(dict.fromkeys(rig.path.rglob("*.[cjr]*"), readable)))
        rig.at_exchange(110, lambda: held.update({rig.path / "journal.jsonl": readable}))
        outcome = rig.run()
    assert outcome.exit_status == 0
    assert [len(result.curve.voltage_V) for result in outcome.analysis.curves] == [10, 10]
    assert rig.folder.provenance()["legs"][0]["instruments"]
    rig.resume()
    rig.assert_complete()
    assert not list(rig.path.rglob("*.pending"))
    assert len(rig.folder.sweep_files.ends()) == 2
    assert replay(rig.path).identical


@pytest.mark.usefixtures("one_figure_for_all")
def test_an_edit_of_a_broken_off_sweep_of_release_1_is_not_built_on(tmp_path):
    path = shutil.copytree(KILLED_BY_RELEASE_1, tmp_path / "old")
    broken_off, before = max(path.glob("sweeps/*")), read_curves(path)[2].current_A.tolist()
    edit(broken_off, lambda text: without_row(rounded(text), 2))
    assert "1 of its 5 rows is missing" in RunFolder(path).problems()[0]
    assert diodebench("resume", path).status == 0
    assert read_curves(path)[2].current_A[:5].tolist() == before
    assert (path / "edited" / broken_off.name).exists()


def test_a_transcript_that_lost_its_end_blames_no_file(tmp_path):
    """The way back reads the same levels as the way up, which the transcript still has."""
    path = shutil.copytree(FINISHED_BY_RELEASE_1, tmp_path / "old")
    edit(path / "transcript" / "001.jsonl", lambda text: text[: text.index('"t":0.9')])
    assert RunFolder(path).problems() == []


def test_read_curves_gives_what_analyze_reads(finished):
    ours, theirs = read_curves(finished), load_curves([finished]).curves
    assert [(curve.kind, curve.source, curve.sample, curve.area_cm2) for curve in ours] == [
        ("iv", "sweeps/0001_D17_iv.csv", "D17", 0.01),
        ("cv", "sweeps/0002_D17_cv.csv", "D17", 0.01),
    ]
    assert [curve.measured.tolist() for curve in ours] == [curve.measured.tolist() for curve in theirs]
    assert (ours[0].point_temperatures_K == 295).all() and (ours[0].time_s[1:] > ours[0].time_s[:-1]).all()


def test_runs_before_and_after_annealing_stay_apart(tmp_path, finished):
    runs = [shutil.copytree(finished, tmp_path / name) for name in ("2026-01-05", "2026-02-05")]
    curves = load_curves(runs).curves
    assert [curve.sample for curve in curves] == ["2026-01-05/D17"] * 2 + ["2026-02-05/D17"] * 2
    assert len({curve.source for curve in curves}) == 4
    assert {
        curve["sample"] for curve in diodebench("read", *runs, "--sample", "D", "--json").json["curves"]
    } == {"D"}


@pytest.mark.parametrize(
    "change",
    [
        lambda sweep: sweep.update(kind="noise"),
        lambda sweep: (sweep.pop("kind", 0), sweep["settings"].pop("source")),
        lambda sweep: sweep.update(kind="cv"),
        lambda sweep: sweep["settings"].update(duty_cycle=0.01),
    ],
    ids=["named", "unnamed", "mistaken", "a setting"],
)
def test_a_sweep_of_unknown_kind_is_refused(either, change):
    document = json.loads((either.path / "plan.json").read_text(encoding="utf-8"))
    change(document["plan"]["steps"][0]["sweeps"][0])
    (either.path / "plan.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(InputError, match=r"plan\.json"):
        either.resume()


@pytest.mark.parametrize("name", ["plan.json", "run.json"])
def test_an_outdated_document_is_restored_from_the_copy_that_is_pending(tmp_path, finished, name):
    """The copy in record/ was locked at the last change, and a sync client then undid that change."""
    folder = shutil.copytree(finished, tmp_path / "run")
    newest = (folder / name).read_bytes()
    (folder / "record" / f"{name}.pending").write_bytes(newest)
    for path in (folder / name, folder / "record" / name):
        path.write_text(json.dumps({**json.loads(newest), "outdated": True}), encoding="utf-8")
    assert restore(folder).done == [f"{name} is restored."]
    assert (folder / name).read_bytes() == newest


def test_elapsed_time_never_falls(tmp_path):
    rig = Rig(tmp_path)
    rig.after_points(3, lambda: setattr(rig.clock, "slept_s", -3600.0))
    with pytest.raises(Killed):
        rig.after_points(6, kill).run()
    rig.resume()
    assert rig.column("time_s") == sorted(set(rig.column("time_s")))
    rig.assert_replays()


@pytest.mark.parametrize("is_broken", [True, False])
def test_a_break_in_a_current_against_time_is_a_caution(tmp_path, is_broken):
    rig = Rig(tmp_path, ["it: {level: -5 V, duration: 8 s, interval: 1 s, compliance: 1 mA}"])
    if is_broken:
        rig.after_points(3, rig.request("stop"))
    rig.run()
    (curve,) = [result.curve for result in rig.resume().analysis.curves]
    assert [(notice.code, notice.severity) for notice in curve.notices] == [
        ("bias_interrupted", "caution")
    ] * is_broken


def test_distinct_names_stay_distinct(tmp_path):
    names = ["Dα", "Dβ", "D 1", "D-1", "d_1", "二", "三"]
    samples = "samples: [" + ", ".join(f"{{name: '{name}'}}" for name in names) + "]"
    rig = Rig(
        tmp_path,
        ["iv: {values: [0.2 V], compliance: 1 mA}"],
        [SMU, "switch: {model: manual}"],
        sample=samples,
    )
    rig.run()
    tags = [row["sample"] for row in rig.rows()]
    assert tags[:2] == ["D-alpha", "D-beta"]
    assert len({tag.lower() for tag in tags}) == len(names)
    assert all(row["sample"] in row["file"] for row in rig.rows())
    assert [curve.sample for curve in rig.folder.curves()] == names


def test_an_ascii_locale_and_a_folder_with_an_accent(tmp_path):
    rig = Rig(tmp_path)
    (tmp_path / "recipe.yaml").write_text(rig.plan.recipe_text, encoding="utf-8")
    (tmp_path / "bench.yaml").write_text(rig.plan.bench.text, encoding="utf-8")
    legacy = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "diodebench.app", "run", "recipe.yaml", "--bench", "bench.yaml", "--sim"]
    done = subprocess.run([*command, "--out", "été"], env=legacy, cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"incomplete" in done.stderr) == (0, False)
    assert "été" in (tmp_path / "été" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("old", [True, False])
def test_a_replay_blames_the_release_only_for_another_release_s_run(tmp_path, finished, old):
    path = shutil.copytree(FINISHED_BY_RELEASE_1 if old else finished, tmp_path / "run")
    edit(path / "transcript" / "001.jsonl", lambda text: text.replace('"text":"', '"text":"X', 1))
    replayed = replay(path)
    assert (replayed.other_release, "release" in replayed.difference) == (old, old)


def test_a_replay_names_an_edit(tmp_path, finished):
    path = shutil.copytree(finished, tmp_path / "run")
    edit(first_sweep(path), rounded)
    assert "was edited" in replay(path).difference


@replaces_open_files
@pytest.mark.parametrize("seed", range(6))
def test_random_mishaps(tmp_path, seed):
    assert run_trial(tmp_path, seed)
