import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.command import diodebench
from support.wafer import KNOWN, VOLTAGE_V, current_A, write_curve, write_series

from diodebench.analysis import Curve, InputError, Options, analyze, analyze_curve, read_curves
from diodebench.app.study import (
    NothingRead,
    Study,
    StudyAnalyser,
    cache,
    cache_beside,
    grouped,
    joined,
)

OLD_RUN = Path(__file__).parents[1] / "acquisition" / "format-1-run"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_series(tmp_path / "data", (260, 300, 340))
    return tmp_path


def study_of(text, name="study.yaml"):
    Path(name).write_text(text, encoding="utf-8")
    return Study.load(name)


def curves_of(study, path=None):
    return StudyAnalyser(path).analyze(study, series=False)


def test_a_saved_study_gives_the_numbers_of_the_command_that_saved_it(here):
    write_series(here / "data", (200, 380))
    before = {file: file.read_bytes() for file in (here / "data").iterdir()}
    data = here / "data"
    flags = [*KNOWN, "--window", "0.05:0.9", "--model", "ideal"]
    saved = diodebench("analyze", data, *flags, "--exclude", "pt_200K.csv", "--save", "s.yaml", "--json").json
    assert [curve["temperature_K"] for curve in saved["curves"]] == [260, 300, 340, 380]
    assert {"source": "data/pt_200K.csv", "choice": "curve excluded"} in saved["by_hand"]
    assert diodebench("analyze", here / "s.yaml", "--json").json == saved
    without = diodebench("analyze", *(curve["source"] for curve in saved["curves"]), *flags, "--json").json
    assert (without["curves"], without["series"]) == (saved["curves"], saved["series"])

    assert diodebench("export", "s.yaml", "--out", "table.csv").status == 0
    assert repr(saved["curves"][0]["parameters"]["n"]["value"]) in Path("table.csv").read_text("utf-8")
    assert {file: file.read_bytes() for file in (here / "data").iterdir()} == before


def test_a_study_that_is_replaced_unread_is_kept(here):
    write_curve(here / "d1.csv", current_A())
    old = "format: 1\nsources: [d1.csv]\ncurves: {d1.csv: {window: '0.1:0.4'}}\n"
    Path("s.yaml").write_text(old, encoding="utf-8")
    for _ in range(2):
        assert diodebench("analyze", "d1.csv", "--save", "s.yaml").status == 0
    assert diodebench("analyze", "s.yaml", "--area", "1mm2", "--save", "s.yaml").status == 0
    assert Path("s.yaml.bak").read_text(encoding="utf-8") == old


def test_read_says_what_a_study_is_for(here):
    write_curve(here / "d1.csv", current_A())
    diodebench("analyze", "d1.csv", "--save", "s.yaml")
    with pytest.raises(InputError, match="this is a study"):
        read_curves("s.yaml")


def test_a_study_moves_with_its_data_and_may_be_saved_elsewhere(here, monkeypatch):
    Study.of(["data"]).edited({"exclude": "bad contact"}, curve="data/pt_260K.csv").save("paper/a/s.yaml")
    assert "../../data/pt_260K.csv" in Path("paper/a/s.yaml").read_text("utf-8")
    for name in ("data", "paper"):
        shutil.move(name, here / "moved" / name)
    monkeypatch.chdir(here / "moved" / "paper")
    found = curves_of(Study.load("a/s.yaml"))
    assert [entry.excluded for entry in found.entries] == [True, False, False]
    assert found.analysis.by_hand[0]["choice"] == "curve excluded: bad contact"


def test_the_narrowest_choice_wins_and_a_flag_wins_over_all(here):
    study_of(
        "sources: [data]\nchoices: {area: 1 mm2, material: n-Si}\nsamples: {hot: {diameter: 2 cm}}\n"
        "curves:\n  data/pt_3*: {sample: hot}\n  data\\pt_340K.csv: {area: 3 mm2, window: [0.1 V, 0.4 V]}\n"
    )
    curves = diodebench("analyze", "study.yaml", "--json").json["curves"]
    assert [curve["sample"] for curve in curves] == ["pt", "hot", "hot"]
    assert [curve["constants"]["area_cm2"] for curve in curves] == pytest.approx([0.01, np.pi, 0.03])
    assert curves[2]["window_V"] == pytest.approx([0.1, 0.4], abs=0.021)
    curves = diodebench("analyze", "study.yaml", "--area", "2mm2", "--json").json["curves"]
    assert [curve["constants"]["area_cm2"] for curve in curves] == pytest.approx([0.02] * 3)


