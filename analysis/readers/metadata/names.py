"""What names and free text say: "d1_220K", "77p5K", "cv_10kHz", "1mm2"."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePath

from ...units import ZERO_CELSIUS_K, circle_area_cm2, find_unit, plain_text
from ..size_limits import TEXTS_KEPT
from .evidence import Statement, rounded

HIGHEST_K = 1300.0
ROOM_RANGE_C = (20, 30)
# Below these, 10K is as likely a resistor, and 4C a label.
LABEL_LIKE_K = {"K": 60.0, "C": ROOM_RANGE_C[0] + ZERO_CELSIUS_K}
GENERAL_FOLDERS = ("uploads", "downloads")  # these hold all sorts of files
NUMBER_IN_NAME = re.compile(r"((?:(?<![^\W_])-)?\d+(?:[.,p]\d+)?(?:[eE]\+?\d\d?)?)")
_NUMBER = r"\d{1,4}(?:[.,p]\d{1,4})?"
_TEMPERATURE = re.compile(
    r"(?:(?<![^\W_])(?P<key>t(?:emp(?:erature)?)?[ _=:.]{0,3})"
    r"|(?<![^\W_])(?<!\d[.,])|(?P<glued>(?<=[a-z]{2})))"
    rf"(?P<minus>(?<![^\W_])-|(?<=t)-|m(?:inus)?_?|neg_?)?(?P<number>{_NUMBER})[ _]?"
    r"(?P<unit>k(?:elvin)?|(?:°|deg(?:rees?)?|grad|o)[ _]?c(?:elsius)?|c(?:elsius)?)"
    r"(?:(?![^\W_])|(?=dark|light|[ic]v|fwd|rev))(?![ _-]?(?:ohm|hz|sic|Ω|shunt|resist|load))",
    re.IGNORECASE,
)
_BARE_TEMPERATURE = re.compile(
    r"(?i)(?<![^\W_])(?:t(?:emp)? ?= ?|temp_?|t(?=[1-4]\d\d))(\d{1,3}(?:\.\d+)?)(?![^\W_]|\.\d)"
)
_DEGREES = re.compile(
    r"(?i)(?<![\d.,])(?P<minus>(?<![^\W_])-)?(?P<number>\d{1,3}(?:[.,p]\d{1,2})?)[ _]?"
    r"(?:degrees?|degs?|grad[oi]?s?|degrés?|°)(?![^\W_])(?![ _.]?(?:[cfk]|celsius|kelvin|fahr\w*)(?![^\W_]))"
)
_OF_AN_ANGLE = re.compile(
    r"(?i)angle|tilt|phase|theta|rotat|incid|polari[sz]|off[ _-]?(?:axis|cut)|miscut|[θφ]"
)
_LONE_NUMBER = re.compile(r"(?:(?<![^\W_])[Ttm]|(?<![^\W_])|(?<=[a-z]{2}))(?<![\d.])(\d+(?:\.\d+)?)")
_UNIT_NEXT = re.compile(r"[ _]?(?:°|C|[nuμµm]m|[mk]?[VAT]|s|min|h)(?![A-Za-z])")
_HEDGED_NAME = re.compile(
    r"(?i)[<>≈]|(?<![a-z])(?:above|below|over|under|about|approx)|\d ?[KC] ?(?:-|_?to_?) ?\d+ ?[KC]"
)
_HOTTEST_UNKEYED_C = 600  # from here on a name tells how the contact was annealed
_HOTTEST_ROOM_C = 40  # beside "RT", a higher one is not that of the measurement
PROCESS_WORDS = r"anneal|rta|rtp|pda|pma|deposit|grow|sinter|bake|cure|oxidi|stress|aged|tnom"
_PROCESS_BEFORE = re.compile(
    rf"(?:{PROCESS_WORDS})[a-z]*[ _:=-]*(?:at|@|temp[a-z]*)?[ _:=-]*$", re.IGNORECASE
)
_PROCESS_AFTER = re.compile(rf"[ _-]*(?:{PROCESS_WORDS})(?![a-z]*[ _-]*(?:at )?\d)", re.IGNORECASE)
_DECIMAL = r"(?<![\d.,])(\d+(?:[.,p]\d+)?(?:e[+-]?\d{1,2})?)[ _]?"
_FREQUENCY = re.compile(rf"{_DECIMAL}([kmg]?hz)(?![a-z])", re.IGNORECASE)
_AREA = re.compile(rf"(?<![x×*])(?<![x×*] )(?<!\^-){_DECIMAL}([cmuμ]?m\^?2)(?![^\W_]|/)", re.IGNORECASE)
_DIAMETER = re.compile(
    rf"(?:(?<![a-z])dia(?:m|meter)?|[ø⌀])[ _=:]*{_DECIMAL}([cmuμ]m)(?![^\W_])", re.IGNORECASE
)
_DATE = r"(?<!\d)(?:20\d\d[-_.]?[01]\d[-_.]?[0-3]\d|\d{1,2}[-_.]\d{1,2}[-_.]20\d\d)"
# What changes from file to file of one diode: dates, times, counters and the kind of sweep.
_INCIDENTAL = re.compile(
    _DATE + r"(?:[ _T-]+\d{1,2}[-_.:h]?\d\d?(?:[-_.:m]?\d\d?s?)?(?: ?[AP]M)?)?(?!\d)"
    r"|\(\d+\)|^0\d+(?=[ _-])|(?<![^\W_])(?:[icj][-_]?vt?|sweeps?|fwd|forward|rev|reverse)(?![^\W_])",
    re.IGNORECASE,
)

# Bounds, ranges and guesses of a temperature.
_SIGNED = r"[+-]?\d+(?:[.,]\d+)?"
_UNIT = r" ?(?:°|deg(?:rees?)?\.?)? ?(?:[KC]|[Kk]elvin|[Cc]elsius)(?![^\W_])"
_KEY = (
    r"(?<![^\W\d])(?:T(?:[ajc]|_?(?:set|meas|amb|sample|stage|chuck))?|(?i:temp(?:eratur[ea]?)?))(?![^\W\d])"
    r"(?: ?[(\[][^)\]]{1,10}[)\]])?"
)
_HEDGE = (
    r"(?:[<>]=?|[≤≥≈≃≅∼]|(?<![^\W_])~|(?<![^\W_])(?i:above|below|over|under|about|around|approx[a-z]*\.?|circa"
    r"|ca\.?|roughly|up to|at least|at most|(?:more|less|greater|higher|lower) than|between|max\.?|min\.?"
    r"|est(?:\.|imated)|probably|maybe|perhaps)(?![^\W\d]))"
)
_UP_TO = r" ?(?:-|\.\.+|…|~|to|and|or|bis) ?"
_AFTERTHOUGHT = r" ?\(?(?:\?|\+(?![\d/-])|(?i:or (?:more|less|so)|approx|estimate|guess|assumed|max\b|min\b))"
# "Sample 3 - 300 K" is no range.
_NOT_A_COUNT = "".join(
    rf"(?<!(?i:{word}) )" for word in ("sample", "diode", "device", "dut", "run", "no\\.", "sweep")
)
_IS = r"[ :=;,\"]*"
_DOUBT = re.compile(
    rf"(?:{_KEY}{_IS})?{_SIGNED}(?:{_UNIT})? ?[<≤]=? ?{_KEY}(?: ?[<≤]=? ?{_SIGNED}(?:{_UNIT})?)?"
    rf"|{_KEY}{_IS}(?:{_HEDGE}[ =]*{_SIGNED}(?:{_UNIT})?(?:{_UP_TO}{_SIGNED}(?:{_UNIT})?)?"
    rf"|(?:from )?{_SIGNED}(?:{_UNIT})?(?:{_UP_TO}{_SIGNED}(?![\d.:/-])(?:{_UNIT})?|{_AFTERTHOUGHT}))"
    rf"|{_HEDGE} ?{_SIGNED}(?:(?:{_UNIT})?{_UP_TO}{_SIGNED})?{_UNIT}"
    rf"|(?<![\w.#-]){_NOT_A_COUNT}{_SIGNED}(?:{_UNIT})?{_UP_TO}{_SIGNED}{_UNIT}"
    rf"|(?<![\w.-]){_SIGNED}{_UNIT}{_AFTERTHOUGHT}"
)
_COULD_BE_A_TEMPERATURE = re.compile(
    r"(?<![A-Za-z])T(?![A-Z])|(?i:temp)|\d ?(?:°|deg|[KC](?![^\W_])|[Kk]elv|[Cc]els)"
)
# These bound something else than the diode's temperature during the sweep.
_OF_SOMETHING_ELSE = re.compile(
    r"(?i)stab|drift|toler|accura|resol|rate\b|step|limit|rat(?:ing|ed)|storage|operating|coeff|resist|ohm|Ω"
    r"|\br\w{0,5} ?[<>≤≥≈~]"
)


def read_name(name: str, origin: str) -> list[Statement]:
    """What the name of a file, a folder or a sheet states. A name with a bound or a range gives no value."""
    kelvin, rest, text = _temperature(plain_text(name))
    found = [Statement("area", area_in(name), origin), Statement("frequency", frequency_in(name), origin)]
    if doubts := _doubts_in(name):
        found.append(Statement("vague temperature", doubts[0], origin))
    else:
        bare = _BARE_TEMPERATURE.findall(rest)
        found.append(Statement("temperature", kelvin, origin, text))
        found.append(Statement("degrees", degrees_in(rest), origin))
        found.append(Statement("bare temperature", float(bare[0]) if len(bare) == 1 else None, origin))
    return [statement for statement in found if statement.value is not None]


def temperature_in(name: str) -> float | None:
    """The name's temperature in kelvin, or None unless it gives exactly one."""
    return None if _doubts_in(name) else _temperature(plain_text(name))[0]


