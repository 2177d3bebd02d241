"""Seeded random walks of a user's actions in the console, in a real browser.

After each step the page, the saved file and `analyze` must agree, the step must have changed only what it
names, and Undo must restore what was there before it.
"""

import copy
import random
import re
import shutil
from collections import Counter
from typing import ClassVar, NamedTuple
from unittest import mock

from support.command import diodebench
from support.console import BENCH, diode_csv, edit, field, press, scanner, settled, upload
from support.console import file as as_file

from diodebench.analysis.results import Estimate
from diodebench.app.console.setup import instruments
from diodebench.app.inputs.yaml_edit import values_in
from diodebench.app.presentation.formatting import format_estimate
from diodebench.configs import example

COLUMNS = {"n": "n", "φB": "phi_b_eV", "Rs": "rs_ohm"}
READ_TABLE = """() => {
  const headings = [...document.querySelectorAll("#curve-table th")].map((cell) => cell.textContent);
  headings.forEach((heading, at) => (headings[at] = heading.replace("apparent ", "")));
  const text = (cell) => cell.querySelector("input")?.checked ?? cell.textContent.trim();
  const rows = [...document.querySelectorAll("#curve-table tbody tr")];
  return rows.map((row) => Object.fromEntries([...row.cells].map((cell, at) => [headings[at], text(cell)])));
}"""
READ_FIELDS = """(selector) => Object.fromEntries(
  [...document.querySelectorAll(selector)].map((field) => [field.dataset.path ?? field.name, field.value]))"""
OPTIONS = {
    "area": ("0.5 mm2", "2 mm2", "", "no area"),
    "material": ("n-Si", "n-GaAs", "", "cheese"),
    "richardson": ("50", ""),
}
EVERY_CURVE = None


class Step(NamedTuple):
    words: str
    files: set | None  # those whose numbers may change
    places: tuple  # the paths in the study's file under which it may change; "*" is any key


def flattened(value, path=()):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {place: leaf for key, item in items for place, leaf in flattened(item, (*path, key)).items()}
    return {path: value}


class Walk:
    """A subclass has `step(kind)`, `observed()`, and in `ACTIONS` the weight of each kind of step."""

    def __init__(self, page, runs, seed):
        self.page, self.runs, self.rng, self.counts = page, runs, random.Random(seed), Counter()

    def walk(self, steps, first=()):
        for kind in [*first, *self.rng.choices(list(self.ACTIONS), list(self.ACTIONS.values()), k=steps)]:
            self.step(kind)
            self.counts[kind] += 1

    def undo_and_redo(self, before):
        after = self.observed()
        for button, keys, expected in (("Undo", "Control+z", before), ("Redo", "Control+y", after)):
            press(self.page, button) if self.rng.random() < 0.5 else self.page.keyboard.press(keys)
            assert self.observed() == expected, f"{button} did not restore it"


