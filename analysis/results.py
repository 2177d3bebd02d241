"""What the analysis returns, and its JSON form."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

import numpy as np

from .curve import BoolArray, Curve, FloatArray, Notice, TagValue
from .displayable import Plottable, Tabular

RESULT_FORMAT = 1
_PLAIN_TYPES = (str, int)
Verdict = Literal["ok", "caution", "rejected"]


def any_caution(notices: Iterable[Notice]) -> bool:
    return any(notice.severity == "caution" for notice in notices)


@dataclass(frozen=True)
class Estimate:
    """A value with its uncertainties, all in the value's unit and all one standard deviation.

    `sigma` is the statistical part alone, and None where the method gives none. `total` is the one to
    quote: it adds the inputs, the instruments and the choice of model. `budget` lists its parts by name.
    """

    value: float
    sigma: float | None
    total: float | None = None
    budget: Mapping[str, float] = field(default_factory=dict, compare=False, repr=False)


Parameters = Mapping[str, Estimate | None]
Findings = dict[str, Estimate | str]  # each parameter's estimate, or the reason why it has none


def values_of(findings: Findings) -> dict[str, Estimate | None]:
    """The `parameters` of a result."""
    return {name: None if isinstance(found, str) else found for name, found in findings.items()}


def reasons_of(findings: Findings) -> dict[str, str]:
    """The `null_reasons` of a result."""
    return {name: found for name, found in findings.items() if isinstance(found, str)}


@dataclass(frozen=True, eq=False)
class Trace:
    label: str
    x: FloatArray
    y: FloatArray
    style: Literal["points", "excluded", "flagged", "line", "marker"] = "points"
    y_sigma: FloatArray | None = None
    marker_label: str = ""  # traces with one `label` share a colour, and those with one of these a marker
    verbatim: bool = False  # the labels are the user's own names, so they are never reworded
    values: FloatArray | None = None  # on a map, what the colour of each point shows


@dataclass(frozen=True, kw_only=True, eq=False)
class Plot:
    """The data behind a diagnostic plot. Labels are plain text and carry their units."""

    name: str  # short, and safe in a file name
    title: str
    x_label: str
    y_label: str
    traces: tuple[Trace, ...]
    log_x: bool = False
    log_y: bool = False
    graded: bool = False  # its labels are a sequence, such as temperatures, and take a scale of colours
    forward_sign: int = 0  # where x is the bias of I–V curves: its sign in forward bias
    x_ticks: tuple[str, ...] = ()  # where x is a category: the names at x = 0, 1, 2 …
    value_label: str = ""  # on a map, the label of the colour scale
    log_values: bool = False
    notes: tuple[str, ...] = ()  # what a reader must know, to be printed beside the figure


def plot_of(name: str, title: str, labels: tuple[str, str], *traces: Trace, **more: Any) -> Plot:
    """A plot of those traces that have points. `labels` are for the x and y axes."""
    drawn = tuple(trace for trace in traces if len(trace.x))
    return Plot(name=name, title=title, x_label=labels[0], y_label=labels[1], traces=drawn, **more)


@dataclass(frozen=True, kw_only=True, eq=False)
class MethodResult(Plottable):
    """One method's result, or in `skipped` the reason why it has none.

    `parameters` maps each name, which carries its unit, to an Estimate, or to None with the reason in
    `null_reasons`. If the method's assumption is wrong for this diode, `misleading` says why.
    """

    parameters: Parameters = field(default_factory=dict)
    null_reasons: Mapping[str, str] = field(default_factory=dict)
    skipped: str | None = None
    window_V: tuple[float, float] | None = None
    warnings: tuple[Notice, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # the method's own tables
    plots: tuple[Plot, ...] = ()
    misleading: str | None = None

    def to_dict(self) -> dict[str, Any]:
        if self.skipped is not None:
            return {"skipped": self.skipped}
        names = ("parameters", "null_reasons", "window_V", "warnings", "details", "misleading")
        return {name: _plain(getattr(self, name)) for name in names}


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveResult(Tabular):
    """The default method's result for one curve, the verdict, and any other methods asked for.

    `parameters` belong to a model: `n`, `is_A`, `phi_b_eV` (the apparent barrier), `rs_ohm` and `rp_ohm` for
    I–V. `figures` are read off the points, as a data sheet's are: `leakage_A`, `rectification`,
    `breakdown_V`, `turn_on_V` and `r_on_ohm_cm2`. Each is an Estimate, or None with the reason in
    `null_reasons`. `verdict` judges the data: "ok", "caution" or "rejected", and `warnings` say why.
    """

    curve: Curve  # with the temperature, area and material that were used
    verdict: Verdict
    parameters: Parameters
    figures: Parameters = field(default_factory=dict)
    null_reasons: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    window_V: tuple[float, float] | None = None  # in the curve's own signs
    forward_sign: int = 1  # -1 where forward bias is negative in the curve
    temperature_assumed: bool = False
    area_relative_sigma: float = 0.0  # the option's value, for quantities that are given per area
    # For each parameter, the shift that one sigma of "area", "richardson" or "temperature" causes.
    systematic: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)  # noise, goodness of fit, hysteresis
    methods: Mapping[str, MethodResult] = field(default_factory=dict)
    # One value for each point of the curve, in its own order and signs.
    fitted: BoolArray | None = None  # the points that the fit used
    model: FloatArray | None = None  # A or F; NaN where the model has no value

    def __repr__(self) -> str:
        """One line for `print` and notebooks. The default would list every point."""
        values = [
            f"{name}={estimate.value:.5g}" + ("" if estimate.total is None else f" ± {estimate.total:.2g}")
            for name, estimate in self.parameters.items()
            if estimate is not None
        ]
        codes = [f"warnings={[notice.code for notice in self.warnings]}"] if self.warnings else []
        title = f"{self.curve.spec.name_for(self.curve.sourced)} {self.verdict}"
        return f"<CurveResult {', '.join([title, *values, *codes])}>"

    @property
    def cautions(self) -> tuple[Notice, ...]:
        """The warnings that lowered the verdict. The rest are notes."""
        if self.verdict == "rejected":
            return self.warnings[:1]
        return tuple(notice for notice in self.warnings if notice.severity == "caution")

    @property
    def is_reverse_sweep(self) -> bool:
        """Whether this is an I–V sweep in reverse bias alone, which has figures and no fit."""
        return self.details.get("branch") == "reverse"

    @property
    def given_window_V(self) -> tuple[float, float] | None:
        """The window that the user set for this curve, if any."""
        return self.details.get("given_window_V")

    @property
    def figures_at_V(self) -> float | None:
        """The size of the bias at which leakage and rectification were read."""
        return self.details.get("figures", {}).get("at_V")

    @property
    def figure_bounds(self) -> Mapping[str, Mapping[str, float]]:
        """For each figure that is only bounded, the value that it lies "below" or "above"."""
        return self.details.get("figures", {}).get("bounds", {})

    def to_dict(self) -> dict[str, Any]:
        curve = self.curve
        document = {
            "source": curve.source,
            "sample": curve.sample,
            "kind": curve.kind,
            "label": curve.label,
            "tags": curve.tags,
            "frequency_Hz": curve.frequency_Hz,
            "simulated": curve.simulated,
            "temperature_K": curve.temperature_K,
            "temperature_assumed": self.temperature_assumed,
            "points": len(curve.voltage_V),
            "window_V": self.window_V,
            "forward_sign": self.forward_sign,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "parameters": self.parameters,
            "figures": self.figures,
            "null_reasons": self.null_reasons,
            "systematic": self.systematic,
            "constants": {"area_cm2": curve.area_cm2, "material": curve.material and asdict(curve.material)},
            "details": self.details,
            "methods": self.methods,
        }
        return _plain(document)


def rejected_result(curve: Curve, parameters: Iterable[str], cause: Notice) -> CurveResult:
    """The result of a rejected curve, in which these parameters are null."""
    reasons = dict.fromkeys(parameters, cause.message)
    return CurveResult(
        curve=curve,
        verdict="rejected",
        parameters=dict.fromkeys(reasons),
        null_reasons=reasons,
        warnings=(cause,),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Answer(Plottable):
    """The barrier of a sample, found from all of its curves.

    `at_K` is the measured I–V temperature nearest to 300 K. At that temperature, `parameters` has
    `phi_eff_eV` (the effective zero-bias barrier, which sets the current), `n`, `phi_mean_eV` (the flat-band
    barrier averaged over the area), `doping_cm3` and `rs_ohm`. The page "What to quote" lists the others.
    Every answer has the same keys. A parameter that the curves do not determine is None.

    `model` is the most probable mechanism, and `alternatives` are others that also fit the curves.
    `misfit` is the r.m.s. relative residual in current, noise included. `temperatures_K` are the lowest and
    highest temperature used. `statement` is the result as text for a paper.
    """

    model: str
    verdict: Verdict = "ok"
    at_K: float | None = None
    parameters: Parameters = field(default_factory=dict)
    null_reasons: Mapping[str, str] = field(default_factory=dict)
    misfit: float | None = None
    temperatures_K: tuple[float, float] | None = None
    alternatives: tuple["Answer", ...] = ()
    warnings: tuple[Notice, ...] = ()
    statement: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)
    plots: tuple[Plot, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            member.name: _plain(getattr(self, member.name))
            for member in fields(self)
            if member.name != "plots"
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class SeriesResult(Tabular):
    """The results from all curves of one sample: the `answer` to quote, and the published `methods`."""

    sample: str | None
    tags: Mapping[str, TagValue] = field(default_factory=dict)  # those that all its curves were set to
    answer: Answer | None = None
    methods: Mapping[str, MethodResult] = field(default_factory=dict)
    # Rows of temperature_K, phi_b_iv_eV, phi_b_cv_eV and difference_eV (C–V − I–V).
    barrier_comparison: tuple[Mapping[str, Estimate | float], ...] = ()
    warnings: tuple[Notice, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        names = ("sample", "tags", "answer", "methods", "barrier_comparison", "warnings")
        return {name: _plain(getattr(self, name)) for name in names}


@dataclass(frozen=True, eq=False)
class Analysis(Tabular):
    """Results for curves in the order given, and one series for each sample that has one.

    With several samples, `batch` holds their statistics: `count`, `good` and `parameters`. Each of the
    `groups` has its `tags` and a `batch` of its own.
    """

    curves: tuple[CurveResult, ...]
    series: tuple[SeriesResult, ...] = ()
    batch: Mapping[str, Any] | None = None
    by_hand: tuple[Mapping[str, str], ...] = ()  # the `source` and `choice` of what a study excluded or set
    groups: tuple[Mapping[str, Any], ...] = ()

    def to_dict(self) -> dict[str, Any]:
        series = [result.to_dict() for result in self.series]
        return {
            "format": RESULT_FORMAT,
            "simulated": any(result.curve.simulated for result in self.curves),
            "curves": [result.to_dict() for result in self.curves],
            # With several samples no single series is "the" series.
            "series": series[0] if len(series) == 1 else None,
            "series_by_sample": series,
            "batch": _plain(self.batch),
            "groups": _plain(self.groups),
            "by_hand": _plain(self.by_hand),
        }


def _plain(value: Any) -> Any:
    """Strict JSON data: no NumPy types, and null in place of NaN or infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, _PLAIN_TYPES):
        return value
    if isinstance(value, dict):
        # Most items are plain already, and a large batch has so many that a call for each is slow.
        return {
            key: item
            if (kind := type(item)) is str or (kind is float and math.isfinite(item))
            else _plain(item)
            for key, item in value.items()
        }
    if isinstance(value, Estimate):
        if not math.isfinite(value.value):
            return None
        # Not `vars`, which would leave a dictionary attached to each of a long run's many estimates.
        return _plain(
            {"value": value.value, "sigma": value.sigma, "total": value.total, "budget": value.budget}
        )
    if isinstance(value, Notice):
        return {"code": value.code, "message": value.message, "severity": value.severity}
    if isinstance(value, MethodResult | Answer):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return _plain(dict(value))
    return [_plain(item) for item in value]
