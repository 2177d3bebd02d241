"""Cells and rows: what every file format is turned into before tables are looked for."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import islice
from typing import Literal, NamedTuple

from ..curve import FloatArray
from ..units import plain_text
from .options import AmbiguousFile

Cell = float | str
Decimal = Literal["point", "comma", "either"]
MAX_CELL_CHARACTERS = 300
MIN_ROWS = 3  # of a table
_MOST_LISTED = 5


class Suffixed(float):
    """A number that carries its own unit or prefix, as in "1.2 mA" or "30n"."""

    __slots__ = ("suffix",)
    suffix: str


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    text: str | None = None  # the line as written, where the file has lines
    comment: bool = False


class Block(NamedTuple):
    """Rows of nothing but numbers that directly follow such a row."""

    line: int
    numbers: FloatArray


UNIT_IN_A_CELL = (
    r"[fpnuµμmk]?(?:[VAF](?:DC|dc)?|[AF]/[cm]?m\^?[2²]|[Vv]olts?|[Aa]mp(?:ere)?s?)|[pnuµμm][av]|v"
    r"|(?:[Mm]illi|[Mm]icro|[Nn]ano|[Pp]ico)(?:volt|amp|ampere|farad)s?"
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*)"
    r"(?:(?: ?[eEdD]| ?[x×*·] ?10 ?\^ ?)(?P<exponent>[+-]?\d+))?"
    r"(?: ?(?:±|\+/?-) ?[\d.,]+(?:[eE][+-]?\d+)?|\(\d+\))?"
    rf"(?: ?(?P<suffix>{UNIT_IN_A_CELL}|[fpnuμm]))?(?: ?#.*)?",
    re.ASCII,
)
# A spreadsheet's (0.5) or 0.5-. A whole number in brackets, as in (2), only numbers a column or a row.
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d+[.,eE][^()]*)\)|(\d.*\d|\d)-")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_MISSING = re.compile(
    r"[-*?_.]+|#.*|n/?a|null|none|o\.?l\.?|ov(?:er|f|r|l).*|err.*|[+-]?1\.#.*|[+-]?∞", re.IGNORECASE
)


def cell_parser(decimal: Decimal) -> Callable[[str], Cell]:
    """A function that gives a cell's number, or else its trimmed text."""

    def parse(text: str) -> Cell:
        if "_" not in text and not (decimal == "comma" and "." in text):
            try:
                return float(text if decimal == "point" else text.replace(",", "."))
            except ValueError:
                pass
        return _unusual_cell(text, decimal)

    return parse


def decimal_mark(texts: Iterable[str], given: Decimal | None = None) -> Decimal:
    """The decimal mark that these cells prove, or else the one given. "1,234" alone proves nothing."""
    proven: set[str] = set()
    doubtful = None
    for text in texts:
        number = _NUMBER.fullmatch(_trimmed(text))
        marks = re.findall("[.,]", number["digits"]) if number else []
        if not number or not marks or marks.count(marks[-1]) > 1:
            continue
        if number["exponent"] or not _GROUPED[marks[-1]].fullmatch(number["digits"]):
            proven.add(marks[-1])
        elif marks == [","]:
            doubtful = number["digits"]
    if given and len(proven) != 1:
        return given
    if doubtful and not proven:
        raise AmbiguousFile(
            f"{doubtful} could be {doubtful.replace(',', '.')} or {doubtful.replace(',', '')}; "
            "give --decimal comma or --decimal point",
            {"--decimal": ("comma", "point")},
        )
    return "either" if len(proven) == 2 else "comma" if proven == {","} else "point"


def count_numbers(cells: list[Cell]) -> int:
    return len([cell for cell in cells if type(cell) is not str])


def is_missing(text: str) -> bool:
    """Whether this is what programs write where a reading should have been."""
    return _MISSING.fullmatch(text) is not None


def cell_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.12g} {cell.suffix}" if isinstance(cell, Suffixed) else f"{cell:.12g}"


def listed(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in islice(items, most + 1)]
    return ", ".join(texts[:most]) + " …" * (len(texts) > most)


def _trimmed(text: str) -> str:
    text = plain_text(text[:MAX_CELL_CHARACTERS]).replace("\u200b", "")
    return text.removeprefix('="').strip("\"' ")


@lru_cache
def _unusual_cell(text: str, decimal: Decimal) -> Cell:
    """Parses a cell that `float` cannot: a word, or a number with a unit, marks or an error bar."""
    if text.isascii() and text.isalpha():  # a word, as most are
        return text[:MAX_CELL_CHARACTERS]
    trimmed = _trimmed(text)
    negative = _ACCOUNTING_NEGATIVE.fullmatch(trimmed)
    number = _NUMBER.fullmatch(f"-{negative[1] or negative[2]}" if negative else trimmed)
    digits = _with_point(number["digits"], decimal) if number else None
    if number is None or digits is None:
        return trimmed
    value = float(f"{number['sign']}{digits}e{number['exponent'] or 0}")
    if not number["suffix"]:
        return value
    suffixed = Suffixed(value)
    suffixed.suffix = number["suffix"]
    return suffixed


def _with_point(digits: str, decimal: Decimal) -> str | None:
    """Without marks between thousands, and with a decimal point. None for a date or a version."""
    digits = re.sub("[ '’]", "", digits)
    marks = re.findall("[.,]", digits)
    if not marks:
        return digits
    last = marks[-1]
    if last == {"point": ",", "comma": "."}.get(decimal) and _GROUPED[last].fullmatch(digits):
        return digits.replace(last, "")
    whole, _, fraction = digits.rpartition(last)
    if len(marks) > 1 and (marks[0] == last or not _GROUPED[marks[0]].fullmatch(whole)):
        return None
    if last == "," and not fraction:
        return None
    return f"{re.sub('[.,]', '', whole)}.{fraction}"
