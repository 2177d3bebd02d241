"""What the Watch view shows of one run. It all comes from the folder, so a reload loses nothing."""

import dataclasses
import functools
import itertools
import os
import threading
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...acquisition import RunFolder, RunStatus
from ...acquisition.requests import without_script_tag
from ...acquisition.run_folder.sweep_csv import Recording
from ...acquisition.status.live_analysis import is_current, stored_result
from ...analysis.curve import Curve, Notice
from ...analysis.kinds import KINDS
from ...analysis.pipeline import analyze_curve, analyze_series
from ...analysis.results import Analysis, Answer, CurveResult, Estimate, Parameters, Plot, SeriesResult, Trace
from ...analysis.views.overlays import overlay
from ..presentation.formatting import MISSING, format_estimate
from .documents import curve_document, curve_table, series_document
from .plot_data import Figure
from .run_status import stamp, status_document
from .workspace import NotFound

_LATEST_EVENTS = 300


class RunView:
    """A sweep is named by its place among those on disk, from 0."""

    def __init__(self, path: Path) -> None:
        self.folder = RunFolder(path)
        self._listing: tuple[object, list[Recording]] = (None, [])
        self._stored: tuple[str, Mapping[str, Any], Mapping[str, Any]] = ("", {}, {})
        self._results: dict[Recording, tuple[Curve, CurveResult]] = {}
        self._early_parameters = functools.lru_cache(maxsize=400)(self._parameters_after)
        self._fit_together = functools.lru_cache(maxsize=1)(analyze_series)
        self._fitting_together = threading.Lock()  # a second page waits for the fit that the first began
        self._reading = threading.Lock()
        self._restored: dict[Recording, tuple[Curve, CurveResult]] = {}

    def status(self, pinned: Mapping[str, int]) -> dict[str, Any]:
        """The status, and a stamp for each other part that changes whenever that part does."""
        status, recordings = self.folder.status(), self._recordings()
        unfinished = self._unfinished(status, recordings)
        finished = recordings[: len(recordings) - len(unfinished)]
        # An editor saves a file by replacing it, which changes its folder.
        edits = "" if status.state == "running" else stamp(self.folder.path / "sweeps")
        series_stamp = f"{len(finished)} {finished and self._stamp(finished[-1])} {edits}"
        sweeps = {}
        for kind in KINDS:
            if (index := self._index_shown(recordings, kind, pinned.get(kind))) is not None:
                growing = recordings[index] in unfinished
                sweeps[kind] = {"index": index, "stamp": f"{self._stamp(recordings[index])} {growing}"}
        stamps = {
            "events": stamp(self.folder.path / "events.jsonl"),
            "temperature": stamp(self.folder.path / "temperature.csv"),
            "sweeps": f"{len(recordings)} {series_stamp}",
            "series": series_stamp,
        }
        return status_document(self.folder, status) | {"sweeps": sweeps, "stamps": stamps}

    def sweep(self, index: int) -> dict[str, Any]:
        recording, recordings = self._recording(index), self._recordings()
        result = self._result(recording)
        document = curve_document(result, self._title(recording))
        if len(siblings := [other for other in recordings if self._pass(other) == self._pass(recording)]) > 1:
            results = [self._result(other) for other in siblings if self._has_points(other)]
            plot = overlay(results, "capacitance", "frequency", fits=False)
            document["plots"].append(
                Figure("frequencies", replace(plot, graded=True), result.curve.simulated)
            )
        if recording in self._unfinished(self.folder.status(), recordings):
            # An unfinished curve gets no verdict: most of its warnings would only say that it is short.
            tiles = [tile | {"reason": None} for tile in document["parameters"]]
            document |= {"verdict": None, "warnings": [], "parameters": tiles, "figures": []}
        return document

    def convergence(self, index: int) -> dict[str, Any]:
        """The parameters of a sweep against its number of points, each from the same analysis."""
        recording = self._recording(index)
        result = self._result(recording)
        total = len(result.curve.voltage_V)
        stages = [(count, self._early_parameters(recording, count)) for count in _stages_before(total)]
        histories = {
            name: [
                {"points": count, "text": format_estimate(name, found), **dataclasses.asdict(found)}
                for count, parameters in [*stages, (total, result.parameters)]
                if (found := parameters.get(name)) and np.isfinite([found.value, found.sigma or 0]).all()
            ]
            for name in result.curve.spec.headline
        }
        return {"source": result.curve.source, "histories": histories}

    def sweeps(self) -> dict[str, Any]:
        recordings = self._recordings()
        unfinished = self._unfinished(self.folder.status(), recordings)
        results = self._finished_results(recordings[: len(recordings) - len(unfinished)])
        results += map(self._result, recordings[len(results) :])
        entries = list(zip(itertools.count(), map(self._title, recordings), results, strict=False))
        table = curve_table(entries[::-1])
        for row in table["rows"]:
            row["excluded"] = bool(self.folder.sweep_files.superseded(recordings[row["index"]]))
        for row in table["rows"][: len(unfinished)]:
            row |= {"verdict": None, "cells": [row["cells"][0], *[MISSING] * (len(row["cells"]) - 1)]}
        return table

    def series(self) -> dict[str, Any]:
        """The series by the papers' methods alone, which are quick."""
        return self._series_documents(analyze_series(self._series_results(), answer=False))

    def stored_answers(self) -> dict[str, Any]:
        """The answers in results.json, if the curves are unchanged since. They have no plots."""
        curves = [result.curve for result in self._series_results()]
        document, entries = self._stored_results()
        is_whole = len(entries) == len(curves) and all(
            is_current(entries.get(curve.source), curve) for curve in curves
        )
        return self._series_documents(
            SeriesResult(
                sample=series["sample"],
                tags=series.get("tags", {}),
                answer=_stored_answer(series.get("answer")),
            )
            for series in (document.get("series_by_sample", []) if is_whole else ())
        )

    def answers(self) -> dict[str, Any]:
        """The whole series, for which the curves must be fitted together again."""
        with self._fitting_together:
            return self._series_documents(self._fit_together(self._series_results()))

    def temperature(self) -> dict[str, Any]:
        log = np.array(self.folder.temperature_log(), dtype=float)
        if not len(log):
            return {"plots": []}
        time_s, temperature_K, target_K, _ = log.T
        unit, unit_s = ("h", 3600) if time_s[-1] > 3 * 3600 else ("min", 60)
        plot = Plot(
            name="temperature",
            title="Temperature",
            x_label=f"Time ({unit})",
            y_label="Temperature (K)",
            traces=(
                Trace("Sample", time_s / unit_s, temperature_K, "line"),
                Trace("Target", time_s / unit_s, target_K, "line"),
            ),
        )
        return {"plots": [Figure("temperature", plot, self.folder.status().simulated)]}

    def events(self) -> dict[str, Any]:
        """The latest events, newest first. Older warnings and errors are kept longer than other events."""
        events = self.folder.events()
        important = [place for place, event in enumerate(events) if event.level != "info"]
        shown = sorted({*important[-_LATEST_EVENTS:], *range(len(events))[-_LATEST_EVENTS:]}, reverse=True)
        return {
            "events": [
                {
                    "unix_time_s": event.unix_time_s,
                    "level": event.level,
                    "message": without_script_tag(event.message),
                }
                for event in (events[place] for place in shown)
            ],
            "omitted": len(events) - len(shown),
        }

    def report(self) -> str:
        """The run's own report, or a new one if that is missing or out of date."""
        from ..report import report_html

        page, status = self.folder.path / "report.html", self.folder.status()
        is_current = page.is_file() and page.stat().st_mtime >= status.heartbeat_unix_s
        if status.state != "running" and is_current and not self.folder.problems():
            return page.read_text(encoding="utf-8", errors="replace")
        results = tuple(
            self._result(recording) for recording in self._recordings() if self._has_points(recording)
        )
        return report_html(Analysis(results, analyze_series(results)), [self.folder])

    def _series_results(self) -> tuple[CurveResult, ...]:
        if sum(step.goal is not None for step in self.folder.plan().steps) < 2:
            return ()
        recordings = self._recordings()
        finished = recordings[: len(recordings) - len(self._unfinished(self.folder.status(), recordings))]
        return tuple(result for result in self._finished_results(finished) if len(result.curve.voltage_V))

    def _series_documents(self, found: Iterable[SeriesResult]) -> dict[str, Any]:
        simulated = self.folder.status().simulated
        return {"series": [series_document(series, simulated, every_plot=False) for series in found]}

    def _recordings(self) -> list[Recording]:
        directory = self.folder.path / "sweeps"
        names = os.listdir(directory) if directory.is_dir() else []  # noqa: PTH208 (ten times faster)
        if names != self._listing[0]:
            self._listing = names, self.folder.recordings()
        recordings = self._listing[1]
        count = len(recordings)
        while (
            count
            and recordings[count - 1] not in self._ended()
            and not self._has_points(recordings[count - 1])
        ):
            count -= 1
        return recordings[:count]

    def _recording(self, index: int) -> Recording:
        recordings = self._recordings()
        if index >= len(recordings):
            raise NotFound("This run has no such sweep.")
        return recordings[index]

    def _index_shown(self, recordings: list[Recording], kind: str, pinned: int | None) -> int | None:
        if pinned is not None and pinned < len(recordings):
            return pinned
        return next(
            (index for index in reversed(range(len(recordings))) if self._kind(recordings[index]) == kind),
            None,
        )

    def _ended(self) -> Container[Recording]:
        return self.folder.sweep_files.ends()

    def _unfinished(self, status: RunStatus, recordings: list[Recording]) -> list[Recording]:
        """The last sweep while it is being measured, or the last few where they share one pass."""
        if not recordings or status.state != "running" or recordings[-1] in self._ended():
            return []
        last = self._pass(recordings[-1])
        return list(
            itertools.takewhile(lambda recording: self._pass(recording) == last, reversed(recordings))
        )

    def _pass(self, recording: Recording) -> object:
        """Equal for the curves of one C–V sweep at several frequencies."""
        shared = self.folder.names.sweeps[recording.sweep].shared_pass
        return recording.sweep if shared is None else f"pass {shared}", recording.repeat

    def _stored_results(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """results.json, and its curves by their source."""
        if (now := stamp(self.folder.path / "results.json")) != self._stored[0]:
            document = self.folder.results() or {}
            self._stored = now, document, {entry["source"]: entry for entry in document.get("curves", [])}
        return self._stored[1:]

    def _finished_results(self, recordings: list[Recording]) -> list[CurveResult]:
        with self._reading:  # the page's requests come together, and the later ones find the work done
            return list(map(self._finished_result, recordings))

    def _finished_result(self, recording: Recording) -> CurveResult:
        """The stored result if the curve is unchanged, so that a long run opens without a fit."""
        curve, known = self.folder.curve(recording), self._restored.get(recording)
        if known is None or known[0] is not curve:
            stored = stored_result(self._stored_results()[1].get(curve.source), curve)
            known = self._restored[recording] = curve, stored or self._result(recording)
        return known[1]

    def _result(self, recording: Recording) -> CurveResult:
        curve = self.folder.curve(recording)
        known = self._results.get(recording)
        if known is None or known[0] is not curve:
            known = self._results[recording] = curve, analyze_curve(curve)
        return known[1]

    def _parameters_after(self, recording: Recording, count: int) -> Parameters:
        curve = self.folder.curve(recording)
        return analyze_curve(curve.only(np.arange(len(curve.voltage_V)) < count)).parameters

    def _kind(self, recording: Recording) -> str:
        return self.folder.names.sweeps[recording.sweep].kind

    def _title(self, recording: Recording) -> str:
        sweep = self.folder.names.sweeps[recording.sweep]
        details = filter(None, (sweep.label, f"repeat {recording.repeat}" if recording.repeat else ""))
        return ", ".join([f"{recording.sweep + 1}. {sweep.name} {sweep.sample.name}", *details])

    def _stamp(self, recording: Recording) -> str:
        files = self.folder.sweep_files
        return f"{stamp(files.csv_path(recording))} {stamp(files.record_path(recording))}"

    def _has_points(self, recording: Recording) -> bool:
        return len(self.folder.curve(recording).voltage_V) > 0


def _stored_answer(stored: Mapping[str, Any] | None) -> Answer | None:
    if stored is None:
        return None
    return Answer(
        **{name: stored[name] for name in ("model", "verdict", "null_reasons", "misfit", "statement")},
        parameters={name: found and Estimate(**found) for name, found in stored["parameters"].items()},
        at_K=stored.get("at_K"),
        details=stored["details"],
        alternatives=tuple(filter(None, map(_stored_answer, stored["alternatives"]))),
        warnings=tuple(
            Notice(notice["code"], notice["message"], notice["severity"] != "note")
            for notice in stored["warnings"]
        ),
    )


def _stages_before(total: int) -> Iterator[int]:
    """The point counts at which to analyse. They do not depend on `total`, so each is analysed only once."""
    count = 4
    while count < total:
        yield count
        count += 1 + count // 10 if count < 500 else count
