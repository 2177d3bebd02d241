"""Applies a study's choices to each of its curves."""

import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.curve import Curve, Notice
from ...analysis.errors import InputError
from ...analysis.options import Options
from ...analysis.readers import Reading
from ...analysis.readers.metadata.names import PROCESS_WORDS
from ...analysis.readers.reading import TEMPERATURE_CODES
from ...analysis.results import CurveResult
from ...analysis.tags import tag_number
from ...analysis.units import ZERO_CELSIUS_K
from ..inputs.flags import ANALYSIS_FLAGS, Choices, parse_choices
from ..inputs.loading import Failure
from .choices import OF_A_SERIES, excluded_points, exclusion, flags_among, layered, points_text, tags_in
from .model import Study, covering, matches
from .sources import Item

_FIT_FLAGS = frozenset(ANALYSIS_FLAGS) - frozenset(OF_A_SERIES)
# The zero of each unit in which a tag may give a process temperature. A bare number is in °C.
_ZERO_K = {"K": 0.0} | dict.fromkeys(("", "C", "°C", "degC"), ZERO_CELSIUS_K)


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyCurve:
    """One curve of a study, excluded or not."""

    key: str  # by which the study's choices name it
    result: CurveResult
    choices: Choices  # those made for this curve
    options: Options  # with which it was fitted
    curve: Curve  # as it went into the fit
    failure: Failure | None = None
    with_doping: Sequence[CurveResult] = ()  # the sample's C–V results, which some methods draw on
    fit_name: str = ""  # of its result in the cache

    @property
    def excluded(self) -> bool:
        return exclusion(self.choices) is not None

    @property
    def excluded_points(self) -> tuple[int, ...]:
        return excluded_points(self.choices)


def prepared(study: Study, item: Item, reading: Reading, own: Choices) -> tuple[Curve, Options]:
    """The curve and the options for its fit. `own` are the choices for this curve."""
    sample = own.get("sample", item.sample)
    choices = layered(study.choices, item.choices, study.samples.get(sample or "", {}), own)
    options = options_of(flags_among(choices, _FIT_FLAGS))
    curve = reading.curve_with(options.area_cm2, options.temperature_K)
    if tags := tags_in(choices):
        curve = replace(curve, tags={**curve.tags, **tags})
        if options.temperature_K is None:
            curve = _without_tagged_temperature(curve, reading.origins.get("temperature", ""))
    if curve.sample != sample:
        # The reader's reason for keeping it out of a series no longer holds once the user has grouped it.
        notices = tuple(notice for notice in curve.notices if notice.code != "no_series")
        curve = replace(curve, sample=sample, notices=notices)
    if points := excluded_points(own):
        curve = _without_points(curve, points, item.key)
    return curve, options


def _without_tagged_temperature(curve: Curve, origin: str) -> Curve:
    """Drops the temperature in a file's name if a tag shows it to be that of a process step.

    With `anneal: 400 C`, D1_400C.csv was not measured at 400 °C. D1_400K.csv keeps its temperature.
    """
    if curve.temperature_K is None or not origin.endswith(" name"):
        return curve
    numbers = (
        tag_number(value) for name, value in curve.tags.items() if re.search(PROCESS_WORDS, name, re.I)
    )
    tagged_K = (
        number.value + _ZERO_K[number.unit] for number in numbers if number and number.unit in _ZERO_K
    )
    if not any(math.isclose(kelvin, curve.temperature_K) for kelvin in tagged_K):
        return curve
    notices = tuple(
        notice for notice in curve.notices if notice.code not in (*TEMPERATURE_CODES, "no_series")
    )
    return replace(curve, temperature_K=None, notices=notices)


def options_of(choices: Choices) -> Options:
    return _parsed_options(tuple(choices.items()))


@functools.lru_cache(maxsize=4096)
def _parsed_options(choices: tuple[tuple[str, str], ...]) -> Options:
    return parse_choices(dict(choices))[1]


def choices_by_curve(study: Study, items: Sequence[Item]) -> tuple[list[Choices], list[str]]:
    """The choices that apply to each curve, and the keys that apply to none."""
    if not study.curves:
        return [{}] * len(items), []
    places = [covering(item.key) for item in items]
    literal = {place for its in places for place in its}
    globs = [key for key in study.curves if key not in literal and ("*" in key or "?" in key)]
    chosen, used = [], set()
    for item, its in zip(items, places, strict=True):
        keys = [glob for glob in globs if matches(item.key, glob)] + [
            key for key in its if key in study.curves
        ]
        used.update(keys)
        chosen.append(layered(*(study.curves[key] for key in keys)))
    return chosen, [key for key in study.curves if key not in used]


def _without_points(curve: Curve, indices: Sequence[int], key: str) -> Curve:
    count = len(curve.voltage_V)
    if indices[-1] >= count:
        raise InputError(f"the study excludes point {indices[-1] + 1} of {key}, which has {count} points")
    valid = np.ones(count, dtype=bool) if curve.valid is None else curve.valid.copy()
    valid[list(indices)] = False
    notice = Notice("points_excluded", f"Points excluded by hand: {points_text(indices)}.")
    return replace(curve, valid=valid, notices=(*curve.notices, notice))


def by_hand(study: Study, entries: Sequence[StudyCurve]) -> Iterator[Mapping[str, str]]:
    """The choices that drop data or steer a fit, which a reader of the results must be told of."""
    for entry in entries:
        if (reason := exclusion(entry.choices)) is not None:
            yield {"source": entry.key, "choice": f"curve excluded: {reason}" if reason else "curve excluded"}
        elif entry.choices:
            if points := entry.excluded_points:
                yield {"source": entry.key, "choice": f"points excluded: {points_text(points)}"}
            yield from fit_restrictions(entry.key, entry.choices)
    for subject, choices in (*study.samples.items(), *study.sources.items(), ("all curves", study.choices)):
        yield from fit_restrictions(subject, choices)


def fit_restrictions(subject: str, choices: Choices) -> Iterator[Mapping[str, str]]:
    """The rows of `Analysis.by_hand` for a window, a range of temperatures or a model."""
    options = options_of(flags_among(choices, ("window", *OF_A_SERIES)))
    if options.window_V:
        yield {"source": subject, "choice": "fit window {:g} V to {:g} V".format(*options.window_V)}
    if options.temperatures_K:
        yield {
            "source": subject,
            "choice": "series from {:g} K to {:g} K only".format(*options.temperatures_K),
        }
    if options.model:
        yield {"source": subject, "choice": f"model set to {options.model}"}
