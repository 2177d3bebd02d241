"""Analyses a run's files as they grow, on a thread of its own, and keeps results.json."""

import contextlib
import json
import logging
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.curve import Curve, Notice
from ...analysis.results import Analysis, CurveResult, Estimate, SeriesResult
from ...drivers.clock import SystemClock
from ..run_folder.durable_files import replace_file
from ..run_folder.reader import FolderReader
from ..run_folder.sweep_csv import Recording

_log = logging.getLogger(__name__)

_TICK_S = 0.1
_REST = 25  # times as long as the work took, so that the measuring thread loses 4 % at worst
_HUNG_S = 120.0
_FITS_KEPT = 32  # a fit's working arrays are larger than its result, so a long run keeps only these


class Throttle:
    """Spaces out repeated work in proportion to its duration, so that its share of the time stays small."""

    def __init__(self, least_s: float, most_s: float) -> None:
        self._least_s, self._most_s = least_s, most_s
        self._clock = SystemClock()
        self._next_s = 0.0

    @property
    def is_due(self) -> bool:
        return self._clock.now_s() >= self._next_s

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        began_s = self._clock.now_s()
        try:
            yield
        finally:
            now_s = self._clock.now_s()
            self._next_s = now_s + min(max(_REST * (now_s - began_s), self._least_s), self._most_s)


class LiveAnalysis:
    """Analyses a run's sweeps on its own thread, so that no analysis can delay a measurement.

    `current` is the result of the sweep in progress. `completed` holds those that have ended, and each
    sample's series, which is updated after a sweep as soon as the throttle allows.
    """

    def __init__(self, folder: FolderReader, ended: Iterable[Recording] = ()) -> None:
        self.current: CurveResult | None = None
        self.completed = Analysis(())
        self._folder = folder
        self._ended = deque(ended)
        self._in_progress: Recording | None = None
        self._results: dict[Recording, CurveResult] = {}
        self._series: dict[tuple[CurveResult, ...], tuple[SeriesResult, ...]] = {}
        self._failures: set[str] = set()
        self._steps = 0
        self._cancelled = False
        self._finishing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="analysis", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def point_stored(self, recording: Recording) -> None:
        self._in_progress = recording

    def sweep_ended(self, recording: Recording) -> None:
        self._in_progress = None
        self._ended.append(recording)

    def cancel(self) -> None:
        self._cancelled = True
        self._finishing.set()

    def finish(self) -> Analysis:
        """Returns the analysis of every curve on disk, finished or not. Gives up if the analysis hangs."""
        self._finishing.set()
        steps = None
        while self._thread.is_alive() and steps != self._steps:
            steps = self._steps
            self._thread.join(_HUNG_S)
        return self.completed

    def _work(self) -> None:
        curves, summary, unsaved = Throttle(0.2, 3.0), Throttle(0.5, 600.0), False
        while not self._finishing.wait(_TICK_S):
            with self._logging_failure("The live analysis"):  # the final pass tries again
                while self._ended and not self._finishing.is_set():
                    self._analyse(self._ended.popleft())
                    self.completed, unsaved = replace(self.completed, curves=self._in_order()), True
                if unsaved and summary.is_due and not self._finishing.is_set():
                    with summary.timing():
                        unsaved = False
                        self._summarise()
                if curves.is_due:
                    with curves.timing():
                        self._update_current()
        self.current = None
        if not self._cancelled:
            with self._logging_failure("The final analysis"):
                self.analyse_everything()

    @contextlib.contextmanager
    def _logging_failure(self, what: str) -> Iterator[None]:
        """Each failure is logged once, since one that lasts would recur ten times a second."""
        try:
            yield
        except Exception as error:
            if (failure := f"{what}: {error!r}") not in self._failures:
                self._failures.add(failure)
                _log.exception("%s failed; the measurement is not affected", what)

    def analyse_everything(self, *, save: bool = True) -> Analysis:
        for recording in self._folder.recordings():
            self._analyse(recording)
        self._summarise(save=save)
        return self.completed

    def _update_current(self) -> None:
        recording = self._in_progress
        if recording is None:
            self.current = None
            return
        curve = self._folder.curve(recording)
        if not is_current(self.current, curve):
            self.current = _result_of(curve)

    def _analyse(self, recording: Recording) -> None:
        curve = self._folder.curve(recording)
        if len(curve.voltage_V) and not is_current(self._results.get(recording), curve):
            self._results[recording] = _result_of(curve)
        self._steps += 1

    def _in_order(self) -> tuple[CurveResult, ...]:
        return tuple(self._results[recording] for recording in sorted(self._results))

    def _summarise(self, *, save: bool = True) -> None:
        results = self._in_order()
        series = ()
        with self._logging_failure("The analysis over temperature"):  # the curves' own results still stand
            series = self._series_of(results)
        completed = Analysis(results, series)
        with self._logging_failure("The statistics of the batch"):
            from ...analysis.batch import with_batch

            completed = with_batch(completed)
        self.completed = completed
        self._steps += 1
        if save:
            with self._logging_failure("Writing results.json"):
                replace_file(self._folder.path / "results.json", _json_pieces(self.completed))

    def _series_of(self, results: Iterable[CurveResult]) -> tuple[SeriesResult, ...]:
        """Only a sample that has a new curve is fitted again."""
        from ...analysis.fitting.fit import forget_older_fits
        from ...analysis.pipeline import analyze_series

        by_sample: dict[str | None, list[CurveResult]] = {}
        for result in results:
            by_sample.setdefault(result.curve.sample, []).append(result)
        found = {}
        for group in map(tuple, by_sample.values()):
            found[group] = self._series[group] if group in self._series else analyze_series(group)
            forget_older_fits(_FITS_KEPT)
            self._steps += 1
        self._series = found
        return tuple(result for series in found.values() for result in series)


