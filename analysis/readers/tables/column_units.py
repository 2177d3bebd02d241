"""Chooses the unit of a column of voltages, currents or capacitances, and converts it to SI units."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...curve import FloatArray, Notice
from ...errors import InputError
from ...units import Unit
from ..cells import Row
from ..metadata.labels import column_unit
from ..metadata.notes import noted_units
from ..options import AmbiguousFile, ReadOptions
from ..reading import UnitUse
from .column import BASE_UNITS, Column, Pair

UNIT_CHOICES = {
    "voltage": ("V", "mV"),
    "current": ("A", "mA", "uA", "nA", "pA", "A/cm2", "mA/cm2", "A/m2"),
    "capacitance": ("F", "uF", "nF", "pF", "fF", "F/cm2"),
}
# Past these, a column without a unit may as well be in mV, mA or pF as in V, A or F.
_MOST_ASSUMED = {"current": 10.0, "capacitance": 1e-4}
_MOST_VOLTAGE_V = {"current": 60.0, "capacitance": 1000.0}
_MOST_CURRENT_A = 1.0  # past it, amperes are assumed with a caution


@dataclass
class Converted:
    values: FloatArray
    unit: str  # as shown to the user
    reference_area_cm2: float | None = None  # for a density: the values are those of this much area
    origin: str = ""
    is_assumed: bool = False
    option: UnitUse | None = None
    notices: tuple[Notice, ...] = ()


def pair_in_si_units(pair: Pair, options: ReadOptions, notes: Sequence[Row]) -> tuple[Converted, Converted]:
    """The voltage and the response. Asks for a unit where a smaller one is as likely as the assumed one."""
    voltage = in_si_units(pair.voltage, "voltage", options, notes)
    response = in_si_units(pair.response, pair.quantity, options, notes)
    size = _largest(response.values) if response.is_assumed else 0.0
    if size > _MOST_ASSUMED[pair.quantity]:
        cause = f"{pair.response} has no unit, and {size:,.6g} is too large to assume {response.unit}"
        raise _which_unit(pair.quantity, cause)
    if size > _MOST_CURRENT_A:
        message = f"{pair.response} has no unit and was read as amperes, up to {size:.3g} A"
        response.notices += (Notice("unit_doubtful", f"{message}; if that is wrong, give --current-unit"),)
    if voltage.is_assumed and (volts := _largest(voltage.values)) > _MOST_VOLTAGE_V[pair.quantity]:
        if pair.quantity == "current":  # hundreds of volts are plausible, but not at the largest current
            volts = abs(voltage.values[np.nan_to_num(np.abs(response.values) + 0 * voltage.values).argmax()])
        if volts > _MOST_VOLTAGE_V[pair.quantity]:
            raise _which_unit("voltage", f"{pair.voltage} has no unit, and {volts:,.6g} could be in V or mV")
    return voltage, response


def in_si_units(column: Column, quantity: str, options: ReadOptions, notes: Sequence[Row] = ()) -> Converted:
    """Converts a column by the first of these that gives a unit.

    1. The option, with `override_units`.
    2. All of its cells, or its heading. A lone V, or the A of A, B, C, is only a name and yields to 4.
    3. The `notes` above the table, if they name one unit of this quantity.
    4. The option.
    5. The SI unit is assumed.
    """
    flag, given = f"--{quantity}-unit", None if column.name else getattr(options, f"{quantity}_unit")
    if given is None:
        return _in_own_unit(column, quantity, notes)
    if (found := column_unit(given, quantity)) is None:
        raise InputError(f"{flag}: {given!r} is not one of {', '.join(UNIT_CHOICES[quantity])} …")
    # No one unit could be right for cells that give several.
    is_mixed = len(_cell_units(column)) > 1
    by_option = _by_cell(column, quantity, found[0]) if is_mixed else _converted(column, quantity, *found)
    if options.override_units:
        return by_option
    is_name = column.units is None and column.label.text.upper() in ("V", "A" if column.index == 0 else "V")
    with suppress(AmbiguousFile):  # the option is the answer
        stated = _in_own_unit(column, quantity, notes)
        if not (stated.is_assumed or is_name or (_has_bare_cells(column) and not column.label.unit)):
            message = f"the file gives the {quantity} in {stated.unit}, so {flag} {given} was not used"
            message += "; if the file is wrong, add --override-units"
            notice = Notice("unit_stated", message, caution=options.override_units is None)
            return replace(stated, notices=() if _are_equal(stated, by_option) else (notice,))
    is_needed = _largest(column.values) > _MOST_CURRENT_A
    return replace(by_option, option=UnitUse(str(column), given, quantity == "current", is_needed))


def _largest(values: FloatArray) -> float:
    return float(np.fmax.reduce(np.abs(values), initial=0.0))


def _which_unit(quantity: str, cause: str) -> AmbiguousFile:
    flag, choices = f"--{quantity}-unit", UNIT_CHOICES[quantity]
    return AmbiguousFile(f"{cause}; give {flag} with one of {', '.join(choices)}", {flag: choices})


def _are_equal(first: Converted, second: Converted) -> bool:
    is_same_area = first.reference_area_cm2 == second.reference_area_cm2
    return is_same_area and np.allclose(first.values, second.values, atol=0, equal_nan=True)


def _in_own_unit(column: Column, quantity: str, notes: Sequence[Row]) -> Converted:
    """Converts a column by the unit that the file gives it. That of a density must be per area."""
    label = column.label
    if column.units is not None:
        return _by_cell(column, quantity, label.unit)
    if label.unit and label.quantity == quantity and (not label.per_area or "2" in label.unit.symbol):
        return _converted(column, quantity, label.unit, label.per_area)
    odd = label.odd_unit or (label.unit and label.unit.symbol)
    noted = {} if odd else noted_units(notes, quantity)
    if len(symbols := [symbol for symbol in noted if "/" in symbol or not label.per_area]) > 1:
        raise _which_unit(quantity, f"{column} has no unit, and the notes name {' and '.join(symbols)}")
    if symbols:
        message = f"{column} has no unit, so {symbols[0]} from the notes above the table was used"
        converted = _converted(column, quantity, *noted[symbols[0]])
        return replace(converted, notices=(Notice("unit_from_notes", message),))
    if label.per_area:
        raise _which_unit(quantity, f"{column} is a {quantity} density, but its unit is not given")
    if odd:
        raise _which_unit(quantity, f"{column} is in {odd!r}, which is no unit of {quantity}")
    unit = BASE_UNITS[quantity]
    return Converted(column.values, unit, origin=f"{column}, in {unit} (assumed)", is_assumed=True)


def _converted(column: Column, quantity: str, unit: Unit, per_area: bool) -> Converted:
    """A density becomes the reading of 1 m² where the file counts so, to keep its numbers; else of 1 cm²."""
    area = unit.symbol.rpartition(BASE_UNITS[quantity])[2]
    decades = 4 if per_area and re.search(r"(?<![cmun])m-?2$", area) else 0
    values = (replace(unit, power=unit.power + decades) if decades else unit).convert(column.values)
    return Converted(values, unit.symbol, 10.0**decades if per_area else None, f"{column}, in {unit.symbol}")


def _cell_units(column: Column) -> list[str]:
    return [] if column.units is None else sorted(set(column.units[~np.isnan(column.values)]) - {""})


def _has_bare_cells(column: Column) -> bool:
    """Whether some of its cells give a unit, and others that are not zero give none."""
    return column.units is not None and bool(np.nan_to_num(column.values[column.units == ""]).any())


def _by_cell(column: Column, quantity: str, otherwise: Unit | None) -> Converted:
    """Converts each cell by its own unit. A cell without one gets `otherwise`, or that of the others."""
    units: dict[str, Unit] = {}
    for symbol in (symbols := _cell_units(column)):
        if (found := column_unit(_spelled_out(symbol, quantity), quantity)) is None:
            raise _which_unit(quantity, f"{column} has values in {symbol!r}, which is no unit of {quantity}")
        units[symbol], per_area = found
        if per_area and len(symbols) > 1:
            raise _which_unit(quantity, f"{column} mixes densities in {', '.join(symbols)}")
        if per_area:
            return _converted(column, quantity, *found)
    whole = [symbol for symbol in units if len(symbol) > 1 or symbol.isupper()]  # beside "30n", "2" is 2 A
    if otherwise is None and whole and _has_bare_cells(column):
        if len({units[symbol].power for symbol in whole}) > 1:
            raise _which_unit(quantity, f"{column} has values in {', '.join(whole)}, and some without a unit")
        otherwise = units[whole[0]]
    values = (otherwise or Unit("")).convert(column.values)
    for symbol, unit in units.items():
        values[column.units == symbol] = unit.convert(column.values[column.units == symbol])
    return Converted(values, ", ".join(units), origin=f"{column}, in {', '.join(units)}")


def _spelled_out(symbol: str, quantity: str) -> str:
    symbol = symbol.strip("()[]")
    if symbol in ("f", "p", "n", "u", "μ", "m"):
        return symbol + BASE_UNITS[quantity]
    return re.sub(r"(?i) ?dc$", "", symbol)