def test_the_series_follows_a_curves_window(here):
    study, analyser = Study.of(["data"]).edited({"model": "ideal"}), StudyAnalyser()
    whole, narrowed = (
        [curve["window_V"][1] for curve in analyser.analyze(one).analysis.series[0].answer.details["curves"]]
        for one in (study, study.edited({"window": "0:0.16"}, curve="data/pt_300K.csv"))
    )
    assert narrowed[1] <= 0.16 < whole[1]
    assert narrowed[::2] == whole[::2]


def test_a_samples_area_turns_its_densities_into_currents(here):
    write_curve(here / "j_300K.csv", current_A() / 0.01, "J (A/cm2)")
    study = study_of("sources: [j_300K.csv]\ncurves: {j_300K.csv: {area: 1 mm2, material: n-Si}}")
    (result,) = curves_of(study).analysis.curves
    assert result.parameters["phi_b_eV"].value == pytest.approx(0.8, abs=0.002)
    assert result.parameters["rs_ohm"].value == pytest.approx(40, rel=0.02)


def test_excluded_points_are_not_fitted(here):
    study = Study.of(["data/pt_300K.csv"]).with_points("data/pt_300K.csv", [60, 61, 62, 70])
    study = study.with_points("data/pt_300K.csv", [70], excluded=False).save("s.yaml")
    assert "exclude-points: 61-63" in Path("s.yaml").read_text("utf-8")
    (result,) = curves_of(Study.load("s.yaml")).analysis.curves
    assert result.fitted[59:64].tolist() == [True, False, False, False, True]
    with pytest.raises(InputError, match=r"point 501 .* has 101 points"):
        curves_of(study.with_points("data/pt_300K.csv", [500]))


def test_a_sweep_of_a_run_is_excluded_by_its_file(here):
    shutil.copytree(OLD_RUN, "night")
    finished = diodebench("analyze", "night", "--exclude", "night/sweeps/0002_D17_cv_295K.csv", "--json")
    assert [curve["kind"] for curve in finished.json["curves"]] == ["iv", "iv"]


def test_each_source_has_its_own_way_of_reading(here):
    write_curve(here / "other.csv", current_A() * 1e3, "I")
    study = study_of("sources: [data/pt_300K.csv, {path: other.csv, current-unit: mA}]")
    results = curves_of(study).analysis.curves
    assert [result.parameters["rs_ohm"].value for result in results] == pytest.approx([40, 40], rel=0.02)
    assert len({result.curve.sample for result in results}) == 2


def test_only_what_has_changed_is_fitted_again(here):
    study, stored = Study.of(["data"]), cache_beside(here / "s.yaml")
    first = curves_of(study, stored)
    analyser = StudyAnalyser(stored)
    again = analyser.analyze(study, series=False)
    assert (first.fitted, again.fitted) == (3, 0)
    assert again.analysis.to_dict() == first.analysis.to_dict()
    for changes, fitted in (({"window": "0.1:0.5"}, 1), ({"exclude": "yes"}, 0), ({"sample": "x"}, 0)):
        assert (
            analyser.analyze(study.edited(changes, curve="data/pt_300K.csv"), series=False).fitted == fitted
        )
    assert analyser.analyze(study.edited({"model": "gaussian"}), series=False).fitted == 0
    assert analyser.analyze(study.edited({"area": "2mm2"}), series=False).fitted == 3


