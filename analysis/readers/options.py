"""What a user may tell the readers, and how the readers ask for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from ..curve import Kind
from ..errors import InputError

DelimiterName = Literal["comma", "semicolon", "tab", "space", "bar"]
DELIMITER_NAMES: tuple[DelimiterName, ...] = get_args(DelimiterName)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading a file. Give them where the file is silent, unclear or wrong.

    A column or a sheet is given by its name, or by its number from 1. Several current columns, capacitance
    columns or sheets are given as a tuple. `decimal` is used only where the file does not show its decimal
    mark. With `sense_resistor_ohm`, a file of two voltages is read as a diode in series with that resistor.

    `voltage_unit`, `current_unit` and `capacitance_unit` apply to files that state no unit. For a file
    that states another unit, `override_units` decides: True replaces that unit, and False keeps it. With
    None it is replaced, with a caution, only if no other file needs the option.
    """

    kind: Kind | None = None
    temperature_K: float | None = None
    area_cm2: float | None = None
    sample: str | None = None
    voltage_column: str | None = None
    current_column: str | tuple[str, ...] | None = None
    capacitance_column: str | tuple[str, ...] | None = None
    temperature_column: str | None = None
    voltage_unit: str | None = None
    current_unit: str | None = None  # or that of a current density, such as "mA/cm2"
    capacitance_unit: str | None = None
    temperature_unit: str | None = None  # for temperatures that the file gives without one
    sheet: str | tuple[str, ...] | None = None
    delimiter: DelimiterName | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    override_units: bool | None = None
    sense_resistor_ohm: float | None = None

    def __post_init__(self) -> None:
        for name in ("voltage_column", "current_column", "capacitance_column", "temperature_column", "sheet"):
            if (given := getattr(self, name)) is not None:  # a number is as good as its text
                is_several = isinstance(given, tuple | list)
                object.__setattr__(self, name, tuple(map(str, given)) if is_several else str(given))


def each_of(given: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """The values of an option that may be repeated."""
    return () if given is None else (given,) if isinstance(given, str) else tuple(given)


class AmbiguousFile(InputError):
    """A file can be read in more than one way. `choices` maps each option that decides it to its values."""

    def __init__(self, message: str, choices: Mapping[str, Sequence[str]] | None = None) -> None:
        super().__init__(message)
        self.choices = {flag: tuple(values) for flag, values in (choices or {}).items()}


class UnnamedColumns(AmbiguousFile):
    """A table whose headings name neither the voltage nor the current.

    `columns` are the candidates. `likely` are the voltage and the current that their numbers suggest.
    """

    def __init__(self, question: AmbiguousFile, likely: tuple[str, str] | None = None) -> None:
        super().__init__(str(question), question.choices)
        self.columns, self.likely = question.choices["--voltage-column"], likely


class NoCurve(InputError):
    """A table, or a whole file, that holds something other than the curves looked for."""
