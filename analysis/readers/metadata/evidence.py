"""What a file says about the conditions of a measurement, as statements in the order of their rank.

The rank goes by where a statement stands:

1. a column, then the heading of the curve's column;
2. the lines above the table, then those below it;
3. the sheet's name, then the other tables and sheets;
4. the file's name, then its folders' names.

An option beats them all, and a default is used only where there is none.
"""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

Topic = Literal[
    "temperature",  # in K
    "bare temperature",  # a number without a unit, as in "T=25"
    "degrees",  # a number in degrees of an unknown scale
    "vague temperature",  # the text of a bound, a range or a guess
    "area",  # in cm²
    "vague area",  # the text of a bound, or of an area without a unit
    "frequency",  # in Hz
    "sample",
    "material",
    "simulated",
]
BARE_TEMPERATURE: tuple[Topic, ...] = ("bare temperature", "degrees")
ANY_TEMPERATURE: tuple[Topic, ...] = ("temperature", *BARE_TEMPERATURE)
ABOUT_TEMPERATURE: tuple[Topic, ...] = (*ANY_TEMPERATURE, "vague temperature")
COLUMN, HEADING, HEADER, FILE_NAME = "a column", "the column's heading", "the header", "the file name"


class Statement(NamedTuple):
    topic: Topic
    value: Any
    origin: str = ""  # where it stands, in words for the user
    text: str = ""  # as written, for a temperature in a name


def rounded(value: float) -> float:
    """A converted value without the error of the conversion, so that 25 °C equals 298.15 K."""
    return round(value, 9)


def surest(evidence: Iterable[Statement], *topics: Topic) -> Statement | None:
    """The statement of the highest rank about any of these topics."""
    for statement in evidence:
        if statement.topic in topics:
            return statement
    return None


def surest_value(evidence: Iterable[Statement], *topics: Topic) -> Any:
    """The value of the surest statement, or None."""
    return statement.value if (statement := surest(evidence, *topics)) else None
