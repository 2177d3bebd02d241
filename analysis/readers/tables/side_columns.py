"""What the other columns of a table say of a curve: its conditions, its bad points, and a swept time."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from ...curve import TEMPERATURE_DRIFT_K, BoolArray, FloatArray, Notice
from ...kinds import KINDS, VOLTAGE, SweepKind
from ...units import Unit, find_unit
from ..cells import MIN_ROWS
from ..metadata.evidence import COLUMN, Statement
from ..metadata.labels import DOUBTFUL, GIVEN, RESPONSES
from ..metadata.names import without_doubts
from ..metadata.notes import NUMERIC_KEYS, stated_number
from .column import Column, Pair
from .finder import IntArray
from .selection import best_columns

_GOOD = re.compile(
    r"(?i)ok(?:ay)?|n|normal|good|pass(?:ed)?|valid|success|done|completed?|none|0|"
    r"|(?:no|not(?: in| at)?|within|below|under)[ _]?(?:compl|over|limit|err|fault|range).*|in[ _]?range"
)
_BAD = re.compile(r"(?i).*(?:complian|(?<![a-z])over|limit|suspect|err|fail|invalid|bad|flagged).*")
_YES = re.compile("(?i)t|true|y|yes|1")
_VALID = re.compile("(?i)t|true|y|yes|1|ok|valid|")
_TIME = re.compile(
    r"(?i)(?:elapsed|relative|rel\.?)?[ _]?(?:t|time|zeit|elapsed)(?:[ _/(\[]+(?:in )?(\w+)[)\]]?)?"
)
_WANDER = 0.002  # in V, and as a share; a held voltage that is read back wanders by less
SideColumns = dict[str, Column]  # by quantity


def side_columns(pair: Pair, siblings: list[Pair], unused: list[Column]) -> SideColumns:
    """The `unused` columns that belong to the pair. `siblings` are the table's pairs of its quantity."""
    side = {}
    quantities = {column.label.quantity or "other" for column in unused} - {"other", "voltage", *RESPONSES}
    for quantity in sorted(quantities):  # so that an area ranks above a diameter
        every = [column for column in unused if column.label.quantity == quantity]
        found = [column for column in every if column in pair.among or column.label.rank == GIVEN] or every
        if quantity in ("temperature", "frequency", "conductance"):
            worded = [column for column in found if quantity == "temperature" and column.texts is not None]
            found = list(filter(_is_plausible, best_columns(found, quantity))) or worded[:1]
        if len(found) == len(siblings):
            side[quantity] = found[siblings.index(pair)]
        elif found:
            side[quantity] = max(found, key=lambda column: "sample" in column.label.tag)
    return side


def _is_plausible(column: Column) -> bool:
    """Whether a column can be what its heading says. A lone "t" that keeps rising is the time."""
    changes = np.diff(column.readings)
    keeps_rising = (changes > 0).sum() >= 0.8 * len(changes)
    return column.label.rank != DOUBTFUL or not (keeps_rising or column.label.quantity == "conductance")


def stated_in(side: SideColumns, rows: IntArray) -> Iterator[Statement]:
    """What these rows state. Of numbers, the median is used. A column's only number holds for all rows."""
    for name, column in side.items():
        numbers = column.readings if len(column.readings) == 1 else column.values[rows]
        if name in NUMERIC_KEYS and np.isfinite(numbers).any():
            yield from stated_number(
                name, float(np.nanmedian(numbers)), column.label.unit, str(column), COLUMN
            )
        elif name == "temperature" and column.texts is not None:
            for text in dict.fromkeys(column.texts[rows]):
                doubts = without_doubts(f"T = {text}")[1]
                yield from (Statement("vague temperature", doubt, COLUMN) for doubt in doubts)
        elif name == "simulated" and any(map(_YES.fullmatch, set(column.keys[rows]))):
            yield Statement("simulated", True, COLUMN)
        elif name == "sample" and (sample := column.key_of(rows)):
            yield Statement("sample", sample, COLUMN)


def temperature_drift(side: SideColumns, rows: IntArray) -> Iterator[Notice]:
    if (column := side.get("temperature")) and np.isfinite(column.values[rows]).any():
        low, high = np.nanquantile(column.values[rows], [0.05, 0.95])
        if high - low > TEMPERATURE_DRIFT_K:
            message = f"{column} runs from {low:.5g} to {high:.5g} within this curve; its median was used"
            yield Notice("temperature_drift", message)


def valid_rows(side: SideColumns, unused: list[Column]) -> BoolArray | None:
    """Which rows no column of flags marks as bad. None if that is all of them."""
    tests = []
    for column in unused:
        if column is side.get("status") and column.texts is not None:
            # Where the words are not known, the column may mean anything.
            if any(_GOOD.fullmatch(word) or _BAD.fullmatch(word) for word in set(column.texts) - {""}):
                tests.append(_matching(column, _GOOD.fullmatch))
        elif column.label.quantity == "flag" and not (column.values == 1).all():
            tests.append(~_matching(column, _YES.fullmatch))
        elif column.label.quantity == "valid":
            tests.append(_matching(column, _VALID.fullmatch))
    return None if all(test.all() for test in tests) else np.logical_and.reduce(tests)


def _matching(column: Column, test: Callable[[str], object]) -> BoolArray:
    """Whether each cell's word, 0 or 1 passes the test."""
    words = np.where(column.values == 1, "1", np.where(column.values == 0, "0", "")).astype(object)
    if column.texts is not None:
        words += column.texts
    passing = {word for word in set(words) if test(word)}
    return np.array([word in passing for word in words], dtype=bool)


def swept_at_fixed_bias(
    columns: list[Column], rows: IntArray, voltage_V: FloatArray, quantity: str, wanted: str | None
) -> tuple[SweepKind, Column, FloatArray] | None:
    """The kind of sweep, the column that it steps through, and its values, if that is not the voltage.

    It takes a bias that is held, or a `wanted` kind. A run gives its bias in the column "set_level".
    """
    levels = [column.values[rows] for column in columns if column.label.text == "set_level"]
    is_held = np.ptp(voltage_V) <= _WANDER * (1 + abs(voltage_V[0])) or not all(map(np.ptp, levels))
    kinds = [KINDS[wanted]] if wanted else KINDS.values() if is_held else ()
    for kind in kinds:
        for column in columns if kind.role.quantity == quantity and kind.x is not VOLTAGE else ():
            values = column.values[rows]
            is_swept = np.isfinite(values).all() and len(np.unique(values)) >= max(MIN_ROWS, len(rows) / 4)
            if is_swept and (unit := _unit_of_swept(column, kind.x.quantity)):
                return kind, column, unit.convert(values)
    return None


def _unit_of_swept(column: Column, quantity: str) -> Unit | None:
    if column.label.quantity == quantity:
        return column.label.unit or Unit("")
    if quantity == "time" and (found := _TIME.fullmatch(column.label.text)):
        return find_unit(found[1], "time") if found[1] else Unit("")
    return None
