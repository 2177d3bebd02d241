"""Excel workbooks to rows. A workbook is measured before it is unpacked."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ...errors import InputError
from ..cells import Block, Cell, Row, cell_parser, decimal_mark
from ..options import ReadOptions, each_of
from ..size_limits import MAX_COLUMNS, MAX_NOTES, MAX_UNPACKED_BYTES, MAX_UNPACKED_VALUES, require_at_most
from .delimited import find_dialect, text_rows

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x09\x08\x10\x00", b"\x09\x08\x08\x00")
_CHUNK_BYTES = 1 << 20
_CELL_NAME = re.compile(rb"""r=["']([A-Za-z]+)(\d+)""")
_DAMAGED = "this is not an Excel workbook that can be read: it is damaged, or protected by a password"


def workbook_sheets(data: bytes, options: ReadOptions) -> Iterator[tuple[str, Iterator[Row | Block]]]:
    """Each sheet's name and rows. Sheets that were not asked for come unnamed, for their settings."""
    for name, grid in _sheets(data, each_of(options.sheet)):
        yield name, _rows(grid, options)


def workbook_grids(data: bytes) -> Iterator[list[list[Any]]]:
    """The cells of each sheet, as text, numbers and dates."""
    return (grid for _, grid in _sheets(data, ()))


def _sheets(data: bytes, wanted: tuple[str, ...]) -> Iterator[tuple[str, list[list[Any]]]]:
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_package(data)
    book = _guarded(lambda: CalamineWorkbook.from_filelike(io.BytesIO(data)))
    values = 0
    chosen = [name for given in wanted or [None] for name in _chosen(book.sheet_names, given)]
    for name in book.sheet_names:
        sheet = _guarded(partial(book.get_sheet_by_name, name))
        if sheet.end is None:
            continue
        values += (sheet.end[0] + 1) * (sheet.end[1] + 1)
        require_at_most(values, MAX_UNPACKED_VALUES, "cells in a workbook")
        require_at_most(sheet.end[1] + 1, MAX_COLUMNS, "columns")
        most = None if name in chosen else MAX_NOTES
        grid = _guarded(partial(sheet.to_python, skip_empty_area=False, nrows=most))
        yield f"sheet {name}" if name in chosen else "", grid


def _guarded(call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust is no Exception
        raise InputError(f"{_DAMAGED} ({error})") from None


def _chosen(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    by_name = [name for name in names if name.casefold() == wanted.casefold()]
    by_number = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if not by_name and not by_number:
        raise InputError(f"--sheet: there is no sheet {wanted!r}, only {', '.join(map(repr, names))}")
    return by_name or by_number


def _rows(grid: list[list[Any]], options: ReadOptions) -> Iterator[Row | Block]:
    if all(len(row) == 1 and isinstance(row[0], str) for row in grid):
        # A text file that was opened without its delimiter has each line in one cell.
        lines = [row[0] for row in grid]
        if dialect := find_dialect(lines, options):
            yield from text_rows(lines, dialect)
            return
    typed = (cell for row in grid[:2000] for cell in row if isinstance(cell, str) and cell)
    parse = cell_parser(decimal_mark(typed, options.decimal))

    def cell(value: Any) -> Cell:
        if type(value) in (float, int):
            return float(value)
        return parse(value) if isinstance(value, str) else str(value)

    for line, values in enumerate(grid, 1):
        yield Row(line, [cell(value) for value in values])


def _check_package(data: bytes) -> None:
    """Refuses a workbook that would unpack to too much. One far-off cell is enough for that."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            require_at_most(sum(member.file_size for member in members), MAX_UNPACKED_BYTES, "bytes unpacked")
            if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
                raise InputError(
                    "this archive is not an .xlsx workbook; unpack it, or save it as .xlsx or CSV"
                )
            cells = 0
            for member in members:
                cells += _extent(archive, member)
                require_at_most(cells, MAX_UNPACKED_VALUES, "cells in a workbook")
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{_DAMAGED} ({error})") from None


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Cells from A1 to the last one. Reading also proves the size that the archive declares."""
    rows = columns = tags = 0
    tail = b""
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            tags += chunk.count(b"<c") + chunk.count(b"<si")
            require_at_most(tags, MAX_UNPACKED_VALUES, "cells in a workbook")
            chunk, tail = tail + chunk, chunk[-40:]
            if "calcchain" in member.filename.lower() or not (names := _CELL_NAME.findall(chunk)):
                continue
            letters, numbers = zip(*names, strict=True)
            columns = max(columns, *map(_column_number, set(letters)))
            rows = max(rows, max(map(int, numbers)))
            require_at_most(rows * columns, MAX_UNPACKED_VALUES, "cells in a workbook")
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum(
        (letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper()[:9]))
    )
