"""Plots as image files: for a screen, and at the size at which a journal prints them."""

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...analysis.errors import InputError
from ...analysis.results import Plot
from ...analysis.views.drawing import Span, draw, panel_count
from ...analysis.views.legends import LegendEntry, add_legend, place_inside, shortened, text_entry
from ...analysis.views.lettering import powers_of_ten, typeset, undrawable_characters

Format = Literal["svg", "png", "pdf"]

# Width and height. AIP, APS, IEEE and Elsevier all have columns within 5 mm of these.
JOURNAL_SIZES_MM = {"single": (85, 68), "double": (170, 100)}
_MM_PER_INCH = 25.4
_JOURNAL_DPI = 600
_MOST_IN_LEGEND = {"single": 12, "double": 24, "screen": 14}  # entries for colours
_MOST_ENTRIES_INSIDE = 8
_MOST_SCREEN_POINTS = 600  # in one trace
_MAP_MARGINS = (0.14, 0.16, 0.8, 0.92)  # left, bottom, right and top, as shares of the figure
_MOST_NARROWINGS = 3
_OBVIOUS = ("Measured", "Good", "Fit")  # as the only entry of a legend
_SIMULATED = "SIMULATED DATA"
_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "text.parse_math": False,  # a "$" in a sample's name is text
    "mathtext.default": "regular",
    "svg.fonttype": "none",
    "svg.hashsalt": "diodebench",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_SCREEN: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
}
_JOURNAL: Any = {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "text.parse_math": True,  # for subscripts in the values above a plot; every label says for itself
    "legend.fontsize": 7,
    "legend.fancybox": False,
    "legend.edgecolor": "#bbbbbb",  # a frame, so that its markers are not taken for points
    "legend.borderaxespad": 0.7,  # clear of the ticks
    "legend.borderpad": 0.3,
    "patch.linewidth": 0.4,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 0.9,
    "legend.labelspacing": 0.3,
    "xtick.top": True,
    "ytick.right": True,
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("direction", "in"), ("labelsize", 7))},
}
_SAVING: dict[str, dict[str, Any]] = {
    "svg": {"metadata": dict.fromkeys(("Creator", "Date", "Format", "Type"))},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 1}},
}
# Matplotlib's settings are global, and the console draws from several threads.
_drawing = threading.Lock()


def render(
    plot: Plot,
    format: Format,
    *,
    below: Plot | None = None,
    simulated: bool = False,
    dpi: int = 300,
    small: bool = False,
) -> bytes:
    """One figure for a screen, with its title. `below` is a strip with the same x axis, such as residuals.

    A `small` figure has larger lettering for its size, so that three fit across a page.
    """
    with _styled(_SCREEN):
        figure = Figure(figsize=(3.8, 2.8) if small else (5.4, 4.0))
        # Margins and labels are placed here: automatic layout would double the drawing time.
        left, right, bottom, top = (0.21, 0.96, 0.17, 0.89) if small else (0.16, 0.97, 0.12, 0.92)
        left, right = (0.14, 0.78) if plot.value_label else (left, right)  # room for the scale of colours
        figure.subplots_adjust(left, bottom, right, top, wspace=0.04, hspace=0.1)
        panels, strips = _add_panels(figure, panel_count(plot), has_strip=bool(below))
        for axes in (*panels, *strips):
            axes.locator_params(axis="x", nbins=4 if small else 6)
            axes.locator_params(axis="y", nbins=3 if axes in strips else 6)
        entries = shortened(draw(panels, plot, most_points=_MOST_SCREEN_POINTS), _MOST_IN_LEGEND["screen"])
        panels[0].yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the title
        if below:
            _draw_strip(strips, below, panels, most_points=_MOST_SCREEN_POINTS)
        if plot.x_ticks and panels[0].get_xticklabels()[0].get_rotation():
            figure.subplots_adjust(bottom=0.36)
        if plot.value_label:
            _make_room_for_colour_scale(figure)
        title = typeset(plot.title, "s") | {"size": 9 if small else 10, "gid": "title"}
        figure.text(0.5 if small else 0.565, top + 0.025, **title, ha="center")
        if entries := _worth_showing(entries):
            _add_screen_legend(figure, panels, entries, is_map=bool(plot.value_label))
        if simulated:
            figure.text(0.01, 0.012, _SIMULATED, fontsize=7 if small else 8, color="#8a4b00", weight="bold")
        return _saved(figure, format, dpi)