def test_a_file_that_changes_and_keeps_its_size_and_date_is_fitted_again(here):
    analyser, file = StudyAnalyser(here / "cache"), here / "data" / "pt_300K.csv"
    analyser.analyze(Study.of(["data"]), series=False)
    before = file.stat()
    write_curve(file, current_A(rs_ohm=80, seed=300))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    found = analyser.analyze(Study.of(["data"]), series=False)
    assert found.fitted == 1
    assert found.analysis.curves[1].parameters["rs_ohm"].value == pytest.approx(80, rel=0.02)


@pytest.mark.parametrize("harm", ["a digit", "cut short", "not text", "another version"])
def test_a_cache_that_cannot_be_trusted_is_not_used(here, monkeypatch, harm):
    study, stored = Study.of(["data"]), here / "cache"
    right = curves_of(study, stored).analysis.to_dict()
    data = stored.read_bytes()
    harmed = {"a digit": data.replace(b'"value":1.0', b'"value":1.9'), "cut short": data[:-40]}
    stored.write_bytes({**harmed, "not text": bytes(range(256)) * 9}.get(harm, data))
    if harm == "another version":
        monkeypatch.setattr(cache, "_code_digest", lambda: "other")
    found = curves_of(study, stored)
    assert found.fitted > 0
    assert found.analysis.to_dict() == right
    assert curves_of(study, stored).fitted == 0


def test_every_part_of_a_result_has_a_plain_form():
    curves = [
        Curve(voltage_V=VOLTAGE_V, current_A=current_A(temperature_K=T), temperature_K=T)
        for T in (260, 300, 340)
    ]
    bias_V = np.linspace(-8, -1, 15)
    curves.append(Curve(voltage_V=bias_V, capacitance_F=3e-10 / np.sqrt(1 - bias_V / 0.6), temperature_K=300))
    analysis = analyze(curves, Options(area_cm2=0.01, material="n-Si", methods=("all",)))
    again = cache.decode(json.loads(json.dumps(cache.encode(analysis))))
    assert again.to_dict() == analysis.to_dict()
    np.testing.assert_array_equal(again.curves[0].model, analyze_curve(curves[0]).model)


@pytest.mark.parametrize("data", [["array", "O", [1], "AAAAAAAAAAA="], ["Path", {}], ["eval", {}]])
def test_a_cache_builds_nothing_but_results(data):
    with pytest.raises((ValueError, KeyError)):
        cache.decode(data)


def test_comments_survive_an_edit(here):
    study = study_of(
        "# For figure 2\nsources:\n- data  # the second cooling\nchoices:\n  area: 1 mm2  # by eye\n"
    )
    edited = study.edited({"window": "1:30"}, curve="data/pt_300K.csv").edited(
        {"area": "2 mm2", "lit": "yes"}
    )
    edited.save("study.yaml")
    assert all(
        one in Path("study.yaml").read_text("utf-8") for one in ("figure 2", "second cooling", "by eye")
    )
    again = Study.load("study.yaml")
    assert (again.curves, again.choices) == (edited.curves, edited.choices)


def test_an_edit_does_not_reach_a_curve_that_shared_its_choices_by_an_alias(here):
    study = study_of("# two alike\nsources: [data]\ncurves:\n  a.csv: &w {window: 0.1:0.4}\n  b.csv: *w\n")
    study.edited({"window": "0.2:0.3"}, curve="b.csv").save("study.yaml")
    assert [own["window"] for own in Study.load("study.yaml").curves.values()] == ["0.1:0.4", "0.2:0.3"]


