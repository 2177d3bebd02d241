"""Reads a file in other ways where the first reading rests on a guess."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..curve import Curve, Notice
from ..errors import InputError
from .options import DELIMITER_NAMES, AmbiguousFile, ReadOptions, UnnamedColumns
from .reading import Reading
from .tables.column import includes_a_resistor

Read = Callable[[ReadOptions], list[Reading]]

_USUAL_LOSS = 0.05  # of the rows, as a few overflows cause; beyond it the delimiter is in doubt
_MOST_TRIAL_POINTS = 500  # enough to show the shape of a curve
_MOST_TRIAL_COLUMNS = 5  # 20 fits; among more columns, several pairs look like a diode anyway
# At an assumed 300 K. The least allows for a diode at 77 K. Time against a current gives any value at all.
_TRIAL_IDEALITIES = (0.25, 6.0)
_ROUNDING_OF_STEPS = 0.01  # relative; even steps that are written to four digits differ by less
# A curve's shape does not depend on these, so a trial need not wait for the user's answer.
_TRIAL_UNITS = {"--current-unit": {"current_unit": "mA"}, "--voltage-unit": {"voltage_unit": "mV"}}


class _Candidate(NamedTuple):
    """A pair of columns, read as voltage and current."""

    voltage: str
    current: str
    curve: Curve
    needs_a_unit: bool  # which was guessed for the trial
    is_rejected: bool
    ideality: float


def trial_fit(curve: Curve) -> tuple[bool, float]:
    """Whether the curve is rejected, and its n. That is 0 unless the curve is a diode's forward branch."""
    from ..pipeline import analyze_curve  # imports SciPy, which most files are read without

    step = 1 + len(curve.voltage_V) // _MOST_TRIAL_POINTS
    result = analyze_curve(replace(curve.only(slice(None, None, step)), notices=()))
    ideality = result.parameters.get("n")
    return result.verdict == "rejected", ideality.value if ideality else 0.0


def best_reading(read: Read, options: ReadOptions) -> list[Reading]:
    """The file's curves by the best supported guesses. What the file or the user states is never changed.

    If rows of a text file are lost, the other delimiters are tried, and the one that keeps the most rows
    is used. Columns without names are chosen by `_choose_columns`.
    """
    best = _read_columns(read, options)
    if options.delimiter is None and "separated" in best[0].origins["layout"] and _loss(best) > _USUAL_LOSS:
        for delimiter in DELIMITER_NAMES:
            with suppress(InputError):  # this is not the file's delimiter
                other = _read_columns(read, replace(options, delimiter=delimiter))
                best = other if _points(other) > _points(best) and _loss(other) < _loss(best) else best
    return best


def _read_columns(read: Read, options: ReadOptions) -> list[Reading]:
    try:
        return read(options)
    except UnnamedColumns as question:
        voltage, current, has_rivals = _choose_columns(read, options, question)
        reason = ", because only they give a diode's curve" * ((voltage, current) != question.likely)
    taken = f"column {voltage} was taken as the voltage and column {current} as the current{reason}"
    taken += "; set them with --voltage-column and --current-column"
    try:
        readings = read(replace(options, voltage_column=voltage, current_column=current))
    except AmbiguousFile as error:
        error.args = (f"{error} ({taken})",)
        raise
    for reading in readings:
        reading.update(Notice("columns_assumed", taken, caution=has_rivals))
    return readings


def _choose_columns(read: Read, options: ReadOptions, question: UnnamedColumns) -> tuple[str, str, bool]:
    """Chooses the voltage and the current by fitting each pair of columns, or raises `question`.

    A pair is chosen if it alone gives a diode's forward branch. A supply's voltage, which includes that of
    a resistor, does not count. If no pair or several do, the likely pair is used, where there is one. If
    the likely pair gives another curve that is not rejected, two readings remain.

    The third value says whether another voltage gives an acceptable curve with the same current.
    """
    pairs = permutations(question.columns if len(question.columns) <= _MOST_TRIAL_COLUMNS else (), 2)
    candidates = [found for pair in pairs if (found := _try_columns(read, options, *pair))]
    diodes = [found for found in candidates if _TRIAL_IDEALITIES[0] < found.ideality < _TRIAL_IDEALITIES[1]]
    diodes = [inner for inner in diodes if any(_is_the_supply(outer, inner) for outer in diodes)] or diodes
    likely = next((found for found in candidates if found[:2] == question.likely), None)
    if question.likely and (len(diodes) != 1 or (likely and likely.ideality)):
        return *question.likely, False
    if len(diodes) != 1 or (likely and not likely.is_rejected):
        raise question
    # In a reverse sweep to breakdown, the current against the time can look like a forward branch.
    diode = diodes[0]
    rivals = [found for found in candidates if found.current == diode.current and found is not diode]
    rivals = [rival for rival in rivals if not rival.is_rejected and not _is_the_supply(rival, diode)]
    # A source steps its level more evenly than a program keeps time.
    is_less_even = any(
        _unevenness(rival.curve) + _ROUNDING_OF_STEPS < _unevenness(diode.curve) for rival in rivals
    )
    if is_less_even or (diode.needs_a_unit and rivals):
        raise question
    return diode.voltage, diode.current, bool(rivals)


def _try_columns(read: Read, options: ReadOptions, voltage: str, current: str) -> _Candidate | None:
    """The candidate of these two columns, unless they hold no curve."""
    options = replace(options, voltage_column=voltage, current_column=current)
    for questions in range(1 + len(_TRIAL_UNITS)):
        try:
            curve = read(options)[0].curve
        except InputError as error:
            if (flag := next(iter(getattr(error, "choices", ())), None)) not in _TRIAL_UNITS:
                break
            options = replace(options, **_TRIAL_UNITS[flag])
        else:
            return _Candidate(voltage, current, curve, questions > 0, *trial_fit(curve))
    return None


def _unevenness(curve: Curve) -> float:
    """The relative scatter of the steps, the least of those in V, in I and in ln |I|."""
    log_current = np.log(np.abs(curve.measured[curve.measured != 0]))
    steps = (np.abs(np.diff(values)) for values in (curve.voltage_V, curve.measured, log_current))
    return min((float(sizes.std() / sizes.mean()) for sizes in steps if sizes.any()), default=np.inf)


def _is_the_supply(outer: _Candidate, inner: _Candidate) -> bool:
    supply, diode = outer.curve, inner.curve
    is_same_current = outer.current == inner.current and len(supply.voltage_V) == len(diode.voltage_V)
    return is_same_current and includes_a_resistor(supply.voltage_V, diode.voltage_V, diode.measured)


def _points(readings: list[Reading]) -> int:
    return sum(len(reading.curve.voltage_V) for reading in readings)


def _loss(readings: list[Reading]) -> float:
    dropped = sum(reading.dropped_rows for reading in readings)
    return dropped / (dropped + _points(readings))