def journal_figure(
    plot: Plot,
    format: Format,
    width: str = "single",
    *,
    below: Plot | None = None,
    simulated: bool = False,
    x_span: Span | None = None,
    y_span: Span | None = None,
    values: Sequence[str] | None = None,
) -> bytes:
    """One figure to be printed as it is: 85 or 170 mm wide, in 7 and 8 pt type, with a legend and no title.

    `x_span` and `y_span` zoom in, and `values` are lines of text, such as fitted values, set in the plot.
    """
    with _styled(_JOURNAL):
        choices = {"simulated": simulated, "x_span": x_span, "y_span": y_span}
        return _saved(_journal_layout(plot, width, below, values or (), **choices), format, _JOURNAL_DPI)


def figure_notes(plot: Plot, width: str) -> list[str]:
    """What the reader of a journal figure must be told beside it."""
    notes = list(plot.notes)
    names = {trace.label for trace in plot.traces if trace.verbatim}
    if len(names) > _MOST_IN_LEGEND[width]:
        notes.append(
            f"The legend names only some of the {len(names)} colours, which run from dark to light. "
            "To colour by group, give --colour-by TAG."
        )
    texts = (plot.x_label, *plot.x_ticks, *(trace.label + trace.marker_label for trace in plot.traces))
    with _drawing:
        if missing := undrawable_characters("".join(texts)):
            notes.append(f"No font on this computer has {missing[:20]}; install one, or rename with --label.")
    return notes


def _journal_layout(
    plot: Plot,
    width: str,
    below: Plot | None,
    values: Sequence[str],
    *,
    simulated: bool,
    x_span: Span | None,
    y_span: Span | None,
) -> Figure:
    """The legend and the values go where they cover no data, and otherwise above the plot."""
    if width not in JOURNAL_SIZES_MM:
        raise InputError(f"a figure's width is {' or '.join(JOURNAL_SIZES_MM)}, not {width!r}")
    width_mm, height_mm = JOURNAL_SIZES_MM[width]
    height_mm *= 1.25 if below else 1
    figure = Figure(figsize=(width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH))
    if plot.value_label:  # automatic layout cuts off the labels of axes with a fixed aspect
        figure.subplots_adjust(*_MAP_MARGINS)
    else:
        figure.set_layout_engine("constrained")
    panels, strips = _add_panels(figure, panel_count(plot, x_span), has_strip=bool(below))
    for axes in panels:
        axes.locator_params(axis="x", nbins=5 if width == "single" else 9, steps=(1, 2, 5, 10), min_n_ticks=3)
    drawn: dict[str, Any] = {"scale": 0.75 if width == "single" else 0.9}
    entries = draw(panels, plot, x_span=x_span, y_span=y_span, **drawn)
    entries = _worth_showing(shortened(entries, _MOST_IN_LEGEND[width]), lone_name=True)
    if below:
        _draw_strip(strips, below, panels, x_span=x_span, **drawn)
        figure.align_ylabels()
    heading = [_SIMULATED] * simulated
    if heading:
        panels[0].set_title(_SIMULATED, loc="left", size=6.5, pad=3)
    if plot.value_label:
        _make_room_for_colour_scale(figure)
    elif entries or values:
        _lay_out(figure)
    lines = [text_entry(powers_of_ten(line)) for line in values]
    if entries and plot.value_label:
        add_legend(figure, entries, loc="lower right", frameon=False)
    elif entries and not (len(entries) <= _MOST_ENTRIES_INSIDE and place_inside(panels, entries)):
        _add_legend_above(figure, entries)
    if lines and not place_inside(panels, lines, frameon=False):
        lines_above = [typeset(line, "text") for line in (*heading, *(line.text for line in lines))]
        text = "\n".join(line["text"] for line in lines_above)
        panels[0].set_title(text, loc="left", size=7, pad=3)
        _lay_out(figure, grow_in=len(lines) * 8.4 / 72)
    return figure


