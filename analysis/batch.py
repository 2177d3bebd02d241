"""Compares several diodes: yield, outliers and the spread of each parameter, in all and by group."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .curve import TagValue
from .derived import (
    LIKE_TEMPERATURE_K,
    ROOM_TEMPERATURE_K,
    kelvins_apart,
    per_area,
    temperature_or_room_K,
    with_figure_of_merit,
)
from .kinds import KINDS
from .options import Options
from .perimeter import FEWEST_SIZES, Contact, perimeter_cm, size_numbers, split_by_perimeter
from .quantities import QUANTITIES, name_for_kind, quantity
from .results import Analysis, CurveResult, Estimate, SeriesResult
from .variables import distinct, find_variable, is_superseded, set_tags, values_of

Limits = Mapping[str, tuple[float | None, float | None]]  # a parameter's least and greatest value that pass
Batch = Mapping[str, Any]  # as `batch_of` returns it

# Iglewicz and Hoaglin's modified z-score, "How to Detect and Handle Outliers" (ASQC, 1993).
_OUTLIER_SCORE = 3.5
_MAD_PER_SIGMA = 0.6745
_FEWEST_FOR_OUTLIERS = 5
_LEAST_SPREAD = 0.002  # relative; diodes that differ by less are alike, however closely the others agree
_FEWEST_OF_OTHER_SIZES = 3  # diodes, to learn from them how a parameter depends on the area
_DEFAULT_AT_V = 1.0
_VERDICTS = ("ok", "caution", "rejected")  # from the best to the worst
_DEFAULTS = Options()


@dataclass(kw_only=True)
class _Diode:
    """One of a batch's `samples`, whose keys are these fields without `results`."""

    sample: str
    tags: dict[str, TagValue]
    area_cm2: float | None
    verdict: str
    reason: str  # for a verdict other than ok
    good: bool = False
    failed: list[str] = field(default_factory=list)  # limits
    outliers: list[str] = field(default_factory=list)
    parameters: dict[str, Estimate]
    bounds: dict[str, Mapping[str, float]]  # "below" or "above", for a figure that is only bounded
    withheld: list[str]  # parameters that only a curve with a caution gives, and that do not count
    results: Sequence[CurveResult]  # the curves that count, the main one first


def with_batch(analysis: Analysis, options: Options = _DEFAULTS, limits: Limits | None = None) -> Analysis:
    """The analysis with its `batch`, and with V_br²/R_on where that takes two sweeps."""
    results = with_figure_of_merit(analysis.curves)
    return replace(analysis, curves=results, batch=batch_of(results, limits, analysis.series, options))


def with_groups(analysis: Analysis, group_by: Sequence[str], options: Options = _DEFAULTS) -> Analysis:
    """The analysis with its `groups`: a batch for each value, or combination of values, of these tags.

    Curves that lack a tag form a group in which its value is None. The limits are those of `analysis.batch`.
    """
    if not group_by:
        return analysis
    results = [result for result in analysis.curves if len(result.curve.voltage_V)]
    names = list(dict.fromkeys(find_variable(results, name, "--group-by") for name in group_by))
    columns = [values_of(results, name) for name in names]
    members: dict[tuple[TagValue | None, ...], list[CurveResult]] = {}
    for result, *values in zip(results, *columns, strict=True):
        members.setdefault(tuple(values), []).append(result)
    ranks = [{value: rank for rank, value in enumerate(distinct(column))} for column in columns]
    given = analysis.batch["limits"] if analysis.batch else {}
    limits = {name: (ends["min"], ends["max"]) for name, ends in given.items()}
    groups = tuple(
        {
            "tags": dict(zip(names, values, strict=True)),
            "batch": batch_of(members[values], limits, analysis.series, options, fewest=1),
        }
        for values in sorted(members, key=lambda values: list(map(dict.get, ranks, values)))
    )
    return replace(analysis, groups=groups)