def is_current(result: CurveResult | Mapping[str, Any] | None, curve: Curve) -> bool:
    """Whether a result, or its entry in results.json, is of this curve as it stands on disk.

    Added points change the count, and an edit changes the values. An entry stores no values, so there an
    edit shows as a new warning from the reader. An entry without totals is from release 1, and is stale.
    """
    if result is None:
        return False
    if isinstance(result, CurveResult):
        seen, assumed = result.curve, result.temperature_assumed
        mark = (seen.source, len(seen.voltage_V), seen.temperature_K)
        messages = {notice.message for notice in result.warnings}
        is_same = np.array_equal(seen.measured, curve.measured, equal_nan=True)
    else:
        mark, assumed = (
            (result["source"], result["points"], result["temperature_K"]),
            result["temperature_assumed"],
        )
        messages = {notice["message"] for notice in result["warnings"]}
        is_same = all("total" in found for found in result["parameters"].values() if found)
    is_same = is_same and all(notice.message in messages for notice in curve.notices)
    return is_same and mark == (
        curve.source,
        len(curve.voltage_V),
        mark[2] if assumed else curve.temperature_K,
    )


def stored_result(entry: Mapping[str, Any] | None, curve: Curve) -> CurveResult | None:
    """All that a series needs of an entry of results.json, which saves a fit. None if the entry is stale."""
    if entry is None or entry["temperature_assumed"] or not is_current(entry, curve):
        return None
    parameters, figures = (
        {name: found and Estimate(**found) for name, found in entry.get(part, {}).items()}
        for part in ("parameters", "figures")
    )
    details = entry.get("details", {})
    return CurveResult(
        curve=curve,
        verdict=entry["verdict"],
        forward_sign=entry["forward_sign"],
        parameters=parameters,
        figures=figures,
        details=details,
    )


def warm_up() -> None:
    """Does the analysis's imports now, and not beside the first sweep."""
    voltage_V = np.linspace(0.0, 0.4, 30)
    _result_of(Curve(voltage_V=voltage_V, current_A=1e-9 * np.expm1(voltage_V / 0.03), temperature_K=300.0))


def _result_of(curve: Curve) -> CurveResult:
    try:
        # Imported here, since `off` and the guardian must start quickly.
        from ...analysis.fitting.fit import forget_older_fits
        from ...analysis.pipeline import analyze_curve

        forget_older_fits(_FITS_KEPT)
        return analyze_curve(curve)
    except Exception as error:
        _log.exception("The analysis of %s failed", curve.source)
        cause = f"{type(error).__name__}: {error}"
        notice = Notice("analysis_failed", f"The analysis failed through a fault in diodebench ({cause}).")
        return CurveResult(curve=curve, verdict="rejected", parameters={}, warnings=(notice, *curve.notices))


def _json_pieces(analysis: Analysis) -> Iterator[str]:
    """`analysis.to_dict()` a curve at a time, so that a long run's is never in memory at once."""
    head = replace(analysis, curves=()).to_dict()
    del head["curves"]
    head["simulated"] = any(result.curve.simulated for result in analysis.curves)
    yield json.dumps(head).removesuffix("}") + ', "curves": ['
    for number, result in enumerate(analysis.curves):
        yield ("," if number else "") + "\n" + json.dumps(result.to_dict())
    yield "\n]}\n"
