"""What the lines around a table say of the measurement: temperature, area, frequency, sample."""

import math
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from functools import lru_cache
from itertools import chain

from ...units import Unit, circle_area_cm2, find_unit, plain_text
from ..cells import Row, cell_text
from ..size_limits import MAX_NOTE_CHARACTERS, NEAREST_ROWS, TEXTS_KEPT
from .evidence import HEADER, HEADING, Statement, Topic, rounded
from .labels import column_unit
from .names import PROCESS_WORDS, area_in, degrees_in, frequency_in, temperature_in, without_doubts

# A unit beside a number is that number's, as in "Stop: 10 mA" or "Stop (mA): 10".
_LONE_UNIT = re.compile(
    r"(?<![\w/.])(?<!\d )(?<!\d [(\[])((?:[fpnuμm][AVF]|[fpnuμm]?[AF](?=/))(?:/[cmuμ]?m\^?2)?)(?![\w/])"
    r"(?![)\]\s:=,;\"]*[+-]?\.?\d)"
)
_OF_A_SETTING = re.compile(
    r"(?i)range|limit|complian|step|resolution|accuracy|noise|offset|start|stop|[ij]sc"
)


class _Rank(IntEnum):
    """How sure a statement is, among those of one header. The lowest is the surest."""

    KEYED = auto()  # "Temperature: 25 °C"
    NOMINAL = auto()  # "Set temperature: 25 °C"
    FREE_TEXT = auto()  # "Forward sweep at 25 °C"
    AMBIENT = auto()  # "Room temperature: 25 °C"


_Ranked = tuple[_Rank, Topic, object]
# The keys that take a number, and the quantity of its unit.
NUMERIC_KEYS = {"temperature": "temperature", "frequency": "frequency", "area": "area"}
NUMERIC_KEYS |= {"diameter": "length", "radius": "length"}
# A key is made of these words alone, so that "Anneal temperature" or "Temperature step" is not taken.
_OF_THE_DEVICE = (
    "sample|device|diode|dut|contact|junction|active|anode|electrode|pad|cell|effective|schottky|pixel"
)
_MEASURED = (
    rf"{_OF_THE_DEVICE}|measured|measurement|meas|actual|mean|average|avg|test|stage|chuck|substrate|of|at"
)
_NOMINAL = "set|setpoint|point|target|nominal|start|initial|cryostat|bath|sensor|plate|ambient|room"
_KEYS = {
    "temperature": (r"t|temp|temperatur[ea]?|température|温度|температура", f"{_MEASURED}|{_NOMINAL}|[abj]"),
    "area": (r"area|a|s|fläche|surface|面积", f"{_OF_THE_DEVICE}|of"),
    "diameter": (r"diameter|dia|diam|durchmesser", f"{_OF_THE_DEVICE}|of|dot"),
    "radius": ("radius", f"{_OF_THE_DEVICE}|of|dot"),
    "frequency": (r"f|freq|frequency|frequenz", "test|ac|measurement|signal|lcr"),
    "sample": ("sample|device|diode|dut", "name|id"),
    "material": ("material|semiconductor", "name"),
}
# Serial numbers and part names end in C or K too, so prose must set a temperature off.
_IN_PROSE = re.compile(
    r"(?:^|[\s_=@(\[,;:T])-?\d[\d.,p]*"
    r"(?: ?(?:K|[Kk]elvin|° ?[Cc]|(?i:(?:deg(?:rees?)?|grad) ?c(?:elsius)?|celsius)|C)| [kc])(?![^\W_]|-)"
)
_NOT_OF_THE_DIODE = re.compile(
    r"(?i)\b(?:load|lot|batch|resistor|beam|spot|dose|fluence|mobility|piece|mask|aperture)\b"
)
_MAY_BE_A_KEY = re.compile(r"(?i)temp|area|diam|radius|freq|(?<![a-z])(?-i:T)(?![a-z])")
_LIKE_A_VALUE = re.compile(r"(?:[Tt](?:emp)? ?)?(?:[<>=~≈≤≥]+|[a-z.]+ )? ?[+-]?\.?\d.{0,20}")
# "T2 = 300" and "T2, 300" are not 2 K.
_NUMBERED_KEY = re.compile(r"(?<![^\W_])(T|[Tt]emp(?:erature)?)(?:[ _]?\d(?= ?[=:])|_?\d(?=[,; ]+-?\d))")
_LARGEST_AREA_CM2 = 1e3
_VALUE = r"[+-]?(?:\d{1,3}(?: \d{3})+(?!\d)|\d+(?:[.,]\d+)?|\.\d+)(?:(?:[eE]| ?[x×*] ?10\^)[+-]?\d+)?"
_UNIT = r"°? ?(?:deg(?:rees?)?\.? ?|sq\.? )?[^\W\d_]+(?:\^?2)?"
_LONE_VALUE = re.compile(rf"[<>~≈≤≥]? ?{_VALUE} ?(?:{_UNIT})?")
_AROUND_A_KEY = "#%!:;, \t\r"
_PAIR = re.compile(
    rf"(?P<key>[^\W\d][^\d:=,;|]*?(?:m\^?2[)\]]?)?)[ :=.,;\"]*(?P<number>{_VALUE})(?![\d/:]|[.-]\d)"
    r"(?: ?(?:±|\+/?-) ?[\d.]+)?[ ,;]*[(\[]?"
    rf"(?P<unit>{_UNIT}(?!\w| ?[:=]|[(\[][^)\]]*[)\]] ?[:=]))?"
)
# A tab, or the wide gap between one setting's value and the next key.
_CELL_GAP = re.compile(r"\t+|(?<=[^\s:=#%])  +(?=[^\W\d][^:=]{0,30}[:=])")
_NEXT_SETTING = re.compile(r"[;,|] ?(?=[^\W\d][\w ]*(?:[(\[][^)\]]*[)\]] ?)?(?:[:=]|[;,] ?[+-]?\.?\d))")
_SIDES = re.compile(
    r"(?i)(area\W{0,4})(\d{1,6}(?:\.\d+)?) ?(?:[cmuμ]m)? ?[x×*] ?"
    r"(?!10\^)(\d{1,6}(?:\.\d+)?) ?([cmuμ]m)(?:\^?2)?"
)