@pytest.mark.parametrize("name", ["10.15\u202fAM.csv", "null", "# a: [b], *c.csv", "Müller 1,5.csv", "010"])
def test_any_name_is_read_back_as_it_was_saved(here, name):
    study = Study.of([name]).edited({"exclude": name, "sample": name}, curve=name).save("study.yaml")
    assert Study.load("study.yaml") == study


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format: 3\nsources: [data]", "line 1: this diodebench reads up to format 2, not 3"),
        ("sample: {name: D1}\nsweeps: []", "is not a study"),
        ("sources: []", "has no sources"),
        ("sources: [data]\ncurve: {}", "line 2: a study has no section 'curve'"),
        (
            "sources: [data]\nchoices:\n  aera: 1 mm2",
            "line 3: 'aera' cannot be chosen for a study; did you mean 'area'",
        ),
        ("sources: [data]\nchoices: {area: 1}", "needs a unit"),
        ("sources: [data]\nchoices: [area]", "must hold lines"),
        ("sources: [data]\ncurves: {data: {model: ideal}}", "cannot be chosen for a curve"),
        ("sources: [data]\ncurves: {data: {exclude-points: 0}}", "counted from 1"),
        ("sources: [data]\ncurves: {data: {exclude: yes}}", "every curve is excluded"),
        ("sources: [data]\nlimits: {n: {min: 2, max: 1}}", "above its maximum"),
        ("sources: [data]\nlimits: {n: 1.2}", "like {min: 1, max: 1.2}"),
        ("sources: [{area: 1 mm2}]", "with a `path`"),
        ("sources: !!python/object/apply:os.getcwd []", "tags"),
        ("sources: [gone]", "gone"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(here, text, cause):
    Path("study.yaml").write_text(text, encoding="utf-8")
    finished = diodebench("analyze", "study.yaml")
    assert finished.status == 2
    assert cause in finished.stderr


def test_a_choice_that_finds_no_curve_is_told(here):
    study_of("sources: [data/pt_300K.csv]\ncurves: {data/renamed.csv: {exclude: yes}}")
    assert "'data/renamed.csv' match no curve" in diodebench("analyze", "study.yaml").stderr


def test_exclude_must_name_one_place(here):
    write_series(here / "data" / "again", (300,))
    assert "not among the curves" in diodebench("analyze", "data", "--exclude", "pt_30K.csv").stderr
    assert "could mean" in diodebench("analyze", "data", "--exclude", "pt_300K.csv").stderr
    left = diodebench("analyze", "data", "--exclude", "again", "--exclude", "*_3?0K.csv", "--json").json
    assert [curve["temperature_K"] for curve in left["curves"]] == [260]


@pytest.mark.parametrize("name", ["recipe.yaml", "data/pt_300K.csv"])
def test_save_replaces_only_a_study(here, name):
    Path("recipe.yaml").write_text("sample: {name: D1}\n", encoding="utf-8")
    before = Path(name).read_bytes()
    assert diodebench("analyze", "data", "--save", name).status == 2
    assert Path(name).read_bytes() == before


def by_file(study):
    curves = curves_of(study).analysis.to_dict()["curves"]
    return {Path(curve["source"]).stem: curve for curve in curves}


def area_and_material(curve):
    return curve["sample"], curve["constants"]["area_cm2"], (curve["constants"]["material"] or {}).get("name")


def test_an_answer_is_for_the_file_that_was_asked_about(here):
    for name in ("a", "b"):
        write_curve(here / "data" / f"{name}.csv", current_A() * 1e6, "I")
    with pytest.raises(NothingRead) as refusal:
        curves_of(Study.of(["data/a.csv", "data/b.csv"]))
    assert [(key, "--current-unit" in failure.choices) for key, failure in refusal.value.failures] == [
        ("data/a.csv", True),
        ("data/b.csv", True),
    ]
    before = by_file(Study.of(["data"]))
    Study.of(["data"]).edited({"current-unit": "uA"}, curve="data/a.csv").save("s.yaml")
    after = by_file(Study.load("s.yaml"))
    assert after["a"]["parameters"]["rs_ohm"]["value"] == pytest.approx(40, rel=0.02)
    assert after["b"]["warnings"][0]["code"] == "unreadable"
    assert after["pt_300K"]["parameters"] == before["pt_300K"]["parameters"]


def test_a_sample_keeps_its_choices_when_it_is_renamed_or_grouped(here):
    write_curve(here / "data" / "au_300K.csv", current_A())
    study = study_of("sources: [data]\nsamples:\n  pt: {area: 2 mm2, model: ideal}\n  au: {area: 3 mm2}\n")
    keys = [f"data/pt_{kelvin}K.csv" for kelvin in (260, 300, 340)]
    renamed = grouped(study, keys, "new")
    assert renamed.samples == {"new": study.samples["pt"], "au": study.samples["au"]}
    assert grouped(renamed, keys, "") == study
    merged = by_file(grouped(renamed, ["data/au_300K.csv"], "new"))
    assert area_and_material(merged["au_300K"]) == ("new", 0.03, None)
    assert area_and_material(merged["pt_300K"]) == ("new", 0.02, None)


def test_studies_that_are_joined_keep_their_own_choices(here):
    write_series(here / "more", (300, 320))
    write_curve(here / "bare" / "x.csv", current_A())
    ours = Study.of(["data"]).edited({"area": "1 mm2", "material": "n-Si", "model": "ideal"})
    theirs = Study.of(["more"], "elsewhere").edited({"material": "n-GaAs"})
    both = joined(joined(ours, theirs.edited({"area": "5 mm2"}, sample="pt")), Study.of(["bare"]))
    both.save("s.yaml")
    curves = curves_of(Study.load("s.yaml")).analysis.to_dict()["curves"]
    assert [area_and_material(curve) for curve in curves] == [
        *[("pt", 0.01, "n-Si")] * 3,
        *[("pt (2)", 0.05, "n-GaAs")] * 2,
        ("bare", None, None),
    ]
    assert both.samples["pt"] == {"model": "ideal"}


def test_a_study_keeps_tags_and_merges_them_by_name(here):
    study = Study.of(["data"]).edited({"tags": "lot=007\nx = 1"}).edited({"tags": "y=2.5"}, source="data")
    study = study.edited({"tags": "x=3\nnote==1+1 # a: b"}, sample="pt")
    study = study.edited({"tags": "anneal=400 C"}, curve="data/pt_340K.csv").save("s.yaml")
    assert Study.load("s.yaml") == study
    assert "format: 2" in Path("s.yaml").read_text("utf-8")
    tags = {"lot": "007", "x": 3, "y": 2.5, "note": "=1+1 # a: b"}
    assert [curve["tags"] for curve in by_file(study).values()] == [tags, tags, tags | {"anneal": "400 C"}]
    with pytest.raises(InputError, match="column of that name"):
        study.edited({"tags": "verdict=ok"}, sample="pt")
    Study.of(["data"]).save("plain.yaml")
    assert "format: 1" in Path("plain.yaml").read_text("utf-8")


def write_files(folder, names, head=""):
    """Small curves that state no conditions. A name with "sides" has two columns of currents."""
    for name in names:
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        current = 1e-9 * np.expm1(VOLTAGE_V.clip(max=0.4) / 0.03)
        columns = {"I_left": current, "I_right": 2 * current} if "sides" in name else {"I": current}
        header = head + ",".join(["V", *columns])
        np.savetxt(path, np.c_[VOLTAGE_V, *columns.values()], delimiter=",", header=header, comments="")


# Each file with its sample's name. Settings are stored under the first name, which only release 2 gave.
NAMES_IN_RELEASE_2 = [
    {"uploads/250K/250K.csv": "uploads", "uploads/300K/300K.csv": "uploads"},
    {"uploads/300K.csv": "uploads", "uploads/raw.csv": None},
    {"uploads/iv/iv.csv": "uploads", "uploads/iv-2/iv.csv": "iv-2"},
    {
        "uploads/D1.csv": "uploads/D1",
        "uploads/D2.csv": "D2",
        "uploads/old/D1.csv": "old/D1",
        "uploads/old/D2.csv": "old/D2",
    },
    {"uploads/D1.csv": "uploads", "uploads/old/D1.csv": "old/D1", "uploads/old/D2.csv": "old/D2"},
    {"Downloads/D1_300K.csv": "Downloads/D1", "Downloads/old/D1_300K.csv": "old/D1"},
    {"uploads/2024-01-02/300K.csv": "2024-01-02/uploads", "uploads/2024-02-03/300K.csv": "2024-02-03"},
    {"lot/B7_0_C-2.csv": "B7_2", "lot/B7_5_C-2.csv": "B7_2", "lot/B7_0_C-3.csv": "B7_0_C-3"},
    {"lot/D1_300um_300K.csv": "D1_um", "lot/D1_200um_300K.csv": "D1_200um"},
]


@pytest.mark.parametrize("names", NAMES_IN_RELEASE_2, ids=lambda names: next(iter(names.values())))
def test_a_sample_keeps_the_name_and_settings_that_release_2_stored(here, names):
    write_files(here, names)
    stored = next(iter(names.values()))
    study = study_of(f"format: 1\nsources: {list(names)}\nsamples: {{{stored}: {{area: 2 mm2}}}}\n")
    found = curves_of(study)
    assert {entry.key: (entry.curve.sample, entry.options.area_cm2) for entry in found.entries} == {
        key: (name, 0.02 if name == stored else None) for key, name in names.items()
    }
    assert found.notes == ()
    assert stored not in samples_in(Study.of(names))
    renamed = grouped(study, [key for key, name in names.items() if name == stored], "new")
    assert renamed.samples == {"new": {"area": "2 mm2"}}


def samples_in(study):
    return [entry.curve.sample for entry in curves_of(study).entries]


def test_other_names_of_release_2(here):
    write_files(
        here, ["uploads/sides/a.csv", "uploads/300K.csv", "uploads/raw.csv", "lot/D1.csv", "lot/D2.csv"]
    )
    (here / "uploads/sides/a.csv").rename(here / "uploads/250K.csv")
    write_files(here, ["named/a.csv", "named/b.csv"], head="# Sample: X1\n")
    for text, expected in {
        "sources: [uploads/250K.csv]\nsamples: {uploads I_left: {lit: yes}}": [
            "uploads I_left",
            "250K I_right",
        ],
        "sources: [uploads/300K.csv, uploads/raw.csv]\ncurves: {uploads/raw.csv: {sample: uploads}}": [
            "uploads"
        ]
        * 2,
        "sources: [lot]\nchoices: {temperature-unit: C}\nsamples: {D: {lit: yes}}": ["D", "D"],
        "sources: [named]\nsamples: {a: {lit: yes}}": ["a", "X1"],
    }.items():
        assert samples_in(study_of(text)) == expected


def test_a_file_that_has_left_a_stored_sample_gets_a_note(here):
    write_files(here, ["lot/D1.csv", "lot/D1 (1).csv", "lot/D1 (2).csv", "lot/D1_300K.csv"])
    text = "sources: [lot]\nchoices: {temperature-unit: C}\nsamples: {D1: {area: 2 mm2}}\n"
    first, second = curves_of(study_of(text)).notes
    assert "lot/D1 (1).csv in the sample 'D1'" in first and "lot/D1 (2).csv" in second
    found = curves_of(study_of(text + "curves: {'lot/D1 (?).csv': {sample: D1}}"))
    assert found.notes == ()
    assert [entry.key for entry in found.entries if not entry.options.area_cm2] == ["lot/D1.csv"]


def test_a_stored_name_takes_no_curve_that_release_2_did_not_name_so(here):
    write_files(here, ["lot/D1.csv", "lot/D1_2.csv", "lot/D11_300K.csv", "uploads/old/D1.csv"])
    plain = samples_in(Study.of(["lot", "uploads"]))
    gone = "samples: {D: {lit: yes}, D1_3: {lit: yes}, uploads/D1: {lit: yes}, uploads: {lit: yes}}"
    study = study_of(f"sources: [lot, uploads]\n{gone}")
    assert samples_in(study) == plain and len(curves_of(study).notes) == 4
    write_files(here, ["uploads/300K.csv"])
    assert samples_in(study_of(f"sources: [uploads/300K.csv]\nchoices: {{sample: X}}\n{gone}")) == ["X"]


def test_a_file_that_is_named_beside_its_folder_keeps_its_own_choices(here):
    study = study_of("sources: [data, {path: data/pt_300K.csv, area: 2 mm2}]")
    areas = {entry.key: entry.options.area_cm2 for entry in curves_of(study).entries}
    assert areas == {"data/pt_260K.csv": None, "data/pt_340K.csv": None, "data/pt_300K.csv": 0.02}
