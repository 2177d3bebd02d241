"""Decides which curves belong to one diode, and what it is called."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from pathlib import PurePath

from ..curve import Notice
from .cells import listed
from .metadata.evidence import ANY_TEMPERATURE, COLUMN, Statement, surest
from .metadata.labels import parse_label
from .metadata.names import (
    GENERAL_FOLDERS,
    folder_name,
    is_dated,
    sample_in,
    temperature_in,
    without_number_of,
)
from .reading import Reading, grouped
from .temperatures import SAME_WITHIN_K

Groups = dict[str, list[Reading]]
_BRANCHES = ("f", "fwd", "forward", "r", "rev", "reverse")  # I_F and I_R are of one diode
_MOST_COMPARED = 50  # folders, each with each; so many of one name are a batch, and are counted
# "run3" counts measurements, where "d3" may count diodes.
_COUNTER = re.compile(
    r"(?i)(?<![a-z])(?:run|meas(?:urement)?|scan|test|file|data|step|messung)[ _#-]?\d+(?![^\W_])"
    r"|\d{6,}|^\d+(?![^\W_])"
)


def stated_sample(reading: Reading, path: PurePath) -> str | None:
    """The sample's name: from a column, from a file name that gives the temperature, or from the header."""
    stated = surest(reading.evidence, "sample") or Statement("sample", "")
    if stated.origin == COLUMN:
        return stated.value
    in_header = sample_in(stated.value) if stated.value and temperature_in(stated.value) else stated.value
    if not any(said.origin.endswith(" name") and said.topic in ANY_TEMPERATURE for said in reading.evidence):
        return in_header or None
    return _without_conditions(path.stem, reading) or in_header or folder_name(path) or None


def name_parts_of_a_file(readings: list[Reading], path: PurePath) -> None:
    """Gives sheets or columns their own sample names if they repeat one another's conditions."""
    if len(_by_sample(readings)) > 1 or not _mostly_repeat([reading] for reading in readings):
        return
    have_corners = len({reading.corner for reading in readings}) > 1
    parts = []
    for reading in readings:
        heading = "" if parse_label(reading.heading).tag in _BRANCHES else reading.heading
        name = f"{reading.place.removeprefix('sheet ')} {reading.corner * have_corners} {heading}"
        parts.append(_without_conditions(name.strip(), reading))
    for reading, part in zip(readings, parts, strict=True) if len(set(parts)) > 1 else ():
        reading.update(sample=f"{reading.curve.sample or path.stem} {part}".strip())


def _without_conditions(name: str, reading: Reading) -> str:
    shorter = without_number_of(reading.curve.temperature_K, name := sample_in(name))
    return name if shorter == name else sample_in(shorter)


def name_samples(readings: list[Reading]) -> None:
    """Gives each diode one sample name, and adds a notice where that keeps a series from forming.

    1. Names that differ only in a counter or in letter case are joined, if their temperatures differ.
    2. Files without a name are one diode's if they lie in one folder.
    3. Files, folders or runs that repeat one another's temperatures are different diodes.
    """
    known = [reading for reading in readings if reading.curve.temperature_K]
    named = [reading for reading in known if reading.curve.sample]
    alike = grouped(named, lambda reading: f"{_folder(reading)}/{_uncounted(reading).casefold()}")
    for group in alike.values():
        _join(group)
    for sample, group in _by_sample(readings).items():
        _separate(sample, group)
    if not any(reading.notices("samples_apart") for reading in readings):
        for group in grouped(known, lambda reading: reading.curve.kind).values():
            _explain_missing_series(group)


def _by_sample(readings: list[Reading]) -> Groups:
    return grouped(readings, lambda reading: reading.curve.sample or "")


def _join(group: list[Reading]) -> None:
    samples = _by_sample(group)
    are_counted = all(map(_is_at_one_temperature, samples.values()))
    differ_in_case = len({name.casefold() for name in samples}) == 1
    if len(samples) > 1 and (are_counted or differ_in_case) and not _repeat(samples):
        name = _uncounted(group[0]) or folder_name(group[0].path) or None
        for reading in group:
            reading.update(sample=name)


def _uncounted(reading: Reading) -> str:
    return sample_in(_COUNTER.sub("", reading.curve.sample or ""))


