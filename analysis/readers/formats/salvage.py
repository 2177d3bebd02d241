"""Rewrites lines as a table where the numbers follow a pattern but have no plain delimiter."""

import re
from collections import Counter

from ..cells import MAX_CELL_CHARACTERS, MIN_ROWS
from ..metadata.labels import names_a_curve, parse_label
from ..size_limits import MAX_NOTE_CHARACTERS, MAX_NOTES

_NUMBER = re.compile(r"([+-]\d+\.?\d*(?:[eE][+-]?\d+)?|(?<![\w.])\d+\.?\d*(?:[eE][+-]?\d+)?)", re.ASCII)
_UNIT = re.compile(r" ?([fpnuµμmk]?[VAF]|K|°C|[kM]?Hz|m?s)(?![\w=:(]| [=:])")
_MOST_NUMBERS = 40  # in a line


def patterned_lines(lines: list[str]) -> list[str] | None:
    """Tab-separated lines from the likes of "V=0.1 I=2 nA", "(0.1, 2e-9)" or "+1.0E-1+2.0E-9".

    Where the numbers have names, there is one line more, for the headings.
    """
    lines = _with_records_joined(lines)
    probed = [line for line in lines[:: 1 + len(lines) // MAX_NOTES] if line.strip()]
    patterns = Counter(_pattern(line) for line in probed if len(line) < MAX_NOTE_CHARACTERS)
    usual, count = patterns.most_common(1)[0] if patterns else (("",), 0)
    if count < max(MIN_ROWS, len(probed) / 2) or not 2 < len(usual) <= _MOST_NUMBERS:
        return None
    headings = _headings(usual)
    if any(headings) and not names_a_curve([parse_label(heading) for heading in headings]):
        return None
    rewritten, started = [], False
    for line in lines:
        parts = _NUMBER.split(line)
        if _between(parts) == usual:
            rewritten.append("\t".join(parts[1::2]))
            started = True
        else:
            is_spoilt = started and len(parts) > 1 and _between(parts)[0] == usual[0]
            rewritten.append("nan\tnan" if is_spoilt else line)
    if any(headings):
        first = next(index for index, line in enumerate(lines) if _pattern(line) == usual)
        rewritten.insert(first, "\t".join(headings))
    return rewritten


def _with_records_joined(lines: list[str]) -> list[str]:
    """Puts "V: 0.1" and "I: 2 nA" on one line, where a logger gives each number of a point its own."""
    single = [(index, _pattern(line)) for index, line in enumerate(lines) if len(line) < MAX_CELL_CHARACTERS]
    counts = Counter(pattern for _, pattern in single if len(pattern) == 2 and pattern[0])
    most = max(counts.values(), default=0)
    fields = [pattern for pattern, count in counts.items() if 2 * count > most]
    if len(fields) < 2 or most < MIN_ROWS:
        return lines
    joined, start = list(lines), None
    for index, pattern in single:
        if pattern == fields[0]:
            start = index
        elif pattern in fields and start is not None:
            joined[start], joined[index] = f"{joined[start]} {lines[index]}", ""
    return joined


def join_quoted_headings(lines: list[str]) -> None:
    """Joins the two lines on which a spreadsheet writes a heading that has a line break."""
    for index in range(min(len(lines) - 1, MAX_NOTES)):
        line, following = lines[index], lines[index + 1]
        opens = line.count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]*$', line[-300:])
        if opens and re.match(r'[^"]{0,100}"(?:[,;\t]|$)', following):
            lines[index], lines[index + 1] = "", f"{line} {following}"


def _pattern(line: str) -> tuple[str, ...]:
    return _between(_NUMBER.split(line))


def _between(parts: list[str]) -> tuple[str, ...]:
    """The texts round the numbers. The brackets of a list of lists differ in its first and last line."""
    return tuple(text.strip().strip("[]{},") for text in parts[::2])


def _headings(between: tuple[str, ...]) -> list[str]:
    """The headings of a pattern, in which each number has its name before it and its unit after it."""
    units = [_UNIT.match(text) for text in between[1:]]
    names = [between[0]]
    names += [text[unit.end() :] if unit else text for text, unit in zip(between[1:], units, strict=True)]
    names = [name.strip(" ,;:=|&{\"'\\") if re.search(r"[^\W\d]", name) else "" for name in names]
    return [f"{name} ({unit[1]})" if unit else name for name, unit in zip(names, units, strict=False)]
