"""Quantities as people type them: "10mA", "25 °C", "1 mm²", "1×10¹⁶ cm⁻³"."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np

from .curve import FloatArray
from .errors import InputError

Values = TypeVar("Values", float, FloatArray)
ZERO_CELSIUS_K = 273.15


@dataclass(frozen=True)
class Unit:
    """value × 10^power × factor + offset is in the unit that diodebench uses for the quantity."""

    symbol: str
    power: int = 0
    factor: float = 1.0
    offset: float = 0.0

    def convert(self, values: Values) -> Values:
        # Powers of ten are exact only upwards, so dividing rounds once where multiplying rounds twice.
        with np.errstate(over="ignore"):
            scaled = values * 10.0**self.power if self.power >= 0 else values / 10.0**-self.power
            return scaled * self.factor + self.offset if (self.factor, self.offset) != (1, 0) else scaled


PREFIX_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_PREFIX_NAMES = {"f": "femto", "p": "pico", "n": "nano", "u": "micro", "m": "milli", "k": "kilo", "M": "mega"}
_SECONDS = {"s": 1, "sec": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_LENGTH_POWERS = {"nm": -7, "um": -4, "mm": -1, "cm": 0, "m": 2}

# quantity: symbol, its names, the prefixes that make sense for it
_PREFIXED = {
    "voltage": ("V", ("volt", "volts"), ("n", "u", "m", "", "k")),
    "current": ("A", ("amp", "amps", "ampere", "amperes"), ("f", "p", "n", "u", "m", "")),
    "resistance": ("ohm", ("ohm", "ohms"), ("u", "m", "", "k", "M", "G", "T")),
    "capacitance": ("F", ("farad", "farads"), ("f", "p", "n", "u", "m", "")),
    "conductance": ("S", ("siemens",), ("p", "n", "u", "m", "")),
    "frequency": ("Hz", ("hertz",), ("m", "", "k", "M", "G")),
    "time": ("s", ("sec", "secs", "second", "seconds"), ("n", "u", "m", "")),
    "energy": ("eV", (), ("u", "m", "")),
}
_EXAMPLES = {
    "voltage": "1.5 V or 10 mV",
    "current": "10 mA or 1 nA",
    "resistance": "25 ohm or 10 Mohm",
    "capacitance": "2 pF",
    "conductance": "1 uS",
    "frequency": "10 kHz or 1 MHz",
    "time": "50 ms, 2 min or 1 h",
    "temperature": "300 K or 25 °C",
    "temperature_difference": "0.1 K",
    "temperature_rate": "2 K/min",
    "voltage_rate": "20 V/s",
    "current_rate": "1 mA/s",
    "energy": "0.8 eV or 0.5 meV",
    "area": "1 mm2 or 0.01 cm2",
    "length": "400 um or 1 mm",
    "doping": "1e16 cm-3",
    "fraction": "0.1 %",
    "current_density": "1 mA/cm2",
    "capacitance_density": "10 nF/cm2",
}
_NEEDS_UNIT = ("area", "doping", "temperature_rate", "current_density", "capacitance_density")
_MAX_LENGTH = 200

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_LOOK_ALIKES = str.maketrans(dict.fromkeys("−–—‐‑‒﹣", "-") | dict.fromkeys("º˚", "°"))
_CYRILLIC = str.maketrans("пнмсАВФКС", "pnmcAVFKC")
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+[.,]?\d*|[.,]\d+))"
    r"(?:(?:[eE]| ?[x×*·] ?10 ?(?:\^|\*\*) ?)(?P<exponent>[+-]?\d+))?",
    re.ASCII,
)


def parse_quantity(value: str | float, quantity: str) -> float:
    """A number with or without a unit, in the unit that diodebench uses for `quantity`.

    That is SI, except for energy (eV), area (cm²), length (cm), doping (cm⁻³) and temperature_rate (K/min).
    A bare number is in SI units (energy: eV); area, doping and temperature_rate need a unit.
    """
    name, example = quantity.replace("_", " "), _EXAMPLES[quantity]
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected {_a(name)}, such as {example}")
    if (isinstance(value, int) and abs(value) > 10**_MAX_LENGTH) or len(str(value)) > _MAX_LENGTH:
        raise InputError(f"this is too long to be {_a(name)}; write it like {example}")
    text = plain_text(str(value))
    if quantity == "time" and len(parts := re.split(r"(?<=[a-z]) ?(?=\d)(?<!\de)", text)) > 1:
        return _sum_of_times(parts, text)
    number = _NUMBER.match(text)
    if number is None:
        raise InputError(f"{text!r} is not {_a(name)}; write it like {example}")
    unit = _unit_of(text, text[number.end() :].strip(), quantity)
    exponent = int(number["exponent"] or 0) + unit.power
    result = float(f"{_with_point(number['digits'], text)}e{exponent}") * unit.factor
    if unit.offset:
        result = round(result + unit.offset, 10)
    if not math.isfinite(result):
        raise InputError(f"{text!r} is too large for {_a(name)}")
    if quantity == "temperature" and result <= 0:
        raise InputError(f"{text!r} is not above absolute zero; for Celsius write it like -40 °C")
    return result


def format_quantity(value: float, unit: str, *, digits: int = 6) -> str:
    """`format_quantity(0.01, "A")` is "10 mA". Only electrical units and seconds take a prefix."""
    power = 0
    if unit in ("V", "A", "F", "S", "W", "Hz", "Ω", "ohm", "s") and value and math.isfinite(value):
        decade = int(f"{value:.{digits - 1}e}".partition("e")[2])
        power = min(max(decade // 3 * 3, -15), 0 if unit == "s" else 12)
    prefix = next(prefix for prefix, its_power in PREFIX_POWERS.items() if its_power == power)
    rounded = float(f"{value / 10.0**power:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 3)}g} {prefix.replace('u', 'µ')}{unit}".rstrip()


def circle_area_cm2(diameter_cm: float) -> float:
    return math.pi / 4 * diameter_cm * diameter_cm


def find_unit(symbol: str, quantity: str, *, any_case: bool = False) -> Unit | None:
    """The unit of `quantity` that `symbol` spells, if any.

    Letter case is ignored, except for m and M. `any_case` ignores it there too if only one makes sense,
    for headers such as "CURRENT (MA)".
    """
    key = _unit_key(symbol)
    exact, folded = _units(quantity)
    if key in exact:
        return exact[key]
    candidates = folded.get(key.lower(), [])
    if any_case and candidates:
        return max(candidates, key=lambda unit: unit.power) if quantity == "frequency" else candidates[0]
    if key.lower() == "mhz" and key[0] == "m":
        return None  # "mhz" is unlikely to mean millihertz
    if key[:1] in ("m", "M") and not key.lower().startswith(("mi", "meg")):
        return next((unit for unit in candidates if unit.symbol[0] == key[0]), None)
    return candidates[0] if candidates else None


def plain_text(text: str) -> str:
    """Replaces typeset minus signs, superscripts, special spaces and full-width forms by plain ones."""
    if not text.isascii():
        text = re.sub(r"(?<=\d)[⁰¹²³⁴-⁹⁻⁺]+", lambda power: "^" + power[0], text)
        text = unicodedata.normalize("NFKC", text.translate(_SUPERSCRIPTS).translate(_LOOK_ALIKES))
    return " ".join(text.split())


def _unit_key(symbol: str) -> str:
    key = re.sub(r"[ ^{}]|\*\*|(?<=[a-z])-(?=[A-Za-z])|(?<=^sq)\.", "", plain_text(symbol))
    return re.sub("[μΜ]|мк", "u", re.sub("[Ωω]", "ohm", key)).translate(_CYRILLIC)


def _unit_of(text: str, symbol: str, quantity: str) -> Unit:
    name, example = quantity.replace("_", " "), _EXAMPLES[quantity]
    if not symbol:
        if quantity in _NEEDS_UNIT:
            raise InputError(f"{text!r} needs a unit; write the {name} like {example}")
        return Unit("m", 2) if quantity == "length" else Unit("")
    if unit := find_unit(symbol, quantity):
        return unit
    if symbol != "m" and (meant := find_unit(symbol, quantity, any_case=True)):
        raise InputError(f"{text!r} is unclear, since m is milli and M is mega; did you mean {meant.symbol}?")
    other = next((other for other in _EXAMPLES if find_unit(symbol, other)), None)
    if other and symbol != "m":
        raise InputError(
            f"{text!r} is {_a(other.replace('_', ' '))}, not {_a(name)}; write it like {example}"
        )
    raise InputError(
        f"{text!r} is not {_a(name)}: {symbol!r} is not one of its units; write it like {example}"
    )


def _with_point(digits: str, text: str) -> str:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        whole, fraction = digits.replace(",", ""), digits.replace(",", ".")
        raise InputError(f"{text!r} could mean {whole} or {fraction}; write one of those")
    return digits.replace(",", ".")


def _sum_of_times(parts: list[str], text: str) -> float:
    """Parses a duration of several parts, such as "1 h 30 min"."""
    if not all(re.fullmatch(r"[\d.]+ ?[a-z]+", part) for part in parts):
        raise InputError(f"{text!r} is not a time; write it like {_EXAMPLES['time']}")
    return sum(parse_quantity(part, "time") for part in parts)


def _a(name: str) -> str:
    return f"an {name}" if name[0] in "ae" else f"a {name}"


@cache
def _units(quantity: str) -> tuple[dict[str, Unit], dict[str, list[Unit]]]:
    """The quantity's units by exact spelling, and by lower-case spelling."""
    exact = {unit.symbol: unit for unit in _spellings(quantity)}
    folded: dict[str, list[Unit]] = {}
    for symbol, unit in exact.items():
        folded.setdefault(symbol.lower(), []).append(unit)
    return exact, folded


