"""Gives each curve its temperature: first by its own file, and then by the files that are read with it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath
from statistics import median_high

from ..curve import Notice
from ..errors import InputError
from ..units import ZERO_CELSIUS_K, Unit, find_unit
from .alternatives import trial_fit
from .metadata import names
from .metadata.evidence import BARE_TEMPERATURE, FILE_NAME, Statement, rounded, surest
from .options import AmbiguousFile, ReadOptions
from .reading import BARE_CODES, NAME_CODES, Reading, grouped

KELVIN, CELSIUS = Unit("K"), Unit("°C", offset=ZERO_CELSIUS_K)
SAME_WITHIN_K = 2.0  # a stage comes back to a temperature this well, and a series steps by more
_CONFLICT_K = 3.0  # a sensor and a name that are this close mean the same temperature
_HOTTEST_USUAL_C = 200  # above it, Pt_300C more likely tells how the contact was annealed
_ANNEAL_LIKE_K = ZERO_CELSIUS_K + _HOTTEST_USUAL_C + SAME_WITHIN_K
_LIQUID_NITROGEN_K = 77.5
_COLDEST_USUAL_K = 70
_LEAST_IDEALITY = 0.9  # no diode has n below 1; the rest allows for the error of the fit
ONLY_A_COUNT = Notice(
    "temperature_doubtful",
    "the numbers in the names were taken as temperatures, but may only count; if so, leave out "
    "--temperature-unit",
    caution=True,
)


def choose_temperatures(readings: list[Reading], options: ReadOptions) -> None:
    """Sets the temperatures of one file's curves.

    The option wins, and then the surest statement that has a unit. A number without a unit is used if
    there is no such statement, if that one is a doubtful name, or if the numbers tell the curves apart.
    """
    bare = [surest(reading.evidence, *BARE_TEMPERATURE) for reading in readings]
    numbers = {number.value for number in bare if number}
    for reading, number in zip(readings, bare, strict=True):
        if options.temperature_K is not None:
            _set(reading, options.temperature_K, "--temperature")
            continue
        stated = surest(reading.evidence, "temperature")
        meanings_K = (number.value, _in_kelvin(number.value, CELSIUS)) if number and len(numbers) == 1 else ()
        if stated and stated.value in meanings_K and not options.temperature_unit:
            _set(reading, stated.value, stated.origin)  # the two confirm each other
        elif number and (not stated or len(numbers) > 1 or _other_meaning(stated)):
            unit, is_inferred = _unit_of(number, numbers, options.temperature_unit)
            reading.bare_temperature, number = _convert(reading, number, unit, is_inferred), None
        elif stated:
            _set(reading, stated.value, stated.origin, *(() if options.temperature_unit else _doubts(stated)))
        # The name and the remarks of a file with several curves may be about any of them.
        if rest := list(_about_the_rest(reading, number, is_alone=len(readings) == 1)):
            reading.update(*rest)


def settle_temperatures(readings: list[Reading], options: ReadOptions) -> None:
    """Corrects the temperatures of several files by what they show together.

    1. Temperatures without a unit get one unit for each folder.
    2. A doubtful temperature in a name is confirmed if the names form a temperature series.
    3. Files without a temperature may get it from a number in their paths.
    """
    bare = (reading for reading in readings if reading.bare_temperature)
    for group in grouped(bare, lambda reading: names.folder_name(reading.path)).values():
        _choose_one_unit(group)
    has_none = not any(reading.curve.temperature_K for reading in readings)
    for group in grouped(readings, path_pattern).values():
        _confirm_names([reading for reading in group if reading.curve.temperature_K])
        _number_paths([reading for reading in group if not reading.curve.temperature_K], options, has_none)


def path_pattern(reading: Reading) -> str:
    """The path with a # for each number."""
    return re.sub(r"(?:[-m]?\d+[.,p]?)+", "#", str(reading.path))


def _set(reading: Reading, kelvin: float | None, origin: str, *notices: Notice) -> None:
    reading.update(*notices, without=BARE_CODES, temperature_K=kelvin)
    reading.origins = reading.origins | {"temperature": origin} if kelvin and origin else reading.origins


def _in_kelvin(number: float, unit: Unit | None) -> float | None:
    """The temperature that a number means in this unit, if it is a possible one."""
    kelvin = rounded(unit.convert(number)) if unit else 0.0
    return kelvin if 0 < kelvin <= names.HIGHEST_K else None


