"""Finds the plot that a name and some choices mean, for `export`, the console and notebooks alike."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..batch import batch_of
from ..errors import InputError
from ..plots import curve_plots
from ..results import Analysis, Answer, CurveResult, MethodResult, Plot, SeriesResult
from ..variables import is_superseded
from .batch_plots import batch_plots, box_plot, perimeter_plots, wafer_map
from .editing import one_branch
from .labels import OWN_METHODS
from .overlays import VIEWS, combined, overlay, views_of
from .styles import varying_in_a_sample
from .trends import against, find_quantity, main_curve, on_resistance_plot, quantities_of

_MOST_NAMED = 40


@dataclass(frozen=True, kw_only=True)
class PlotChoices:
    """The flags of `export` that decide what a plot holds."""

    colour_by: str | None = None
    against: str | None = None
    value: str | None = None  # the quantity on a map or in a box plot
    branch: str | None = None
    log_y: bool | None = None
    fits: bool = True


class NamedPlot(NamedTuple):
    """A plot of one curve or one series."""

    name: str  # as `--plot` and the exported files know it
    method: str  # empty for a curve's own plots
    plot: Plot
    owner: CurveResult | MethodResult | Answer  # which has the fitted values


def choose_plot(analysis: Analysis, name: str | None, choices: PlotChoices) -> Plot:
    """`name` is a view of the curves, a plot of the batch, a quantity, or a method or one of its plots.

    Without a name, it is the groups' box plot or else the curves. Raises InputError, which lists the names.
    """
    if choices.against and not (name := name or choices.value):
        raise InputError("--against needs a quantity, such as --plot n")
    if name is None and analysis.groups and not (choices.colour_by or choices.branch):
        name = "box"
    if choices.value and not choices.against and name not in ("map", "box"):
        raise InputError("--value is for --plot map and --plot box")
    group_tag = next(iter(analysis.groups[0]["tags"])) if analysis.groups else None
    colour_by = choices.colour_by or group_tag
    if choices.against and name:
        plot = against(analysis, name, choices.against, choices.colour_by)
    elif name is None or name in VIEWS:
        return overlay(analysis.curves, name, colour_by, choices.log_y, choices.fits, choices.branch)
    else:
        plot = _plot_by_name(analysis, name, choices, colour_by)
    if not choices.fits and not plot.x_ticks:
        plot = replace(plot, traces=tuple(trace for trace in plot.traces if trace.style != "line"))
    return with_scale(one_branch(plot, choices.branch), choices.log_y)


def with_scale(plot: Plot, log_y: bool | None) -> Plot:
    """On a map the scale is that of the colours."""
    if log_y is None:
        return plot
    numbers = [trace.y if trace.values is None else trace.values for trace in plot.traces]
    if log_y and not any((values > 0).any() for values in numbers):
        raise InputError(
            f"--scale: the plot {plot.name!r} has no value above zero, so its scale cannot be log"
        )
    return replace(plot, log_values=log_y) if plot.value_label else replace(plot, log_y=log_y)


def plots_named(analysis: Analysis, name: str) -> dict[CurveResult, NamedPlot]:
    """The plot of this name from each curve, or from each series under its main curve.

    A method's name selects the method's first plot.
    """
    every = list(_every_named_plot(analysis))
    if not any(named.name == name for named, _ in every):
        name = next((named.name for named, _ in every if named.method == name), name)
    return {result: named for named, result in every if named.name == name}


def _plot_by_name(analysis: Analysis, name: str, choices: PlotChoices, colour_by: str | None) -> Plot:
    if name == "ron_vbr":
        if plot := on_resistance_plot(analysis, colour_by):
            return plot
        raise InputError(
            "--plot ron_vbr needs a diode with an area, a forward sweep well past turn-on, "
            "and a reverse sweep that reaches breakdown"
        )
    of_batch = {plot.name: plot for plot in batch_plots(analysis.batch)} if analysis.batch else {}
    if name in ("map", "box", "perimeter", "perimeter_capacitance", *of_batch):
        if choices.colour_by:
            raise InputError(f"--colour-by is not for --plot {name}; to separate the samples, use --group-by")
        return _plot_of_batch(analysis, name, choices.value, of_batch)
    if plots := plots_named(analysis, name):
        return _overlaid(plots, colour_by)
    quantities = quantities_of(analysis)
    if found := find_quantity(quantities, name):
        if analysis.groups and not choices.colour_by:
            return box_plot(analysis.groups, found)
        varying = varying_in_a_sample([result for result, _ in quantities[found]])
        return against(analysis, found, varying[-1] if varying else "sample", choices.colour_by)
    for result in (*analysis.curves, *analysis.series):
        if (method := result.methods.get(name)) and method.skipped:
            raise InputError(f"--plot: the method {name} was skipped: {method.skipped}")
    if name == "answer":
        raise InputError("--plot answer needs a sample with I–V curves at several temperatures")
    names = [*views_of(analysis.curves), *(named.name for named, _ in _every_named_plot(analysis))]
    names += ["map", "box", "perimeter", "ron_vbr", *of_batch] if analysis.batch else []
    names = list(dict.fromkeys([*names, *quantities]))
    listed = ", ".join(names[:_MOST_NAMED]) + " …" * (len(names) > _MOST_NAMED)
    raise InputError(f"--plot: {name!r} names no figure of these data; choose from {listed}")


def _plot_of_batch(analysis: Analysis, name: str, value: str | None, ungrouped: dict[str, Plot]) -> Plot:
    if not (batch := analysis.batch or batch_of(analysis.curves, series=analysis.series, fewest=1)):
        raise InputError(f"--plot {name}: there is no curve to draw")
    plots = ungrouped | {plot.name: plot for plot in perimeter_plots(batch, analysis.groups)}
    if name == "map":
        plot = wafer_map(batch, value)
    elif name == "box":
        plot = box_plot(analysis.groups or [{"tags": {}, "batch": batch}], value)
    elif not (plot := plots.get(name) or plots.get(f"{name}_capacitance")):
        reasons = batch["perimeter"]["null_reasons"].values() if batch["perimeter"] else ()
        what = "C–V curves" if name == "perimeter_capacitance" else "reverse currents"
        reason = next(iter(reasons), f"it needs {what} of three or more contact sizes")
        raise InputError(f"--plot {name}: {reason}")
    is_grouped = analysis.groups and name.startswith(("box", "perimeter"))
    batches = [group["batch"] for group in analysis.groups if group["batch"]] if is_grouped else [batch]
    varying = ", ".join(dict.fromkeys(tag for drawn in batches for tag in drawn["varying_tags"]))
    note = f"A sample's curves differ in {varying}, and only the first of them is drawn."
    return replace(plot, notes=(*plot.notes, note)) if varying else plot


def plots_of(result: CurveResult | SeriesResult) -> Iterator[NamedPlot]:
    """A curve's own plots or a series' answer's, and then those of each published method."""
    owners: dict[str, MethodResult | Answer] = {}
    if isinstance(result, SeriesResult):
        owners = {"answer": result.answer} if result.answer else {}
    elif len(result.curve.voltage_V):
        yield from (NamedPlot(plot.name, "", plot, result) for plot in curve_plots(result))
    owners |= {name: method for name, method in result.methods.items() if name not in OWN_METHODS}
    for method, owner in owners.items():
        for plot in owner.plots:
            name = plot.name if plot.name.startswith(method) else f"{method}_{plot.name}"
            yield NamedPlot(name, method, plot, owner)