class StudyWalk(Walk):
    """With `series`, two samples have several temperatures, and their answers are compared too."""

    ACTIONS: ClassVar = {"option": 5, "group": 3, "reset": 0.3}
    ACTIONS |= dict.fromkeys(("use", "window", "tag", "source", "upload", "answer"), 2)
    ACTIONS |= dict.fromkeys(("points", "name", "limit", "reload", "table", "interrupted"), 1)

    def __init__(self, page, console, runs, seed, *, series=False):
        super().__init__(page, runs, seed)
        self.series, self.state, self.upload_count = series, None, 0
        kelvins = (280, 300, 320) if series else (300,)
        files = {
            f"{name}/{name}_{kelvin}K.csv": diode_csv(n=n, temperature_K=kelvin)
            for name, n in (("D1", 1.05), ("D2", 1.15))
            for kelvin in kelvins
        }
        edit(console, upload(console, "extra", {"D9_300K.csv": diode_csv()}), choices={"area": "7 mm2"})
        subject = upload(console, "wafer", files | {"D3/D3_300K.csv": diode_csv(n=1.3)})
        study = edit(console, subject, choices={"area": "1 mm2", "material": "n-Si"})
        page.goto(f"{console.base_url}#analyse?study={study['study']}")

    def step(self, kind):
        before = self.state = self.state or self.checked()
        self.go_to("Compare" if kind in ("group", "limit") else "Analyse")
        step = getattr(self, f"_{kind}")()
        self.go_to("Analyse")
        try:
            after = self.state = self.checked()
            self.assert_only_named_changed(step, before, after)
            if after[0] != before[0]:
                self.undo_and_redo(before[0])
        except AssertionError as error:
            raise AssertionError(f"{error}\nafter: {step.words}\n{before[0][1]}") from error

    def go_to(self, view):
        if view.lower() not in settled(self.page).url.partition("?")[0]:
            self.page.get_by_role("link", name=view, exact=True).click()
            self.page.wait_for_selector(f"nav [aria-current]:text('{view}')")
        settled(self.page)

    def observed(self):
        """The study's name and text, and the page's list of curves."""
        name = settled(self.page).locator("#study-name").input_value()
        return name, (self.runs / f"studies/{name}.yaml").read_text(encoding="utf-8"), self.rows()

    def rows(self):
        return {row.pop("Curve").rpartition("/")[2]: row for row in self.page.evaluate(READ_TABLE)}

    def readable_rows(self):
        return {name: row for name, row in self.rows().items() if "rejected" not in row["Verdict"]}

    def checked(self):
        """What is observed, and each file's parameters from `analyze`, once the three are seen to agree."""
        name, text, rows = observed = self.observed()
        scratch = self.runs / "studies/.fresh.yaml"  # without the console's cache
        shutil.copy(self.runs / f"studies/{name}.yaml", scratch)
        result = diodebench("analyze", scratch, "--json").json
        for path in scratch.parent.glob("*fresh*"):
            path.unlink()
        curves = {re.split(r"[/\\]", curve["source"])[-1]: curve for curve in result["curves"]}
        assert curves.keys() == {file for file, row in rows.items() if row["Use"]}
        for file, curve in curves.items():
            row = rows[file]
            assert row["Verdict"].endswith(curve["verdict"])
            assert row.get("Sample") in (None, curve["sample"] or "")
            assert row.get("Tags", "") == ", ".join(
                f"{tag} = {value}" for tag, value in curve["tags"].items()
            )
            for heading, parameter in COLUMNS.items():
                found = curve["parameters"].get(parameter)
                assert row.get(heading, "–") == format_estimate(parameter, found and Estimate(**found)), (
                    row,
                    found,
                )
        self.page.locator("#scope").select_option("all")
        fields, choices = (
            self.page.evaluate(READ_FIELDS, "#options [name]"),
            values_in(text).get("choices", {}),
        )
        assert all(fields[option] == choices.get(option, "") for option in OPTIONS)
        if self.series:
            self.assert_answer_is_of(result)
        return observed, {file: curve["parameters"] for file, curve in curves.items()}

    def assert_answer_is_of(self, result):
        self.page.locator("#answer-wait").wait_for(state="hidden")
        statements = {
            series["answer"]["statement"] for series in result.get("series_by_sample", []) if series["answer"]
        }
        shown = self.page.locator("#answers .statement:visible").all_inner_texts()
        numbers = {tuple(re.findall(r"\d+\.\d+", statement)) for statement in statements}
        assert all(tuple(re.findall(r"\d+\.\d+", text)) in numbers for text in shown)
        self.counts["answers compared"] += len(shown)

    def assert_only_named_changed(self, step, before, after):
        old, new = (flattened(values_in(state[0][1])) for state in (before, after))
        for place in {place for place, _ in old.items() ^ new.items()} - {("format",)}:
            is_named = (
                all(want in ("*", key) for want, key in zip(named, place, strict=False))
                for named in step.places
            )
            assert any(is_named), f"{place} changed"
        for file in before[1].keys() & after[1].keys() if step.files is not EVERY_CURVE else ():
            assert file in step.files or before[1][file] == after[1][file], f"the numbers of {file} changed"

    def show_curve(self):
        file = self.rng.choice(list(self.readable_rows()))
        self.page.locator("#curve-table button", has_text=file).click()
        self.page.wait_for_selector(f"#curve h2:has-text('{file}')")
        return file, next(key for key in self.curve_keys() if key.endswith(file))

    def curve_keys(self):
        return [f"../{path.relative_to(self.runs).as_posix()}" for path in self.runs.glob("uploads/**/*.csv")]

    def choose_scope(self):
        """Returns its files and its place in the study's file."""
        file, key = self.show_curve()
        scopes = (
            settled(self.page).locator("#scope option").evaluate_all("options => options.map(o => o.value)")
        )
        self.page.locator("#scope").select_option(scope := self.rng.choice(scopes))
        kind, _, name = scope.partition(" ")
        if kind == "sample":
            return {file for file, row in self.rows().items() if row.get("Sample", name) == name}, (
                "samples",
                name,
            )
        if kind == "source":
            return {key.rpartition("/")[2] for key in self.curve_keys() if key.startswith(name)}, ("sources",)
        return ({file}, ("curves", key)) if kind == "curve" else (EVERY_CURVE, ("choices",))

    def enter(self, selector, text):
        box = self.page.locator(selector)
        box.evaluate("box => box.closest('details')?.setAttribute('open', '')")
        saved = box.input_value()
        box.fill(text)
        box.press("Enter")
        is_saved_text = selector.startswith(("#options", "#study-name"))
        if is_saved_text and settled(self.page) and box.get_attribute("aria-invalid"):
            assert box.input_value() == text
            self.enter(selector, saved)

    def _option(self):
        files, place = self.choose_scope()
        name = self.rng.choice(list(OPTIONS))
        self.enter(f"#options [name={name}]", value := self.rng.choice(OPTIONS[name]))
        return Step(
            f"{name} = {value!r} for {place}", files, (place if place == ("sources",) else (*place, name),)
        )

    def _tag(self):
        _, place = self.choose_scope()
        self.enter("#tag-name", name := self.rng.choice(("anneal", "lot")))
        self.enter("#tag-value", value := self.rng.choice(("7", "as grown", "<b>, #1")))
        return Step(
            f"tag {name} = {value} for {place}",
            set(),
            (place if place == ("sources",) else (*place, "tags", name),),
        )

    def _use(self):
        rows = self.readable_rows()
        used = [name for name, row in rows.items() if row["Use"] and name[:2] in ("D1", "D2", "D3")]
        file = self.rng.choice([name for name in rows if used != [name]])
        self.page.locator("#curve-table tr", has_text=file).get_by_role("checkbox").click()
        return Step(
            f"use {file}",
            set(),
            tuple(("curves", key, "exclude") for key in self.curve_keys() if key.endswith(file)),
        )

    def _window(self):
        file, key = self.show_curve()
        self.enter("#window-low", low := self.rng.choice(("0.1", "150 mV", "x")))
        return Step(f"window of {file} from {low}", {file}, (("curves", key, "window"),))

    def _points(self):
        file, key = self.show_curve()
        self.enter("#left-out", points := self.rng.choice(("3, 7-9", "40", "", "999")))
        return Step(f"points {points} of {file}", {file}, (("curves", key, "exclude-points"),))

    def _group(self):
        """A curve may take only those settings of the sample that it joins which its own sample lacks."""
        used = [
            file
            for file, row in self.readable_rows().items()
            if not self.page.get_by_label(re.compile(f"Show .*{file}")).is_disabled()
        ]
        chosen = self.rng.sample(used, min(len(used), self.rng.randint(1, 2)))
        press(self.page, "None")
        self.page.wait_for_selector("#overlay-empty:visible")
        for file in chosen:
            settled(self.page).get_by_label(re.compile(f"Show .*{file}")).check()
        settled(self.page)
        name = self.rng.choice(("G1", "G2", "D1"))
        samples, rows = values_in(self.observed()[1]).get("samples", {}), self.rows()
        self.enter("#group-name", name)
        offered = samples.get(name, {}).keys()
        lacking = {file for file in chosen if offered - samples.get(rows[file].get("Sample"), {}).keys()}
        return Step(f"group {chosen} as {name}", lacking, (("curves",), ("samples",)))

    def _source(self):
        if self.page.locator("#sources li").count() > 1:
            self.page.locator("#sources button").last.click()
        else:
            self.page.locator("#add-source").select_option(label="D9_300K.csv")
        return Step("add or remove a source", set(), (("sources",), ("choices",), ("curves",), ("samples",)))

    def _upload(self):
        """Every other file has no unit, so the page asks for it."""
        self.upload_count += 1
        name = f"U{self.upload_count}_300K.csv"
        content = diode_csv(header="V,I", scale=1e6) if self.upload_count % 2 else diode_csv(n=1.4)
        self.page.locator("#upload-more").set_input_files(as_file(name, content))
        self.page.wait_for_selector(f"#sources:has-text('{name}')")
        return Step(f"upload {name}", set(), (("sources",),))

    def _answer(self):
        question = self.page.locator("#analysis-error:visible")
        if not question.count():
            return self._upload()
        name = re.search(r"U\d+_300K.csv", question.inner_text())[0]
        question.get_by_role("button", name="uA", exact=True).click()
        key = next(key for key in self.curve_keys() if key.endswith(name))
        return Step(f"answer for {name}", {name}, (("curves", key, "current-unit"),))

    def _interrupted(self):
        before = sorted(self.curve_keys())
        self.page.route("**/api/uploads?name=b.csv*", lambda route: route.abort(), times=1)
        self.page.locator("#upload-more").set_input_files(
            [as_file(f"{name}.csv", diode_csv()) for name in "ab"]
        )
        press(self.page, "Dismiss")
        assert sorted(self.curve_keys()) == before
        return Step("an interrupted upload", set(), ())

    def _table(self):
        rows = self.readable_rows()
        sample = self.rng.choice([row.get("Sample", "D1") for row in rows.values()])
        table = f"name,area (mm2),lot\n{sample},{self.rng.randint(1, 9)},B\n"
        with self.page.expect_response("**/api/studies?*"):
            self.page.locator("#sample-table").set_input_files(as_file("table.csv", table.encode()))
        files = {name for name, row in rows.items() if row.get("Sample", sample) == sample}
        return Step(f"table {table!r}", files, (("samples", sample),))

    def _name(self):
        self.enter("#study-name", name := self.rng.choice(("paper", "thesis µ", "extra")))
        return Step(f"name {name}", set(), ())

    def _limit(self):
        self.enter("#limit-high", high := self.rng.choice(("1.2", "2", "")))
        return Step(f"limit {high}", set(), (("limits",),))

    def _reload(self):
        self.page.reload()
        self.page.wait_for_selector("#curve-table tr")
        return Step("reload", set(), ())

    def _reset(self):
        press(self.page, "Start again")
        return Step("start again", EVERY_CURVE, (("*",),))


