"""A sweep's CSV after a person or a spreadsheet has saved it: what it holds, and what has changed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError
from ...text import decode_text
from ..formats.delimited import split_cells
from ..size_limits import NEAREST_ROWS
from .rows import Point, column_of

_SAME_WITHIN = 1e-13  # spreadsheets keep 15 digits
_NUMBERS = Point._fields[1:8]
_NEEDED = ("voltage_V", "measured")
_BLANK = Point._make([-1, *[math.nan] * len(_NUMBERS), "ok", 0, False])
# What spreadsheets make of `true`, in the commonest languages.
_TRUE = {"true", "1", "wahr", "vrai", "vero", "verdadero", "verdadeiro", "waar", "prawda", "истина"}


@dataclass
class Edited:
    rows: list[dict[str, Any]] = field(default_factory=list)  # by field of `Point`
    unreadable: int = 0  # rows

    def points(self, originals: Sequence[Point] = ()) -> list[Point]:
        """A column that was deleted, such as `status`, is taken from the original row."""
        by_number = {point.point: point for point in originals}
        by_voltage = {point.voltage_V: point for point in originals}
        points = []
        for place, cells in enumerate(self.rows):
            if "point" in cells:
                original = by_number.get(cells["point"])
            elif len(self.rows) == len(originals) and originals[place].voltage_V == cells["voltage_V"]:
                original = originals[place]
            else:
                original = by_voltage.get(cells["voltage_V"])
            points.append((original or _BLANK)._replace(**cells))
        return points


def read_edited(kind: str, data: bytes) -> Edited:
    """By its header, with any delimiter, decimal mark and encoding. Empty where it has no such header."""
    try:
        lines = decode_text(data).split("\n")
    except InputError:
        return Edited()
    fields = {_letters(column_of(name, kind)): name for name in Point._fields}
    for number, line in enumerate(lines[:NEAREST_ROWS]):
        delimiter = max(",;\t| ", key=lambda mark: line.count(mark) if mark != " " else 0.5)
        names = [fields.get(_letters(cell)) for cell in _cells(line, delimiter)]
        if all(name in names for name in _NEEDED):
            return _rows(names, [_cells(row, delimiter) for row in lines[number + 1 :]])
    return Edited()


def _letters(heading: str) -> str:
    """So that "Voltage (V)" is still voltage_V."""
    return re.sub(r"[\W_]", "", heading).lower()


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split_cells(line.strip(" "), delimiter)]


def _rows(names: list[str | None], table: list[list[str]]) -> Edited:
    edited = Edited()
    width = max(place for place, name in enumerate(names) if name) + 1
    for cells in filter(any, table):
        try:
            # Surplus cells mean unquoted decimal commas, which shift every column after them.
            if len(cells) < width or any(cells[len(names) :]):
                raise ValueError("wrong number of cells")
            found = {name: _value(name, cell) for name, cell in zip(names, cells, strict=False) if name}
            if not all(cells[names.index(name)] for name in _NEEDED) and found.get("status", "ok") == "ok":
                raise ValueError("an empty cell")
        except (ValueError, OverflowError):
            edited.unreadable += 1
        else:
            edited.rows.append(found)
    return edited


def _value(name: str, cell: str) -> float | int | str | bool:
    if name == "status":
        return cell.lower()
    if name == "simulated":
        return cell.lower() in _TRUE
    number = float(re.sub(r"\s", "", cell).replace(",", ".").replace("−", "-") or "nan")
    return number if name in _NUMBERS else int(number) if cell else -1


def changes(kind: str, originals: Sequence[Point], points: Sequence[Point]) -> list[str]:
    """Phrases such as "2 of its 41 rows are missing". None for a file that was merely saved again."""
    left = {point.point: point for point in originals}
    added, changed, order = 0, [], []
    for point in points:
        if (original := left.pop(point.point, None)) is None:
            added += 1
            continue
        order.append(point.point)
        names = [name for name in _NUMBERS if not same(getattr(point, name), getattr(original, name))]
        changed.append(names + ["status"] * (point.status != original.status))
    which = ", ".join(dict.fromkeys(column_of(name, kind) for names in changed for name in names))
    count = sum(map(bool, changed))
    phrases = (
        (left, f"{len(left)} of its {len(originals)} rows {'is' if len(left) == 1 else 'are'} missing"),
        (added, f"{added} {'row was' if added == 1 else 'rows were'} added"),
        (count, f"{count} {'row has' if count == 1 else 'rows have'} other values of {which}"),
        (order != sorted(order), "its rows are in another order"),
    )
    return [phrase for applies, phrase in phrases if applies]


def same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME_WITHIN) or (math.isnan(first) and math.isnan(second))