def _spellings(quantity: str) -> list[Unit]:
    match quantity:
        case "time":
            minutes = [Unit(name, factor=60) for name in ("min", "mins", "minute", "minutes")]
            hours = [Unit(name, factor=3600) for name in ("h", "hr", "hrs", "hour", "hours")]
            days = [Unit(name, factor=86400) for name in ("d", "day", "days")]
            return _prefixed(quantity) + minutes + hours + days
        case "resistance" | "frequency":
            return [*_prefixed(quantity), Unit("k", 3), Unit("M", 6)]
        case "temperature" | "temperature_difference":
            return _temperatures(absolute=quantity == "temperature")
        case "temperature_rate":
            return [
                Unit(f"{step.symbol}/{per}", step.power, step.factor * 60 / length_s)
                for step in _temperatures(absolute=False)
                for per, length_s in _SECONDS.items()
            ]
        case "voltage_rate" | "current_rate":
            return [
                Unit(f"{step.symbol}/{per}", step.power, 1 / length_s)
                for step in _prefixed(quantity.removesuffix("_rate"))
                for per, length_s in _SECONDS.items()
            ]
        case "length":
            metric = _LENGTH_POWERS | {"micron": -4, "microns": -4}
            inches = [Unit("in", factor=2.54), Unit("inch", factor=2.54), Unit("mil", -3, 2.54)]
            return [Unit(symbol, power) for symbol, power in metric.items()] + inches
        case "area":
            return _per_length(("{}2", "sq{}"), 2)
        case "doping":
            return _per_length(("{}-3", "/{}3", "1/{}3"), -3)
        case "fraction":
            return [Unit("%", -2), Unit("percent", -2), Unit("ppm", -6)]
        case "current_density" | "capacitance_density":
            return [
                Unit(top.symbol + area.symbol, top.power + area.power)
                for top in _prefixed(quantity.removesuffix("_density"))
                if len(top.symbol) <= 2
                for area in _per_length(("/{}2", "{}-2", ".{}-2", "·{}-2", "*{}-2", "{}2"), -2)
            ]
        case _:
            return _prefixed(quantity)


