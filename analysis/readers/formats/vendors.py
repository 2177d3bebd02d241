"""Rewrites the formats that keep a column's meaning apart from its heading as plain tables."""

import re

from ...errors import InputError
from ...units import PREFIX_POWERS, Unit
from ..size_limits import MAX_NOTES

_SCPI_HEADER = re.compile(r"(?m)^VOLT\d? *,CURR\d? *,(?:RES|TIME|STAT|SOUR)")
# As Python and MATLAB write a column: V = [0.1, 0.2], or I = np.array([1, 2]) * 1e-9  # A
_ASSIGNED_LIST = re.compile(
    r"^\s*(?P<name>[^\W\d][\w ()]{0,40})[=:]\s*(?:[\w.]+\()?\[(?P<values>[-+.\deE, ]+)\]\)?"
    r"(?: ?\* ?1(?P<exponent>[eE][+-]?\d+))?;?\s*(?:[#%] ?(?:(?P<unit>\S{1,2})|.*))?\s*$"
)


def annotate(lines: list[str]) -> tuple[list[str], str | None]:
    """The lines, amended, and the name of the format where it is one of these."""
    head = "\n".join(lines[:MAX_NOTES])
    if head.startswith("LabVIEW Measurement"):
        return _labview(lines), "LabVIEW"
    if "ICCAP_INPUTS" in head:
        return _iccap(lines), "IC-CAP"
    if "\nDataName," in head or "SetupTitle," in head:
        return _easyexpert(lines), "EasyEXPERT"
    if _SCPI_HEADER.search(head):
        return [_scpi_headings(line) if _SCPI_HEADER.match(line) else line for line in lines], "SCPI buffer"
    if head.startswith("DF-ISE text"):
        return _sentaurus(lines), "Sentaurus"
    if "[" in head and sum(bool(_ASSIGNED_LIST.fullmatch(line)) for line in lines[:MAX_NOTES]) > 1:
        return [_ASSIGNED_LIST.sub(_list_as_row, line) for line in lines], "lists"
    return lines, None


def _list_as_row(assigned: re.Match[str]) -> str:
    values = (value + (assigned["exponent"] or "") for value in re.findall("[^, ]+", assigned["values"]))
    return ", ".join([_typed_heading(assigned["name"], assigned["unit"]), *values])


def _scpi_headings(line: str) -> str:
    """Adds the units to the names of a source-measure unit's buffer, which is always in volts and amperes."""
    return re.sub(r"CURR\d?", r"\g<0> (A)", re.sub(r"VOLT\d?", r"\g<0> (V)", line))


def _sentaurus(lines: list[str]) -> list[str]:
    """Makes a table of each contact's applied voltage and total current. The file wraps its rows freely."""
    header, _, data = "\n".join(lines).partition("Data {")
    names = re.findall(r'"([^"]*)"', header.partition("datasets")[2].partition("]")[0])
    kept = [index for index, name in enumerate(names) if name.endswith(("OuterVoltage", "TotalCurrent"))]
    if not kept:
        raise InputError("this Sentaurus file has no OuterVoltage and TotalCurrent of a contact")
    values = data.partition("}")[0].split()
    starts = range(0, len(values) - len(names) + 1, len(names))
    rows = [names, *(values[start : start + len(names)] for start in starts)]
    return ["Simulated", *("\t".join(row[index] for index in kept) for row in rows)]


def _labview(lines: list[str]) -> list[str]:
    """Puts the units and the meaning of X_Value from each segment's header into its headings."""
    separator = "," if lines[0].startswith("LabVIEW Measurement,") else "\t"
    amended = []
    segment: dict[str, list[str]] = {}
    for line in lines:
        key, *values = line.split(separator) if line[:1].isalpha() or line[:1] == "*" else [""]
        if key == "X_Value":
            line = separator.join(_labview_headings([key, *values], segment))
        elif re.fullmatch(r"Channels|Samples|Date|Time|[XY]_\w+|X0|Delta_X|\*+End_of_Header\*+", key):
            segment[key], line = values, ""
        amended.append(line)
    return amended


def _labview_headings(names: list[str], segment: dict[str, list[str]]) -> list[str]:
    def said(key: str, column: int) -> str:
        values = segment.get(key, [])
        return values[column].strip() if column < len(values) else ""

    # A channel's entries stand over its own column; the key stands over the first X column.
    headings = []
    for column, name in enumerate(names):
        is_x = name == "X_Value"
        unit = said("X_Unit_Label", column) if is_x else said("Y_Unit_Label", column - 1)
        name = said("X_Dimension", column) or "Time" if is_x else name
        headings.append(_typed_heading(name, unit))
    return headings


def _iccap(lines: list[str]) -> list[str]:
    """Puts each variable's unit into its heading, and rewrites the temperature and the area as notes."""
    amended = []
    units: dict[str, str] = {}
    for line in lines:
        if variable := re.match(r"\s*([A-Za-z_]\w*)\s+([VIC])\s+\w+\s+\w+", line):
            units[variable[1]], line = {"V": "V", "I": "A", "C": "F"}[variable[2]], ""
        elif value := re.match(r'(?i)\s*(?:ICCAP_VAR\s+)?TEMP\s+"?\s*([-+.\deE]+)', line):
            line = f"Temperature: {value[1]} °C"
        elif value := re.match(
            r'\s*(?:MAIN\.)?(?:AD|AREA)\s+"\s*(\d+\.?\d*(?:[eE]-\d+)?)([fpnum]?)\s*"', line
        ):
            area_m2 = Unit("", PREFIX_POWERS[value[2]]).convert(float(value[1]))
            line = f"Area: {area_m2!r} m2" if 0 < area_m2 < 0.01 else ""  # AREA is often a mere multiplier
        elif line.lstrip().startswith("#"):
            names = line.lstrip()[1:].split()
            line = "\t".join(_typed_heading(name, units.get(name)) for name in names)
        amended.append(line)
    return amended


def _easyexpert(lines: list[str]) -> list[str]:
    """Puts SI units into the headings, and a blank line between the sweeps of a second variable."""
    amended = []
    units: dict[str, str] = {}
    length = count = rows = 0
    for line in lines:
        if line.startswith("DataValue"):
            if count > 1 and rows and length and rows % length == 0:
                amended.append("")
            rows += 1
            amended.append(line.replace("DataValue", "nan", 1))  # rows of plain numbers are read in bulk
            continue
        tag, *cells = (cell.strip() for cell in line.split(","))
        if tag == "TestParameter" and cells[:1] in (["Channel.VName"], ["Channel.IName"]):
            units |= dict.fromkeys(cells[1:], "V" if cells[0] == "Channel.VName" else "A")
        elif tag in ("Dimension1", "Dimension2"):
            if not cells or not re.fullmatch("[0-9]{1,9}", cells[0]):
                raise InputError(f"{tag} is not followed by a number of points")
            length, count = (int(cells[0]), count) if tag == "Dimension1" else (length, int(cells[0]))
        elif tag == "DataName":
            line, rows = ", ".join([tag, *(_typed_heading(name, units.get(name)) for name in cells)]), 0
        amended.append("" if tag in ("AnalysisSetup", "Dimension1", "Dimension2") else line)
    return amended


def _typed_heading(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