def differing_numbers(names: Sequence[str]) -> list[float] | None:
    """The one number in which these names differ, as in I_25, I_50, or None. A name may hold it twice."""
    parts = [NUMBER_IN_NAME.split(name) for name in names]
    if len({tuple(pieces[::2]) for pieces in parts}) > 1:
        return None
    rows = [map(_number, pieces[1::2]) for pieces in parts]
    differing = {numbers for numbers in zip(*rows, strict=True) if len(set(numbers)) > 1}
    return list(differing.pop()) if len(differing) == 1 else None


def only_count(numbers: Sequence[float]) -> bool:
    """Whether these numbers count, as 1, 2, 3 do. 298, 299, 300 may be temperatures."""
    return min(numbers) in (0, 1) and are_consecutive(numbers)


def are_consecutive(numbers: Sequence[float]) -> bool:
    """Whether these numbers lie no further apart than those of a count."""
    return max(numbers) - min(numbers) < len(set(numbers))


def is_number(name: str) -> bool:
    """Whether a heading or a title is only a number."""
    return re.fullmatch(r"[+-]?\d{1,4}(?:[.,]\d+)?(?:[eE]\+?0?\d)?", name, re.ASCII) is not None


def degrees_in(text: str) -> float | None:
    """The number in a text such as "35 degrees", which does not say which scale."""
    found = list(_DEGREES.finditer(text))
    if len(found) != 1 or _OF_AN_ANGLE.search(text) or re.search(PROCESS_WORDS, text, re.IGNORECASE):
        return None
    return _number(found[0]["number"]) * (-1 if found[0]["minus"] else 1)