def _prefixed(quantity: str) -> list[Unit]:
    symbol, names, prefixes = _PREFIXED[quantity]
    units = [Unit(prefix + base, PREFIX_POWERS[prefix]) for prefix in prefixes for base in (symbol, *names)]
    spelled = [
        (_PREFIX_NAMES[prefix], PREFIX_POWERS[prefix]) for prefix in prefixes if prefix in _PREFIX_NAMES
    ]
    return units + [Unit(prefix + name, power) for prefix, power in spelled for name in (symbol, *names)]


def _per_length(patterns: tuple[str, ...], exponent: int) -> list[Unit]:
    return [
        Unit(pattern.format(symbol), power * exponent)
        for symbol, power in _LENGTH_POWERS.items()
        for pattern in patterns
    ]


def _temperatures(*, absolute: bool) -> list[Unit]:
    kelvin = [Unit(name) for name in ("K", "°K", "degK", "kelvin")] + [Unit("mK", -3)]
    celsius = ("°C", "C", "degC", "deg.C", "oC", "degreeC", "degreesC", "celsius")
    return [
        *kelvin,
        *(Unit(name, offset=ZERO_CELSIUS_K * absolute) for name in celsius),
        *(Unit(name, factor=5 / 9, offset=459.67 * 5 / 9 * absolute) for name in ("°F", "degF")),
    ]