def batch_of(
    results: Iterable[CurveResult],
    limits: Limits | None = None,
    series: Sequence[SeriesResult] = (),
    options: Options = _DEFAULTS,
    *,
    fewest: int = 2,
) -> dict[str, Any] | None:
    """The statistics of the samples that were measured at one temperature.

    That is the 5 K band which holds the most samples, and of several such the nearest to 300 K. A sample is
    good if its verdict is `ok` and it lies within `limits`. Outliers are named, and stay in the statistics.

    Returns None for fewer than `fewest` samples; with `limits`, one is enough.
    docs/batches.md lists the keys.
    """
    limits, results = limits or {}, list(results)
    measured = [result for result in results if len(result.curve.voltage_V)]
    fewest = 1 if limits else fewest
    if len(set(map(_name, measured))) < fewest:
        return None
    # I–V comes first in the table, so it is the main kind unless another covers more samples.
    bands = {kind: _main_curves([r for r in measured if r.curve.kind == kind]) for kind in KINDS}
    main_kind = max(bands, key=lambda kind: len(bands[kind]))
    if len(bands[main_kind]) < fewest:
        return None
    counted, varying_tags = _counted_curves(measured, bands[main_kind])
    biases = Counter(bias_V for group in counted.values() for r in group if (bias_V := _figures_bias_V(r)))
    at_V = max(biases, key=biases.__getitem__, default=None)
    diodes = [_diode(name, group, main_kind, at_V) for name, group in counted.items()]
    _add_answers(diodes, series)
    _mark_outliers(diodes)
    size_count = len(set(size_numbers([diode.area_cm2 for diode in diodes if diode.area_cm2])))
    for diode in diodes:
        if size_count > 1 or not limits.keys() <= QUANTITIES.keys():  # such a limit is per area
            _add_values_per_area(diode)
        diode.failed = [name for name in limits if not _passes(diode, name, *limits[name])]
        diode.good = diode.verdict == "ok" and not diode.failed
    good = [diode for diode in diodes if diode.good]
    passing = [diode for diode in diodes if diode.verdict != "rejected" and not diode.failed]
    names = list(dict.fromkeys(name for diode in diodes for name in diode.parameters))
    main_results = [r for diode in diodes for r in diode.results if r.curve.kind == main_kind]
    return {
        "count": len(diodes),
        "good": len(good),
        "yield": len(good) / len(diodes),
        "temperature_K": statistics.median(map(temperature_or_room_K, main_results)),
        "temperature_assumed": any(result.temperature_assumed for result in main_results),
        "kind": main_kind,
        "at_V": at_V,
        "parameters": {name: _spread(good, name) for name in names},
        "with_cautions": {name: _spread(passing, name) for name in names}
        if len(passing) > len(good)
        else None,
        "limits": {name: {"min": low, "max": high} for name, (low, high) in limits.items()},
        "perimeter": _perimeter(diodes, at_V, options) if size_count >= FEWEST_SIZES else None,
        "samples": [{key: vars(diode)[key] for key in vars(diode) if key != "results"} for diode in diodes],
        "elsewhere": [name for name in dict.fromkeys(map(_name, measured)) if name not in counted],
        "unreadable": [result.curve.source for result in results if not len(result.curve.voltage_V)],
        "varying_tags": varying_tags,
    }


def parameter_in(kind: str, name: str) -> str:
    """A parameter's key in a batch of this kind. For C–V curves, `phi_b_cv_eV` is under `phi_b_eV`."""
    return next((plain for plain in QUANTITIES if name_for_kind(plain, kind) == name), name)


def _name(result: CurveResult) -> str:
    return result.curve.sample or "unnamed"


def _main_curves(results: Sequence[CurveResult]) -> dict[str, CurveResult]:
    """Each sample's curve nearest 300 K, within the band that holds the most samples."""
    ordered = sorted(results, key=temperature_or_room_K)
    inside: Counter[str] = Counter()
    bands = []
    end = 0
    for start, coldest in enumerate(ordered):
        low_K = temperature_or_room_K(coldest)
        while end < len(ordered) and temperature_or_room_K(ordered[end]) <= low_K + LIKE_TEMPERATURE_K:
            inside[_name(ordered[end])] += 1
            end += 1
        high_K = temperature_or_room_K(ordered[end - 1])
        from_room_K = max(low_K - ROOM_TEMPERATURE_K, ROOM_TEMPERATURE_K - high_K, 0.0)
        bands.append((-len(inside), from_room_K, abs((low_K + high_K) / 2 - ROOM_TEMPERATURE_K), start, end))
        inside[_name(coldest)] -= 1
        if not inside[_name(coldest)]:
            del inside[_name(coldest)]
    *_, start, end = min(bands, default=(0, 0))
    farthest_first = sorted(
        ordered[start:end], key=lambda r: -abs(temperature_or_room_K(r) - ROOM_TEMPERATURE_K)
    )
    return {_name(result): result for result in farthest_first}