class FileWalk(Walk):
    """Keeps its own copy of a file's values, changes that as each action should, and compares.

    An action returns True if it made one change, which Undo must then take back.
    """

    def observed(self):
        text = settled(self.page).locator(f"#{self.KIND}-text").input_value()
        fields = self.page.evaluate(READ_FIELDS, f"#{self.KIND}-form :is(input, textarea)[data-path]")
        return text, {path: value for path, value in fields.items() if value}

    def step(self, kind):
        before = self.observed()
        changes = [getattr(self, f"_{action}")() for action in kind.split(" and ")]
        text, fields = self.observed()
        assert values_in(text) == self.values, f"after {kind}"
        leaves = {".".join(map(str, place)): leaf for place, leaf in flattened(self.values).items()}
        fields.pop("limits.voltage", None)  # a list in one field
        assert fields == {path: leaves.get(path) for path in fields}
        assert Counter(re.findall("# .*", before[0])) <= Counter(re.findall("# .*", text))
        if changes == [True]:
            self.undo_and_redo(before)

    def type_into(self, path, text):
        section = self.values
        for key in path[:-1]:
            section = section[key]
        is_new, section[path[-1]] = section.get(path[-1]) != text, text
        field(self.page, ".".join(map(str, path))).fill(text)
        return is_new and self.is_new_undo_step(path)

    def is_new_undo_step(self, path):
        """Successive changes to one field are one step for Undo."""
        previous, self.last_typed = getattr(self, "last_typed", None), path
        return path != previous

    def _reload(self):
        self.page.reload()
        self.page.wait_for_selector(f"#{self.KIND}-form fieldset")


