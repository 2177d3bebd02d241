"""Chooses among columns whose headings do not name the voltage or the reading. In doubt, it asks."""

import numpy as np

from ...curve import Notice
from ..cells import MIN_ROWS, listed
from ..metadata.evidence import ABOUT_TEMPERATURE, surest
from ..metadata.labels import SET
from ..metadata.names import frequency_in, is_number
from ..metadata.notes import read_remark
from ..options import AmbiguousFile, NoCurve, UnnamedColumns
from .column import Column, Pair, is_same_reading, listed_columns, which_columns
from .splitting import sweep_restarts

LEAST_SWEEP_V = 0.05
_MOST_GUESSED_CAPACITANCE_F = 1e-6
DIODE_LIKE_SPAN = 100  # a current rises by more; a capacitance, a time or a supply's voltage does not


def guess_pairs(
    columns: list[Column], voltages: list[Column], responses: list[Column], quantity: str | None
) -> list[Pair]:
    """Completes the known `voltages` or `responses` from the unnamed columns, by the first rule that fits.

    1. Columns that are headed by numbers or conditions are a wide table's curves.
    2. If every other column repeats the first, the columns are pairs.
    3. If exactly as many columns remain as are missing, they are used.

    `quantity` is that of the responses, if it is known.
    """
    known = [*voltages, *responses]
    unnamed = _unnamed(columns, known)
    curves = [column for column in unnamed if known or column is not columns[0]]
    is_wide = all(map(heads_a_curve, curves)) and (
        len(curves) > 1 or (voltages and any(map(_states_a_condition, curves)))
    )
    if is_wide and len(voltages) in (1, len(curves)):
        quantity = quantity or _guess_quantity(voltages[0], curves[0])
        return [Pair(*pair, quantity) for pair in zip(voltages * len(curves), curves, strict=False)]
    if is_wide and quantity and len(responses) == 1:
        return [Pair(column, responses[0], quantity) for column in curves]
    if is_wide and not known:
        raise AmbiguousFile(
            f"{columns[0]} is shared by the curves under {listed(curve.label.text for curve in curves)}, but "
            "could be their voltage or their current; give --voltage-column 1 or --current-column 1",
            {"--voltage-column": ("1",), "--current-column": ("1",)},
        )
    missing = [
        name for name, found in (("voltage", voltages), (quantity or "current", responses)) if not found
    ]
    is_empty = any(
        column.label.quantity in missing and column.label.text.lower() != "id" for column in columns
    )
    if len(unnamed) < len(missing) or is_empty:
        raise _no_such_column(columns, missing, quantity)
    question = which_columns(
        f"no heading says which column is the {' or the '.join(missing)}", unnamed, *missing
    )
    if known and len(unnamed) + len(known) == 2:
        pairs, is_sure = [(voltages[0], unnamed[0]) if voltages else (unnamed[0], responses[0])], True
    elif known:
        raise question
    else:
        pairs, is_sure = _likely_pairs(unnamed)
    quantity = quantity or (_guess_quantity(*pairs[0]) if pairs else "current")
    if quantity == "current" and not is_sure:
        numbers = [",".join(str(column.index + 1) for column in side) for side in zip(*pairs, strict=True)]
        raise UnnamedColumns(question, (numbers[0], numbers[1]) if pairs else None)
    if not pairs:
        raise question
    taken = f"{pairs[0][0]} was taken as the voltage and {pairs[0][1]} as the {quantity}"
    taken += ", and so on" * (len(pairs) > 1)
    notice = Notice("columns_assumed", f"{taken}; set them with --voltage-column and --{quantity}-column")
    return [Pair(*pair, quantity, (notice,)) for pair in pairs]


def heads_a_curve(column: Column) -> bool:
    """Whether a column is headed as a wide table's curves are: by a number, a temperature or a frequency."""
    return is_number(column.label.text) or _states_a_condition(column)


