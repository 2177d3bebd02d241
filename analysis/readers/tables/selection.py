"""Chooses the pairs of columns that make curves: by the options, else by the headings, else by guessing."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...curve import Notice
from ...errors import InputError
from ...kinds import KINDS
from ..cells import listed
from ..metadata.labels import SET, names_a_curve
from ..options import AmbiguousFile, NoCurve, ReadOptions, each_of
from .column import (
    AGREE_WITHIN,
    Column,
    Pair,
    includes_a_resistor,
    is_same_reading,
    listed_columns,
    named_columns,
    which_columns,
)
from .guessing import DIODE_LIKE_SPAN, guess_pairs, heads_a_curve, is_like_depletion_capacitance

_OF_ANOTHER_TERMINAL = re.compile(r"gate|gs?|bg|back gate|lamp|led|laser|light|bulk|sub(?:strate)?|guard|in")
_ACROSS_THE_DIODE = re.compile(r"d|f|ak|.*\b(?:diod[aeo]?n?|dut|sample|device|detector|junction)\b.*")
_RECTIFYING_SPAN = 1e3  # leakage alone rises by less
_LEAST_MEASURED_SHARE = 0.8  # of the set voltage; the leads take the rest


def select_pairs(columns: list[Column], options: ReadOptions) -> list[Pair]:
    """The voltage and the reading of each curve, with notices of what was assumed or left out."""
    are_chosen = options.current_column or options.capacitance_column
    tables = [] if are_chosen or options.voltage_column else _side_by_side(columns)
    pairs: list[Pair] = []
    failures: list[InputError] = []
    for table in tables or [columns]:
        try:
            found = _select_pairs(table, options)
        except (AmbiguousFile, NoCurve) as error:
            failures.append(error)
            continue
        left = () if are_chosen else _note_columns_left(table, found)
        among = tuple(table) if tables else ()
        pairs += [replace(pair, notices=(*pair.notices, *left), among=among) for pair in found]
    if not pairs:
        raise failures[0]
    unread = (Notice("table_unclear", f"not read: {error}") for error in failures)
    return [replace(pairs[0], notices=(*pairs[0].notices, *unread)), *pairs[1:]]


def _side_by_side(columns: list[Column]) -> list[list[Column]]:
    """Splits the columns at empty ones or repeated headings, if each part then holds a curve."""
    if len(columns) <= 4:  # two pairs are read as one table, and stored studies name its curves so
        return []
    first = columns[0].label.text
    tables: list[list[Column]] = [[]]
    for column in columns:
        is_empty = not column.label.text and not len(column.readings)
        if tables[-1] and (is_empty or (first and column.label.text == first)):
            tables.append([])
        tables[-1] += [] if is_empty else [column]
    named = [table for table in tables if names_a_curve([column.label for column in table])]
    rest = [column for table in tables if table not in named for column in table]
    if len(named) < 2 or any(
        column.label.quantity in ("voltage", "current", "capacitance") for column in rest
    ):
        return []
    return [table for table in named if any(len(column.readings) for column in table)]


def _select_pairs(columns: list[Column], options: ReadOptions) -> list[Pair]:
    voltages = _candidates(columns, "voltage", options.voltage_column)
    given = {"current": options.current_column, "capacitance": options.capacitance_column}
    wanted = [_quantity_of(options.kind)] if options.kind else [name for name in given if given[name]]
    responses = {name: _candidates(columns, name, given[name]) for name in wanted or given}
    if options.voltage_column:
        for name, found in responses.items():
            if given[name] and all(column in voltages for column in found):
                raise InputError(f"{found[0]} cannot be both the voltage and the {name}")
        responses = {
            name: [column for column in found if column not in voltages] for name, found in responses.items()
        }
    voltages = [column for column in voltages if not any(column in found for found in responses.values())]
    if not voltages or not any(responses.values()):
        found = [column for named in responses.values() for column in named]
        return guess_pairs(
            columns, voltages, found, next(iter(wanted or filter(responses.get, responses)), None)
        )
    pairs = {name: _paired(voltages, found, name) for name, found in responses.items() if found}
    for name, found in responses.items():
        if given[name] and len(voltages) == 1:  # every column that was asked for, however alike
            pairs[name] = [Pair(voltages[0], response, name) for response in found]
    if len(pairs) == 2 and not wanted:
        return _by_kind(pairs["current"], pairs["capacitance"])
    return [pair for found in pairs.values() for pair in found]


def _quantity_of(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"--kind: there is no kind of sweep {kind!r}; choose from {', '.join(KINDS)}")
    return KINDS[kind].role.quantity


def best_columns(columns: list[Column], quantity: str) -> list[Column]:
    """The best columns of a quantity: swept, in a known unit, no density or counter, and measured."""
    found = [column for column in columns if column.label.quantity == quantity and len(column.readings)]
    if len(found) < 2:
        return found
    # Iled is a lamp's current only beside one that is clearly the diode's, such as I or If, but not Ig.
    if any(not column.label.tag or _ACROSS_THE_DIODE.fullmatch(column.label.tag) for column in found):
        found = [column for column in found if column.label.text.casefold() != "iled"]
    held = {column: _set_levels(column) if quantity in ("voltage", "current") else 0 for column in found}
    most = (
        max(held[column] or len(np.unique(column.readings)) for column in found) if any(held.values()) else 0
    )

    def rank(column: Column) -> tuple[int, ...]:
        label, is_swept = column.label, not 0 < 2 * held[column] < most
        if quantity == "temperature":
            return (label.rank,)
        is_no_counter = bool(label.unit) or not column.is_counter
        return column.varies, is_swept, not label.odd_unit, not label.per_area, is_no_counter, label.rank

    best = max(map(rank, found))
    return [column for column in found if rank(column) == best]


def _set_levels(column: Column) -> int:
    """How many levels a setting has, such as a gate's voltage. 0 for any other column."""
    values = column.readings
    period = int(np.argmax(values[1:] == values[0])) + 1 if len(values) > 1 else 0
    # A measured current never comes round again digit for digit, as one that is set at each voltage does.
    comes_round = 1 < period <= len(values) / 2 and (values[period:] == values[:-period]).all()
    return column.held_levels or period * bool(comes_round and column.label.quantity == "current")


