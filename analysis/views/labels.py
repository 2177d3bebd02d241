"""What parameters, units, curves and traces are called where people read them."""

import re
from collections.abc import Sequence

from ..quantities import name_for_kind, quantity
from ..results import CurveResult, Trace
from ..units import format_quantity

OWN_METHODS = ("fit", "mott_schottky")  # their numbers and plots are the curve's own

# A symbol and its subscript, such as R_s, but not part of a file's name.
SYMBOL = re.compile(
    r"(?<![A-Za-pr-z0-9_\\.-])([CEFIJNRVfφεσ])_(B0|00|bi|br|fb|on|ph|ss|th|stray|eff|mean|area|edge|[BMspndacvrt0-3])"
    r"(?![^\W²]|[\\-]|\.\w)"
)

# A trace's own label also heads its columns in exported files, which programs read, so it stays as it is.
_LEGENDS: dict[str, str] = dict.fromkeys(("curves", "curve", "points", "fitted"), "Measured")
_LEGENDS |= {"chords": "Between neighbouring points", "line": "Linear fit", "left out": "Not fitted"}


def parameter_label(name: str) -> str:
    """The usual symbol, or the name without its unit."""
    return quantity(name).symbol


def kind_label(name: str, kind: str, at_V: float | None = None) -> str:
    """The symbol of a quantity from this kind of sweep, with any bias. An I–V barrier is only apparent."""
    bias = f" at {format_quantity(at_V, 'V')}" if at_V and quantity(name).at_bias else ""
    return parameter_label(name_for_kind(name, kind) if name == "phi_b_eV" else name) + bias


def axis_label(name: str, symbol: str | None = None) -> str:
    unit = quantity(name).unit.symbol
    return (symbol or parameter_label(name)) + (f" ({unit})" if unit else "")


def superscript(number: int | str) -> str:
    return str(number).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def legend_label(trace: Trace) -> str:
    if trace.verbatim:
        return printable(trace.label)
    text = _LEGENDS.get(trace.label, trace.label)
    # Only plain words take a capital: a symbol keeps its case.
    return printable(text.capitalize() if re.fullmatch(r"[a-z]{4,}(?:[ -][a-z]+)*", text) else text)


def printable(text: str) -> str:
    """Without the control characters by which a file's text could rewrite a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def shortened_name(name: str, longest: int) -> str:
    """The name, without its middle if it is too long."""
    return name if len(name) <= longest else f"{name[: (longest - 1) // 2]}…{name[-longest // 2 :]}"


def short_source(result: CurveResult) -> str:
    """The file and its own folder, which tell a curve from its neighbours."""
    file, mark, part = result.curve.source.partition(" [")
    folders = [name for name in re.split(r"[/\\]", file) if name != "sweeps"]
    return "/".join(folders[-2:]) + mark + part


def curve_names(results: Sequence[CurveResult]) -> list[str]:
    """As short as tells them apart: without the folder where they share it, in full where they must."""
    names = [short_source(result) for result in results]
    if len(set(names)) < len({result.curve.source for result in results}):
        return [result.curve.source for result in results]
    folders = {name.partition(" [")[0].rpartition("/")[0] for name in names}
    return [name.removeprefix(f"{folders.copy().pop()}/") for name in names] if len(folders) == 1 else names