def is_like_depletion_capacitance(voltage: Column, response: Column) -> bool:
    """Whether the values are positive, span at most two decades, and fall as the bias grows."""
    both = ~np.isnan(voltage.values + response.values)
    bias, values = np.abs(voltage.values[both]), response.values[both]
    if len(values) < MIN_ROWS:
        return False
    at_low_bias, _, at_high_bias = map(np.median, np.array_split(values[np.argsort(bias)], 3))
    low, high = np.quantile(values, [0.15, 0.85])
    return bool(0 < high < DIODE_LIKE_SPAN * low and at_high_bias < at_low_bias)


def _states_a_condition(column: Column) -> bool:
    texts = [column.label.text, *column.remarks]
    return any(surest(read_remark(text), *ABOUT_TEMPERATURE) or frequency_in(text) for text in texts)


def _unnamed(columns: list[Column], known: list[Column]) -> list[Column]:
    """The columns that have no known quantity and may be swept. Counters and settings are left out."""
    found = [column for column in columns if column.label.quantity is None and column.varies]
    # A lamp's setting is no reading, even where the table has no other.
    found = [
        column
        for column in found
        if column not in known and not (column.label.rank == SET and _is_stepped(column, known))
    ]
    if len(found) + len(known) <= 2:
        return found
    found = [column for column in found if not column.is_counter]
    moving = [column for column in found if not column.held_levels]
    are_settings = all(_is_stepped(column, moving + known) for column in found if column not in moving)
    return moving if len(moving) + len(known) == 2 and are_settings else found


def _is_stepped(setting: Column, swept: list[Column]) -> bool:
    """Whether a swept column starts over at each level of `setting`."""
    return any(0 < setting.held_levels <= len(sweep_restarts(column.readings)) + 1 for column in swept)


def _likely_pairs(columns: list[Column]) -> tuple[list[tuple[Column, Column]], bool]:
    """The voltage and the response that the numbers suggest, if any, and whether they leave no doubt.

    Of two columns, one that stays below 0.05 is not a voltage. Otherwise a diode's current stays near zero
    for longer than its voltage does, and a voltage is more often stepped evenly.
    """
    first, second = columns[:2]
    sizes = [np.abs(column.readings) for column in (first, second)]
    if len(columns) > 2:
        are_pairs = len(columns) % 2 == 0 and all(is_same_reading(first, other) for other in columns[2::2])
        are_pairs = are_pairs and sizes[0].max() > sizes[1].max()
        return list(zip(columns[::2], columns[1::2], strict=True)) if are_pairs else [], False
    is_small = [size.max() < LEAST_SWEEP_V for size in sizes]
    if is_small[0] != is_small[1]:
        return [(second, first) if is_small[0] else (first, second)], True
    fullness = sizes[0].mean() / sizes[0].max() / (sizes[1].mean() / sizes[1].max())
    if first.is_evenly_stepped or fullness > 1:
        return [(first, second)], bool(fullness > 2)
    return [(second, first)] if fullness < 0.5 or second.is_evenly_stepped else [], False


def _guess_quantity(voltage: Column, response: Column) -> str:
    """A capacitance if it has the shape and the size of one in farads. With only the shape, it asks."""
    if not is_like_depletion_capacitance(voltage, response):
        return "current"
    if response.readings.max() < _MOST_GUESSED_CAPACITANCE_F:
        return "capacitance"
    message = f"{response} could be a current or a capacitance; give --kind (cv with --capacitance-unit)"
    raise AmbiguousFile(message, {"--kind": ("iv", "cv")})


def _no_such_column(columns: list[Column], missing: list[str], quantity: str | None) -> NoCurve:
    what = " and no ".join(missing) + " or capacitance" * (quantity is None)
    flags = " and ".join(f"--{name}-column" for name in missing)
    if missing == ["current"] and sum(column.label.quantity == "voltage" for column in columns) > 1:
        flags += ", or --sense-resistor if a resistor's voltage gives the current"
    return NoCurve(f"there is no {what} among {listed_columns(columns)}; if there is, give {flags}")
