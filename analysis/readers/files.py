"""A file to curves, whatever its format. The format is recognised from the content, not the suffix."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePath

import numpy as np

from ..curve import Curve, Notice
from ..errors import InputError
from ..text import decode_text
from .alternatives import best_reading
from .cells import MIN_ROWS, Block, Row, listed
from .conditions import with_conditions_of_file
from .formats.delimited import Dialect, find_dialect, split_lines, text_rows
from .formats.salvage import patterned_lines
from .formats.vendors import annotate
from .formats.workbooks import WORKBOOK_MARKS, workbook_sheets
from .metadata.evidence import HEADER
from .metadata.notes import read_notes
from .options import AmbiguousFile, NoCurve, ReadOptions
from .reading import Reading
from .runs.stored import is_run
from .samples import name_samples
from .size_limits import MAX_CURVES, MAX_NOTES, MAX_ROWS, file_bytes, require_at_most, require_small_table
from .tables.extraction import table_sweeps
from .tables.finder import DataTable, find_tables
from .temperatures import settle_temperatures

Sheets = Iterable[tuple[str, Iterable[Row | Block]]]
_DEFAULTS = ReadOptions()
_WORKBOOK = "workbook"
_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[{\]])')
_STUDY = re.compile(r"(?:.*\n){0,20}?format: \d+\s+sources:")
_SPOT_CHECK_ROWS = 6  # too few to fit
_NO_TABLE = "no table of numbers was found; a curve needs two columns, such as voltage and current"


def read_curves(path: str | os.PathLike[str], options: ReadOptions = _DEFAULTS) -> list[Curve]:
    """The curves in a data file or a run folder, in its own order and signs and in SI units.

    Parameters
    ----------
    path : str or Path
        Text, JSON, a workbook, or the folder of a run. The format is recognised from the content.
    options : ReadOptions, optional
        Columns, units and conditions, for a file that lacks them or gives them wrongly.

    Returns
    -------
    list of Curve
        Each has `notices` of what was assumed or left out.

    Raises
    ------
    AmbiguousFile
        If the file can be read in several ways. Its `choices` are the options that decide it.
    InputError
        If the file cannot be read.
    """
    files = [(Path(path).absolute(), reading) for reading in read_file(path, options)]
    return [reading.curve for reading in read_together(files, options)]


def read_file(path: str | os.PathLike[str], options: ReadOptions = _DEFAULTS) -> list[Reading]:
    """The curves of one file with how each was understood, before `read_together` corrects them."""
    path = path if isinstance(path, Path) else Path(path)
    if os.path.isdir(path) and is_run(path):  # noqa: PTH112 (never raises)
        return _read_run(path, options)
    try:
        with np.errstate(all="ignore"):  # a file may hold any number at all
            read = partial(_read, path, file_bytes(path))
            readings = best_reading(read, options)
            if options.override_units is None and any(reading.notices("unit_stated") for reading in readings):
                corrected = best_reading(read, replace(options, override_units=True))
                for reading, other in zip(readings, corrected, strict=False):
                    reading.with_given_units = other
            return readings
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def read_together(files: Iterable[tuple[PurePath, Reading]], options: ReadOptions) -> list[Reading]:
    """The readings of one or more files, with the units, temperatures and samples that the set shows."""
    readings = [replace(reading, path=path) for path, reading in files]
    _apply_unit_options(readings)
    settle_temperatures(readings, options)
    if options.sample is None and len({reading.path for reading in readings}) > 1:
        name_samples(readings)
    return readings


def _apply_unit_options(readings: list[Reading]) -> None:
    """A unit option is for the files that state no unit. If all state one, it can only be a correction.

    Files from one instrument share their layout, and so their unit. A file of another layout that looks
    right without the option gets a caution.
    """
    uses = [reading.unit_option for reading in readings if reading.unit_option]
    needing = {use.column for use in uses if use.is_current and use.is_needed}
    for place, reading in enumerate(readings):
        if reading.with_given_units and uses:
            notes = [replace(notice, caution=False) for notice in reading.notices("unit_stated")]
            reading.update(*notes, without=["unit_stated"])
        elif reading.with_given_units:
            message = (
                "the unit that you gave replaced the one that the file states; if the file is right, leave "
                "the unit option out, and if it is wrong, confirm with --override-units"
            )
            readings[place] = replace(reading.with_given_units, path=reading.path)
            readings[place].update(Notice("unit_stated", message, caution=True))
        use = reading.unit_option
        if use and use.is_current and needing and use.column not in needing and use.unit != "A":
            message = (
                f"--current-unit {use.unit} was applied to {use.column} too, though only files of another "
                "layout need it; if this file is in A, analyse it separately or set the unit in a study"
            )
            reading.update(Notice("unit_doubtful", message))


def _read_run(path: Path, options: ReadOptions) -> list[Reading]:
    from .runs.sweep_files import RunSweeps

    given = {"temperature_K": options.temperature_K, "area_cm2": options.area_cm2, "sample": options.sample}
    given = {name: value for name, value in given.items() if value is not None}
    if options.temperature_K is not None:
        given["point_temperatures_K"] = None
    sweeps = RunSweeps(path)
    curves = [curve for curve in sweeps.curves() if options.kind in (None, curve.kind)]
    if not curves:
        nothing = f"{path}: this run holds no {options.kind or 'measured'} sweep yet"
        raise InputError(". ".join([nothing, *sweeps.problems()]))
    return [Reading(replace(curve, **given), {"layout": f"run folder {path}"}) for curve in curves]


def _read(path: Path, data: bytes, options: ReadOptions) -> list[Reading]:
    sheets, layout, delimiter = _open(data, options)
    tables: list[DataTable] = []
    other_rows: list[Row] = []
    unclear: list[InputError] = []
    is_workbook = layout == _WORKBOOK
    for place, rows in sheets:
        try:
            found, rest = find_tables(rows, delimiter, place)
        except AmbiguousFile as error:
            if not is_workbook:
                raise
            error.args = (f"{place}: {error}",)
            unclear += [error] if place else []
            continue
        tables += found if place or not is_workbook else []
        require_at_most(len(tables), MAX_CURVES, "tables in a file")
        # Settings may stand on a sheet of their own, or above a table of results that precedes the curve.
        leading = list(takewhile(lambda table: not table.names_a_curve, found))
        if is_workbook and len(leading) == len(found):
            other_rows += [*(row for table in found for row in table.above), *rest]
        elif len(leading) < len(found):
            other_rows += [row for table in leading for row in table.above]
    if not tables:
        raise unclear[0] if unclear else NoCurve(_NO_TABLE)
    sweeps = _sweeps(tables, unclear, options)
    for sweep in sweeps:
        sweep.origins = {"layout": f"{layout}; {sweep.where}", **sweep.origins}
    elsewhere = read_notes(other_rows[:MAX_NOTES], "another sheet" if is_workbook else HEADER)
    return with_conditions_of_file(sweeps, elsewhere, path, options)


def _open(data: bytes, options: ReadOptions) -> tuple[Sheets, str, str | None]:
    """The sheets, a name for the layout, and the delimiter of a text file."""
    if data.startswith(WORKBOOK_MARKS):
        return workbook_sheets(data, options), _WORKBOOK, None
    if len(data) > MAX_ROWS and not re.match(rb"[\s\xef\xbb\xbf\xff\xfe\x00]*[{\[][\s\x00]*[{\[\"]", data):
        require_small_table(data)
    text = decode_text(data, options.encoding)
    if _JSON_START.match(text):
        from .formats.json_rows import json_sheets

        return json_sheets(text), "JSON", None
    if _STUDY.match(text):
        raise NoCurve("this is a study, not a data file; give it to analyze, report or export")
    lines, vendor = annotate(split_lines(text))
    dialect = find_dialect(lines, options)
    if dialect is None:
        if re.match(r"\s*<[?!\w]", text):
            raise NoCurve("this is HTML or XML; if Excel opens it, save it from there as .xlsx or CSV")
        if (rewritten := patterned_lines(lines)) is None:
            raise NoCurve(_NO_TABLE)
        rows = text_rows(rewritten, Dialect("\t", "point"), first_line=1 + len(lines) - len(rewritten))
        return [("", rows)], "lines of one pattern", "\t"
    layout = f"{vendor}, {dialect}" if vendor else str(dialect)
    return [("", text_rows(lines, dialect))], layout, dialect.delimiter[0]


def _sweeps(tables: list[DataTable], unclear: list[InputError], options: ReadOptions) -> list[Reading]:
    """The sweeps of all tables. If some tables have named columns, those without are not read."""
    named = [table for table in tables if table.names_a_curve]
    # A row or two beside a real table is a summary or a list of settings.
    named = [table for table in named if len(table.lines) >= MIN_ROWS] or named
    if named and options.sheet is None and max(len(table.lines) for table in named) >= 2 * _SPOT_CHECK_ROWS:
        named = [table for table in named if not _is_spot_check(table)]
    sweeps: list[Reading] = []
    read = set(named or tables)
    left = [table for table in tables if table not in read]
    empty: list[InputError] = []
    for table in named or tables:
        try:
            sweeps += table_sweeps(table, options)
        except NoCurve as error:
            left.append(table)
            empty.append(_placed(error, table, len(tables)))
        except AmbiguousFile as error:
            unclear.append(_placed(error, table, len(tables)))
            if not named:  # one guess is then no surer than another
                raise
        require_at_most(len(sweeps), MAX_CURVES, "curves in a file")
    if not sweeps:
        raise (unclear or empty)[0]
    if unclear:
        sweeps[0].update(Notice("table_unclear", f"not read: {listed(unclear)}"))
    if left:
        message = f"other numbers in the file were not read as curves: {listed(map(_place, left))}"
        advice = "; read a sheet with --sheet" * any(table.place.startswith("sheet ") for table in left)
        sweeps[0].update(Notice("tables_left", message + advice))
    return sweeps


def _is_spot_check(table: DataTable) -> bool:
    """Whether this is a few readings of a whole circuit, with more voltages than currents."""
    quantities = [label.quantity for label in table.header.labels]
    has_more_voltages = quantities.count("voltage") > max(1, quantities.count("current"))
    return len(table.lines) < _SPOT_CHECK_ROWS and has_more_voltages


def _place(table: DataTable) -> str:
    return f"{table.place} lines {table.lines[0]} to {table.lines[-1]}".strip()


def _placed(error: InputError, table: DataTable, tables: int) -> InputError:
    if tables > 1:
        error.args = (f"{_place(table)}: {error}",)
    return error
