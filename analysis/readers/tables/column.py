"""One column of a table, and what its numbers show."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ...curve import FloatArray, Notice
from ...errors import InputError
from ...units import Unit, parse_quantity
from ..cells import MIN_ROWS, cell_text, listed
from ..metadata.labels import PLAIN, Label, parse_label
from ..options import AmbiguousFile, NoCurve
from ..size_limits import MAX_CURVES
from .finder import DataTable, IntArray

# Instruments write 9.9e37, 9.91e37, 1.99999e101 or 7e22 where they have no reading.
FILLER = 1e21
BASE_UNITS = {"voltage": "V", "current": "A", "capacitance": "F"}
_LISTED_COLUMNS = 24
_LEAST_POINTS = 5  # fewer can be proportional by chance
_LEAST_STEP = 0.01  # of a setting's whole range
AGREE_WITHIN = 0.03  # relative; two meters, or a set level and its reading, differ by less
_HEADING_OF_UNITS = re.compile(r"(?i)(?:.*[ _])?units?\W*\d*")


@dataclass(eq=False)
class Column:
    index: int
    label: Label
    values: FloatArray  # as written; NaN where there is no reading
    texts: NDArray[np.object_] | None = None
    units: NDArray[np.object_] | None = None  # where each row gives its own
    remarks: Sequence[str] = ()  # from the other rows of the header
    name: str = ""  # of a column that was computed from others

    def __str__(self) -> str:
        return self.name or f"column {self.index + 1}" + (f" ({self.label.text})" if self.label.text else "")

    @cached_property
    def readings(self) -> FloatArray:
        return self.values[~np.isnan(self.values)]

    @cached_property
    def varies(self) -> bool:
        return len(self.readings) > 1 and self.readings.min() < self.readings.max()

    @cached_property
    def keys(self) -> NDArray[np.object_]:
        """Each cell as text. An empty one repeats the one above it."""
        numbers, places = np.unique(self.values, return_inverse=True)
        digits = 4 if self.label.quantity == "frequency" else 12
        spelled = ["" if np.isnan(number) else cell_text(float(f"{number:.{digits}g}")) for number in numbers]
        keys = np.array(spelled, dtype=object)[places]
        if self.texts is not None:
            keys += self.texts
        written = _filled(np.where(keys != "", np.arange(len(keys)), np.nan))
        return keys[np.nan_to_num(written).astype(int)]

    def key_of(self, rows: IntArray) -> str | None:
        """The text that all these rows share, or None."""
        return keys.pop() if len(keys := set(self.keys[rows])) == 1 else None

    @cached_property
    def levels(self) -> FloatArray:
        """Its values as those of a setting. An empty cell repeats the one above, and words are numbered."""
        is_worded = self.texts is not None and len(self.readings) <= len(self.values) / 2
        if is_worded and self.label.quantity != "temperature":
            return np.unique(self.keys, return_inverse=True)[1].astype(float)
        return _filled(self.values)

    @cached_property
    def held_levels(self) -> int:
        """How many levels it holds, each for a stretch of rows. 0 if it moves as a sweep's columns do."""
        readings = self.readings
        least_step = _LEAST_STEP * np.ptp(readings) if len(readings) else 0.0
        edges = np.append(0, np.flatnonzero(np.abs(np.diff(readings)) > least_step) + 1)
        if len(edges) < 2 or np.diff(edges, append=len(readings)).min() < MIN_ROWS:
            return 0
        wander = np.maximum.reduceat(readings, edges) - np.minimum.reduceat(readings, edges)
        return len(edges) if wander.max() <= least_step else 0

    @property
    def is_evenly_stepped(self) -> bool:
        steps = np.abs(np.diff(self.readings))
        steps = steps[steps > 0]
        return len(steps) > 1 and np.isclose(steps, np.median(steps), rtol=1e-4, atol=0).mean() > 0.9

    @property
    def rise(self) -> float:
        """The size of its largest reading, as a multiple of that of its small ones (the lower quartile)."""
        sizes = np.abs(self.readings)
        return float(sizes.max() / np.quantile(sizes, 0.25))

    @property
    def is_counter(self) -> bool:
        readings = self.readings
        return len(readings) > 2 and readings[0] in (0, 1) and bool((np.diff(readings) == 1).all())


@dataclass(frozen=True)
class Pair:
    """The two columns of one curve."""

    voltage: Column
    response: Column
    quantity: str  # current or capacitance
    notices: tuple[Notice, ...] = ()
    among: tuple[Column, ...] = ()  # its own table's columns, where several tables stand side by side


def table_columns(table: DataTable) -> list[Column]:
    width = table.numbers.shape[1]
    labels = [*table.header.labels, *[Label()] * (width - table.header.width)]
    if labels[0].text == "A" and not any(label.quantity == "voltage" for label in labels):
        labels[0] = Label("A")  # the A of A, B, C is no unit
    values = np.where(np.abs(table.numbers) < FILLER, table.numbers, np.nan).T.copy()
    columns = []
    for index, label in enumerate(labels):
        remarks = [cells[index] for cells in table.header.remarks if index < len(cells) and cells[index]]
        column = Column(index, label, values[index], table.texts.get(index), None, remarks)
        if table.texts and len(column.readings):
            _find_row_units(column, table, labels[index + 1] if index + 1 < width else Label())
        elif column.texts is not None and label.quantity in ("temperature", "frequency"):
            column = _from_texts(column, column.texts, label.quantity)
        columns.append(column)
    return columns


