"""Text in figures: subscripts, ticks, and fonts for scripts that Matplotlib's own font lacks."""

import logging
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib import font_manager, ticker
from matplotlib.axis import Axis

from .labels import SYMBOL, printable, superscript

_OWN_FONT = "DejaVu Sans"  # comes with Matplotlib, and has Latin, Greek and Cyrillic
# Files that are tried first: the sans-serif fonts for Chinese on Linux, Windows and macOS.
_LIKELY_FONTS = re.compile(r"NotoSansCJK-Regular|msyh\.|simhei|PingFang|Hiragino Sans GB|wqy", re.IGNORECASE)
_UNSUITED_FONTS = re.compile(r"bold|italic|oblique|emoji|lastresort", re.IGNORECASE)

logger = logging.getLogger(__name__)


def typeset(text: str, keyword: str, *, verbatim: bool = False) -> dict[str, Any]:
    """Matplotlib's arguments for a title or label, with true subscripts unless it is `verbatim`.

    A "$" in a sample's name is text.
    """
    text = printable(text)
    if families := [family for family in map(_family_for, _foreign_characters(text)) if family]:
        # Matplotlib falls back on other fonts only in plain text.
        return {keyword: text, "parse_math": False, "fontfamily": [_OWN_FONT, *dict.fromkeys(families)]}
    lowered = text if verbatim or "$" in text else SYMBOL.sub(r"\1$_\\mathregular{\2}$", text)
    return {keyword: lowered, "parse_math": lowered != text}


def undrawable_characters(text: str) -> str:
    """The characters that no font on this computer has."""
    return "".join(character for character in _foreign_characters(text) if not _family_for(character))


def powers_of_ten(text: str) -> str:
    """From "-3e-05 A" to "−3×10⁻⁵ A"."""
    text = re.sub(r"(?<=[\d)])e([-+]?\d+)\b", lambda found: f"×10{superscript(int(found[1]))}", text)
    return re.sub(r"(?<![\w)])-(?=\d)", "−", text)


def label_ticks(axis: Axis) -> None:
    """Writes the axis's powers of ten in plain text, because Matplotlib's own are slow to typeset."""
    if axis.get_scale() == "log":
        decades = abs(math.log10(axis.get_view_interval()[1] / axis.get_view_interval()[0]))
        few = ticker.LogLocator(subs=(1, 2, 5)) if decades > 0.8 else ticker.MaxNLocator(4)
        axis.set_major_locator(few if decades < 2 else ticker.LogLocator(numticks=8))
        axis.set_minor_locator(ticker.NullLocator())
        if decades < 2:
            axis.set_major_formatter(lambda x, _: powers_of_ten(f"{x:.4g}").removeprefix("1×"))
        else:
            axis.set_major_formatter(lambda x, _: f"10{superscript(round(math.log10(x)))}")
    elif isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
        axis.set_major_formatter(_PlainNumbers(useMathText=False))


class _PlainNumbers(ticker.ScalarFormatter):
    def get_offset(self) -> str:
        return re.sub("^1×", "×", powers_of_ten(super().get_offset().replace("−", "-")))


def _foreign_characters(text: str) -> list[str]:
    own = font_manager.get_font(font_manager.findfont(_OWN_FONT))
    return [letter for letter in dict.fromkeys(printable(text)) if not own.get_char_index(ord(letter))]


@cache
def _family_for(character: str) -> str | None:
    """The name of an installed font that has the character, made known to Matplotlib."""
    for path in _font_files():
        try:
            font = font_manager.get_font(path)
            if font.get_char_index(ord(character)):
                if all(known.fname != path for known in font_manager.fontManager.ttflist):
                    font_manager.fontManager.addfont(path)
                return font.family_name
        except (OSError, RuntimeError, NotImplementedError) as error:
            logger.debug("The font %s cannot be used: %s", path, error)
    return None


@cache
def _font_files() -> list[str]:
    """Searched anew, since Matplotlib's own list lacks the fonts that were installed after it."""
    files = (path for path in font_manager.findSystemFonts() if not _UNSUITED_FONTS.search(Path(path).name))
    return sorted(files, key=lambda path: (not _LIKELY_FONTS.search(Path(path).name), path))
