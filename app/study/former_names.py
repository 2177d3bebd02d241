"""Finds the curves of a sample that a study of release 2 names in a way that the readers no longer do.

A study stores a sample's settings under its name. Such a curve gets the stored name back, and with it its
settings and its place in a series. If other curves still have that name, the study may just as well be a
newer one, so the curve only gets a note. The study's file is not changed.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import PurePath

from ...analysis.readers import Reading
from ...analysis.readers.metadata.names import differing_numbers, sample_in, temperature_in
from ...analysis.readers.reading import grouped
from ...analysis.readers.temperatures import common_name, path_pattern
from ...analysis.units import ZERO_CELSIUS_K
from ..inputs.flags import Choices
from .model import Study

# Release 2 named samples after these folders, as after any other.
_GENERAL_FOLDERS = ("uploads", "downloads")


def stored_names(study: Study, readings: Mapping[Reading, Choices]) -> dict[Reading, list[str]]:
    """The names that the study uses and that release 2 may have given to each reading, likeliest first.

    `readings` holds the choices with which each was read.
    """
    scopes = (study.choices, *study.sources.values(), *study.curves.values())
    given = {own["sample"] for own in scopes if "sample" in own}
    if not (stored := {*given, *study.samples}):
        return {}
    # Files without a name were named after their folders if they lay in several.
    unnamed = [reading for reading in readings if not _is_named_by_temperature(reading)]
    by_folder = any(
        (reading.curve.sample or "").split("/")[0] in reading.path.parts[:-1] for reading in unnamed
    )
    are_in_one_folder = len({reading.path.parent for reading in unnamed}) == 1
    counted = _counted([reading for reading in unnamed if "temperature-unit" in readings[reading]])
    found = {}
    for reading in (reading for reading, choices in readings.items() if "sample" not in choices):
        from_file = list(_from_file_name(reading, counted.get(reading)))
        if are_in_one_folder and not _is_named_by_temperature(reading):  # old/D1 was D1
            from_file.append((reading.curve.sample or "").removeprefix(f"{reading.path.parent.name}/"))
        # A name that the user gave to other curves may equal a part of this file's name by chance.
        names = chain(
            _with_general_folder(reading, by_folder), (name for name in from_file if name not in given)
        )
        found[reading] = [name for name in names if name in stored and name not in ("", reading.curve.sample)]
    return found


def _counted(readings: list[Reading]) -> dict[Reading, str | None]:
    """The common name of files that differ in a number: D1 and D2 were the sample D at 1 and 2 degrees."""
    names = {}
    for group in grouped(readings, path_pattern).values():
        paths = [reading.path for reading in group]
        if differing_numbers([path.as_posix() for path in paths]):
            names |= dict.fromkeys(group, common_name(paths))
    return names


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


def _from_file_name(reading: Reading, counted: str | None) -> Iterator[str]:
    """Names that lack a number which was taken for the temperature, or that ignore the file's header."""
    kelvin, stem, name = reading.curve.temperature_K, reading.path.stem, reading.curve.sample or ""
    own = sample_in(stem)
    shorter = [re.sub(r"(?i)(?<![^\W_])\d+_C(?=-\d)", "", stem)]  # B7_0_C-2 was B7_2
    if kelvin:  # D1_300um_300K was D1_um
        repeats = rf"(?<!\d)(?:{kelvin:g}|{abs(kelvin - ZERO_CELSIUS_K):g})(?!\d)"
        shorter += [re.sub(repeats, "", own)] if re.search(repeats, own) else []
    elif counted:
        shorter.append(counted)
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
