"""Draws any curves, or a method's plots of them, on one pair of axes."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..curve import Curve, FloatArray, at_zero_bias
from ..errors import InputError
from ..kinds import KINDS, VOLTAGE, SweepKind
from ..results import CurveResult, Plot, Trace
from ..variables import is_superseded
from .editing import direction_of, in_branch
from .labels import legend_label
from .styles import MOST_MARKERS, colouring_of, data_traces, is_sequence, styles_of


@dataclass(frozen=True)
class View:
    """One way to draw the curves of a kind."""

    name: str
    kind: SweepKind
    y_label: str
    of: Callable[[Curve, FloatArray], FloatArray | None]  # from the measured or fitted values
    log: bool = False
    has_fit: bool = True
    needs: str = ""  # what a curve lacks where `of` gives None
    rectifies: bool = False  # it shows a current that has two branches, and is zero at 0 V


def _own_view(kind: SweepKind, name: str | None = None) -> View:
    return View(name or kind.name, kind, kind.y.label, lambda _, values: kind.y.of(values), kind.y.log)


def _density(curve: Curve, current_A: FloatArray) -> FloatArray | None:
    return current_A / curve.area_cm2 if curve.area_cm2 else None


_G_V = View(
    "G–V", KINDS["cv"], "G (S)", lambda curve, _: curve.conductance_S, has_fit=False, needs="a conductance"
)
# A kind's first view is its usual one.
VIEWS = {
    "current": View("I–V", KINDS["iv"], "I (A)", lambda _, current_A: current_A, log=True, rectifies=True),
    "density": View("J–V", KINDS["iv"], "J (A/cm²)", _density, log=True, needs="an area", rectifies=True),
    "inverse_square": _own_view(KINDS["cv"], "1/C²"),
    "capacitance": View("C–V", KINDS["cv"], "C (pF)", lambda _, capacitance_F: capacitance_F * 1e12),
    "conductance": _G_V,
    **{tag: _own_view(kind) for tag, kind in KINDS.items() if tag not in ("iv", "cv")},
    "gf": replace(_G_V, name="G–f", kind=KINDS["cf"]),
}


def views_of(results: Sequence[CurveResult]) -> list[str]:
    """The keys of the views that can show at least one of these curves."""
    return [key for key, view in VIEWS.items() if any(_can_show(view, result) for result in results)]


def overlay(
    results: Sequence[CurveResult],
    view: str | None = None,
    colour_by: str | None = None,
    log_y: bool | None = None,
    fits: bool = True,
    branch: str | None = None,
) -> Plot:
    """Draws those of the curves that `view` can show, each followed by its fit.

    `view` is a key of VIEWS, and `colour_by` a tag or a condition; each defaults to what suits the curves.
    Traces with the same label are meant to share a colour. A logarithmic axis shows magnitudes.
    """
    key = view or next(iter(views_of(results)), "current")
    if key not in VIEWS:
        raise InputError(f"there is no view {key!r}; choose from {', '.join(VIEWS)}")
    chosen, is_one_branch = VIEWS[key], bool(direction_of(branch))
    if not (drawable := [result for result in results if _can_show(chosen, result)]):
        lack = f" with {chosen.needs}" if chosen.needs else ""
        others = ", ".join(views_of(results))
        fix = f"; for these curves, choose one of: {others}" if others else ""
        raise InputError(
            f"the {chosen.name} view needs {chosen.kind.name} curves{lack}, and there is none{fix}"
        )
    if is_one_branch and chosen.kind.x is not VOLTAGE:
        raise InputError(f"--branch is for curves against the voltage, and not for {chosen.name} curves")
    # A sweep that the operator discarded is drawn only where there is no other.
    kept = [result for result in drawable if not is_superseded(result)] or drawable
    log_y = chosen.log if log_y is None else log_y
    traces = {result: _traces(result, chosen, log_y, branch)[: 1 + fits] for result in kept}
    if not (traces := {result: own for result, own in traces.items() if own[0].x.any() or not is_one_branch}):
        raise InputError(f"--branch: there is no point in {branch} bias")
    lacking = sum(r.curve.spec is chosen.kind and bool(len(r.curve.swept)) for r in results) - len(drawable)
    notes = [f"{lacking} more curves lack {chosen.needs}, and are not drawn."] * bool(lacking)
    if discarded := len(drawable) - len(kept):
        notes.append(f"{discarded} sweeps that were measured again are not drawn.")
    frame = Plot(
        name=key,
        title=f"{chosen.name} curves" + (f" ({lacking} more lack {chosen.needs})" if lacking else ""),
        x_label=chosen.kind.x.label,
        y_label=re.sub(r"^([IJ]) ", r"|\1| ", chosen.y_label) if log_y else chosen.y_label,
        traces=(),
        log_x=chosen.kind.x.log,
        log_y=log_y,
        forward_sign=next(iter(traces)).forward_sign if chosen.rectifies else 0,
        notes=tuple(notes),
    )
    return combined(frame, traces, colour_by)


def combined(frame: Plot, traces: Mapping[CurveResult, Sequence[Trace]], colour_by: str | None) -> Plot:
    """The plot `frame` with the traces of several curves or samples. Each line takes its points' colour.

    Where each curve has a family of lines with a mark on each, as in Bohlin's plot, the lines of many curves
    would hide one another. Only the marks are drawn then.
    """
    results, are_few = list(traces), len(traces) <= MOST_MARKERS
    if not are_few and any(map(_is_family, traces.values())):
        marks = {result: [t for t in own if t.style == "marker"] for result, own in traces.items()}
        traces = {result: [replace(t, style="points") for t in own] for result, own in marks.items()}
        label = next(mark.label for own in marks.values() for mark in own)
        note = f"For so many curves, only the {label} of each line is drawn. To see the lines, give --curve."
        frame = replace(frame, notes=(*frame.notes, note))
    styles = styles_of(results, colour_by or colouring_of(results))
    keeps_colours = not colour_by and any(_has_own_colours(own, are_few) for own in traces.values())
    labelled = []
    for at in styles.order:
        data = data_traces(replace(frame, traces=(own := tuple(traces[results[at]]))))
        for trace in own:
            if trace in data:
                kept = legend_label(trace), styles.colours[at] * are_few
                label, marker = kept if keeps_colours else (styles.colours[at], styles.markers[at])
                labelled.append(replace(trace, label=label, marker_label=marker, verbatim=True))
            else:
                is_fit = trace.style in ("line", "excluded") and any(t.style == "points" for t in data)
                labelled.append(replace(trace, label="") if is_fit else trace)
    return replace(frame, traces=tuple(labelled), graded=styles.graded and not keeps_colours)


def _is_family(traces: Sequence[Trace]) -> bool:
    styles = [trace.style for trace in traces]
    return set(styles) == {"line", "marker"} and styles.count("line") > 1


def _has_own_colours(traces: Sequence[Trace], has_markers: bool) -> bool:
    """Whether a plot's colours show temperatures, or other sets of points while markers show the sample."""
    points, lines = ({t.label for t in traces if t.style == style} for style in ("points", "line"))
    return is_sequence(points or lines) or (has_markers and len(points) > 1)


def _can_show(view: View, result: CurveResult) -> bool:
    curve = result.curve
    return curve.spec is view.kind and bool(len(curve.swept)) and view.of(curve, np.ones(1)) is not None


def _traces(result: CurveResult, view: View, log_y: bool, branch: str | None) -> list[Trace]:
    """The points, and then the fit if there is one."""
    curve = result.curve

    def ordinate(values: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            y = np.asarray(view.of(curve, values), dtype=float)
        return np.abs(y) if log_y else y

    shown = curve.usable & in_branch(curve.voltage_V, result.forward_sign, branch)
    if log_y and view.rectifies:
        shown &= ~at_zero_bias(curve.voltage_V)
    points = Trace("", curve.swept[shown], ordinate(curve.measured)[shown])
    if not view.has_fit or result.model is None or result.fitted is None:
        return [points]
    line = ordinate(result.model)
    drawn = result.fitted & shown
    if log_y:  # far below the points, the line would only stretch the axis
        drawn &= line >= points.y[points.y > 0].min(initial=np.inf) / 2
    order = np.argsort(curve.swept[drawn])
    return [points, Trace("", curve.swept[drawn][order], line[drawn][order], "line")]
