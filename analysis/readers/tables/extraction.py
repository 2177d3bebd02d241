"""Extracts the sweeps of a table: the points of each, and all that the table says about it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...curve import Curve, Notice
from ...errors import InputError
from ...kinds import KINDS
from ..cells import MIN_ROWS, Row, listed
from ..metadata.labels import GIVEN, RESPONSES, SET, Label
from ..options import NoCurve, ReadOptions
from ..reading import Reading
from ..size_limits import MAX_CURVES, require_at_most
from . import splitting
from .column import Column, Pair, named_columns, table_columns
from .column_units import pair_in_si_units
from .curve_names import Heading, read_headings, take_first_row_as_headings
from .finder import DataTable, IntArray
from .selection import select_pairs
from .sense_resistor import sense_resistor_pair
from .side_columns import side_columns, stated_in, swept_at_fixed_bias, temperature_drift, valid_rows

# The columns that may step between sweeps, and the headings of those that change within one.
_OF_SETTINGS = (None, "other", "voltage", "current", "area", "diameter")
_NO_SETTING = re.compile(
    r"(?i)time|date|zeit|elapsed|range|status|segment|direction|^dir\b|branch|digits|^stat\b|comment|remark"
)


def table_sweeps(table: DataTable, options: ReadOptions) -> list[Reading]:
    if options.temperature_unit and table.header.line is None:
        take_first_row_as_headings(table)
    columns = table_columns(table)
    has_response = any(column.label.quantity in RESPONSES and not column.label.odd_unit for column in columns)
    needs_resistor = options.sense_resistor_ohm is not None and not has_response
    pairs = [sense_resistor_pair(columns, options)] if needs_resistor else select_pairs(columns, options)
    used = {column.index for pair in pairs for column in (pair.voltage, pair.response)}
    unused = [column for column in columns if column.index not in used]
    if options.temperature_column is not None:
        column = named_columns(columns, options.temperature_column, "--temperature-column")[0]
        if column not in unused:
            raise InputError(f"--temperature-column: {column} is already the curve's voltage or its reading")
        unit = column.label.unit if column.label.quantity == "temperature" else None
        column.label = Label(column.label.text, "temperature", unit, rank=GIVEN)
    sweeps = []
    for quantity in dict.fromkeys(pair.quantity for pair in pairs):
        siblings = [pair for pair in pairs if pair.quantity == quantity]
        for pair, heading in zip(siblings, read_headings(table, siblings), strict=True):
            sweeps += _PairReader(table, columns, unused, pair, siblings, heading, options).sweeps()
            require_at_most(len(sweeps), MAX_CURVES, "curves in a file")
    if not sweeps:
        raise NoCurve(f"no row has a reading in both {pairs[0].voltage} and {pairs[0].response}")
    if options.kind and not (sweeps := [sweep for sweep in sweeps if sweep.curve.kind == options.kind]):
        kind = KINDS[options.kind]
        raise NoCurve(f"there is no {kind.name} sweep: no column steps through the {kind.x.quantity}")
    return sweeps


@dataclass(eq=False)
class _PairReader:
    """Makes the sweeps of one pair of columns."""

    table: DataTable
    columns: list[Column]
    unused: list[Column]  # the columns that are no curve's own
    pair: Pair
    siblings: list[Pair]  # all pairs of this quantity
    heading: Heading
    options: ReadOptions

    def __post_init__(self) -> None:
        table, pair = self.table, self.pair
        if table.header.line is None:
            _drop_leading_settings(pair)
        notes = [row for row in table.above if row.line != table.header.line or not row.line]
        self.voltage, self.response = pair_in_si_units(pair, self.options, notes)
        self.side = side_columns(pair, self.siblings, self.unused)
        self.has_reading = np.isfinite(self.voltage.values) & np.isfinite(self.response.values)
        self.valid = valid_rows(self.side, self.unused)
        self.settings: dict[Column, None] = {}  # the columns that turn out to step between sweeps

    def sweeps(self) -> Iterator[Reading]:
        table = self.table
        blocks = splitting.split_at_gaps(self.voltage.values, table.gaps)
        if len(blocks) > 1:  # a setting also names the sweeps that blank lines have parted
            self._split_by_settings([np.concatenate(blocks)])
        for block in blocks:
            above = table.gaps[block[0]] if block[0] else table.above
            below = table.gaps.get(block[-1] + 1, table.below)
            parts, repeats_differ = self._split(block)
            for number, rows in enumerate(parts, 1):
                if self.has_reading[rows].any():
                    yield self._sweep(rows, above, below, number if repeats_differ else None)

    def _split(self, rows: IntArray) -> tuple[list[IntArray], bool]:
        """The rows of each sweep, and whether some are apart only because their readings disagree."""
        groups, voltage_V, response = [rows], self.voltage.values, self.response.values
        for column in filter(None, map(self.side.get, ("sample", "frequency", "sweep"))):
            groups = _each(splitting.split_by_key, groups, column.keys)
        if column := self.side.get("temperature"):
            groups = _each(splitting.split_by_temperature, groups, voltage_V, column.levels)
        steps = np.diff(voltage_V[rows])
        if (steps > 0).all() or (steps < 0).all():  # one pass over the voltages, as in most files
            return groups, False
        groups = self._split_by_settings(groups)
        parts = _each(splitting.split_where_repeats_differ, groups, voltage_V, response)
        return parts, len(parts) > len(groups)

    def _split_by_settings(self, groups: list[IntArray]) -> list[IntArray]:
        for column in self.unused:
            may_step = column.label.quantity in _OF_SETTINGS and not _NO_SETTING.search(column.label.text)
            if may_step and column in (self.pair.among or [column]):
                parts = _each(splitting.split_by_setting, groups, self.voltage.values, column.levels)
                if len(parts) > len(groups):
                    self.settings[column], groups = None, parts
        return groups

    def _sweep(self, rows: IntArray, above: list[Row], below: list[Row], repeat: int | None) -> Reading:
        """`repeat` is the sweep's number among repeats that disagree."""
        table, pair, kept = self.table, self.pair, rows[self.has_reading[rows]]
        converted = {"voltage": self.voltage, pair.quantity: self.response}
        origins = {name: column.origin for name, column in converted.items()}
        fields, voltage_V = self._points(kept), self.voltage.values[kept]
        notices = [*pair.notices, *self.voltage.notices, *self.response.notices]
        notices += temperature_drift(self.side, rows)
        if swept := swept_at_fixed_bias(self.unused, kept, voltage_V, pair.quantity, self.options.kind):
            kind, column, values = swept
            fields |= {"sweep_kind": kind.tag, kind.x.field: values}
            origins[kind.x.quantity] = str(column)
        elif 0 < (restarts := len(splitting.sweep_restarts(voltage_V))) < len(kept) / (2 * MIN_ROWS):
            message = f"all {len(kept)} points were read as one curve"
            notices.append(Notice("sweep_repeats", f"the voltage starts over {restarts} time(s); {message}"))
        if repeat:
            message = "the sweeps disagree, so each was read as a curve of its own"
            notices.append(Notice("sweeps_differ", f"the voltage starts over and {message}"))
        if lost := self._lost_lines(rows):
            rows_were, word = ("row was", "line") if len(lost) == 1 else ("rows were", "lines")
            message = f"{len(lost)} {rows_were} dropped because a number is missing ({word} {listed(lost)})"
            notices.append(Notice("dropped_rows", message, caution=len(lost) > len(kept)))
        lines = f"lines {table.lines[kept[0]]} to {table.lines[kept[-1]]}"
        return Reading(
            curve=Curve(**fields, label=self._label(rows, repeat), notices=tuple(notices)),
            origins=origins,
            evidence=[*stated_in(self.side, rows), *self.heading.evidence],
            place=table.place,
            where=f"{table.place}, {lines}" if table.place else lines,
            above=above,
            below=below,
            heading=self.heading.name,
            corner=self.heading.corner,
            reference_area_cm2=self.response.reference_area_cm2,
            unit_option=self.response.option or self.voltage.option,
            dropped_rows=len(lost),
        )

    def _points(self, rows: IntArray) -> dict[str, Any]:
        """The fields of a `Curve` that hold these rows."""
        fields: dict[str, Any] = {"voltage_V": self.voltage.values[rows]}
        fields["valid"] = None if self.valid is None else self.valid[rows]
        if self.pair.quantity == "current":
            forced = {each.label.quantity for each in self.columns if each.label.rank == SET and each.varies}
            sourced = forced.pop() if forced in ({"voltage"}, {"current"}) else None
            return fields | {"current_A": self.response.values[rows], "sourced": sourced}
        if (column := self.side.get("conductance")) and column.label.unit:
            fields["conductance_S"] = column.label.unit.convert(column.values[rows])
        return fields | {"capacitance_F": self.response.values[rows]}

    def _label(self, rows: IntArray, repeat: int | None) -> str:
        """The sweep's value in the columns that count sweeps or step between them, such as "Lamp 3"."""
        names = []
        if (column := self.side.get("sweep")) and (key := column.key_of(rows)) is not None:
            names.append(f"{column.label.text} {key}")
        for column in self.settings:
            is_text = column.texts is not None
            value = column.keys[rows[0]] if is_text else f"{np.median(column.levels[rows]):.4g}"
            names.append(f"{column.label.text or column} {value}")
        return ", ".join([*names, f"sweep {repeat}"] if repeat else names)

    def _lost_lines(self, rows: IntArray) -> list[int]:
        """The lines of these rows that lack a number, and the damaged lines that follow them."""
        table, response, lost = self.table, self.pair.response, rows[~self.has_reading[rows]]
        if len(self.siblings) > 1:  # beside a longer curve, a shorter one has empty cells
            is_written = ~np.isnan(table.numbers[lost, response.index])
            is_written |= response.texts is not None and response.texts[lost] != ""
            lost = lost[is_written | (lost < rows[self.has_reading[rows]][-1])]
        followed = rows.tolist() if table.damaged else ()
        return sorted(
            [*table.lines[lost].tolist(), *(line for row in followed for line in table.damaged.get(row, ()))]
        )


def _each(split: Callable[..., list[IntArray]], groups: list[IntArray], *columns: object) -> list[IntArray]:
    """Splits each group of rows further."""
    return [part for rows in groups for part in split(rows, *columns)]


def _drop_leading_settings(pair: Pair) -> None:
    """Drops a first point that lies far from all others: without a header it is a line of settings."""
    rest = pair.voltage.readings[1:]
    if len(rest) >= 2 * MIN_ROWS and abs(pair.voltage.values[0] - rest[0]) > 10 * np.ptp(rest) > 0:
        pair.voltage.values[0] = pair.response.values[0] = np.nan
