"""Results of the analysis, worded for the page. The page formats no parameter by itself."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.kinds import KINDS, VOLTAGE
from ...analysis.plots import curve_plots
from ...analysis.results import Answer, CurveResult, Estimate, MethodResult, SeriesResult
from ...analysis.variables import condition_of
from ...analysis.views.choosing import caveat_of
from ..presentation import tables
from ..presentation.answer import budget, difference_table, gaps, leading_quantities, mechanism_table
from ..presentation.formatting import MISSING, format_estimate, format_temperature, parameter_label
from .flag_form import in_page_words
from .plot_data import Figure, with_branches_apart

_PLUS_MINUS = re.compile(r"\(?(\S+) ± ([\d.]+)\)?(e-?\d+)?( .*)?")
_MOST_COLUMNS = 6  # of parameters in a list of curves; more would not fit a laptop's screen


def curve_document(result: CurveResult, title: str, *, extras: bool = False) -> dict[str, Any]:
    curve = result.curve
    main, further = curve.spec.headline[: tables.MAIN_COUNT], curve.spec.headline[tables.MAIN_COUNT :]
    names = [*main, *filter(result.parameters.get, further if extras else ())]
    figures = [name for name in result.figures if tables.figure_text(name, result) != MISSING]
    if figures and not any(result.parameters.values()):  # a reverse sweep has figures and no fit
        names = []
    flagged = int(np.count_nonzero(~curve.usable))
    facts = [
        curve.temperature_K and tables.temperature_of(result),
        condition_of(result),
        f"{len(curve.voltage_V)} points",
        flagged and f"{flagged} flagged or left out",
    ]
    return {
        "source": curve.source,
        "title": title,
        "facts": " · ".join(fact for fact in facts if fact),
        "simulated": curve.simulated,
        "verdict": result.verdict,
        "warnings": [in_page_words(notice.message) for notice in result.warnings],
        "has_window": curve.spec.x is VOLTAGE,
        "window_V": result.window_V and [float(edge) for edge in result.window_V],
        "parameters": [_parameter(result, name) for name in names],
        "figures": [_figure_of_merit(result, name) for name in figures],
        "systematic": tables.systematic_shifts(result),  # for programs; the page shows the budgets
        "plots": _curve_figures(result),
    }


def methods_document(result: CurveResult) -> dict[str, Any]:
    """Every method beside the default fit, and each one's own plots."""
    others = {name: found for name, found in result.methods.items() if name not in tables.OWN_METHODS}
    simulated = result.curve.simulated
    own = curve_plots(result)[1:] if len(result.curve.voltage_V) else ()
    table = tables.method_table(result)
    further = [Figure(plot.name, plot, simulated) for plot in own if plot.name != "residuals"]
    return {
        "tables": table_documents(table and dataclasses.replace(table, title="Methods side by side")),
        "plots": [*further, *_method_figures(others, "method", simulated)],
    }


def series_document(series: SeriesResult, simulated: bool, *, every_plot: bool) -> dict[str, Any]:
    plotted = {name: found for name, found in series.methods.items() if every_plot or name == "richardson"}
    barriers = tables.barrier_table(series) if every_plot else None
    return {
        "sample": series.sample,
        "label": _series_label(series),
        "simulated": simulated,
        "answer": series.answer and _answer_document(series, series.answer, simulated),
        "tables": table_documents(tables.series_table(series), barriers),
        "warnings": [in_page_words(notice.message) for notice in series.warnings],
        "plots": _method_figures(plotted, f"series/{_series_label(series)}", simulated),
    }


def curve_table(entries: Sequence[tuple[int, str, CurveResult]]) -> dict[str, Any]:
    """One row for each (index, title, result). The columns are the kinds' main parameters, then figures."""
    numbers = [{**result.parameters, **result.figures} for *_, result in entries]
    kinds = [kind for kind in KINDS.values() if any(result.curve.spec is kind for *_, result in entries)]
    names = [name for kind in kinds for name in kind.trends] + ["leakage_A", "breakdown_V"]
    columns = [name for name in dict.fromkeys(names) if any(own.get(name) for own in numbers)][:_MOST_COLUMNS]
    rows = [
        {
            "index": index,
            "title": title,
            "kind": result.curve.kind,
            "verdict": result.verdict,
            "temperature_K": result.curve.temperature_K,
            "tags": dict(result.curve.tags),
            "cells": [
                format_temperature(result.curve.temperature_K, assumed=result.temperature_assumed),
                *(format_estimate(name, own.get(name)) for name in columns),
            ],
        }
        for (index, title, result), own in zip(entries, numbers, strict=True)
    ]
    results = [result for *_, result in entries]
    return {"headings": ["T", *(_heading(name, results) for name in columns)], "rows": rows}