def _counted_curves(
    results: Sequence[CurveResult], main_curves: Mapping[str, CurveResult]
) -> tuple[dict[str, list[CurveResult]], list[str]]:
    """For each sample, one curve of each sweep; and the tags in which a sample's curves of one sweep differ.

    A sweep is a kind, a frequency and a polarity. Its curves must lie within 5 K of the sample's main curve,
    on either side. Of curves with different tags, those measured first count. Of repeats, the one with the
    best verdict counts, and then the last; one that the operator discarded counts only if it is alone.
    """
    sweeps: dict[str, dict[tuple[Any, ...], list[CurveResult]]] = {}
    for result in results:
        main = main_curves.get(_name(result))
        if main and abs(temperature_or_room_K(result) - temperature_or_room_K(main)) <= LIKE_TEMPERATURE_K:
            low_V, high_V = np.fmin.reduce(result.curve.voltage_V), np.fmax.reduce(result.curve.voltage_V)
            polarities = (low_V < -high_V / 10, high_V > -low_V / 10)
            sweep = (result.curve.kind, result.curve.frequency_Hz, polarities)
            sweeps.setdefault(_name(result), {}).setdefault(sweep, []).append(result)
    counted, varying = {}, {}
    for name, of_sample in sweeps.items():
        best = []
        for repeats in of_sample.values():
            first, *others = (set_tags(result.curve) for result in repeats)
            varying |= {
                tag: None for tags in others for tag in first | tags if tags.get(tag) != first.get(tag)
            }
            alike = [result for result in reversed(repeats) if set_tags(result.curve) == first]
            best.append(min(alike, key=lambda result: _rank(result, main_curves[_name(result)])))
        # A discarded sweep may have stopped early, and then looks like another sweep than its repeat.
        repeated = {result.curve.kind for result in best if not is_superseded(result)}
        best = [result for result in best if not (is_superseded(result) and result.curve.kind in repeated)]
        # The highest frequency first: its values are taken, since traps follow it least.
        counted[name] = sorted(best, key=lambda result: -(result.curve.frequency_Hz or 0))
    return counted, list(varying)


def _rank(repeat: CurveResult, main: CurveResult) -> tuple[int, ...]:
    apart_K = kelvins_apart(repeat, main)
    return is_superseded(repeat), apart_K > LIKE_TEMPERATURE_K / 2, _VERDICTS.index(repeat.verdict), apart_K


def _diode(name: str, results: Sequence[CurveResult], main_kind: str, at_V: float | None) -> _Diode:
    """The curves of the main kind give the verdict. Other kinds add their values where they are `ok`."""
    results = sorted(results, key=lambda result: result.curve.kind != main_kind)
    worst = max((r for r in results if r.curve.kind == main_kind), key=lambda r: _VERDICTS.index(r.verdict))
    values, doubtful, bounds, tags = {}, {}, {}, {}
    for result in results:
        kind, is_at_bias = result.curve.kind, _figures_bias_V(result) == at_V
        tags |= {tag: value for tag, value in result.curve.tags.items() if tag not in tags}
        found = values if kind == main_kind or result.verdict == "ok" else doubtful
        for key, estimate in {**result.parameters, **result.figures}.items():
            if estimate and math.isfinite(estimate.value) and (is_at_bias or not quantity(key).at_bias):
                found.setdefault(key if kind == main_kind else name_for_kind(key, kind), estimate)
        for key, bound in result.figure_bounds.items():
            if is_at_bias or not quantity(key).at_bias:
                bounds.setdefault(key, bound)
    return _Diode(
        sample=name,
        tags=tags,
        area_cm2=next((result.curve.area_cm2 for result in results if result.curve.area_cm2), None),
        verdict=worst.verdict,
        reason=worst.cautions[0].message if worst.verdict != "ok" and worst.cautions else "",
        parameters=values,
        bounds={key: bound for key, bound in bounds.items() if key not in values},
        withheld=[key for key in doubtful if key not in values],
        results=results,
    )


def _add_answers(diodes: Sequence[_Diode], series: Sequence[SeriesResult]) -> None:
    """Adds the barriers of each diode's answer, if that is `ok` and holds at the batch's temperature."""
    answers = {(found.sample, frozenset(found.tags.items())): found.answer for found in series}
    for diode in diodes:
        main = diode.results[0]
        answer = answers.get((main.curve.sample, frozenset(set_tags(main.curve).items())))
        if answer and answer.verdict == "ok" and answer.at_K:
            at_like_temperature = abs(answer.at_K - temperature_or_room_K(main)) <= LIKE_TEMPERATURE_K
            for name, estimate in answer.parameters.items() if at_like_temperature else ():
                if estimate and name in QUANTITIES and QUANTITIES[name].of_answer:
                    diode.parameters[name] = estimate