class BenchWalk(FileWalk):
    """Edits two bench files. Only Save may change a file, and only the one that is open."""

    KIND = "bench"
    ACTIONS: ClassVar = {
        "type": 3,
        "polarity": 2,
        "scan": 2,
        "save": 2,
        "open": 1,
        "simulate": 1,
        "reload": 1,
    }

    def __init__(self, page, console, runs, seed):
        super().__init__(page, runs, seed)
        (runs / "benches").mkdir()
        self.saved = {"a.yaml": BENCH, "b.yaml": BENCH.replace("330 K", "400 K")}
        for name, text in self.saved.items():
            (runs / "benches" / name).write_text(text, encoding="utf-8")
        self.name, self.values, self.simulates = "a.yaml", values_in(BENCH), False
        page.goto(f"{console.base_url}#set-up?file=saved/a.yaml")
        page.wait_for_selector("[data-path='instruments.smu.address']")

    def step(self, kind):
        super().step(kind)
        assert {
            path.name: path.read_text(encoding="utf-8") for path in self.runs.glob("benches/*")
        } == self.saved
        assert self.page.locator("#bench-choice").input_value() == f"saved/{self.name}"
        assert self.page.locator("#bench-simulate").is_checked() == self.simulates

    def _type(self):
        if self.rng.random() < 0.5:
            return self.type_into(("instruments", "smu", "address"), str(self.rng.randint(13, 30)))
        return self.type_into(
            ("instruments", "cryostat", "max_temperature"), f"{self.rng.randint(300, 450)} K"
        )

    def _polarity(self):
        smu = self.values["instruments"]["smu"]
        smu["polarity"] = "normal" if smu["polarity"] == "reversed" else "reversed"
        field(self.page, "instruments.smu.polarity").focus()
        field(self.page, "instruments.smu.polarity").select_option(smu["polarity"])
        return self.is_new_undo_step("polarity")

    def _scan(self):
        """Finds the instruments that the file has, and then takes one out and puts it back."""
        found = [
            (slot, entry["model"], entry["address"]) for slot, entry in self.values["instruments"].items()
        ]
        with (
            mock.patch.object(instruments, "document_from", scanner({"127.0.0.1:1": found})),
            self.page.expect_response("**/api/form"),
        ):
            press(self.page, "Scan")
        part = settled(self.page).get_by_label("Use Lake Shore 331")
        assert part.input_value() == "cryostat"
        for slot in ("", "cryostat"):
            part.select_option(slot)
            settled(self.page)

    def _save(self):
        self.saved[self.name] = self.observed()[0]
        with self.page.expect_response("**/api/benches/open"):
            press(self.page, "Save the bench")
        self.page.wait_for_selector("#bench-saved")

    def _open(self):
        self.name = next(name for name in self.saved if name != self.name)
        self.values = values_in(self.saved[self.name])
        self.page.get_by_label("Bench file").select_option(f"saved/{self.name}")
        self.page.wait_for_function(
            "text => document.getElementById('bench-text').value === text", arg=self.saved[self.name]
        )

    def _simulate(self):
        self.simulates = not self.simulates
        self.page.locator("#bench-simulate").click()