def _every_named_plot(analysis: Analysis) -> Iterator[tuple[NamedPlot, CurveResult]]:
    results = [result for result in analysis.curves if not is_superseded(result)]
    for series in analysis.series:
        if main := main_curve(series, results):
            yield from ((named, main) for named in plots_of(series))
    yield from ((named, result) for result in results for named in plots_of(result))


def _overlaid(every: Mapping[CurveResult, NamedPlot], colour_by: str | None) -> Plot:
    """Those of the plots that have the most usual axes, in one."""
    axes = {result: (named.plot.x_label, named.plot.y_label) for result, named in every.items()}
    usual = statistics.mode(axes.values())
    shown = {result: named for result, named in every.items() if axes[result] == usual}
    notes = [f"{len(every) - len(shown)} plots have other axes, and are not drawn."] * (shown != every)
    if caveats := [caveat for named in shown.values() if (caveat := caveat_of(named.owner))]:
        count = f"{len(caveats)} of the {len(shown)} have a warning. The first is: " * (len(shown) > 1)
        notes.append(count + caveats[0])
    first, *others = shown.values()
    plot = replace(first.plot, name=first.name, notes=tuple(notes))
    return combined(plot, {r: named.plot.traces for r, named in shown.items()}, colour_by) if others else plot


def caveat_of(owner: CurveResult | MethodResult | Answer) -> str:
    """Why a figure's fitted values should not be quoted as they are. It belongs in the caption."""
    if isinstance(owner, MethodResult):
        return f"This method is misleading for this diode. {owner.misleading}" if owner.misleading else ""
    reasons = [notice.message for notice in owner.warnings if notice.severity == "caution"]
    return " ".join(["The model holds only in part.", *reasons[:1]]) if owner.verdict == "caution" else ""