def read_notes(rows: Sequence[Row], origin: str = HEADER) -> tuple[Statement, ...]:
    """What these rows state, the surest first: by `_Rank`, and then the later line before the earlier."""
    return _read_lines(tuple(_lines(rows)), origin) if rows else ()


def read_remark(text: str, origin: str = HEADING) -> tuple[Statement, ...]:
    """What a column's heading or a sheet's name states."""
    return read_notes([Row(0, [text])], origin) if re.search(r"\d", text) else ()


@lru_cache
def _read_lines(lines: tuple[str, ...], origin: str) -> tuple[Statement, ...]:
    """Of equally sure statements the last counts, since it is nearest to the table. There are two exceptions.

    A notice quotes the first vague value. Free text begins with the diode's area and frequency, and may
    go on to those of a pad or a correction.
    """
    found = []
    for place, (rank, topic, value) in enumerate(chain.from_iterable(map(_read_line, lines))):
        first_counts = topic.startswith("vague") or (
            rank is _Rank.FREE_TEXT and topic in ("area", "frequency")
        )
        found.append((rank, place if first_counts else -place - 1, Statement(topic, value, origin)))
    return tuple(said for *_, said in sorted(found) if said.value is not None)


def _lines(rows: Sequence[Row]) -> Iterator[str]:
    """The rows as lines of text. A key that stands above its value gives a further line "key: value"."""
    for row, following in zip(rows, [*rows[1:], None], strict=False):
        if row.text == "":
            continue
        cells = [cell_text(cell) for cell in row.cells]
        if following and cells and len(cells) == len(following.cells) and _heads(row, following):
            yield from (
                f"{key}: {cell_text(value)}" for key, value in zip(cells, following.cells, strict=True)
            )
        elif following and row.text and following.text and _is_key_over_value(row.text, following.text):
            yield plain_text(f"{row.text.strip(_AROUND_A_KEY)}: {following.text.strip(_AROUND_A_KEY)}")
        line = row.text if row.text is not None else "\t".join(cells)
        line = plain_text(_CELL_GAP.sub("; ", line[:MAX_NOTE_CHARACTERS].strip())).strip('#%!/*;," ')
        if line:
            yield line


def _heads(row: Row, following: Row) -> bool:
    """Whether a row of keys stands over a row of their values."""
    numbers = sum(not isinstance(cell, str) for cell in following.cells)
    is_words = all(isinstance(cell, str) and cell for cell in row.cells)
    if is_words and len(row.cells) > 1 and (numbers >= 2 or not isinstance(following.cells[0], str)):
        return True
    # One key is enough where it is known and its value is like one, as "Temp" over "25" or "T>25".
    if row.text is not None and not _MAY_BE_A_KEY.search(row.text):
        return False
    pairs = list(zip(row.cells, map(cell_text, following.cells), strict=True))
    if all(isinstance(key, str) for key, _ in pairs) and not any(_is_long_key(value) for _, value in pairs):
        return any(_LIKE_A_VALUE.fullmatch(value) and _is_long_key(cell_text(key)) for key, value in pairs)
    return False


