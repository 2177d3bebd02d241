"""From a study to its results, fitting only what has changed."""

import functools
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ...analysis.batch import with_batch
from ...analysis.curve import Curve
from ...analysis.options import Options
from ...analysis.results import Analysis, CurveResult, SeriesResult
from ..inputs.flags import Choices, overridden
from ..inputs.loading import Failure, rejected, tracked
from .cache import Cache, curve_digest, digest
from .choices import exclusion
from .entries import StudyCurve, by_hand, choices_by_curve, options_of, prepared
from .model import Study
from .pass_limits import parse_limits
from .sources import Item, SourceReader

_Job = tuple[Curve, Options]


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyResult:
    analysis: Analysis  # without the excluded curves
    options: Options  # those of the whole study
    files: tuple[Path, ...]  # every file and run folder that was opened
    runs: tuple[Path, ...]
    entries: tuple[StudyCurve, ...] = ()
    notes: tuple[str, ...] = ()  # choices that found nothing to apply to
    fitted: int = 0  # how many curves were not in the cache

    @property
    def fitted_with(self) -> dict[CurveResult, Options]:
        return {entry.result: entry.options for entry in self.entries}


class StudyAnalyser:
    """Analyses a study again after each edit, fitting only what changed. `cache_path` stores the fits.

    For the `command_line` it shows its progress and uses every core, which only a main thread may.
    """

    def __init__(self, cache_path: Path | None = None, *, command_line: bool = False) -> None:
        self._cache = Cache(cache_path)
        self._reader = SourceReader(progress=command_line)
        self._command_line = command_line
        self._digests: WeakKeyDictionary[Curve, str] = WeakKeyDictionary()
        self._lock = threading.RLock()
        self._series_names: set[str] = set()

    def items(self, study: Study) -> list[Item]:
        """Every curve as it was read, without fitting any."""
        with self._lock:
            return self._reader.read(study)[0]

    def analyze(self, study: Study, *, series: bool = True) -> StudyResult:
        """Analyses the study. Without `series` it analyses only the curves, which is much quicker."""
        with self._lock:
            items, loads = self._reader.read(study)
            chosen, unused = choices_by_curve(study, items)
            entries, fitted = self._entries(study, items, chosen)
            kept = [entry for entry in entries if not entry.excluded]
            results = tuple(entry.result for entry in kept)
            found = tuple(self._series(study, kept)) if series else ()
            analysis = Analysis(results, found, by_hand=tuple(by_hand(study, entries)))
            analysis = with_batch(analysis, options_of(study.choices), parse_limits(study.limits))
            joined = dict(zip(results, analysis.curves, strict=True))  # some have gained V_br²/R_on
            entries = tuple(
                replace(entry, result=joined.get(entry.result, entry.result)) for entry in entries
            )
            self._cache.save({entry.fit_name for entry in entries} | self._series_names)
        samples = {entry.curve.sample or "" for entry in entries}
        notes = [f"The study's settings for {key!r} match no curve." for key in unused]
        notes += [
            f"The study's settings for {name!r} match no sample."
            for name in study.samples
            if name not in samples
        ]
        notes += [
            f"Release 2 may have put {item.key} in the sample {name!r}, but that sample's settings do not "
            "apply to it now. To choose its sample, set `sample` for this curve."
            for item, own in zip(items, chosen, strict=True)
            if item.sample not in item.former_samples and "sample" not in own
            for name in item.former_samples[:1]
            if name in study.samples
        ]
        return StudyResult(
            analysis=analysis,
            entries=entries,
            options=options_of(study.choices),
            files=tuple(file for loaded in loads for file in loaded.files),
            runs=tuple(run for loaded in loads for run in loaded.runs),
            notes=tuple(notes),
            fitted=fitted,
        )

    @staticmethod
    def with_methods(entry: StudyCurve) -> CurveResult:
        """The curve by every method, under the same choices."""
        from ...analysis.pipeline import analyze_curve

        options = replace(entry.options, methods=("all",))
        if entry.failure:
            return entry.result
        return _with_sample_doping(analyze_curve(entry.curve, options), options, entry.with_doping)

    def _entries(
        self, study: Study, items: Sequence[Item], chosen: Sequence[Choices]
    ) -> tuple[tuple[StudyCurve, ...], int]:
        """The entry of each item, and the number of curves that had to be fitted."""
        owns = dict(zip(items, chosen, strict=True))
        jobs = {
            item: prepared(study, item, item.read, own)
            for item, own in owns.items()
            if not isinstance(item.read, Failure)
        }
        names = {item: self._name(*job) for item, job in jobs.items()}
        missing = {names[item]: job for item, job in jobs.items() if self._cache.get(names[item]) is None}
        for (name, (curve, _)), result in zip(
            missing.items(), self._fits(list(missing.values())), strict=True
        ):
            self._cache.put(name, _without_curve(result, curve))
        results = {
            item: _with_curve(self._cache.get(names[item]), curve) for item, (curve, _) in jobs.items()
        }
        with_doping: dict[str | None, list[CurveResult]] = {}
        for item, result in results.items():
            if result.parameters.get("doping_cm3") and exclusion(owns[item]) is None:
                with_doping.setdefault(result.curve.sample, []).append(result)

        def entry(item: Item) -> StudyCurve:
            known: dict[str, Any] = {"key": item.key, "choices": owns[item]}
            if isinstance(item.read, Failure):
                result = rejected(item.read)
                return StudyCurve(
                    **known, result=result, options=Options(), curve=result.curve, failure=item.read
                )
            curve, options = jobs[item]
            beside = with_doping.get(curve.sample, ())
            result = _with_sample_doping(results[item], options, beside)
            return StudyCurve(
                **known, result=result, options=options, curve=curve, with_doping=beside, fit_name=names[item]
            )

        return tuple(map(entry, items)), len(missing)

    def _name(self, curve: Curve, options: Options) -> str:
        if curve not in self._digests:
            self._digests[curve] = curve_digest(curve)
        return digest(self._digests[curve], _options_text(options))

    def _fits(self, jobs: Sequence[_Job]) -> Iterator[CurveResult]:
        from ...analysis.many import analyze_on_all_cores
        from ...analysis.pipeline import analyze_curve

        if not self._command_line:
            return (analyze_curve(*job) for job in jobs)
        return (
            result for _, result in zip(tracked(jobs, "Fitting"), analyze_on_all_cores(jobs), strict=True)
        )

    def _series(self, study: Study, entries: Sequence[StudyCurve]) -> Iterator[SeriesResult]:
        from ...analysis.pipeline import analyze_series

        by_sample: dict[str | None, list[StudyCurve]] = {}
        for entry in entries:
            if not entry.failure:
                by_sample.setdefault(entry.curve.sample, []).append(entry)
        self._series_names = set()
        for sample, group in by_sample.items():
            options = options_of(overridden(study.choices, study.samples.get(sample or "", {})))
            results = [entry.result for entry in group]
            if len(group) == 1:  # quicker than looking it up
                yield from analyze_series(results, options)
                continue
            members = (
                text for entry in group for text in (entry.fit_name, entry.key, repr(entry.curve.tags))
            )
            self._series_names.add(name := digest("series", repr(sample), _options_text(options), *members))
            if self._cache.get(name) is None:
                # Under their keys, which are the same from whatever folder the study is opened.
                keyed = [
                    replace(entry.result, curve=replace(entry.result.curve, source=entry.key))
                    for entry in group
                ]
                self._cache.put(name, analyze_series(keyed, options))
            sources = {entry.key: entry.curve.source for entry in group}
            for series in self._cache.get(name):
                answer = series.answer and replace(
                    series.answer, details=_renamed(series.answer.details, sources)
                )
                yield replace(series, answer=answer)


