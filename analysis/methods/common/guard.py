"""Turns a method that cannot go on into a skipped result, with the reason."""

import functools
import logging
from collections.abc import Callable
from typing import ParamSpec

import numpy as np

from ...curve import Curve
from ...results import MethodResult
from ...units import format_quantity

P = ParamSpec("P")
_log = logging.getLogger(__name__)

BREAKDOWNS = (ArithmeticError, np.linalg.LinAlgError)  # an overflow or a singular matrix
BREAKDOWN_REASON = "this method's calculation overflows or is singular for these data"
OUR_FAULT = "a fault in diodebench, not in the data"


class NotApplicable(Exception):
    """The data do not meet a method's conditions. The message says which, for the user."""


def reason_for(error: Exception) -> str:
    """Why a method that raised this has no answer. Anything unforeseen is our bug, and is logged as one."""
    if isinstance(error, NotApplicable):
        return str(error)
    if isinstance(error, BREAKDOWNS):
        _log.debug("A method's arithmetic broke down", exc_info=error)
        return BREAKDOWN_REASON
    _log.error("A method failed through %s", OUR_FAULT, exc_info=error)
    return f"{OUR_FAULT} ({type(error).__name__}: {error}); please report it"


def guarded(method: Callable[P, MethodResult]) -> Callable[P, MethodResult]:
    """Make a method return a reason where it would raise, and keep NumPy quiet inside it."""

    @functools.wraps(method)
    def run(*args: P.args, **kwargs: P.kwargs) -> MethodResult:
        try:
            with np.errstate(all="ignore"):
                result = method(*args, **kwargs)
        except Exception as error:
            if error.__traceback__ and error.__traceback__.tb_next is None:  # the caller's wrong argument
                raise
            return MethodResult(skipped=reason_for(error))
        numbers = [(found.value, found.sigma or 0.0) for found in result.parameters.values() if found]
        return result if np.isfinite(numbers).all() else MethodResult(skipped=BREAKDOWN_REASON)

    return run


def rounded(value: float, unit: str) -> str:
    """A value as a message or a label gives it."""
    return format_quantity(value, unit, digits=3)


def expected_sa_star_A_K2(curve: Curve) -> float | None:
    """Area times Richardson constant, where both are known."""
    richardson = curve.material and curve.material.richardson_A_cm2_K2
    return curve.area_cm2 * richardson if curve.area_cm2 and richardson else None


def missing_emission_constants(curve: Curve) -> str:
    known = curve.material and curve.material.richardson_A_cm2_K2
    return _missing(curve, None if known else ("Richardson constant", "--richardson"))


def missing_depletion_constants(curve: Curve) -> str:
    known = curve.material and curve.material.relative_permittivity
    return _missing(curve, None if known else ("permittivity", "--permittivity"))


def _missing(curve: Curve, constant: tuple[str, str] | None) -> str:
    flags = {} if curve.area_cm2 else {"area": "--area"}
    if constant is not None:
        name, flag = constant
        flags[name] = flag if curve.material else f"--material (or {flag})"
    verb = "are" if len(flags) > 1 else "is"
    return f"the {' and the '.join(flags)} {verb} not known: give {' and '.join(flags.values())}"