def _is_key_over_value(line: str, following: str) -> bool:
    """Whether a key stands on the line above its value, as ":temperature [C]" above "-20.0"."""
    key, value = (text[:MAX_NOTE_CHARACTERS].strip(_AROUND_A_KEY) for text in (line, following))
    return _is_long_key(key) and _LONE_VALUE.fullmatch(value) is not None


@lru_cache(maxsize=TEXTS_KEPT)
def _is_long_key(text: str) -> bool:
    """Whether the text is clearly a key. A single letter needs its unit: "A" and "t" head many things."""
    if not _MAY_BE_A_KEY.search(text) or re.search(r"(?<!m)(?<!m\^)\d", text):
        return False
    return _key(plain_text(text), "")[0] in NUMERIC_KEYS


def _read_line(line: str) -> Iterator[_Ranked]:
    """The statements of one line. It is read as free text only if it has no key with a value."""
    line = _SIDES.sub(_as_area, line)
    # "Annealed at 400 C, measured at 300 K"
    line = re.sub(rf"(?i)(?<![^,;])[^,;]*(?:{PROCESS_WORDS})[^,;]*[,;] ?(?=meas)", "", line)
    line, doubts = without_doubts(_NUMBERED_KEY.sub(r"\1", line))
    is_about_a_process = re.search(PROCESS_WORDS, line, re.IGNORECASE)
    if doubts and not is_about_a_process:
        yield _Rank.KEYED, "vague temperature", doubts[0]
    for part in _NEXT_SETTING.split(line):
        yield from _read_words(part)
    keyed = [ranked for pair in _pairs(line) for ranked in _read_pair(pair)]
    yield from keyed
    is_of_a_setting = re.search(r"(?i)temp\w* (?:step|tol|range|rate|lim)|±", line)
    if not (keyed or is_about_a_process or is_of_a_setting or _NOT_OF_THE_DIODE.search(line)):
        yield from _read_free_text(line)


def _read_free_text(line: str) -> Iterator[_Ranked]:
    if setpoint := re.fullmatch(r"(?i)set ?point[ :=;,]+(\S+ ?°?[KC])", line):
        yield _Rank.NOMINAL, "temperature", temperature_in(setpoint[1])
    setting = re.match(r"([^:=;,]*)[:=;,] ?[+-]?[\d.]+ ?\S*$", line)
    if setting and re.search(r"[^\W\d_]{2}", setting[1]) and not re.search(r"(?i)\d|iv|cv", setting[1]):
        return  # the value of some other setting, such as "Series resistor: 1 K"
    if _IN_PROSE.search(line):
        yield _Rank.FREE_TEXT, "temperature", temperature_in(line)
    else:
        yield _Rank.FREE_TEXT, "degrees", degrees_in(line)
    yield _Rank.FREE_TEXT, "frequency", frequency_in(line)
    if (area_cm2 := area_in(line)) and area_cm2 < _LARGEST_AREA_CM2 and "wafer" not in line.lower():
        yield _Rank.FREE_TEXT, "area", area_cm2


def _pairs(line: str) -> Iterator[re.Match[str]]:
    """Each key with its number and unit. The word after a number is not a unit if it begins a known key.

    It stays one if it is a unit of the key's quantity, or stands in the number's own cell as in "10 A".
    """
    position = 0
    while pair := _PAIR.search(line, position):
        following = _PAIR.match(line, pair.start("unit")) if pair["unit"] else None
        if following and _key(following["key"], "")[0]:
            quantity = NUMERIC_KEYS.get(_key(pair["key"], "")[0] or "")
            is_own_cell = not re.search("[,;]", line[pair.end("number") : pair.start("unit")])
            fitting = [quantity] if quantity else ["current", "time", "capacitance"] * is_own_cell
            if not any(find_unit(pair["unit"], each, any_case=bool(quantity)) for each in fitting):
                pair = _PAIR.match(line, pair.start(), pair.start("unit")) or pair
        yield pair
        position = pair.end()


def _as_area(sides: re.Match[str]) -> str:
    return f"{sides[1]}{float(sides[2]) * float(sides[3]):g} {sides[4]}2"


def _read_words(part: str) -> Iterator[_Ranked]:
    """The statements whose value is a word: the sample, the material, and that the data are simulated."""
    if re.match(r"(?i)simulated(?: data| bench)?(?:$|[.:,;= ]+(?!false|no\b|0|[ :=]))", part):
        yield _Rank.KEYED, "simulated", True
    pair = re.fullmatch(r"([\w ]{3,30}?) ?[:=,;][ \"]*([^,;\"]{1,100})[,;\" ]*", part)
    if pair and (name := _key(pair[1], "")[0]) in ("sample", "material"):
        yield _Rank.KEYED, name, pair[2].strip()


