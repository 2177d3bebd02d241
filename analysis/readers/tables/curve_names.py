"""What the headings say of each curve, where a table has several: its name and its conditions."""

import re
from collections import Counter
from typing import NamedTuple

from ..cells import MIN_ROWS
from ..metadata.evidence import ABOUT_TEMPERATURE, Statement, surest
from ..metadata.labels import Label
from ..metadata.names import is_number
from ..metadata.notes import read_remark
from .column import Column, Pair
from .finder import DataTable
from .headers import Header, is_unit

_TWO_IN_A_CORNER = re.compile(r"(?i).+[\\|] ?((?:t|temp\w*|f|freq\w*)\b.*)")  # as in "V \ T (K)"


class Heading(NamedTuple):
    name: str  # what tells its pair of columns from the table's others
    evidence: tuple[Statement, ...]
    corner: str = ""  # over the column that it shares; it may tell one wide table from the next


def take_first_row_as_headings(table: DataTable) -> None:
    """Takes a first row of whole numbers above rows of fractions as a wide table's headings."""
    first, rest = table.numbers[0, 1:], table.numbers[1:, 1:]
    is_whole = len(set(first)) == len(first) > 1 and not (first % 1).any()
    if is_whole and len(rest) >= MIN_ROWS and (rest % 1 > 0).mean() > 0.5:
        table.header = Header([Label(), *(Label(f"{number:g}") for number in first)], [], int(table.lines[0]))
        table.numbers, table.lines = table.numbers[1:], table.lines[1:]
        table.texts = {index: texts[1:] for index, texts in table.texts.items()}
        table.gaps = {row - 1: rows for row, rows in table.gaps.items()}
        table.damaged = {max(row - 1, 0): lines for row, lines in table.damaged.items()}


def read_headings(table: DataTable, pairs: list[Pair]) -> list[Heading]:
    """The name and the conditions of each of these pairs, which are of one quantity."""
    uses = Counter(column for pair in pairs for column in (pair.voltage, pair.response))
    corner = _take_corner_label(list(uses))
    if len(pairs) == 1:  # the header's other rows are read as notes
        return [Heading("", _first_conditions([pairs[0].response.label.text, pairs[0].voltage.label.text]))]
    own = [pair.response if uses[pair.response] == 1 else pair.voltage for pair in pairs]
    texts = Counter(column.label.text for column in uses)
    shared = next((column.label.text for column, count in uses.items() if count > 1), "")
    headings = []
    for pair, column in zip(pairs, own, strict=True):
        unshared = [candidate for candidate in (pair.response, pair.voltage) if uses[candidate] == 1]
        titles = [text for neighbour in pair.among for text in neighbour.remarks if not is_unit(text)]
        said = [f"{corner}: {column.label.text}"] if corner and is_number(column.label.text) else []
        said += [text for candidate in unshared for text in (candidate.label.text, *candidate.remarks)]
        said += titles
        # A row such as "T (K), 200, 250" has its key in the first cell.
        keyed = (cells for cells in table.header.remarks if 0 < column.index < len(cells) and cells[0])
        said += [f"{cells[0]}: {cells[column.index]}" for cells in keyed]
        names = [column.label.text] if texts[column.label.text] == 1 else titles
        name = next(filter(None, names), f"column {column.index + 1}")
        headings.append(Heading(name, _first_conditions(said), shared))
    return headings


def _take_corner_label(used: list[Column]) -> str | None:
    """Over a wide table's first column, "Temperature" names the row of headings, and not that column.

    Returns what it says of the headings, as in "T (K)".
    """
    corner = None
    for column in used:
        if column.label.quantity in ("temperature", "frequency"):
            corner, column.label = column.label.text, Label(column.label.text)
        elif len(used) > 2 and (both := _TWO_IN_A_CORNER.fullmatch(column.label.text)):
            corner = both[1]
    return corner


def _first_conditions(texts: list[str]) -> tuple[Statement, ...]:
    """The statements of the first text that gives a temperature or a frequency."""
    return next(
        (said for said in map(read_remark, texts) if surest(said, *ABOUT_TEMPERATURE, "frequency")), ()
    )