def _candidates(columns: list[Column], quantity: str, given: str | tuple[str, ...] | None) -> list[Column]:
    """The columns that the option names, or else those that the headings do."""
    if given is None:
        found = best_columns(columns, quantity)
        # "ID" over 1, 2, 3 … is no drain current.
        return [
            column for column in found if not (column.label.text.lower() in ("id", "i") and column.is_counter)
        ]
    found = []
    for name in each_of(given):
        named = named_columns(columns, name, f"--{quantity}-column")
        if not any(len(column.readings) for column in named):
            raise NoCurve(f"--{quantity}-column: column {name!r} holds no readings")
        found += [column for column in named if len(column.readings) and column not in found]
    return found


def _by_kind(currents: list[Pair], capacitances: list[Pair]) -> list[Pair]:
    """Chooses between a table's currents and capacitances by their shape. A C–V rig also logs leakage."""
    is_cv = all(is_like_depletion_capacitance(pair.voltage, pair.response) for pair in capacitances)
    if is_cv and all(pair.response.rise > _RECTIFYING_SPAN for pair in currents):
        return [*currents, *capacitances]
    kept, left, flag = (capacitances, currents, "iv") if is_cv else (currents, capacitances, "cv")
    if not any(pair.response.varies for pair in left):
        return kept
    notice = Notice("other_kind", f"{left[0].response} was not read; give --kind {flag} to read it")
    return [replace(pair, notices=(*pair.notices, notice)) for pair in kept]


def _paired(voltages: list[Column], responses: list[Column], quantity: str) -> list[Pair]:
    """Gives each response its voltage: the only one, the one in the same turn, or the one with its tag."""
    if len(voltages) == 1:
        return _sharing_a_voltage(voltages[0], responses, quantity)
    if len(voltages) == len(responses):
        return _in_their_order(voltages, responses, quantity)
    by_tag = {voltage.label.tag: voltage for voltage in voltages}
    if len(by_tag) == len(voltages) and all(
        other.label.tag and other.label.tag in by_tag for other in responses
    ):
        return [Pair(by_tag[response.label.tag], response, quantity) for response in responses]
    if len(responses) == 1 and all(map(heads_a_curve, voltages)):
        return [Pair(voltage, responses[0], quantity) for voltage in voltages]
    if len(responses) == 1:
        voltage = _diode_voltage(voltages, responses[0])
        message = f"{voltage} was taken as the diode's voltage; set it with --voltage-column"
        notices = (Notice("columns_assumed", message),) if voltage else ()
        return [Pair(voltage or voltages[0], responses[0], quantity, notices)]
    if voltages[0].index < responses[0].index and len(responses) > len(voltages):
        # As in Origin: each Y column belongs to the nearest X column on its left.
        owners = [[left for left in voltages if left.index < response.index][-1] for response in responses]
        if len(set(owners)) == len(voltages):
            return [Pair(voltage, other, quantity) for voltage, other in zip(owners, responses, strict=True)]
    raise which_columns(
        "it is unclear which columns belong together", voltages + responses, "voltage", quantity
    )