def _filled(values: FloatArray) -> FloatArray:
    """Fills each empty cell with the value above it."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def named_columns(columns: list[Column], name: str, flag: str) -> list[Column]:
    """The columns that a flag means: by numbers ("2", "2,4", "2-5"), by heading, or by its start."""
    if re.fullmatch(r"\d{1,4}(?:[-,]\d{1,4})*", name, re.ASCII):
        spans = [[int(end) for end in part.split("-")] for part in name.split(",")]
        if all(1 <= span[0] <= span[-1] <= len(columns) for span in spans):
            return list(dict.fromkeys(column for span in spans for column in columns[span[0] - 1 : span[-1]]))
    wanted = re.escape(name.strip().casefold())
    for pattern in (wanted, rf"{wanted}[\W_].*") if wanted else ():
        if found := [column for column in columns if re.fullmatch(pattern, column.label.text.casefold())]:
            return found
    raise NoCurve(f"{flag}: there is no column {name!r}, only {listed_columns(columns)}")


def listed_columns(columns: Sequence[Column]) -> str:
    return listed(columns, _LISTED_COLUMNS)


def which_columns(cause: str, columns: Sequence[Column], *quantities: str) -> AmbiguousFile:
    """The question which of these columns hold the quantities."""
    flags = [f"--{quantity}-column" for quantity in quantities]
    message = f"{cause}: {listed_columns(columns)}; give {' and '.join(flags)} with a number or a heading"
    numbers = [str(column.index + 1) for column in columns]
    return AmbiguousFile(message, dict.fromkeys(flags, numbers))


def is_same_reading(column: Column, other: Column, within: float = 1e-6) -> bool:
    """Whether two columns hold one reading, perhaps in another unit, as a density or with the other sign.

    They may differ by the share `within` of the largest value. With opposite signs they are the readings of
    two meters, which agree less well.
    """
    both = ~np.isnan(column.values + other.values)
    first, second = np.abs(column.values[both]), np.abs(other.values[both])
    if not (first.any() and second.any()):
        return False
    scale = second.max() / first.max()
    if column.label.per_area == other.label.per_area:
        scale = 1000.0 ** round(np.log10(scale) / 3) if column.label.unit != other.label.unit else 1.0
    within = AGREE_WITHIN if np.dot(column.values[both], other.values[both]) < 0 else within
    return bool(np.abs(second - scale * first).max() <= within * second.max())


def includes_a_resistor(outer_V: FloatArray, inner_V: FloatArray, current: FloatArray) -> bool:
    """Whether the first voltage is the second plus that of a series resistor: V₁ − V₂ = R·I, with R > 0."""
    known = np.isfinite(outer_V + inner_V + current)
    drop_V, inner_V, current = (outer_V - inner_V)[known], inner_V[known], current[known]
    if len(current) < _LEAST_POINTS or not (drop_V.any() and current.any()) or np.dot(drop_V, inner_V) <= 0:
        return False

    def is_proportional(voltage_V: FloatArray) -> bool:
        residuals_V = voltage_V - current * np.dot(voltage_V, current) / np.dot(current, current)
        return bool(np.linalg.norm(residuals_V) < AGREE_WITHIN * np.linalg.norm(voltage_V))

    return is_proportional(drop_V) and not is_proportional(inner_V)


def _from_texts(column: Column, texts: NDArray[np.object_], quantity: str) -> Column:
    """Parses a column of cells such as "200K", "25 °C" or "10 kHz"."""
    values = {}
    for text in islice(dict.fromkeys(texts), MAX_CURVES):
        with suppress(InputError):
            values[text] = parse_quantity(text, quantity)
    if not values:
        return column
    unit = Unit("K" if quantity == "temperature" else "Hz")
    numbers = np.array([values.get(text, np.nan) for text in texts])
    return replace(column, label=replace(column.label, unit=unit, rank=PLAIN), values=numbers, texts=None)


def _find_row_units(column: Column, table: DataTable, next_label: Label) -> None:
    """Finds units in the cells ("1.2 mA") or the next column ("Amp DC"), and labels the column by them."""
    has_number = ~np.isnan(column.values)
    own, beside = column.texts, table.texts.get(column.index + 1)
    if own is not None and any(own[has_number]):
        column.units = own
    elif beside is not None and (not next_label.text or _HEADING_OF_UNITS.fullmatch(next_label.text)):
        if not np.isnan(table.numbers[:, column.index + 1]).all():
            return
        named = parse_label(f"({next(filter(None, beside[has_number]), '')})")
        if named.unit and named.quantity in BASE_UNITS and not named.per_area:
            column.units = beside
        elif named.unit and not column.label.unit:
            column.label = replace(named, text=column.label.text)
    if column.units is not None:
        named = parse_label(f"({re.sub('(?i)dc$', '', next(filter(None, column.units[has_number])))})")
        if named.quantity in BASE_UNITS and column.label.quantity is None:
            column.label = replace(column.label, quantity=named.quantity)