def _renamed(details: Any, sources: dict[str, str]) -> Any:
    """Puts each curve's own source back in place of its key."""
    if isinstance(details, Mapping):
        return {
            name: sources.get(value, value) if name == "source" else _renamed(value, sources)
            for name, value in details.items()
        }
    return [_renamed(item, sources) for item in details] if isinstance(details, list | tuple) else details


def _with_sample_doping(
    result: CurveResult, options: Options, with_doping: Sequence[CurveResult]
) -> CurveResult:
    from ...analysis.pipeline import with_measured_doping

    if not (with_doping and options.methods and result.curve.spec.has_methods):
        return result
    # The C–V results go without their methods, so that only this one is worked on.
    bare = [replace(cv_result, methods={}) for cv_result in with_doping]
    return with_measured_doping([result, *bare], [options] * (1 + len(bare)))[0]


def _without_curve(result: CurveResult, given: Curve) -> dict[str, Any]:
    """The result's fields, and of its curve only those that the analysis filled in."""
    filled = {name: new for name, new in _fields(result.curve).items() if new is not getattr(given, name)}
    return _fields(result) | {"curve": filled}


def _with_curve(stored: dict[str, Any], given: Curve) -> CurveResult:
    curve = replace(given, **stored["curve"]) if stored["curve"] else given
    return CurveResult(**{**stored, "curve": curve})


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.init}


@functools.lru_cache(maxsize=4096)
def _options_text(options: Options) -> str:
    return repr(options)
