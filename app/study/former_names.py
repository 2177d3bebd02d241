"""Finds the curves of a sample that a study of release 2 names in a way that the readers no longer do.

A study stores a sample's settings under its name. Such a curve gets the stored name back, and with it its
settings and its place in a series. The study's file is not changed.
"""

import re
from collections.abc import Iterator, Mapping, Set
from itertools import chain
from pathlib import PurePath

from ...analysis.readers import Reading
from ...analysis.readers.metadata.names import sample_in, temperature_in
from ...analysis.units import ZERO_CELSIUS_K
from ..inputs.flags import Choices
from .model import Study

# Release 2 named samples after these folders, as after any other.
_GENERAL_FOLDERS = ("uploads", "downloads")


def stored_names(
    study: Study, readings: Mapping[Reading, Choices], in_use: Set[str | None]
) -> dict[Reading, str]:
    """The former name of each reading, where the study uses it and it is not among the names `in_use` today.

    `readings` holds the choices with which each was read.
    """
    scopes = (study.choices, *study.sources.values(), *study.curves.values())
    given = {own["sample"] for own in scopes if "sample" in own}
    if not (missing := {*given, *study.samples} - in_use):
        return {}
    # Files without a name were named after their folders if they lay in several.
    by_folder = any(
        reading.curve.sample in reading.path.parts[:-1] and not _is_named_by_temperature(reading)
        for reading in readings
    )
    found = {}
    for reading, choices in readings.items():
        # A name that the user gave to other curves may equal a part of this file's name by chance.
        from_file = (name for name in _from_file_name(reading, choices) if name not in given)
        names = (
            name for name in chain(_with_general_folder(reading, by_folder), from_file) if name in missing
        )
        if "sample" not in choices and (name := next(names, None)):
            found[reading] = name
    return found


def _with_general_folder(reading: Reading, by_folder: bool) -> Iterator[str]:
    """Names such as "uploads", "uploads/D1", "2024-05-06/uploads" and "uploads I_left"."""
    folder, name = _named_folder(reading.path), reading.curve.sample
    if folder.casefold() not in _GENERAL_FOLDERS:
        return
    is_by_temperature = _is_named_by_temperature(reading)
    if name is None:
        yield from [folder] if by_folder or is_by_temperature else ()
        return
    yield f"{folder}/{name}"
    if is_by_temperature:
        yield f"{name}/{folder}"
        if not sample_in(reading.path.stem):  # the name is that of a sheet or a column
            yield f"{folder} {name.removeprefix(f'{reading.path.stem} ')}"


def _from_file_name(reading: Reading, choices: Choices) -> Iterator[str]:
    """Names that lack a number which was taken for the temperature, or that ignore the file's header."""
    kelvin, stem, name = reading.curve.temperature_K, reading.path.stem, reading.curve.sample or ""
    own = sample_in(stem)
    shorter = [re.sub(r"(?i)(?<![^\W_])\d+_C(?=-\d)", "", stem)]  # B7_0_C-2 was B7_2
    if kelvin:  # D1_300um_300K was D1_um
        repeats = rf"(?<!\d)(?:{kelvin:g}|{abs(kelvin - ZERO_CELSIUS_K):g})(?!\d)"
        shorter += [re.sub(repeats, "", own)] if re.search(repeats, own) else []
    elif "temperature-unit" in choices:  # D1 and D2 were the sample D at 1 and 2 degrees
        shorter += [stem[: number.start()] + stem[number.end() :] for number in re.finditer(r"\d+", stem)]
    folder = _named_folder(reading.path)
    for former in (sample_in(text) for text in shorter if text != stem):
        yield from (f"{name.rpartition('/')[0] or folder}/{former}", former)
        if former in folder:
            yield folder
    if name and own not in name:
        yield own


def _is_named_by_temperature(reading: Reading) -> bool:
    is_from_a_name = reading.origins.get("temperature", "").endswith(" name")
    return is_from_a_name or temperature_in(reading.path.stem) is not None


def _named_folder(path: PurePath) -> str:
    return next((parent.name for parent in path.parents if sample_in(parent.name)), "")