class RecipeWalk(FileWalk):
    KIND = "recipe"
    # Typing followed at once by a button tests that the button uses what was typed.
    ACTIONS: ClassVar = dict.fromkeys(
        ("type", "type and sample", "type and sweep", "move", "reload", "start"), 1
    )
    ACTIONS |= {"remove": 2}

    def __init__(self, page, console, runs, seed):
        super().__init__(page, runs, seed)
        page.goto(f"{console.base_url}#measure")
        press(settled(page), "Forward I–V")
        page.wait_for_function("() => document.getElementById('recipe-text').value.includes('# One forward')")
        self.values = values_in(self.observed()[0])

    def save(self):
        """Saves the recipe, which must then be the page's text. Returns its path."""
        with self.page.expect_response(
            lambda reply: reply.url.endswith("/api/recipes") and reply.request.method == "GET"
        ):
            press(self.page, "Save as…")
        self.page.wait_for_function(
            "() => document.getElementById('recipe-choice').value.startsWith('saved/')"
        )
        path = self.runs / "my-recipe.yaml"
        assert path.read_text(encoding="utf-8") == self.observed()[0]
        return path

    def _start(self):
        """Start is offered only where `check` passes. The run must have this recipe, and `analyze`'s n."""
        is_valid = diodebench("check", self.save(), "--bench", example("demo-bench")).status == 0
        assert self.page.locator("#start").is_enabled() == is_valid
        if not is_valid:
            return
        self.counts["runs"] += 1
        run, text = self.runs / f"run {self.counts['runs']}", self.observed()[0]
        self.page.get_by_label("Speed of the simulation").select_option("1000")
        self.page.get_by_label("Run name").fill(run.name)
        press(self.page, "Start simulated run")
        self.page.wait_for_selector("#run-state:visible:has-text('Finished')")
        assert (run / "recipe.yaml").read_text(encoding="utf-8") == text
        last = diodebench("analyze", run, "--json").json["curves"][-1]
        n = last["parameters"].get("n")
        row = self.page.locator("#sweeps tbody tr").first.filter(has_text=last["verdict"])
        row.filter(has_text=format_estimate("n", Estimate(**n)) if n else "").wait_for()
        self.page.get_by_role("link", name="Measure").click()
        self.page.wait_for_selector("#recipe-form:visible")

    def _type(self):
        samples = [("samples", at) for at in range(len(self.values.get("samples", [])))] or [("sample",)]
        sweeps = [
            ("sweeps", at, *sweep) for at, sweep in enumerate(self.values["sweeps"]) if "prompt" not in sweep
        ]
        choices = [((*sample, "area"), "mm2") for sample in samples] + [
            ((*sweep, "stop"), "V") for sweep in sweeps
        ]
        path, unit = self.rng.choice(choices)
        return self.type_into(path, f"0.{self.rng.randrange(10**6)} {unit}")

    def _sample(self):
        press(self.page, "+ More samples" if "sample" in self.values else "+ Sample")
        samples = self.values.setdefault("samples", [self.values.pop("sample", None)])
        samples.append(copy.deepcopy(samples[-1]) | {"name": f"D{len(samples) + 1}"})

    def _sweep(self):
        label, item = self.rng.choice((("I–V", {"iv": {}}), ("C–V", {"cv": {}}), ("Prompt", {"prompt": ""})))
        press(self.page, f"+ {label}")
        self.values["sweeps"].append(item)

    def _move(self):
        if len(sweeps := self.values["sweeps"]) > 1:
            at = self.rng.randrange(1, len(sweeps))
            self.page.locator(f'[data-key="Move up sweeps.{at}"]').click()
            sweeps[at - 1 : at + 1] = sweeps[at], sweeps[at - 1]
            return sweeps[at] != sweeps[at - 1]
        return False

    def _remove(self):
        if len(sweeps := self.values["sweeps"]) > 1:
            self.page.locator(f'[data-key="Remove sweeps.{(at := self.rng.randrange(len(sweeps)))}"]').click()
            return bool(sweeps.pop(at))
        return False
