"""Wald's test of any linear equations, which needs no refit."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.frequentist import sandwich
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation, labels_in, matrix_of
from bayesbetalink.frequentist.recipe import Recipe
from bayesbetalink.likelihood.covariance import ROBUST
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.layout import Layout

UNDEFINED = "There is no Wald test: a tested value is not interior, or the covariance is singular."


class Row(NamedTuple):
    statistic: float
    df: int
    pvalue: float


def quadratic(distance: np.ndarray, covariance: np.ndarray) -> float:
    scale = np.sqrt(covariance.diagonal())
    if not (scale > 0).all():
        return np.nan
    values, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    if (values < 1e-14).any():
        return np.nan
    return float(np.sum((distance / scale @ axes) ** 2 / values))


class Distance(NamedTuple):
    """How far the estimates miss some equations. Its covariance is loadingsᵀ·loadings."""

    values: np.ndarray
    loadings: np.ndarray

    @classmethod
    def to(
        cls, equations: Sequence[Equation], layout: Layout, params: np.ndarray, loadings: np.ndarray
    ) -> Self:
        labels = labels_in(equations)
        at, matrix = list(map(layout.labels.index, labels)), matrix_of(equations, labels)
        values = matrix @ params[at] - [each.value for each in equations]
        return cls(values, loadings[:, at] @ matrix.T)

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.loadings).all())

    def given_the_rest(self, size: int) -> "Distance":
        """The first few, as they would be if the others were 0."""
        own, others = np.hsplit(self.loadings, [size])
        lengths = np.linalg.norm(others, axis=0)
        share = np.linalg.lstsq(others / lengths, own)[0] / lengths[:, None]
        return Distance(self.values[:size] - self.values[size:] @ share, own - others @ share)

    @property
    def statistic(self) -> float:
        """Wald's χ²."""
        return quadratic(self.values, self.loadings.T @ self.loadings)


def row(
    likelihood: Likelihood,
    estimate: Estimate,
    recipe: Recipe,
    equations: Sequence[Equation],
    given: Sequence[Equation] = (),
) -> Row:
    """As if those that are `given` held, as in R's car. NaN where a parameter has no error."""
    layout, theta, size = likelihood.layout, estimate.theta, len(equations)
    parameters = Parameters(layout, estimate.regular)
    root = likelihood.covariance(estimate, recipe.cov_type, recipe.groups).root
    params, loadings = parameters.value(theta), parameters.loadings(theta, root)
    distance = Distance.to([*equations, *given], layout, params, loadings)
    if not distance.is_defined:
        return Row(np.nan, size, np.nan)
    distance = distance.given_the_rest(size)
    statistic, loadings = distance.statistic, distance.loadings
    pvalue = special.chdtrc(size, statistic)
    if recipe.cov_type in ROBUST:
        pvalue = sandwich.pvalue(likelihood, estimate, root, recipe.groups, statistic, loadings)
    return Row(statistic, size, pvalue if estimate.converged else np.nan)
