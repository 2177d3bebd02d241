"""Which of the rows above a table name its columns, and what they say of each."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, islice, repeat

from ..cells import MAX_CELL_CHARACTERS, Row, cell_text, count_numbers, is_missing
from ..formats.delimited import COMMENT, split_cells
from ..metadata.labels import RESPONSES, Label, column_unit, names_a_curve, parse_label, with_unit
from ..size_limits import NEAREST_ROWS

_LONGEST_HEADER = 20_000  # characters
_TITLE = re.compile(
    r"(?i)(?:current|capacitance|density|\b[icj])\s*(?:\([^)]*\))?\s*(?:vs\.?|versus|against)\s*(?:volt|bias|v\b)"
    r"|(?:voltage|\bv)\s*(?:\([^)]*\))?\s*(?:vs\.?|versus)\s*(?:current|capacitance|[icj]\b)"
    r"|(?:current|capacitance) ?[-–] ?voltage|voltage ?[-–] ?current"
)
_LISTED_COLUMN = re.compile(r"(?i)\W*(?:col(?:umn)?|label|field)[ _#]*(\d{1,3})\s*[:=.)-]\s*(.{1,200})")
_SETTING = re.compile(r"= ?[+-]?\d")
_RULE = re.compile(r"[-=_*~+|:#\s]*")


@dataclass(frozen=True)
class Header:
    labels: list[Label] = field(default_factory=list)  # empty for a table without a header
    remarks: list[list[str]] = field(default_factory=list)  # further rows with a word on single columns
    line: int | None = None

    @property
    def width(self) -> int:
        return len(self.labels)


def find_header(above: list[Row], first: Row, delimiter: str | None) -> Header:
    """Finds the names and units of the columns above `first`, the table's first row of data.

    The names are in the row that `_naming_row` finds. Units may stand under them, or above in a row "Units".
    """
    rows = _nearest(above)
    index = _naming_row(rows, first, delimiter)
    names = [] if index is None else _aligned(rows[index], first, delimiter)
    labels = [] if names_a_curve(_labels(names)) else _listed_labels(above)
    if names_a_curve(labels) and len(labels) == len(first.cells):
        return Header(labels, [], above[-1].line)
    if index is None:
        return Header()
    under = [_aligned(row, first, delimiter) for row in rows[index + 1 :]]
    upper = _aligned(rows[index - 1], first, delimiter) if index > 0 else []
    if _are_units_under(names, upper):
        index, names, under = index - 1, upper, [names, *under]
    labels = _labels(names)
    over = [_aligned(row, first, delimiter) for row in rows[max(index - 3, 0) : index]]
    for cells in [*under, *(cells for cells in over if cells and re.match(r"(?i)units?\b", cells[0]))]:
        labels = list(map(_with_unit_under, labels, chain(cells, repeat(""))))
    labels = _spread_merged(labels, under)
    return Header(labels, [cells for cells in [*under, *reversed(over)] if cells], rows[index].line)


def starts_table(between: list[Row], row: Row, delimiter: str | None) -> bool:
    """Whether the rows between two rows of data hold a header, and not just a remark."""
    for note in _nearest(between):
        if count_numbers(note.cells) > 1:
            continue
        names = _aligned(note, row, delimiter)
        labels = [parse_label(name) for name in names if name and not is_missing(name)]
        if names_a_curve(labels):
            return True
        if note.text and delimiter and delimiter not in note.text and _SETTING.search(note.text):
            continue  # the title of the next sweep, such as "Temp=25  (Run: 2/3)"
        if len(labels) >= count_numbers(row.cells) and not note.comment and not count_numbers(note.cells):
            is_prose = delimiter == " " and not any(label.unit for label in labels)
            if not is_prose or all(label.quantity for label in labels):
                return True
    return False


def _labels(names: list[str]) -> list[Label]:
    """The headings' labels. A start that all share, such as the sample's name, may hide what they mean."""
    labels = [parse_label(name) for name in names]
    if names_a_curve(labels):
        return labels
    shared = re.sub(r"[^\W_]*$", "", os.path.commonprefix(list(filter(None, names))))  # noqa: RUF071 (not paths)
    shorter = [replace(parse_label(name.removeprefix(shared)), text=name) for name in names]
    return shorter if names_a_curve(shorter) else labels


def _listed_labels(above: list[Row]) -> list[Label]:
    """The labels of columns that are described one to a line, as in "# Column 1: Voltage (V)"."""
    lines = (_LISTED_COLUMN.match(row.text or "") for row in above)
    names = {int(line[1]): line[2] for line in lines if line}
    return [parse_label(names[number]) for number in sorted(names)]


def _nearest(rows: list[Row]) -> list[Row]:
    """The rows in which a header may be. Rows of data that lack a reading do not push it out of reach."""
    return list(islice(filter(_may_be_a_header, reversed(rows)), NEAREST_ROWS))[::-1]


def _may_be_a_header(row: Row) -> bool:
    words = [cell for cell in row.cells if isinstance(cell, str)]
    if all(not word or is_missing(word) for word in words):
        return count_numbers(row.cells) > 1 and isinstance(row.cells[0], str)  # a wide table's numbers
    return len(words) < len(row.cells) or not all(map(_RULE.fullmatch, words))


def _naming_row(rows: list[Row], first: Row, delimiter: str | None) -> int | None:
    """The nearest row that names a curve; failing that, one with a word over each column of numbers."""
    fallback = None
    for index in reversed(range(len(rows))):
        names = _aligned(rows[index], first, delimiter)
        over_numbers = [label for label, cell in zip(_labels(names), first.cells, strict=False) if cell != ""]
        if names_a_curve(over_numbers):
            return index
        known = any(label.quantity for label in over_numbers)
        is_setting = len([name for name in names if name]) == 2 and count_numbers(rows[index].cells) == 1
        is_full = sum(map(bool, names)) >= max(2, count_numbers(first.cells) - 1)
        is_wide = len(names) > 2 and all(name.lstrip("-")[:1].isdigit() for name in names[1:])
        is_prose = not known and not is_wide and (delimiter == " " or rows[index].comment)
        if fallback is None and index >= len(rows) - 2 and is_full and not is_setting and not is_prose:
            fallback = index
    return fallback


def _aligned(row: Row, first: Row, delimiter: str | None) -> list[str]:
    """The row's cells over the table's columns; none if it cannot be cut to fit them."""
    width = len(first.cells) - (first.cells[-1] == "")  # a row may end with its delimiter
    if row.text is None or delimiter is None:
        return [cell_text(cell) for cell in row.cells]
    return list(_cut_to_fit(row.text[:_LONGEST_HEADER], delimiter, width))


@lru_cache
def _cut_to_fit(line: str, delimiter: str, width: int) -> tuple[str, ...]:
    """Splits a header line into `width` cells. It often has another delimiter than the data."""
    bare = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
    own = _tidy(split_cells(bare if delimiter == " " else line, delimiter))
    if _TITLE.search(line):
        others = [parse_label(cell) for cell in own if delimiter != " " and not _TITLE.search(cell)]
        if not names_a_curve(others):
            return ()
    if delimiter != " " and len(own) > 1:
        stripped = _tidy(split_cells(bare.lstrip(), delimiter))
        return stripped if len(stripped) == width < len(own) else own
    bare = bare.strip()
    by_gaps = [re.split(pattern, bare) for pattern in (r"\t+", r"\s{2,}|\t", ";", ",")]
    by_words = [
        re.split(r"(?<=[)\]])\s+(?![(\[])", bare),
        re.split(r"(?<![/,])(?<! in)\s+(?![(\[/]|in )", bare),
        list(own),
        line.split(),
    ]
    words = bare.split()
    if len(words) > width > 2 and all(re.fullmatch(r"-?\d[\d.]*", word) for word in words[1 - width :]):
        by_words.append([" ".join(words[: 1 - width]), *words[1 - width :]])  # a corner of several words
    fitting = [_tidy(cells) for cells in [*by_gaps, *by_words] if len(cells) == width]
    for cells in [*by_gaps, *by_words[:2]]:
        # Settings may follow the names on the same line; units show that these are names, not a title.
        if len(cells) > width and all(parse_label(cell).unit for cell in cells[:width]):
            fitting.append(_tidy(cells[:width]))
        elif 2 <= len(cells) < width and ('"' in line or all(parse_label(cell).unit for cell in cells)):
            fitting.append(_tidy(cells))
    named = (cells for cells in fitting if names_a_curve(list(map(parse_label, cells))))
    return next(named, fitting[0] if fitting else ())


def _tidy(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.strip().strip('"')[:MAX_CELL_CHARACTERS] for cell in cells)


@lru_cache
def is_unit(text: str) -> bool:
    """Whether a heading is only a unit, or too short to be more."""
    symbol = text.strip("()[]{}<>/#% ")
    quantities = ("voltage", "current", "capacitance", "temperature", "frequency", "time", "resistance")
    return len(symbol) < 2 or any(column_unit(symbol, quantity) for quantity in quantities)


def _are_units_under(units: list[str], names: list[str]) -> bool:
    """Whether a row of units stands under a row of names, rather than "V, I" under a setting.

    The names must be those of a curve, or of an oscilloscope's channels, as "X, CH1, CH2" over "s, V, V".
    """
    pairs = list(zip(map(parse_label, names), units, strict=False))
    channels = [
        name
        for name, unit in pairs
        if name.text[:1].isalpha() and column_unit(unit.strip("()[] "), "voltage")
    ]
    if len(channels) > 1 and not names_a_curve(list(map(parse_label, units))):
        return True
    agree = any(
        parse_label(unit).unit and name.quantity == parse_label(unit).quantity for name, unit in pairs
    )
    is_a_curve = len(names) >= len(units) - 1 and names_a_curve([name for name, _ in pairs])
    return agree and is_a_curve and 2 * sum(map(is_unit, units)) > len(units)


def _spread_merged(labels: list[Label], under: list[list[str]]) -> list[Label]:
    """Copies a merged heading, which a spreadsheet keeps in its first column, to the other columns."""
    spread = list(labels)
    for index in range(1, len(labels)):
        is_parted = any(index < len(cells) and cells[index] and cells[index - 1] for cells in under)
        if is_parted and labels[index] == Label() and spread[index - 1].quantity in RESPONSES:
            spread[index] = spread[index - 1]
    return spread


def _with_unit_under(label: Label, cell: str) -> Label:
    """The label with the unit that another row gives it. That also replaces the unit of a lone "V"."""
    cell = cell.lstrip("#% ")
    if not cell or (label.unit and not is_unit(label.text)):
        return label
    again = with_unit(replace(label, unit=None), cell)
    return again if again.unit or not label.unit else label