def without_doubts(line: str) -> tuple[str, list[str]]:
    """Returns the line without temperatures such as "T>25", "200-300 K" or "about 25 °C", and these."""
    if not _COULD_BE_A_TEMPERATURE.search(line):
        return line, []
    doubts = [found[0].strip(" (") for found in _DOUBT.finditer(line)]
    if not doubts:
        return line, []
    return _DOUBT.sub(";", line), [] if _OF_SOMETHING_ELSE.search(line) else doubts


def _doubts_in(name: str) -> list[str]:
    """The bounds, ranges and guesses in a name. There "d1-300K" is no range, and "~" is a separator."""
    if not _HEDGED_NAME.search(name):
        return []
    return without_doubts(plain_text(name).replace("_", " ").replace("~", " "))[1]


def is_dated(name: str) -> bool:
    return re.search(_DATE, name) is not None


def folder_name(path: PurePath) -> str:
    """The nearest folder that is not named for a temperature or a kind of sweep, if it may name a sample."""
    name = next((parent.name for parent in path.parents if sample_in(parent.name)), "")
    return "" if name.casefold() in GENERAL_FOLDERS else name


def without_number_of(kelvin: float | None, name: str) -> str:
    """Removes a temperature that the name repeats without a unit, as in 30C/sweep_30.csv.

    A number with a unit is another quantity, as in D1_300um_300K.csv.
    """
    if kelvin is None:
        return name
    values = (kelvin, abs(rounded(kelvin - ZERO_CELSIUS_K)))

    def kept(number: re.Match[str]) -> str:
        is_repeat = float(number[1]) in values and not _UNIT_NEXT.match(name, number.end())
        return "" if is_repeat else number[0]

    return _LONE_NUMBER.sub(kept, name)