def _convert(reading: Reading, number: Statement, unit: Unit | None, is_inferred: bool) -> Statement | None:
    """Sets the temperature from a number without a unit. Returns the number if its unit is inferred."""
    if unit and (kelvin := _in_kelvin(number.value, unit)):
        message = (
            f"the temperature has no unit and was taken as {unit.symbol}; set it with --temperature-unit"
        )
        _set(reading, kelvin, number.origin, *[Notice("temperature_unit_assumed", message)] * is_inferred)
    else:
        message = f"the temperature {number.value:g} could be in K or °C and was not used"
        _set(reading, None, "", Notice("temperature_unclear", f"{message}; give --temperature-unit", True))
    return number if is_inferred else None


def _given_unit(symbol: str) -> Unit:
    if not (unit := find_unit(symbol, "temperature") or find_unit(f"°{symbol}", "temperature")):
        raise InputError(f"--temperature-unit: {symbol!r} is neither K nor C")
    return unit


def _unit_of(number: Statement, numbers: set[float], given: str | None) -> tuple[Unit | None, bool]:
    """The unit of one of a file's `numbers`, and whether it is inferred. "35 degrees" may be °F too."""
    if given is not None:
        return _given_unit(given), False
    if number.topic == "degrees" and len(numbers) > 1:
        message = f"the curves are at {min(numbers):g} to {max(numbers):g} degrees, but which?"
        raise AmbiguousFile(f"{message} Give --temperature-unit C, K or F", {"--temperature-unit": [*"CKF"]})
    return (None, False) if number.topic == "degrees" else (_unit_by_size(numbers), True)


def _unit_by_size(numbers: Collection[float]) -> Unit | None:
    """The one unit in which all these temperatures are usual ones, or None if that does not decide it."""
    low, reaches_0_C = min(numbers), max(numbers) >= int(ZERO_CELSIUS_K)
    if low <= 0 or (low < _COLDEST_USUAL_K and not reaches_0_C):
        return CELSIUS
    is_kelvin = low >= (_COLDEST_USUAL_K if reaches_0_C else _HOTTEST_USUAL_C)
    return KELVIN if is_kelvin or abs(low - _LIQUID_NITROGEN_K) <= 0.5 else None


def _choose_one_unit(group: list[Reading]) -> None:
    """The unit is K if °C would give an ideality factor below 1, and otherwise goes by the numbers' size."""
    bare = {reading: reading.bare_temperature for reading in group if reading.bare_temperature}
    by_number = {number.value: reading for reading, number in bare.items()}
    low, high, unit = min(by_number), max(by_number), _unit_by_size(by_number)
    is_at_room = names.ROOM_RANGE_C[0] <= low and high <= names.ROOM_RANGE_C[1]
    ends = {low, high} if unit != KELVIN and low > 0 and not is_at_room else ()
    in_celsius = {end: replace(by_number[end].curve, temperature_K=end + ZERO_CELSIUS_K) for end in ends}
    idealities = {end: n for end, curve in in_celsius.items() if (n := trial_fit(curve)[1])}
    too_low = [n < _LEAST_IDEALITY for n in idealities.values()]
    # A curve's slope gives the product n·T.
    fits_kelvin = all(n * (1 + ZERO_CELSIUS_K / end) >= _LEAST_IDEALITY for end, n in idealities.items())
    message = (
        "the temperature has no unit and was taken as K, because °C would give an ideality factor below 1; "
        "set it with --temperature-unit"
    )
    for reading, number in bare.items():
        if any(too_low) and fits_kelvin:
            notice = Notice("temperature_unit_assumed", message, caution=not all(too_low))
            _set(reading, _in_kelvin(number.value, KELVIN), number.origin, notice)
        else:
            _convert(reading, number, unit, is_inferred=True)


def _short_form(stated: Statement) -> str:
    """The letter C or K, if a name gives only a number and that letter: "4C", but not "T4C" or "4°C"."""
    is_short = stated.origin.endswith(" name") and re.fullmatch(r"(?i)\d[\d.,p]*[ _]?[CK]", stated.text)
    return stated.text[-1].upper() if is_short else ""


def _other_meaning(stated: Statement) -> str | None:
    """What else a name's temperature may well be: a label (row 4C), a resistor (10K) or an anneal (400C)."""
    letter = _short_form(stated)
    if letter and stated.value < names.LABEL_LIKE_K[letter]:
        return "a label or a resistor" if letter == "K" else "a label"
    return "that of an anneal" if letter == "C" and stated.value > _ANNEAL_LIKE_K else None


def _doubts(stated: Statement) -> Iterator[Notice]:
    """A caution if a name's temperature may well mean something else, and a note if it is not quite sure."""
    taken = f"{stated.text!r} in {stated.origin} was taken as the temperature, {stated.value:.5g} K"
    advice = "confirm it with --temperature-unit, or give the right one with --temperature"
    if meaning := _other_meaning(stated):
        yield Notice("temperature_doubtful", f"{taken}, but may be {meaning}; {advice}", caution=True)
    elif stated.origin.endswith(" name") and not _short_form(stated) and stated.value > _ANNEAL_LIKE_K:
        yield Notice("temperature_doubtful", f"{taken}, but may be that of an anneal; {advice}")
    elif _short_form(stated) == "C" and stated.value > names.ROOM_RANGE_C[1] + ZERO_CELSIUS_K:
        yield Notice("temperature_from_path", f"{taken}; if it is not, give --temperature")


