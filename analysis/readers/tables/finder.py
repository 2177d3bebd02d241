"""The table finder: tells rows of data from the titles, settings, comments and statistics around them."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import filterfalse, zip_longest
from math import nan

import numpy as np
from numpy.typing import NDArray

from ...curve import FloatArray
from ...errors import InputError
from ..cells import MIN_ROWS, Block, Cell, Row, Suffixed, cell_text, count_numbers, is_missing
from ..metadata.labels import names_a_curve, parse_label
from ..size_limits import MAX_CELLS, MAX_CURVES, MAX_NOTES, NEAREST_ROWS, require_at_most
from .headers import Header, find_header, starts_table

IntArray = NDArray[np.intp]
# What follows the number in a title such as "220 K" or "35 degrees".
_OF_A_TITLE = re.compile(r"(?i)(?:^| )(?:°? ?[KC]|[km]?Hz|°|deg\w*|grad\w*|celsius|kelvin)(?: |$)")
_STATISTIC = re.compile(
    r"(?i)(?:min|max)(?:imum)?|mean|average|avg|median|sum|total|std.{,16}|standard dev.{,7}|slope|intercept"
)


@dataclass(eq=False)
class DataTable:
    header: Header
    numbers: FloatArray  # rows by columns; NaN where a cell holds no number
    texts: dict[int, NDArray[np.object_]]  # by column: each cell's text or unit, where there is any
    lines: IntArray
    above: list[Row]  # all that stands between the table before and this one
    gaps: dict[int, list[Row]]  # by row: the blank lines and remarks that stand before it
    damaged: dict[int, list[int]]  # by row: the lines after it that look like data but do not fit
    below: list[Row] = field(default_factory=list)
    place: str = ""  # the sheet, or the path in a JSON file

    @property
    def names_a_curve(self) -> bool:
        return names_a_curve(self.header.labels)


def find_tables(
    rows: Iterable[Row | Block], delimiter: str | None = None, place: str = ""
) -> tuple[list[DataTable], list[Row]]:
    """The tables, and the rows after the last one. `delimiter` is None where cells are not cut from lines."""
    finder = _Finder(delimiter)
    for row in rows:
        finder.add(row)
    finder.close()
    if not finder.tables and delimiter is not None and (turned := _transposed_bare_rows(finder.waiting)):
        return find_tables(turned, delimiter)
    for table, following in zip(finder.tables, [*finder.tables[1:], None], strict=False):
        table.below, table.place = following.above if following else finder.waiting, place
    return finder.tables, finder.waiting


def _transposed_bare_rows(rows: list[Row]) -> list[Row]:
    """Turns two long rows of numbers into two columns. `numpy.savetxt` writes a pair of arrays so."""
    data = [row for row in rows if not row.comment and count_numbers(row.cells) > 2 * MIN_ROWS]
    if len(data) != 2 or any(type(row.cells[0]) is str for row in data):
        return []
    upper, other = data
    if count_numbers(upper.cells) != count_numbers(other.cells):
        return []
    return [*(row for row in rows if row.line < upper.line), *_as_columns(data)]


def _as_columns(rows: list[Row]) -> list[Row]:
    return [
        Row(rows[0].line, list(cells)) for cells in zip_longest(*(row.cells for row in rows), fillvalue="")
    ]


class _Finder:
    """Takes rows one by one. A row with two or more numbers is data, and all others are notes."""

    def __init__(self, delimiter: str | None) -> None:
        self.delimiter = delimiter
        self.tables: list[DataTable] = []
        self.open: _Builder | None = None
        self.waiting: list[Row] = []  # since the last row of data

    def add(self, row: Row | Block) -> None:
        table = self.open
        if isinstance(row, Block):
            assert table is not None  # a row of numbers came just before
            return table.extend(row)
        if row.comment or count_numbers(row.cells) < 2:
            return self._keep_as_note(row)
        if table is not None and self.waiting and starts_table(self.waiting, row, self.delimiter):
            if table.is_repeated_by(self.waiting):
                table.headers, self.waiting = table.headers + 1, []
                return table.append(row)
            self.close()
        elif table is not None and table.count < MIN_ROWS and table.was_settings(row):
            self.close(as_settings=True)
        if self.open is None:
            self.open = _Builder(self.waiting, row, self.delimiter)
        elif self.open.is_labelled_apart(row):
            if self.open.is_headed_like(row):
                self.close()
            return self._keep_as_note(row)
        elif self.waiting:
            self.open.interrupt(self.waiting)
        self.waiting = []
        return self.open.append(row)

    def close(self, *, as_settings: bool = False) -> None:
        table, self.open = self.open, None
        if table is None:
            return
        if turned := table.transposed():
            self.tables.append(turned)
        elif as_settings or (table.count < MIN_ROWS and not names_a_curve(table.header.labels)):
            self.waiting = [*table.above, *table.first_rows, *self.waiting][-MAX_NOTES:]
        else:
            # What follows a blank line or a remark is a footer, not a row that was lost.
            adjoining = enumerate(filter(table.was_meant_as_data, self.waiting), table.lines[-1] + 1)
            table.mark_damaged(row for line, row in adjoining if row.line == line)
            self.tables.append(table.finish())
            require_at_most(len(self.tables), MAX_CURVES, "tables in a file")

    def _keep_as_note(self, row: Row) -> None:
        if len(self.waiting) == MAX_NOTES:
            middle = self.waiting.pop(MAX_NOTES // 2)
            if self.open is not None and self.open.was_meant_as_data(middle):
                self.open.mark_damaged([middle])
        self.waiting.append(row)


class _Builder:
    """Gathers a table's rows. It keeps them in flat arrays, since there may be millions."""

    def __init__(self, above: list[Row], first: Row, delimiter: str | None) -> None:
        self.above, self.first, self.delimiter = above, first, delimiter
        self.header = find_header(above, first, delimiter)
        self.is_number = [type(cell) is not str for cell in first.cells]
        self.lead = self.is_number.index(True)
        self.is_tagged = any(cell and not is_missing(str(cell)) for cell in first.cells[: self.lead])
        self.count, self.headers = 0, 1
        self.first_rows: list[Row] = []
        self.values, self.widths, self.lines = array("d"), array("q"), array("q")
        self.texts: defaultdict[int, list[str]] = defaultdict(list)
        self.gaps: dict[int, list[Row]] = {}
        self.damaged: dict[int, list[int]] = {}
        # Rows of data that lack a reading may stand before the first whole one.
        if (start := self.header.line) is None:
            above, start = [row for row in above if len(row.cells) > 1], first.line - MIN_ROWS
        self.mark_damaged(row for row in above if row.line > start and self.was_meant_as_data(row))

    def append(self, row: Row) -> None:
        if self.count < MAX_NOTES:
            self.first_rows.append(row)
        for index, cell in enumerate(row.cells):
            if type(cell) is not float:
                texts = self.texts[index]
                texts += [*[""] * (self.count - len(texts)), _text_of(cell)]
        self.values.extend([nan if isinstance(cell, str) else cell for cell in row.cells])
        self.widths.append(len(row.cells))
        self.lines.append(row.line)
        self.count += 1

    def extend(self, block: Block) -> None:
        rows, width = block.numbers.shape
        self.values.frombytes(block.numbers.tobytes())
        self.widths.extend([width] * rows)
        self.lines.extend(range(block.line, block.line + rows))
        self.count += rows

    def interrupt(self, rows: list[Row]) -> None:
        """Takes the rows that stand between two rows of data: damaged points, remarks and blank lines."""
        self.mark_damaged(filter(self.was_meant_as_data, rows))
        if remarks := list(filterfalse(self.was_meant_as_data, rows)):
            self.gaps[self.count] = [row for row in remarks if any(row.cells)]

    def mark_damaged(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.damaged.setdefault(max(self.count - 1, 0), []).append(row.line)

    def is_repeated_by(self, above: list[Row]) -> bool:
        """Whether these rows repeat the table's header, as some loggers do before each point."""
        again, before = ([row.cells for row in rows if any(row.cells)] for rows in (above, self.above))
        return self.count == self.headers and again == before[-len(again) :]

    def was_settings(self, row: Row) -> bool:
        """Whether this row shows that the few before it were settings or headings, not data."""
        is_number = [type(cell) is not str for cell in row.cells]
        if not names_a_curve(self.header.labels):
            return is_number != self.is_number
        return self.is_tagged and is_number.index(True) < self.lead and not self._has_point(self.first)

    def _has_point(self, row: Row) -> bool:
        cells = zip(self.header.labels, row.cells, strict=False)
        return names_a_curve([label for label, cell in cells if type(cell) is not str])

    def is_labelled_apart(self, row: Row) -> bool:
        """Whether a word opens the row where the table has none, as in "Mean, 0.5, 1e-3"."""
        for cell in row.cells[: self.lead + 1]:
            if type(cell) is not str:
                return False
            if cell and self.is_tagged:
                return _STATISTIC.fullmatch(cell) is not None
            if cell and not is_missing(cell):
                return True
        return False

    def is_headed_like(self, row: Row) -> bool:
        """Whether a word and numbers head another wide table, as "part B, 10, 40, 70" does."""
        headings = [label.text for label in self.header.labels[1:] if label.text]
        is_wide = len(headings) > 1 and all(text.lstrip("+-")[:1].isdigit() for text in headings)
        return is_wide and self.count >= MIN_ROWS and not _STATISTIC.fullmatch(cell_text(row.cells[0]))

    def was_meant_as_data(self, row: Row) -> bool:
        """Whether a row that does not fit is a damaged point, and not a rule, a title or a remark."""
        filled = [cell for cell in row.cells if cell != ""]
        if row.comment or all(isinstance(cell, str) and not cell.strip("-=_") for cell in filled):
            return False
        if row.cells[self.lead : self.lead + 2] == ["", ""]:  # only a further column goes on, as a log does
            return False
        first, numbers = filled[0], count_numbers(filled)
        if not isinstance(first, str):
            words = " ".join(map(cell_text, filled[1:]))
            return numbers > 1 or not _OF_A_TITLE.search(words)
        if self.is_tagged and first == self.first.cells[0] and numbers:
            return True
        if all(not isinstance(cell, str) or is_missing(cell) for cell in filled):
            return numbers > 0 or len(filled) > 1
        if re.search(r"\d[.,]\d", first) and not re.search(r"(?i)\d ?°?(?:[KC]|.?Hz)\b", first):
            return bool(numbers or re.match(r"[+-]?\d", first))  # a damaged number
        return numbers > 1 and len(row.cells) == len(self.first.cells) and parse_label(first).quantity is None

    def transposed(self) -> DataTable | None:
        """The table that labelled rows, such as "V, 0, 0.1, …" and "I, 0, 1e-9, …", stand for."""
        if not self.is_tagged or len(self.is_number) - self.lead < 2 * MIN_ROWS:
            return None
        # A title between the rows could not be placed over its columns.
        is_plain = not any(self.gaps.values()) and not names_a_curve(self.header.labels)
        if self.count != len(self.first_rows) or (self.count > 2 and not is_plain):
            return None
        names = [" ".join(map(cell_text, row.cells[: self.lead])) for row in self.first_rows]
        if not names_a_curve(list(map(parse_label, names))):
            return None
        rows = [
            Row(row.line, [name, *row.cells[self.lead :]])
            for name, row in zip(names, self.first_rows, strict=True)
        ]
        tables, _ = find_tables([*self.above, *_as_columns(rows)])
        return tables[-1] if tables else None

    def finish(self) -> DataTable:
        widths, numbers = np.asarray(self.widths), np.asarray(self.values)
        width = max(self.header.width, widths.max())
        require_at_most(self.count * width, MAX_CELLS, "cells in a table")
        if len(numbers) < self.count * width:  # some rows are short
            numbers = np.full((self.count, width), nan)
            numbers[np.arange(width) < widths[:, None]] = self.values
        numbers = numbers.reshape(self.count, width)
        texts = {
            index: np.array(cells + [""] * (self.count - len(cells)), dtype=object)
            for index, cells in sorted(self.texts.items())
        }
        table = DataTable(
            self.header, numbers, texts, np.asarray(self.lines), self.above, self.gaps, self.damaged
        )
        if self.delimiter in (" ", ",") and widths.min() != widths.max():
            _drop_shifted_rows(table, widths, self.delimiter)
        if 0 < self.header.width < width:
            _fix_short_header(table, self.delimiter)
        table.above = [*_side_notes(table), *table.above]
        return table


def _text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else cell.suffix if isinstance(cell, Suffixed) else ""


def _side_notes(table: DataTable) -> list[Row]:
    """Settings typed to the right of the first rows, in columns that have no heading."""
    named = [index for index, label in enumerate(table.header.labels) if label.quantity]
    notes = []
    for index, texts in table.texts.items():
        if named and named[-1] < index < table.numbers.shape[1] - 1:
            for row in np.flatnonzero(texts[:NEAREST_ROWS] != ""):
                cells: list[Cell] = [texts[row]]
                for column in range(index + 1, min(index + 3, table.numbers.shape[1])):
                    number = float(table.numbers[row, column])
                    text = table.texts[column][row] if column in table.texts else ""
                    cells.append(text if np.isnan(number) else number)
                notes.append(Row(int(table.lines[row]), cells))
    return notes if len(notes) < len(table.lines) / 2 else []


def _fix_short_header(table: DataTable, delimiter: str | None) -> None:
    """Handles rows with more numbers than the header has names: row numbers, or decimal commas."""
    header, numbers = table.header, table.numbers
    if len(numbers) < MIN_ROWS or np.isfinite(numbers[:, header.width]).mean() < 0.5:
        return
    is_counted = numbers[0, 0] in (0, 1) and (np.diff(numbers[:, 0]) == 1).all()
    if is_counted and numbers.shape[1] == header.width + 1:
        table.header = Header([parse_label("index"), *header.labels], [], header.line)
    elif delimiter == "," and not (numbers[:, :2] % 1 > 0).any():
        raise InputError(
            f"line {table.lines[0]} has more cells than the header, as if commas were both delimiter and "
            "decimal mark; save the file with semicolons or with decimal points"
        )


def _drop_shifted_rows(table: DataTable, widths: IntArray, delimiter: str) -> None:
    """Drops rows whose cells have moved: by a missing cell between spaces, or by a decimal comma."""
    is_number = ~np.isnan(table.numbers)
    extents = is_number.shape[1] - is_number[:, ::-1].argmax(axis=1)
    named = table.header.width
    usual_width = max(named * (widths == named).any(), np.bincount(widths).argmax())
    usual_extent = extents[widths == usual_width].max()
    if delimiter == " ":
        shifted = (widths != usual_width) & (extents != usual_extent)
    elif usual_width < is_number.shape[1]:
        shifted = is_number[:, usual_width] & (extents > named)
    else:
        return
    table.numbers[shifted] = np.inf  # no reading, so dropped and counted like an overflow