def frequency_in(name: str) -> float | None:
    return _single(_FREQUENCY, name, "frequency")


def area_in(name: str) -> float | None:
    diameter_cm = _single(_DIAMETER, name, "length")
    return _single(_AREA, name, "area") or (circle_area_cm2(diameter_cm) if diameter_cm else None)


@lru_cache(maxsize=TEXTS_KEPT)
def sample_in(name: str) -> str:
    """What is left of a name without the conditions of the one measurement."""
    rest = _FREQUENCY.sub("", _BARE_TEMPERATURE.sub("", _temperature(plain_text(name))[1]))
    rest = rest if degrees_in(rest) is None else _DEGREES.sub("", rest)
    rest = re.sub(r"\(\s*\)|\[[\s;]*\]|\bat\s*$", "", _INCIDENTAL.sub("", rest))
    return re.sub(r"([ _~-])[ _~-]+", r"\1", rest).strip(" _~-.,;=@#")


@lru_cache(maxsize=TEXTS_KEPT)
def _temperature(name: str) -> tuple[float | None, str, str]:
    """The temperature in K, the name without it, and the text that gave it."""
    found = [(kelvin, match) for match in _TEMPERATURE.finditer(name) if (kelvin := _kelvin(match, name))]
    if len({kelvin for kelvin, _ in found}) > 1:
        # In "Pt_600C_220K" the first is how the contact was made.
        found = [(kelvin, match) for kelvin, match in found if match["unit"][0] in "kK"]
    if len({kelvin for kelvin, _ in found}) != 1:
        return None, name, ""
    kelvin, match = found[0]
    return kelvin, name[: match.start()] + name[match.end() :], match[0]


def _number(text: str) -> float:
    return float(re.sub("[,pP]", ".", text))


def _kelvin(match: re.Match[str], name: str) -> float | None:
    """The temperature in K, or None if the text round it shows a process, a part's name or a resistor."""
    before, after = name[: match.start()], name[match.end() :]
    if _PROCESS_BEFORE.search(before) or _PROCESS_AFTER.match(after):
        return None
    if re.search(r"(?i)[\da-f]{4}-$", before) and re.match(r"(?i)-[\da-f]{4}", after):
        return None  # part of a GUID
    value, is_glued, is_keyed = _number(match["number"]), match["glued"] is not None, bool(match["key"])
    is_one_digit = value < 10 and not match["minus"]
    if match["unit"][0] in "kK":
        kelvin, is_weak = value, is_glued or (match["unit"] == "k" and not is_keyed)
        could_be_decimals = is_one_digit and re.search(r"(?<![^\W_])\d+_$", before)  # 77_5K
        is_resistor = re.search(r"(?i)(?<![a-z])r[sl]?[ _=]*$", before)
        is_other = could_be_decimals or is_resistor or (is_weak and value < LABEL_LIKE_K["K"])
    else:
        kelvin = rounded((-value if match["minus"] else value) + ZERO_CELSIUS_K)
        is_a_count = is_one_digit and match[0][-2] == "_" and re.match(r"-\d", after)  # B7_0_C-16
        is_at_room = re.search(r"(?<![A-Za-z])RT(?![A-Za-z])", name) and value > _HOTTEST_ROOM_C
        is_anneal = not is_keyed and (value >= _HOTTEST_UNKEYED_C or is_at_room)
        is_other = is_a_count or is_anneal or (is_glued and len(match["unit"]) == 1)  # BAT54C
    return kelvin if 0 < kelvin <= HIGHEST_K and not is_other else None


def _single(pattern: re.Pattern[str], name: str, quantity: str) -> float | None:
    """The value that the pattern finds, or None unless there is exactly one."""
    values = set()
    for number, symbol in pattern.findall(plain_text(name)):
        if unit := find_unit(symbol, quantity, any_case=True):
            values.add(unit.convert(_number(number)))
    return values.pop() or None if len(values) == 1 else None
