"""Tags: the user's own variables of a sample or a sweep, such as {"anneal": "400 C", "x": 3}."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import NamedTuple

from .curve import TagValue
from .errors import InputError
from .units import PREFIX_POWERS, find_unit, plain_text

MAX_TAGS = 50
MAX_NAME_CHARACTERS = 60
MAX_VALUE_CHARACTERS = 200
_LARGEST_EXACT_INTEGER = 2**53  # a spreadsheet or a browser rounds a larger one

# Tags become columns beside these, in the tables of points and of results.
_COLUMNS = """
    point time time_s set_level voltage voltage_V current current_A capacitance capacitance_F conductance
    conductance_S frequency frequency_Hz temperature temperature_K status segment sweep repeat
    name sample source kind label simulated verdict good warnings points tags method model
    temperature_assumed area area_cm2 diameter material richardson why_empty
    n is is_A phi_b phi_b_eV phi_b0 phi_b0_eV rs rs_ohm rp rp_ohm photocurrent photocurrent_A
    leakage leakage_A rectification breakdown breakdown_V turn_on turn_on_V r_on r_on_ohm_cm2
    doping doping_cm3 v_bi v_bi_V drift drift_percent noise noise_A dispersion dispersion_percent
    trap_frequency trap_frequency_Hz figures_at window_from window_to
"""
_RESERVED = frozenset(_COLUMNS.casefold().split())
_COLUMN_ENDING = re.compile(r"(?:_(?:sigma|total|quoted))?(?: ?\(.*\))?$")

_NUMBER_AND_UNIT = re.compile(
    r"(?P<number>[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?) ?(?P<unit>(?:[^\W\d]|[°%/]).{0,15})?"
)
_PREFIX_POWERS = {"μ": PREFIX_POWERS["u"], "c": -2} | PREFIX_POWERS
# Units that `find_unit` converts, where a prefix is not enough: 1 h and 90 min, or 400 °C and 700 K.
_CONVERTIBLE = ("time", "temperature", "length", "area")


class TagNumber(NamedTuple):
    value: float
    unit: str  # as the user wrote it; empty for a bare number


def check_tags(tags: object) -> dict[str, TagValue]:
    """Returns the tags as a dictionary of text and Python numbers, or raises InputError."""
    if not isinstance(tags, Mapping):
        raise InputError("tags must be names with values, such as {anneal: 400 C, x: 3}")
    if len(tags) > MAX_TAGS:
        raise InputError(f"there are {len(tags)} tags; use at most {MAX_TAGS}")
    checked: dict[str, TagValue] = {}
    for given, value in tags.items():
        name = check_tag_name(given)
        if twin := next((other for other in checked if other.casefold() == name.casefold()), None):
            raise InputError(f"the tags {twin!r} and {name!r} have the same name; rename one of them")
        checked[name] = check_tag_value(name, value)
    return checked


def check_tag_name(name: object) -> str:
    """Returns the name without outer spaces. Refuses the name of a column of the results or the points."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{name!r} cannot name a tag; use a word, such as anneal")
    name = name.strip()
    if len(name) > MAX_NAME_CHARACTERS or _has_control_character(name):
        raise InputError(
            f"{name[:MAX_NAME_CHARACTERS]!r} cannot name a tag; "
            f"use one line of at most {MAX_NAME_CHARACTERS} characters"
        )
    if is_column_name(name):
        raise InputError(
            f"a tag cannot be called {name!r}, because the results have a column of that name; "
            f"choose another name, such as {'my_' + name!r}"
        )
    return name


def is_column_name(name: str) -> bool:
    """Whether a table of results or points has this column, in any letter case and with any unit."""
    key = re.sub(r" (?!\()", "_", plain_text(name).casefold())
    return _COLUMN_ENDING.sub("", key, count=1) in _RESERVED


def check_tag_value(name: str, value: object) -> TagValue:
    """Returns a finite Python number, or one line of text unchanged. True and False become text."""
    if type(value).__name__ in ("bool", "bool_"):  # NumPy's too
        return "true" if value else "false"
    if isinstance(value, Integral):
        whole = int(value)
        if abs(whole) > _LARGEST_EXACT_INTEGER:
            raise InputError(f"the tag {name!r} is too large a number; give it as text")
        return whole
    if isinstance(value, Real):
        if not math.isfinite(value):
            raise InputError(f"the tag {name!r} is {value}; give it a finite number or text")
        return float(value)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"the tag {name!r} needs one number or a short text, such as 3 or 400 C")
    if len(value) > MAX_VALUE_CHARACTERS or _has_control_character(value):
        raise InputError(f"the tag {name!r} must be one line of at most {MAX_VALUE_CHARACTERS} characters")
    return str(value)


def tag_from_text(text: str) -> TagValue:
    """The value of a tag in a YAML file or a table: a number only if that prints as the same text.

    So "3" and "0.5" are numbers, while "007", "1.10" and "1e3", which may be names, stay text.
    """
    if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text):
        return int(text)
    is_decimal = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?", text)
    return float(text) if is_decimal and repr(float(text)) == text else text


def tag_number(value: TagValue) -> TagNumber | None:
    """The number and unit of a tag such as 3, "400 C" or "0.5 T". None for other text."""
    if not isinstance(value, str):
        return TagNumber(float(value), "")
    match = _NUMBER_AND_UNIT.fullmatch(plain_text(value))
    if match is None or re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", match["number"]):  # 1,000 is ambiguous
        return None
    number = float(match["number"].replace(",", "."))
    return TagNumber(number, match["unit"] or "") if math.isfinite(number) else None


def tag_axis(values: Sequence[TagValue]) -> tuple[list[float], str] | None:
    """The values as numbers in one unit, and that unit: "500 mT" and "1 T" give [500, 1000] and "mT".

    The unit is the first one given, and a bare 0 fits any unit. None if a value is not a number or the
    units do not convert; the values are then categories.
    """
    numbers = [number for value in values if (number := tag_number(value))]
    if not numbers or len(numbers) < len(values):
        return None
    unit = next((number.unit for number in numbers if number.unit), "")
    converted = [value for number in numbers if (value := _in_unit(number, unit)) is not None]
    return (converted, unit) if len(converted) == len(numbers) else None


def sorted_tag_values(values: Iterable[TagValue]) -> list[TagValue]:
    """The distinct values: by size if they make an axis, and otherwise in the order given."""
    distinct = list(dict.fromkeys(values))
    if axis := tag_axis(distinct):
        return sorted(distinct, key=dict(zip(distinct, axis[0], strict=True)).__getitem__)
    return distinct


def _in_unit(number: TagNumber, unit: str) -> float | None:
    if number.unit == unit or number == (0, ""):
        return number.value
    if not number.unit:
        return None
    for quantity in _CONVERTIBLE:
        if (given := find_unit(number.unit, quantity)) and (wanted := find_unit(unit, quantity)):
            scale = wanted.factor * 10.0**wanted.power
            return float(f"{(given.convert(number.value) - wanted.offset) / scale:.12g}")
    for prefix, power in _PREFIX_POWERS.items():
        if unit.startswith(prefix) and (base := unit.removeprefix(prefix)) and number.unit.endswith(base):
            given_power = _PREFIX_POWERS.get(number.unit.removesuffix(base))
            is_squared = re.match(r"[^/]*\d", base)  # and so is its prefix
            if given_power is not None and not is_squared:
                return float(f"{number.value * 10.0 ** (given_power - power):.12g}")
    return None


def _has_control_character(text: str) -> bool:
    return any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in text)
