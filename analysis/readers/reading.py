"""A curve together with how it was understood. Each step of the readers adds to it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, NamedTuple

from ..curve import Curve, Notice, with_conditions
from .cells import Row
from .metadata.evidence import Statement

BARE_CODES = ("temperature_unit_assumed", "temperature_unclear")
NAME_CODES = ("temperature_doubtful", "temperature_from_path")
# The notices about a temperature in a file, which a temperature from the user makes needless.
TEMPERATURE_CODES = ("temperature_left", "temperature_not_a_value", "temperature_conflict")
TEMPERATURE_CODES += BARE_CODES + NAME_CODES


class UnitUse(NamedTuple):
    """A unit option, as it was applied to a column that states no unit."""

    column: str
    unit: str
    is_current: bool
    is_needed: bool  # for a current: its numbers are too large for amperes


@dataclass(eq=False)
class Reading:
    """A curve, and how it was understood."""

    curve: Curve
    origins: dict[str, str]  # for "layout", "voltage", "temperature" and so on: where it came from
    evidence: list[Statement] = field(default_factory=list)  # about its conditions, the surest first
    dropped_rows: int = 0
    reference_area_cm2: float | None = None  # where the file gives its readings per area
    # Where it stands in its file.
    place: str = ""  # the sheet, or the path in a JSON file
    where: str = ""  # its place and its lines
    heading: str = ""  # what tells its pair of columns from the table's others
    corner: str = ""  # the heading of a column that it shares with the table's other curves
    above: Sequence[Row] = ()
    below: Sequence[Row] = ()
    # What `read_together` may decide anew.
    path: PurePath = field(default_factory=PurePath)  # absolute; for a run, that of a file in its folder
    bare_temperature: Statement | None = None  # a number whose unit was inferred
    unit_option: UnitUse | None = None
    with_given_units: "Reading | None" = None  # where a unit option contradicts the file

    def update(self, *notices: Notice, without: Sequence[str] = (), **fields: Any) -> None:
        """Adds notices to the curve, removes those with the codes `without`, and sets its `fields`."""
        kept = (notice for notice in self.curve.notices if notice.code not in without)
        self.curve = with_conditions(self.curve, notices=(*kept, *notices), **fields)

    def notices(self, *codes: str) -> list[Notice]:
        return [notice for notice in self.curve.notices if notice.code in codes]

    def curve_with(self, area_cm2: float | None, temperature_K: float | None) -> Curve:
        """The curve as it would have been read with this area and temperature given."""
        curve, settled = self.curve, TEMPERATURE_CODES if temperature_K is not None else ()
        if area_cm2 is not None:
            settled += ("per_area", "area_unclear")
            if self.reference_area_cm2 and curve.area_cm2 and curve.area_cm2 != area_cm2:
                scaled = {curve.spec.role.columns[0]: curve.measured * (area_cm2 / curve.area_cm2)}
                curve = replace(curve, area_cm2=area_cm2, **scaled)
        notices = tuple(notice for notice in curve.notices if notice.code not in settled)
        return curve if notices == curve.notices else replace(curve, notices=notices)


def grouped(readings: Iterable[Reading], key: Callable[[Reading], str]) -> dict[str, list[Reading]]:
    groups = defaultdict(list)
    for reading in readings:
        groups[key(reading)].append(reading)
    return groups
