"""Shortens a legend, and places it where it covers no data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from .labels import shortened_name
from .lettering import typeset

# In the order in which they are tried.
_PLACES = ("upper right", "upper left", "lower right", "lower left")
_PLACES += ("upper center", "lower center", "center right", "center left")
_CLEARANCE_PT = 2.5  # around a point's centre, for its marker
_LONGEST_ENTRY = 44  # characters


@dataclass(frozen=True)
class LegendEntry:
    text: str
    handle: Line2D
    # A "sequence" entry is one step in a scale of colours, and a "name" entry has a colour of its own.
    role: Literal["sequence", "name", "other"] = "other"
    verbatim: bool = False


def text_entry(text: str) -> LegendEntry:
    return LegendEntry(text, Line2D([], [], ls=""))


def shortened(entries: Sequence[LegendEntry], most: int) -> list[LegendEntry]:
    """The entries, with a sequence of more than `most` cut down to its ends and a few between them."""
    sequence = [entry for entry in entries if entry.role == "sequence"]
    count = len(sequence) if len(sequence) <= most else most // 2
    kept = [sequence[round(at)] for at in np.linspace(0, len(sequence) - 1, count)]
    others = [entry for entry in entries if entry.role != "sequence"]
    return kept + [text_entry(f"({count} of {len(sequence)})")] * (count < len(sequence)) + others


def add_legend(parent: Any, entries: Sequence[LegendEntry], **placing: Any) -> Legend:
    """Adds the legend to axes or to a figure."""
    handles = [entry.handle for entry in entries]
    if all(handle.get_linestyle() == handle.get_marker() == "None" for handle in handles):
        placing |= {"handlelength": 0, "handletextpad": 0}
    # The texts are set afterwards, because Matplotlib hides a label that starts with "_".
    legend = parent.legend(handles, ["x"] * len(entries), **placing)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        label = shortened_name(entry.text, _LONGEST_ENTRY) if entry.verbatim else entry.text
        text.update(typeset(label, "text", verbatim=entry.verbatim))
    return legend


def place_inside(panels: Sequence[Axes], entries: Sequence[LegendEntry], **style: Any) -> bool:
    """Puts the legend in the first corner or edge of a panel that is free of data. False if none is.

    The panels must have their final size and limits. An earlier legend stays, and is not covered.
    """
    for axes in panels:
        frame, taken = axes.get_window_extent(), [old.get_window_extent() for old in axes.findobj(Legend)]
        earlier, legend = axes.get_legend(), add_legend(axes, entries, **style)
        for place in _PLACES:
            legend.set_loc(place)
            box = legend.get_window_extent()
            is_free = frame.count_contains(box.corners()) == 4 and not box.count_overlaps(taken)
            if is_free and not _covers_data(axes, box.padded(_CLEARANCE_PT * axes.figure.dpi / 72)):
                legend.set_in_layout(False)
                if earlier is not None:
                    axes.add_artist(earlier)
                return True
        axes.legend_ = earlier
    return False


def _covers_data(axes: Axes, box: Bbox) -> bool:
    """Whether any point, line, error bar or filled bar of the axes lies in the box, which is in pixels."""
    in_pixels = axes.transData.transform_path
    lines = [line.get_path() for line in axes.lines if line.get_linestyle() != "None"]
    lines += [bar for collection in axes.collections for bar in collection.get_paths()]
    return (
        any(box.count_contains(in_pixels(line.get_path()).vertices) for line in axes.lines)
        or any(in_pixels(line).intersects_bbox(box, filled=False) for line in lines)
        or any(in_pixels(patch.get_path()).intersects_bbox(box) for patch in axes.patches)
    )