def _heading(name: str, results: Sequence[CurveResult]) -> str:
    labels = {tables.label(name, result) for result in results if result.parameters.get(name)}
    return labels.pop() if len(labels) == 1 else parameter_label(name)


def table_documents(*found: tables.Table | None) -> list[dict[str, Any]]:
    return [
        {
            "title": table.title,
            "header": table.header,
            "rows": [{"cells": row.cells, "remark": in_page_words(row.remark)} for row in table.rows],
            "footnotes": list(map(in_page_words, table.footnotes)),
        }
        for table in found
        if table
    ]


def _series_label(series: SeriesResult) -> str:
    return tables.series_name(series) or "unnamed"


def _answer_document(series: SeriesResult, answer: Answer, simulated: bool) -> dict[str, Any]:
    # A result that an earlier release stored has no temperature, and leads with its barrier at 0 K.
    leading = leading_quantities(answer) if answer.at_K else {"phi_b0_eV": (parameter_label("phi_b0_eV"), "")}
    tiles = [
        _tile(name, symbol, answer.parameters.get(name)) | {"main": True, "meaning": meaning}
        for name, (symbol, meaning) in leading.items()
    ]
    tiles += [
        _tile(name, parameter_label(name), estimate) | {"main": False}
        for name, estimate in answer.parameters.items()
        if estimate and name not in leading
    ]
    remarks = [notice.message for notice in answer.warnings if notice.severity == "note"]
    values, prefix = tables.fitted_values(answer), f"answer/{_series_label(series)}"
    return {
        "title": tables.of_sample("The answer", series),
        "model": answer.model,
        "at": answer.at_K and format_temperature(answer.at_K),
        "verdict": answer.verdict,
        "statement": in_page_words(answer.statement),
        "parameters": tiles,
        "warnings": [
            in_page_words(notice.message) for notice in answer.warnings if notice.severity != "note"
        ],
        "notes": [in_page_words(message) for message in (*remarks, *gaps(answer))],
        "difference": table_documents(difference_table(series)),
        "tables": table_documents(mechanism_table(series)),
        "plots": [
            Figure(
                f"{prefix}/{plot.name}",
                replace(plot, graded=True),
                simulated,
                values=values,
                caveat=caveat_of(answer),
            )
            for plot in answer.plots
        ],
    }


def _parameter(result: CurveResult, name: str) -> dict[str, Any]:
    estimate = result.parameters.get(name)
    explained = estimate is None and result.verdict != "rejected"  # a rejection has one reason, said once
    reason = result.null_reasons.get(name) if explained else None
    return _tile(name, tables.label(name, result), estimate) | {"reason": reason and in_page_words(reason)}


def _figure_of_merit(result: CurveResult, name: str) -> dict[str, Any]:
    return {
        "name": name,
        "label": tables.figure_label(name, result),
        "text": tables.figure_text(name, result),
        "budget": budget(name, result.figures.get(name)),
    }


def _tile(name: str, label: str, estimate: Estimate | None) -> dict[str, Any]:
    shown = _two_lines(format_estimate(name, estimate))
    return {"name": name, "label": label, **shown, "budget": budget(name, estimate)}


def _two_lines(text: str) -> dict[str, str]:
    """From "(1.02 ± 0.04)e16 cm⁻³", the value "1.02e16 cm⁻³" and under it "± 0.04e16"."""
    if found := _PLUS_MINUS.fullmatch(text):
        value, sigma, exponent, unit = found.groups("")
        return {"value": f"{value}{exponent}{unit}", "sigma": f"± {sigma}{exponent}"}
    value, sign, factor = text.partition(" ×/÷ ")
    return {"value": value, "sigma": f"{sign}{factor}".strip()}


def _curve_figures(result: CurveResult) -> list[Figure]:
    """The curve itself, with its residuals beneath it."""
    plots = curve_plots(result) if len(result.curve.voltage_V) else ()
    residuals = next((plot for plot in plots if plot.name == "residuals"), None)
    simulated, values = result.curve.simulated, tables.fitted_values(result)
    if not plots:
        return []
    figure = Figure(
        "curve", plots[0], simulated, residuals, result.window_V, values=values, caveat=caveat_of(result)
    )
    return with_branches_apart(figure)


def _method_figures(methods: Mapping[str, MethodResult], prefix: str, simulated: bool) -> list[Figure]:
    return [
        Figure(f"{prefix}/{name}/{plot.name}", plot, simulated, caveat=caveat_of(found))
        for name, found in methods.items()
        for plot in found.plots
    ]
