"""Gives the curves of one file the temperature, area and names that the file states for each."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby, takewhile
from pathlib import PurePath

import numpy as np

from ..curve import Notice
from ..errors import InputError
from ..units import format_quantity
from .cells import cell_text
from .metadata import names
from .metadata.evidence import (
    ABOUT_TEMPERATURE,
    ANY_TEMPERATURE,
    COLUMN,
    FILE_NAME,
    HEADING,
    Statement,
    surest,
    surest_value,
)
from .metadata.notes import read_notes, read_remark
from .options import ReadOptions
from .reading import Reading
from .samples import name_parts_of_a_file, stated_sample
from .temperatures import ONLY_A_COUNT, choose_temperatures

_TITLE_ROWS, _LONGEST_TITLE = 4, 40


def with_conditions_of_file(
    readings: list[Reading], elsewhere: Sequence[Statement], path: PurePath, options: ReadOptions
) -> list[Reading]:
    """Completes a file's readings, and leaves out copies. `elsewhere` is stated away from their tables."""
    in_path = [*names.read_name(path.stem, FILE_NAME), *_from_folders(path.parts[:-1])]
    _add_evidence(readings, [*elsewhere, *in_path])
    if len(readings) > 1 and options.temperature_K is None:
        _add_numbered_names(readings, options)
    choose_temperatures(readings, options)
    for reading in readings:
        _set_area(reading, options.area_cm2)
        curve, evidence = reading.curve, reading.evidence
        is_at_one_frequency = curve.capacitance_F is not None and curve.frequencies_Hz is None
        reading.update(
            frequency_Hz=surest_value(evidence, "frequency") if is_at_one_frequency else None,
            source=str(path),
            sample=options.sample or stated_sample(reading, path),
            simulated=surest(evidence, "simulated") is not None,
        )
        if material := surest_value(evidence, "material"):
            from ..materials import find_material

            with suppress(InputError):  # the analysis asks for --material where it needs one
                reading.update(material=find_material(material))
    if len(readings) > 1 and len(readings := _without_copies(readings)) > 1:
        _name_the_curves(readings)
        if not options.sample:
            name_parts_of_a_file(readings, path)
    for reading in readings:  # a study keeps thousands of readings
        reading.above, reading.below, reading.evidence = (), (), []
    return readings


def _add_evidence(readings: list[Reading], about_all: list[Statement]) -> None:
    """Adds to each curve's evidence what the notes round it state, in the order that `evidence` gives.

    A block's own notes stand above it, or below it if only the last lines give a temperature. The first
    block's notes are those of all blocks, except for a temperature where others have their own.
    """
    for place, in_place in groupby(readings, lambda reading: reading.place):
        group = list(in_place)
        top, bottom = read_notes(group[0].above), read_notes(group[-1].below, "the footer")
        are_below = surest(bottom, *ANY_TEMPERATURE) and not surest(top, *ANY_TEMPERATURE)
        own = [reading.below if are_below else reading.above for reading in group]
        # Thousands of sweeps may share their rows, which are then read once.
        others = {id(rows): rows for rows in own if rows is not group[0].above}
        notes = {key: read_notes(rows) for key, rows in others.items()}
        shared = [said for said in (*top, *bottom) if said.topic not in ABOUT_TEMPERATURE]
        shared += () if any(surest(said, *ABOUT_TEMPERATURE) for said in notes.values()) else top
        name = place.removeprefix("sheet ")
        shared += (*names.read_name(name, place), *read_remark(name, place)) if place else ()
        for reading, rows in zip(group, own, strict=True):
            reading.evidence += [*notes.get(id(rows), top), *shared, *about_all]


@lru_cache
def _from_folders(folders: tuple[str, ...]) -> list[Statement]:
    """What the nearest folders state, while they are named for conditions alone: 30C/forward/d1.csv."""
    nearest = takewhile(lambda folder: not names.sample_in(folder), reversed(folders))
    return [said for folder in nearest for said in names.read_name(folder, "the folder name")]


def _add_numbered_names(readings: list[Reading], options: ReadOptions) -> None:
    """Takes names of columns, blocks or sheets as temperatures if they differ in a number (I_25, I_50).

    This needs the unit from the user, and that nothing else tells the curves' conditions apart. The
    names of blocks and sheets must be bare numbers. So must headings that step by 1, unlike D11 and D12.
    """
    stated = surest(readings[0].evidence, *ABOUT_TEMPERATURE)
    for topic in (*ABOUT_TEMPERATURE, "frequency"):
        if len({surest_value(reading.evidence, topic) for reading in readings}) > 1:
            return
    if stated and stated.origin == COLUMN:
        return
    for origin, texts in (
        (HEADING, [re.sub(r"^column \d+$", "", reading.heading) for reading in readings]),
        ("the block's title", list(map(_title, readings))),
        ("the sheet's title", [reading.place.removeprefix("sheet ") for reading in readings]),
    ):
        numbers, are_bare = names.differing_numbers(texts), names.is_number(texts[0])
        if not numbers or not (are_bare or origin == HEADING) or (stated and names.only_count(numbers)):
            continue
        if names.are_consecutive(numbers) and not (
            are_bare and origin == HEADING and options.temperature_unit
        ):
            continue
        message = (
            f"the curves' names differ in a number, {min(numbers):g} to {max(numbers):g}; if that is the "
            "temperature, give --temperature-unit K or C, and the curves form a series"
        )
        doubts = [ONLY_A_COUNT] * names.only_count(numbers)
        for reading, number in zip(readings, numbers, strict=True):
            if options.temperature_unit:
                reading.evidence.insert(0, Statement("bare temperature", number, origin))
                reading.update(*doubts)
            elif are_bare or not stated:
                reading.update(Notice("no_series", message, caution=are_bare and origin == HEADING))
        return