@lru_cache(maxsize=TEXTS_KEPT)
def _key(text: str, before: str) -> tuple[str | None, str | None, bool]:
    """What a key names, the unit that it carries, and whether the value is only nominal.

    `before` is the character in front of it.
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    text = re.sub(r"^ ?T(?=(?:set|meas|sample|stage|chuck|j|a)\b)", "T ", text)
    text = re.sub(r"(?i)\bsq\.? ", "sq", text)
    words = re.findall(r"°? ?[^\W\d_]+(?:\^?2)?", re.sub(r"(?i)deg(?:rees?)?[ ._]*|° ", "°", text))
    words = [word.strip() for word in words if word.strip().lower() != "in"]
    if before.endswith(tuple("0123456789")) and text[:1].isalpha():
        return None, None, False
    if re.match(r"[^(\[]*[)\]]", text) and before.endswith(("(", "[")):  # the unit of another key
        return None, None, False
    for name, (nouns, adjectives) in _KEYS.items():
        has_unit = name in NUMERIC_KEYS and len(words) > 1
        unit = words[-1] if has_unit and find_unit(words[-1], NUMERIC_KEYS[name], any_case=True) else None
        lowered = [word.lower() for word in (words[:-1] if unit else words)]
        rest = [word for word in lowered if not re.fullmatch(nouns, word)]
        if len(rest) < len(lowered) and all(re.fullmatch(adjectives, word) for word in rest):
            return name, unit, any(re.fullmatch(_NOMINAL, word) for word in rest)
    return None, None, False


def _read_pair(pair: re.Match[str]) -> Iterator[_Ranked]:
    """The statement of a key with its number, unless the key is unknown or the number begins a list."""
    line, key = pair.string, pair["key"].strip()
    name, key_unit, is_nominal = _key(pair["key"], line[: pair.start()][-1:])
    after = line[pair.end("number") :].lstrip(" K°C")
    if name not in NUMERIC_KEYS or re.match(r" ?(?:to |-|\.\.|…|[,;] ?\d+(?:\.\d+)? ?°?[KC]\b)", after):
        return
    symbols = ("°F" if symbol == "F" else symbol for symbol in (pair["unit"], key_unit) if symbol)
    unit = next(
        filter(None, (find_unit(symbol, NUMERIC_KEYS[name], any_case=True) for symbol in symbols)), None
    )
    number = float(re.sub(r"[x×*]10\^", "e", pair["number"].replace(" ", "").replace(",", ".")))
    is_unclear = re.fullmatch(r"[1-9]\d{0,2},\d{3}", pair["number"])  # 10,000 may be 10.000
    rank = (
        _Rank.AMBIENT if re.search(r"(?i)ambient|room", key) else _Rank.NOMINAL if is_nominal else _Rank.KEYED
    )
    if name == "temperature":
        is_other = not unit and (key == "t" or find_unit(pair["unit"] or "", "time"))
    elif name == "frequency":
        is_other = is_unclear or (pair["unit"] and not unit)
    else:
        is_other, unit = not unit and len(key) == 1, None if is_unclear or re.search("[<>≤≥]", key) else unit
    for said in () if is_other else stated_number(name, number, unit, pair[0].strip(), ""):
        yield rank, said.topic, said.value


def stated_number(key: str, number: float, unit: Unit | None, text: str, origin: str) -> Iterator[Statement]:
    """What a number under one of `NUMERIC_KEYS` states, if it is a possible one. `text` is as written."""
    value = unit.convert(number) if unit else number
    if not unit and key != "frequency":
        topic, value = ("bare temperature", value) if key == "temperature" else ("vague area", text)
        yield Statement(topic, value, origin)
    elif 0 < value < math.inf and key in ("temperature", "frequency"):
        yield Statement(key, rounded(value), origin)
    elif 0 < value < math.inf:
        area_cm2 = value if key == "area" else circle_area_cm2(value * (2 if key == "radius" else 1))
        yield Statement("area", area_cm2, origin)


def noted_units(rows: Sequence[Row], quantity: str) -> dict[str, tuple[Unit, bool]]:
    """The units of this quantity, other than the SI one, that the rows above a table name, by symbol."""
    symbols = []
    for row in rows[-NEAREST_ROWS:]:
        line = plain_text((row.text or "; ".join(map(cell_text, row.cells)))[:MAX_NOTE_CHARACTERS])
        if not _OF_A_SETTING.search(line) and not re.search(r"\d[,;] ?\S+$", line):
            symbols += _LONE_UNIT.findall(line)
    return {symbol: unit for symbol in symbols if (unit := column_unit(symbol, quantity))}