def _about_the_rest(reading: Reading, unused_number: Statement | None, is_alone: bool) -> Iterator[Notice]:
    """Names a vague temperature, a number without a unit and a file's name, if they were not used."""
    used_K, origin = reading.curve.temperature_K, reading.origins.get("temperature")
    if vague := surest(reading.evidence, "vague temperature"):
        message = f"{vague.value!r} is a bound, a range or a guess, and was not used as the temperature"
        if used_K is None:
            yield Notice("temperature_not_a_value", f"{message}; give --temperature", caution=True)
        elif is_alone:
            yield Notice("temperature_left", f"{message}; that of {origin} was")
    named = surest(
        (said for said in reading.evidence if is_alone and said.origin == FILE_NAME), "temperature"
    )
    for rival in filter(None, (unused_number, named)):
        units, unit = ((KELVIN,), "K") if rival is named else ((KELVIN, CELSIUS), "without a unit")
        if used_K and min(abs(used_K - each.convert(rival.value)) for each in units) > _CONFLICT_K:
            code = (
                "temperature_conflict" if rival is named and not _other_meaning(rival) else "temperature_left"
            )
            message = f"{origin} gives {used_K:.5g} K, which was used, but {rival.origin} gives"
            yield Notice(code, f"{message} {rival.value:.5g} {unit}; set it with --temperature")


def _confirm_names(group: list[Reading]) -> None:
    """Names that differ only in numbers confirm their temperatures if these step as a series does.

    That takes three temperatures, or two of which one is not in doubt. Anneals step too, so at least one
    temperature must be too low for an anneal.
    """
    kelvins = sorted({reading.curve.temperature_K or 0.0 for reading in group})
    steps = [high - low for low, high in pairwise(kelvins)]
    are_in_doubt = all(any(notice.caution for notice in reading.notices(*NAME_CODES)) for reading in group)
    if len(steps) > are_in_doubt and median_high(steps) >= SAME_WITHIN_K and kelvins[0] <= _ANNEAL_LIKE_K:
        for reading in group:
            reading.update(without=NAME_CODES)


def _number_paths(group: list[Reading], options: ReadOptions, has_no_other_use: bool) -> None:
    """Takes temperatures from paths such as D1_30C/iv.csv, or sweep_30.csv with --temperature-unit.

    Numbers that count, as 1, 2, 3 do, are taken with a caution, and only if the option has no other use.
    """
    paths, symbol = [reading.path for reading in group], options.temperature_unit
    numbers = names.differing_numbers([path.as_posix() for path in paths])
    if not numbers or (names.only_count(numbers) and not (symbol and has_no_other_use)):
        return
    low, high = min(numbers), max(numbers)
    kelvins = [names.temperature_in(path.parent.name) for path in paths]
    if None in kelvins or len(set(kelvins)) != len(set(numbers)):
        kelvins = [_in_kelvin(number, _given_unit(symbol) if symbol else None) for number in numbers]
    if all(kelvins) and (symbol or max(filter(None, kelvins)) <= _ANNEAL_LIKE_K):
        name = common_name(paths)
        for reading, number, kelvin in zip(group, numbers, kelvins, strict=True):
            message = f"the {number:g} in its path was taken as the temperature; --temperature sets another"
            notice = ONLY_A_COUNT if names.only_count(numbers) else Notice("temperature_from_path", message)
            reading.update(notice, temperature_K=kelvin, sample=reading.curve.sample or name)
    elif not symbol and low + SAME_WITHIN_K * len(set(numbers)) <= high <= names.HIGHEST_K:
        message = (
            f"these files state no temperature, and their paths differ in a number ({low:g} to {high:g});"
            " if that is one, give --temperature-unit K or C, and they form a series"
        )
        group[0].update(*[Notice("no_series", message)] * (not group[0].notices("temperature_unclear")))


def common_name(paths: list[PurePath]) -> str | None:
    """The name of the first file, or else of its nearest folder, without the number that tells it apart."""
    first, last = paths[0].with_suffix(""), paths[-1].with_suffix("")
    for ours, theirs in zip(reversed(first.parts), reversed(last.parts), strict=True):
        pieces = zip(names.NUMBER_IN_NAME.split(ours), names.NUMBER_IN_NAME.split(theirs), strict=False)
        shared = "".join(piece for piece, other in pieces if piece == other)
        if name := names.sample_in(ours if names.temperature_in(ours) else shared):
            return name
    return None
