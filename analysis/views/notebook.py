"""`to_frame()` and `plot()` of the results. pandas and Matplotlib load only when they are called."""

import math
from dataclasses import fields
from typing import Any

from ..errors import InputError
from ..results import Analysis, Answer, CurveResult, MethodResult, Parameters, Plot, SeriesResult
from ..variables import tag_columns
from .choosing import PlotChoices, choose_plot, plots_of, with_scale
from .editing import one_branch
from .labels import OWN_METHODS
from .overlays import VIEWS, views_of

_MOST_IN_LEGEND = 24


def to_frame(result: Analysis | SeriesResult | CurveResult) -> Any:
    """Each parameter has three columns: its own name, and that with `_total` and `_sigma`. A null is NaN."""
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame() needs pandas; install it with: pip install pandas") from None
    if isinstance(result, SeriesResult):
        return pandas.DataFrame(_series_records(result))
    records = list(map(_curve_record, result.curves if isinstance(result, Analysis) else [result]))
    frame = pandas.DataFrame(records)
    return frame[[*frame.columns.drop("warnings"), "warnings"]] if records else frame


def plot(result: Any, name: str | None = None, *, ax: Any = None, **choices: Any) -> Any:
    """Without `ax`, branches of very different length get a panel each, and the right one is returned."""
    from .drawing import draw, panel_count
    from .legends import add_legend, place_inside, shortened

    chosen = _chosen_plot(result, name, choices)
    panels = [ax]
    if ax is None:
        from matplotlib import pyplot

        grid = pyplot.subplots(1, panel_count(chosen), sharey=True, squeeze=False, layout="constrained")[1]
        panels = list(grid[0])
    entries = shortened(draw(panels, chosen), _MOST_IN_LEGEND)
    style = {"ncols": 1 + len(entries) // 8, "fontsize": "small"}
    if len(entries) > 1 and not place_inside(panels[::-1], entries, **style):
        add_legend(panels[-1], entries, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    curves = result.curves if isinstance(result, Analysis) else [result]
    if any(isinstance(curve, CurveResult) and curve.curve.simulated for curve in curves):
        panels[0].set_title("SIMULATED DATA", loc="left", fontsize="small")
    return panels[-1]


def _chosen_plot(result: Any, name: str | None, given: dict[str, Any]) -> Plot:
    known = [field.name for field in fields(PlotChoices)]
    if unknown := [choice for choice in given if choice not in known]:
        raise InputError(f"plot() has no choice {unknown[0]!r}; choose from {', '.join(known)}")
    choices = PlotChoices(**given)
    if isinstance(result, Analysis):
        return choose_plot(result, name, choices)
    plots = _plots_of(result)
    is_overlay = (name in VIEWS and name not in plots) or (name is None and given)
    if isinstance(result, CurveResult) and is_overlay:
        return choose_plot(Analysis((result,)), name, choices)
    if others := [choice for choice in given if choice not in ("log_y", "branch")]:
        raise InputError(f"{', '.join(others)} can be chosen only for an overlay of curves")
    if found := plots.get(name) if name else next(iter(plots.values()), None):
        return with_scale(one_branch(found, choices.branch), choices.log_y)
    if names := [*plots, *(views_of([result]) if isinstance(result, CurveResult) else ())]:
        raise InputError(f"there is no plot {name!r}; choose from {', '.join(names)}")
    raise InputError(f"there is nothing to plot. {getattr(result, 'skipped', None) or ''}".strip())


def _plots_of(result: CurveResult | SeriesResult | MethodResult | Answer) -> dict[str, Plot]:
    if isinstance(result, MethodResult | Answer):
        return {plot.name: plot for plot in result.plots}
    # The answer's plots have their own names here, without "answer_" in front.
    own = _plots_of(result.answer) if isinstance(result, SeriesResult) and result.answer else {}
    return own | {named.name: named.plot for named in plots_of(result) if named.method != "answer"}


def _curve_record(result: CurveResult) -> dict[str, Any]:
    curve = result.curve
    record = {
        "source": curve.source,
        "sample": curve.sample,
        "kind": curve.kind,
        "label": curve.label,
        **tag_columns(curve.tags),
        "temperature_K": curve.temperature_K or math.nan,
        "temperature_assumed": result.temperature_assumed,
        "frequency_Hz": curve.frequency_Hz or math.nan,
        "area_cm2": curve.area_cm2 or math.nan,
        "simulated": curve.simulated,
        "verdict": result.verdict,
        **_columns({**result.parameters, **result.figures}),
        "warnings": " | ".join(notice.message for notice in result.warnings),
    }
    for name, method in result.methods.items():
        record |= _columns(method.parameters, f"{name}_") if name not in OWN_METHODS else {}
    return record


def _series_records(series: SeriesResult) -> list[dict[str, Any]]:
    def record(method: str, parameters: Parameters, **facts: Any) -> dict[str, Any]:
        return {"sample": series.sample, **tag_columns(series.tags), "method": method, **facts} | _columns(
            parameters
        )

    records = [
        record(name, method.parameters, skipped=method.skipped, misleading=method.misleading)
        for name, method in series.methods.items()
    ]
    if answer := series.answer:
        facts = {"at_K": answer.at_K, "model": answer.model, "verdict": answer.verdict}
        records.insert(0, record("answer", answer.parameters, **facts))
    return records


def _columns(parameters: Parameters, prefix: str = "") -> dict[str, float]:
    columns = {}
    for name, estimate in parameters.items():
        for suffix, part in (("", "value"), ("_total", "total"), ("_sigma", "sigma")):
            number = getattr(estimate, part, None)
            columns[f"{prefix}{name}{suffix}"] = math.nan if number is None else number
    return columns