def _separate(sample: str, group: list[Reading]) -> None:
    """Names the diodes that share the name `sample` by their folders, or else by their files."""
    folders = grouped(group, lambda reading: _folder(reading, dated=True))
    if not _repeat(folders):
        folders = {"": group} if sample else grouped(group, _folder)
    names = []
    for folder, inside in zip(_short_names(list(folders)), folders.values(), strict=True):
        prefix = folder if len(folders) > 1 and folder.casefold() not in GENERAL_FOLDERS else ""
        stems = grouped(inside, lambda reading: sample_in(reading.path.stem) or folder_name(reading.path))
        are_series = not any(map(_is_at_one_temperature, stems.values()))
        if not (_repeat(stems) if are_series else not sample and _mostly_repeat(stems.values())):
            stems = {"" if sample in prefix else sample: inside}
        for stem, same in stems.items():
            names.append("/".join(filter(None, (prefix, stem))) or sample)
            for reading in same if names[-1] != sample else ():
                reading.update(sample=names[-1])
    if sample and len(set(names)) > 1:
        message = (
            f"{listed(dict.fromkeys(names))} share the name {sample} and repeat its temperatures, so they "
            "are kept apart; if they are one diode, give --sample NAME"
        )
        group[0].update(Notice("samples_apart", message))


def _explain_missing_series(known: list[Reading]) -> None:
    """Adds a notice where curves at several temperatures form no series, because their names differ."""
    samples = _by_sample(known)
    lone = next((group[0] for group in samples.values() if _is_at_one_temperature(group)), None)
    # A lone curve at a temperature that the others have too is another diode.
    if (
        len(samples) > 1
        and lone
        and not _is_at_one_temperature(known)
        and not _mostly_repeat(samples.values())
    ):
        kelvins = [reading.curve.temperature_K or 0.0 for reading in known]
        message = (
            f"the curves lie between {min(kelvins):.5g} and {max(kelvins):.5g} K, but are of different "
            f"samples by their names ({listed(name or 'no name' for name in samples)}), so they do not "
            "form one series; if they are one diode's, give --sample NAME"
        )
        lone.update(Notice("no_series", message))


def _folder(reading: Reading, *, dated: bool = False) -> str:
    """The nearest named folder. With `dated`, a run or a date counts too, as in before and after."""
    if dated and reading.path.name == "run.json":
        return reading.path.parent.as_posix()
    return _nearest_folder(reading.path.parts[:-1], dated)


@lru_cache
def _nearest_folder(parts: tuple[str, ...], dated: bool) -> str:
    while parts and not (sample_in(parts[-1]) or (dated and is_dated(parts[-1]))):
        parts = parts[:-1]
    return PurePath(*parts).as_posix() if parts[1:] else ""


def _short_names(folders: list[str]) -> list[str]:
    """As few trailing parts of each path as tell them all apart."""
    for length in range(1, max(folder.count("/") for folder in folders) + 1):
        names = ["/".join(folder.split("/")[-length:]) for folder in folders]
        if len(set(names)) == len(names):
            return names
    return folders


def _is_at_one_temperature(readings: list[Reading]) -> bool:
    kelvins = [reading.curve.temperature_K or 0.0 for reading in readings]
    return max(kelvins) - min(kelvins) <= SAME_WITHIN_K


def _conditions(group: list[Reading]) -> set[tuple[str, int | None, float | None]]:
    """The kinds of sweep, temperatures and frequencies of these curves."""
    curves = (reading.curve for reading in group)
    return {(curve.kind, round(curve.temperature_K or 0) or None, curve.frequency_Hz) for curve in curves}


def _mostly_repeat(groups: Iterable[list[Reading]]) -> bool:
    """Whether most of the groups' conditions occur in more than one group."""
    counts = Counter(conditions for group in groups for conditions in _conditions(group))
    return 2 * sum(count for count in counts.values() if count > 1) > counts.total()


def _repeat(groups: Groups) -> bool:
    """Whether one group has most of another's conditions. The two halves of a series may share an end."""
    if len(groups) > _MOST_COMPARED:
        return _mostly_repeat(groups.values())
    for fewer, more in combinations(sorted(map(_conditions, groups.values()), key=len), 2):
        shared = sum(
            any((kind, kelvin and kelvin + offset_K, hertz) in more for offset_K in (-1, 0, 1))
            for kind, kelvin, hertz in fewer
        )
        if 2 * shared > len(fewer):
            return True
    return False
