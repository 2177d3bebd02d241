"""Text to rows: finds the delimiter and the decimal mark, and reads plain stretches in bulk."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...curve import FloatArray
from ..cells import (
    MAX_CELL_CHARACTERS,
    MIN_ROWS,
    UNIT_IN_A_CELL,
    Block,
    Decimal,
    Row,
    cell_parser,
    count_numbers,
    decimal_mark,
)
from ..options import ReadOptions
from ..size_limits import MAX_COLUMNS, MAX_LINE_CHARACTERS, require_at_most
from .salvage import join_quoted_headings

# In order of preference where two fit equally well. A space stands for any run of blanks.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma and space": ", ", "comma": ",", "bar": "|", "space": " "}
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!)+\s*")
_PLAIN_NUMBER = r" *[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)? *"
_PLAIN_LINE = re.compile(rf"(?=.*\.){_PLAIN_NUMBER}([,;\t]){_PLAIN_NUMBER}(?:\1{_PLAIN_NUMBER})*", re.ASCII)
_UNIT_APART = re.compile(rf"(?<=[\d.]) (?=(?:{UNIT_IN_A_CELL})(?!\S))")
_OPENS_WITH_NUMBER = re.compile(r"\s*[+−-]?\.?\d")
_TWO_NUMBERS = re.compile(r"\d(?: ?\w?[VAF])?[\s;,|]+[+-]?\d")
_BULK_LINES = 4096
_SAMPLE_LINES = 80


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: Decimal

    def __str__(self) -> str:
        name = next(name for name, delimiter in DELIMITERS.items() if delimiter == self.delimiter)
        marks = "points and commas" if self.decimal == "either" else self.decimal
        return f"{name}-separated text, decimal {marks}"


def split_lines(text: str) -> list[str]:
    lines = text.split("\n")
    if len(text) > MAX_LINE_CHARACTERS:
        require_at_most(max(map(len, lines)), MAX_LINE_CHARACTERS, "characters in a line")
    if '"' in text:
        join_quoted_headings(lines)
    if _ends_in_cut_number(lines):
        lines[-1] += " (cut off)"
    while lines and not lines[-1]:
        lines.pop()
    return lines


def find_dialect(lines: list[str], options: ReadOptions) -> Dialect | None:
    """The delimiter under which most of the text is numbers. None if there is no such thing."""
    if lines and not options.delimiter and not options.decimal:
        probes = [_PLAIN_LINE.fullmatch(lines[len(lines) * part // 4]) for part in (1, 2, 3)]
        if len(found := {probe and probe[1] for probe in probes}) == 1 and (delimiter := found.pop()):
            return Dialect(delimiter, "point")
    candidates = [DELIMITERS[options.delimiter]] if options.delimiter else list(DELIMITERS.values())
    for size in (_SAMPLE_LINES, _BULK_LINES):
        sample = _sample(lines, size)
        scores = [_score(sample, delimiter) for delimiter in candidates]
        if max(scores) >= MIN_ROWS or (max(scores) > 0 and size > _SAMPLE_LINES):
            delimiter = candidates[scores.index(max(scores))]
            return Dialect(delimiter, _decimal(sample, delimiter, options.decimal))
    return None


def text_rows(lines: list[str], dialect: Dialect, first_line: int = 1) -> Iterator[Row | Block]:
    """The lines as rows of cells. After a row of numbers, further such lines are read in bulk."""
    parse = cell_parser(dialect.decimal)
    position = next_attempt = 0
    # Between spaces, "0.1 V  2 mA" is two cells, unless the header gives the units columns of their own.
    joins_units = dialect.delimiter == " " and not re.search(
        r"(?i)\S\s+units?\s+\S+\s+units?", "\n".join(lines[:_SAMPLE_LINES])
    )
    while position < len(lines):
        line = lines[position]
        position += 1
        is_joined = joins_units and _OPENS_WITH_NUMBER.match(line)
        texts = split_cells(
            _UNIT_APART.sub("", " ".join(line.split())) if is_joined else line, dialect.delimiter
        )
        require_at_most(len(texts), MAX_COLUMNS, "columns")
        cells = [parse(text) for text in texts]
        comment = bool(cells) and type(cells[0]) is str and COMMENT.match(line) is not None
        yield Row(position - 1 + first_line, cells, line, comment)
        if position >= next_attempt and len(cells) >= 2 and all(type(cell) is float for cell in cells):
            while (numbers := _bulk(lines, position, dialect, len(cells))) is not None:
                yield Block(position + first_line, numbers)
                position += len(numbers)
            next_attempt = position + _BULK_LINES


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' in line and len(delimiter) == 1:
        try:
            line = " ".join(line.split()) if delimiter == " " else line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        # A spreadsheet that did not know the delimiter puts each whole line in quotes.
        return cells[0].split(delimiter) if len(cells) == 1 else cells
    return line.split() if delimiter == " " else line.split(delimiter)


def _bulk(lines: list[str], start: int, dialect: Dialect, width: int) -> FloatArray | None:
    """The next lines as an array, or None unless each holds `width` plain numbers."""
    lines = lines[start : start + _BULK_LINES]
    if len(lines) < 2 or not lines[0].strip():
        return None
    if dialect.decimal != "point":
        joined = "\n".join(lines)
        if "," in dialect.delimiter or "." in joined:
            return None
        lines = joined.replace(",", ".").split("\n")
    try:
        delimiter = None if dialect.delimiter == " " else dialect.delimiter[0]
        numbers = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return numbers if numbers.shape == (len(lines), width) else None


def _sample(lines: list[str], size: int) -> list[str]:
    """Short runs of lines from all through the file, so that no period in it can hide the data."""
    if len(lines) > size:
        starts = np.linspace(0, len(lines) - 4, size // 4).astype(int)
        lines = [line for start in starts for line in lines[start : start + 4]]
    return [line[:2000] for line in lines if not COMMENT.match(line) and re.search(r"\d\D+\d", line)]


def _score(sample: list[str], delimiter: str) -> float:
    """How many lines' worth of numbers the delimiter finds. A wrong one leaves numbers stuck together."""
    if delimiter == ", " and not _has_commas_of_two_kinds("\n".join(sample)):
        return 0.0
    parse = cell_parser("either")
    score = 0.0
    for line in sample:
        if delimiter != " " and delimiter not in line:
            continue
        cells = [cell for text in split_cells(line, delimiter) if (cell := parse(text)) != ""]
        numbers = count_numbers(cells)
        if numbers >= 2:
            stuck = sum(isinstance(cell, str) and bool(_TWO_NUMBERS.search(cell)) for cell in cells)
            loose = delimiter == " " and any(cell in (",", ";", "|") for cell in cells)
            score += numbers / (numbers + stuck + loose)
    return score