def _add_values_per_area(diode: _Diode) -> None:
    for row in map(quantity, [*diode.parameters, *diode.bounds]):
        if not (diode.area_cm2 and row.area_power):
            continue
        if estimate := diode.parameters.get(row.name):
            relative_sigma = diode.results[0].area_relative_sigma
            diode.parameters[row.per_area_name] = per_area(row.name, estimate, diode.area_cm2, relative_sigma)
        else:
            scale = diode.area_cm2**-row.area_power
            diode.bounds[row.per_area_name] = {
                side: end * scale for side, end in diode.bounds[row.name].items()
            }


def _perimeter(diodes: Sequence[_Diode], at_V: float | None, options: Options) -> dict[str, Any]:
    """A diode outside the limits still counts here: a limit on the leakage would cut off the largest."""
    contacts = []
    for diode in (diode for diode in diodes if diode.verdict != "rejected"):
        if (area_cm2 := diode.area_cm2) and (length_cm := perimeter_cm(area_cm2, diode.tags)):
            cv = [r for r in diode.results if r.curve.spec.gives_doping and r.verdict != "rejected"]
            contacts.append(Contact(diode.sample, area_cm2, length_cm, diode.parameters.get("leakage_A"), cv))
    return split_by_perimeter(contacts, abs(options.at_V or at_V or _DEFAULT_AT_V), options)


def _figures_bias_V(result: CurveResult) -> float | None:
    bias_V = result.figures_at_V
    return bias_V and float(f"{bias_V:.3g}")


def _passes(diode: _Diode, name: str, low: float | None, high: float | None) -> bool:
    """A limit is passed only where the data show it: by a value, or by a bound on the right side."""
    bound = diode.bounds.get(name, {})
    least, greatest = bound.get("above", -math.inf), bound.get("below", math.inf)
    if estimate := diode.parameters.get(parameter_in(diode.results[0].curve.kind, name)):
        least = greatest = estimate.value
    return (low is None or least >= low) and (high is None or greatest <= high)


def _spread(diodes: Sequence[_Diode], name: str) -> dict[str, float | None] | None:
    if not (values := [diode.parameters[name].value for diode in diodes if name in diode.parameters]):
        return None
    sd = statistics.stdev(values) if len(values) > 1 else None
    return {
        "mean": statistics.fmean(values),
        "sd": sd,
        "median": statistics.median(values),
        "count": len(values),
    }


def _mark_outliers(diodes: Sequence[_Diode]) -> None:
    """Lists each sample's parameters that lie far from the median, and beyond their own scatter.

    That scatter is `sigma`: most of `total`, such as an error in A*, moves every sample alike.
    """
    for name in dict.fromkeys(name for diode in diodes for name in diode.parameters):
        row = quantity(name)
        compared = [diode for diode in diodes if name in diode.parameters and diode.parameters[name].value]
        sized = [diode for diode in compared if diode.area_cm2]
        compared = sized if row.area_power and len(sized) > len(compared) / 2 else compared
        if len(compared) < _FEWEST_FOR_OUTLIERS:
            continue
        values, sigmas = np.array(
            [(d.parameters[name].value, d.parameters[name].sigma or 0) for d in compared]
        ).T
        relative_sigmas = np.maximum(sigmas / np.abs(values), _LEAST_SPREAD)
        if len(sized) == len(compared):
            values = _at_one_size(values, [diode.area_cm2 or 0.0 for diode in sized], row.area_power)
        sigmas = relative_sigmas if row.log else relative_sigmas * np.abs(values)
        values = np.log(np.abs(values)) if row.log else values
        distances = np.abs(values - np.median(values))
        scales = np.maximum(np.median(distances) / _MAD_PER_SIGMA, sigmas)
        for at in np.flatnonzero(distances > _OUTLIER_SCORE * scales):
            compared[at].outliers.append(name)


def _at_one_size(values: np.ndarray, areas_cm2: Sequence[float], area_power: int) -> np.ndarray:
    """The values divided by area^p, so that no diode is an outlier for its size alone.

    p is `area_power` for an ideal contact. Leads, spreading resistance and edge currents change that, so with
    enough diodes of other sizes p is the value at which they agree best: from `area_power` to 0, or from
    −1 to 1 for a parameter that ideally does not depend on the area.
    """
    log_areas, log_values = np.log(areas_cm2), np.log(np.abs(values))
    of_other_sizes = len(values) - max(Counter(size_numbers(areas_cm2)).values())

    def disagreement(power: float) -> float:
        scaled = log_values - power * log_areas
        return float(np.abs(scaled - np.median(scaled)).sum())

    power = area_power
    if of_other_sizes >= _FEWEST_OF_OTHER_SIZES:
        powers = np.linspace(area_power, 0, 101) if area_power else np.linspace(-1, 1, 201)
        power = min([area_power, *powers], key=disagreement)
    return values * np.exp(-power * log_areas)
