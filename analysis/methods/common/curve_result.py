"""The result and the plotted readings of a sweep that has one analysis only."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...curve import Curve, FloatArray, Notice
from ...results import CurveResult, Findings, Trace, any_caution, reasons_of, values_of
from ...uncertainty import with_totals


def curve_result(
    curve: Curve,
    found: Findings,
    parts: Mapping[str, Mapping[str, float]],
    notices: Sequence[Notice],
    **more: Any,
) -> CurveResult:
    """`parts` are added to each parameter's budget, and the notices set the verdict."""
    return CurveResult(
        curve=curve,
        verdict="caution" if any_caution(notices) else "ok",
        parameters=with_totals(values_of(found), parts),
        null_reasons=reasons_of(found),
        warnings=tuple(notices),
        **more,
    )


def reading_traces(curve: Curve, values: FloatArray, least_x: float = -np.inf) -> tuple[Trace, Trace]:
    """These values against what was swept: those of the usable points, and those of the flagged ones."""
    drawable = np.isfinite(values) & np.isfinite(curve.swept) & (curve.swept > least_x)
    usable, flagged = drawable & curve.usable, drawable & ~curve.usable
    return Trace("Measured", curve.swept[usable], values[usable]), Trace(
        "Flagged", curve.swept[flagged], values[flagged], "flagged"
    )