def _has_commas_of_two_kinds(text: str) -> bool:
    """Whether commas are both delimiter and decimal mark, as in "0,1, 2,5"."""
    return re.search(r"\d,\d", text) is not None and re.search(r"\d\.\d", text) is None


def _decimal(sample: list[str], delimiter: str, given: Decimal | None) -> Decimal:
    parse = cell_parser("either")
    rows = [split_cells(line, delimiter) for line in sample]
    data = (row for row in rows if count_numbers([parse(text) for text in row]) >= 2)
    return decimal_mark((text for row in data for text in row), given)


def _ends_in_cut_number(lines: list[str]) -> bool:
    """Whether the file ends inside a number: 1.23E-05 cut to 1.23 would pass for a reading."""
    *before, last = (line[-MAX_CELL_CHARACTERS:] for line in lines[-4:])
    if len(lines) < 5 or not all(re.search(r"\d[eE]-0*(?:[3-9]|[1-9]\d+)$", line) for line in before):
        return False
    has_lost_its_exponent = re.search(r"[\s,;][+-]?[1-9]\.?\d*$", last) and not re.search(
        r"(?:^|[\s;])[+-]?0,\d+$", last
    )
    return bool(has_lost_its_exponent or re.search(r"\d[eE]-0*[01]$", last))