def _set_area(reading: Reading, given_cm2: float | None) -> None:
    """Sets the area, and turns a density into the readings of that area."""
    area = Statement("area", given_cm2, "--area") if given_cm2 else surest(reading.evidence, "area")
    if area is None and (vague := surest_value(reading.evidence, "vague area")):
        reading.update(Notice("area_unclear", f"{vague!r} is not a clear area and was not used; give --area"))
    if reference_cm2 := reading.reference_area_cm2:
        reading.update(area_cm2=reference_cm2)
        reading.curve = reading.curve_with(area.value if area else None, None)
    if area:
        reading.update(area_cm2=area.value)
        reading.origins["area"] = area.origin
    elif reference_cm2:
        quantity, unit = reading.curve.spec.role.quantity, "cm²" if reference_cm2 == 1 else "m²"
        scaled = f"currents are in A/{unit} and resistances in Ω·{unit}"
        scaled = scaled if quantity == "current" else f"capacitances are in F/{unit}"
        message = f"the file gives a {quantity} density and no area, so all values are those of 1 {unit}"
        reading.update(Notice("per_area", f"{message}: {scaled}; give --area for the diode's own"))
        reading.origins["area"] = "the unit of the density"


def _without_copies(readings: list[Reading]) -> list[Reading]:
    """Leaves out a curve with an earlier one's numbers and no other conditions. Some programs store two."""
    earlier: dict[tuple[object, ...], dict[tuple[object, ...], Reading]] = {}
    kept = []
    for reading in readings:
        curve = reading.curve
        # Single precision, as the copy may be in other units.
        numbers = (values.astype(np.float32).tobytes() for values in (curve.voltage_V, curve.measured))
        alike = earlier.setdefault((curve.kind, curve.label, *numbers), {})
        stated = (curve.temperature_K, curve.frequency_Hz, surest_value(reading.evidence, "sample"))
        agreeing = (its for its in alike if all(a in (None, b) for a, b in zip(stated, its, strict=True)))
        if (first := alike.setdefault(next(agreeing, stated), reading)) is reading:
            kept.append(reading)
        elif not first.notices("stored_twice"):
            where = f"{reading.where} {reading.heading}".strip()
            first.update(
                Notice("stored_twice", f"the same numbers appear again in {where}, and were read once")
            )
    return kept


def _name_the_curves(readings: list[Reading]) -> None:
    """Adds to each curve's source what tells it from the file's others, and to its label the frequency."""
    sources = [""] * len(readings)
    counts = [f"curve {number}" for number in range(1, len(readings) + 1)]
    for trait in (*zip(*map(_traits, readings), strict=True), counts):
        longer = list(map(_joined, sources, trait))
        sources = longer if len(set(longer)) > len(set(sources)) else sources
    frequencies_differ = len({reading.curve.frequency_Hz for reading in readings} - {None}) > 1
    for reading, name in zip(readings, sources, strict=True):
        curve = reading.curve
        if name:
            reading.update(source=f"{curve.source} [{name}]")
        if frequencies_differ and curve.frequency_Hz:
            reading.update(label=_joined(curve.label, format_quantity(curve.frequency_Hz, "Hz")))


def _traits(reading: Reading) -> list[str]:
    """All that may tell a curve from the others of its file, the most useful first."""
    curve = reading.curve
    in_columns = {said.topic: said.value for said in reading.evidence if said.origin == COLUMN}
    return [
        *(reading.place, reading.corner, reading.heading, in_columns.get("sample", ""), curve.label),
        f"{in_columns['frequency']:g} Hz" if "frequency" in in_columns else "",
        f"{curve.temperature_K:.5g} K" if curve.temperature_K else "",
        curve.spec.name.replace("–", "-"),
        _title(reading),
    ]


def _joined(*texts: str) -> str:
    return ", ".join(filter(None, texts))


def _title(reading: Reading) -> str:
    """A short line of its own over the curve's block, such as "Dark"."""
    rows = ([cell for cell in row.cells if cell != ""] for row in reversed(reading.above[-_TITLE_ROWS:]))
    line = next((cell_text(cells[0]) for cells in rows if len(cells) == 1), "")
    title = re.sub(r"^(?:[#%*=_: ]|-(?!\d))+", "", line).rstrip("#%*-=_: ")
    return title if len(title) <= _LONGEST_TITLE else ""