def _make_room_for_colour_scale(figure: Figure) -> None:
    """Narrows a map until the labels of its colour scale lie inside the figure."""
    for _ in range(_MOST_NARROWINGS):
        overhang = figure.get_tightbbox().x1 / figure.get_figwidth() - 0.99
        if overhang <= 0:
            return
        figure.subplots_adjust(right=figure.subplotpars.right - overhang - 0.01)


def _add_legend_above(figure: Figure, entries: Sequence[LegendEntry]) -> None:
    """In as many columns as fit. The figure grows, so that the plot keeps its size."""
    for columns in range(min(len(entries), 8), 0, -1):
        legend = add_legend(
            figure, entries, loc="outside upper center", ncols=columns, markerscale=1.3, frameon=False
        )
        box = legend.get_window_extent()
        if box.width <= 0.95 * figure.bbox.width or columns == 1:
            _lay_out(figure, grow_in=box.height / figure.dpi)
            return
        legend.remove()


def _lay_out(figure: Figure, grow_in: float = 0.0) -> None:
    figure.set_figheight(figure.get_figheight() + grow_in)
    if engine := figure.get_layout_engine():
        engine.execute(figure)


def _add_screen_legend(
    figure: Figure, panels: Sequence[Axes], entries: Sequence[LegendEntry], *, is_map: bool
) -> None:
    """Where no place inside is free, the figure grows upwards, and the legend goes above the title."""
    if is_map:
        add_legend(figure, entries, loc="lower right", frameon=False, borderaxespad=0)
    elif not place_inside(panels, entries, ncols=1 + (len(entries) > 7)):
        columns = max(1, int(figure.get_figwidth() * 13) // (6 + max(len(entry.text) for entry in entries)))
        legend = add_legend(
            figure, entries, loc="upper center", ncols=columns, frameon=False, borderaxespad=0
        )
        height_in = figure.get_figheight()
        figure.set_figheight(height_in + legend.get_window_extent().height / figure.dpi)
        shrink = height_in / figure.get_figheight()
        figure.subplots_adjust(bottom=shrink * figure.subplotpars.bottom, top=shrink * figure.subplotpars.top)
        for title in figure.texts:
            title.set_y(shrink * title.get_position()[1])


def _worth_showing(entries: list[LegendEntry], *, lone_name: bool = False) -> list[LegendEntry]:
    """No legend if it would only say that the points are points. With `lone_name`, one name is shown."""
    if len(entries) == 1 and (entries[0].text in _OBVIOUS or (entries[0].role != "other" and not lone_name)):
        return []
    return entries


@contextmanager
def _styled(style: Any) -> Iterator[None]:
    with _drawing, matplotlib.rc_context(_STYLE | style), warnings.catch_warnings():
        # A name in a script that the font lacks, or an empty logarithmic axis, still makes a figure.
        warnings.simplefilter("ignore")
        yield


def _saved(figure: Figure, format: Format, dpi: int) -> bytes:
    if format == "pdf":
        # Matplotlib can embed most fonts for Chinese only as Type 3, so such text is drawn as outlines.
        for text in figure.findobj(Text):
            text.set_path_effects([patheffects.Normal()] * (len(text.get_fontfamily()) > 1))
    file = io.BytesIO()
    figure.savefig(file, format=format, dpi=dpi, **_SAVING[format])
    return file.getvalue()


def _add_panels(figure: Figure, count: int, *, has_strip: bool) -> tuple[list[Axes], list[Axes]]:
    """The plot's panels from left to right, and those of the strip under it."""
    rows = figure.subplots(
        1 + has_strip, count, sharex="col", sharey="row", squeeze=False, height_ratios=(3, 1)[: 1 + has_strip]
    )
    return list(rows[0]), list(rows[1]) if has_strip else []


def _draw_strip(strips: Sequence[Axes], plot: Plot, above: Sequence[Axes], **drawn: Any) -> None:
    limits = [axes.get_xlim() for axes in above]
    draw(strips, plot, **drawn)
    name, mark, unit = plot.y_label.rpartition(" (")
    if mark:  # a strip is too low for its label in one line
        strips[0].set_ylabel(**typeset(name, "ylabel"), fontsize="small")
        strips[0].yaxis.label.set_text(f"{strips[0].get_ylabel()}\n({unit}")
    for axes, x_limits in zip(above, limits, strict=True):
        axes.set_xlim(x_limits)
        axes.set_xlabel("")