def _in_their_order(voltages: list[Column], responses: list[Column], quantity: str) -> list[Pair]:
    pairs = list(zip(voltages, responses, strict=True))
    spans = [sorted((voltage.index, other.index)) for voltage, other in pairs]
    take_turns = all(span[1] < following[0] for span, following in pairwise(spans))
    are_sure = take_turns or all(voltage.label.tag == other.label.tag for voltage, other in pairs)
    order = listed(f"{other} against {voltage}" for voltage, other in pairs)
    notice = Notice("columns_assumed", f"read in their order: {order}; set it with --voltage-column")
    return [Pair(voltage, other, quantity, () if are_sure else (notice,)) for voltage, other in pairs]


def _diode_voltage(voltages: list[Column], response: Column) -> Column | None:
    """The diode's voltage among several, or None if they are all the same.

    The first test that exactly one column passes decides: its heading names the diode; the others are it
    plus R·I; its heading names no other terminal; or it is the reading of an evenly stepped level.
    """
    if all(is_same_reading(voltages[0], other) for other in voltages[1:]):
        return None

    def is_inside(outer: Column, inner: Column) -> bool:
        return includes_a_resistor(outer.values, inner.values, response.values)

    def is_read_back(level: Column, reading: Column) -> bool:
        share = np.abs(reading.readings).max() / np.abs(level.readings).max()
        is_set = level.is_evenly_stepped and not reading.is_evenly_stepped
        return is_set and len(voltages) == 2 and _LEAST_MEASURED_SHARE < share < 1 + AGREE_WITHIN

    for test in (
        lambda _, column: _ACROSS_THE_DIODE.fullmatch(column.label.tag),
        is_inside,
        lambda _, column: not _OF_ANOTHER_TERMINAL.fullmatch(column.label.tag),
        is_read_back,
    ):
        found = [
            column
            for column in voltages
            if all(test(other, column) for other in voltages if other is not column)
        ]
        if len(found) == 1:
            return found[0]
    raise which_columns("more than one column could be the diode's voltage", voltages, "voltage")


def _sharing_a_voltage(voltage: Column, responses: list[Column], quantity: str) -> list[Pair]:
    """Each response is a curve, unless they are all the same, or one has the voltage's tag or is C_p."""
    if len(responses) == 1 or all(map(heads_a_curve, responses)):
        return [Pair(voltage, response, quantity) for response in responses]
    own = [response for response in responses if voltage.label.tag == response.label.tag != ""]
    parallel = [response for response in responses if response.label.tag == "p"]
    first = (own or parallel or responses)[0]
    if len(own) == 1 or len(parallel) == 1 or all(is_same_reading(first, other) for other in responses):
        return [Pair(voltage, first, quantity)]
    message = f"each {quantity} column was read as a curve of its own; choose one with --{quantity}-column"
    return [
        Pair(voltage, response, quantity, (Notice("columns_assumed", message),)) for response in responses
    ]


def _note_columns_left(columns: list[Column], pairs: list[Pair]) -> tuple[Notice, ...]:
    """Names the columns that could have been readings and were not read."""
    used, first = {column for pair in pairs for column in (pair.voltage, pair.response)}, pairs[0]
    left = [column for column in columns if column not in used and _could_be_a_reading(column, first)]
    message = f"not read: {listed_columns(left)}; choose a column with --{first.quantity}-column"
    return (Notice("columns_left", message),) if left else ()


def _could_be_a_reading(column: Column, pair: Pair) -> bool:
    """Whether it is another swept column of the pair's quantity, or an unnamed one that rises with it."""
    label, both = column.label, np.isfinite(column.values + pair.response.values)
    ours, theirs = np.abs(column.values[both]), np.abs(pair.response.values[both])
    if not (ours.any() and theirs.any() and column.varies) or column.is_counter or column.held_levels:
        return False
    if label.quantity is None:
        return bool(ours.argmax() == theirs.argmax() and label.rank != SET and column.rise > DIODE_LIKE_SPAN)
    is_derived = label.rank == SET or label.per_area or "abs" in label.tag
    return label.quantity == pair.quantity and not (
        is_derived and is_same_reading(pair.response, column, AGREE_WITHIN)
    )
