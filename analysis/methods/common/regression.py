"""Linear least squares, for one data set or for a stack of perturbed copies of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...curve import FloatArray
from ...results import Estimate, Plot, Trace, plot_of

Column = FloatArray | float

SIGNIFICANT_SIGMAS = 3.0  # noise alone gets this far once in 370 times
CERTAIN_SIGMAS = 5.0  # and this far almost never


def solve_stack(columns: Sequence[Column], y: Column, sigma: Column) -> FloatArray:
    """Coefficients c that minimise Σ((y − Σ c_k·column_k)/sigma)², summed over the last axis.

    Leading axes are independent problems. The result has the coefficient first, so it unpacks.
    """
    *stacked, target = np.broadcast_arrays(*columns, y)
    design = np.stack(stacked, axis=-2) / sigma
    scale = np.sqrt((design**2).sum(axis=-1, keepdims=True))
    design /= scale
    normal = design @ design.swapaxes(-1, -2)
    solution = np.linalg.solve(normal, design @ (target / sigma)[..., None]) / scale
    return np.moveaxis(solution[..., 0], -1, 0)


@dataclass(frozen=True, eq=False)
class LinearFit:
    coefficients: FloatArray
    influence: FloatArray  # how each coefficient (row) moves with each y (column)
    covariance: FloatArray  # for independent errors of the size that was given
    residuals: FloatArray  # in units of that sigma
    sigma: FloatArray

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.coefficients)

    @property
    def scatter(self) -> float:
        """Root of the reduced χ²."""
        return float(np.sqrt(self.residuals @ self.residuals / self.freedom)) if self.freedom else 1.0

    def estimate(self, index: int) -> Estimate:
        return Estimate(float(self.coefficients[index]), float(np.sqrt(self.covariance[index, index])))


def fit_linear(columns: Sequence[Column], y: FloatArray, sigma: Column) -> LinearFit:
    """Weighted least squares of y on the columns."""
    *stacked, errors, y = np.broadcast_arrays(*columns, sigma, y)
    q, r = np.linalg.qr(np.transpose(stacked / errors))
    spread = np.linalg.inv(r) @ q.T
    residuals = y / errors - q @ (q.T @ (y / errors))
    return LinearFit(spread @ (y / errors), spread / errors, spread @ spread.T, residuals, errors)


def correlation_penalty(residuals: FloatArray) -> float:
    """The factor by which sigmas grow because neighbouring residuals are correlated.

    √((1 + r)/(1 − r)) for the lag-one autocorrelation r, where r is more than chance.
    """
    count, power = len(residuals), float(residuals @ residuals)
    r = float(residuals[1:] @ residuals[:-1]) / power if power > 0 else 0.0
    if not r > 1.5 / np.sqrt(count):
        return 1.0
    return float(np.sqrt(min((1 + r) / max(1 - r, 1e-9), max(count / 3, 1.0))))


def line_trace(x: ArrayLike, intercept: float, slope: float, label: str = "line") -> Trace:
    """The straight line over the range of x."""
    ends = np.array([np.min(x), np.max(x)])
    return Trace(label, ends, intercept + slope * ends, "line")


def line_plot(
    name: str, title: str, labels: tuple[str, str], points: Trace, line: ArrayLike, out_to: ArrayLike = ()
) -> Plot:
    """Points and their `line`, which is (intercept, slope). It is also drawn `out_to` these values of x."""
    return plot_of(name, title, labels, points, line_trace(np.append(points.x, out_to), *np.asarray(line)))
