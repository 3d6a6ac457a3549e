"""Wald's test of any linear equations, which needs no refit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.frequentist import sandwich
from bayesbetalink.frequentist.hypothesis_tests.equations import Equation, labels_in, matrix_of
from bayesbetalink.frequentist.recipe import Recipe
from bayesbetalink.likelihood.covariance import ROBUST
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood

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


def given_the_rest(
    distance: np.ndarray, loadings: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first few distances with their loadings, as they would be if the others were 0."""
    lengths = np.linalg.norm(loadings[:, size:], axis=0)
    share = np.linalg.lstsq(loadings[:, size:] / lengths, loadings[:, :size])[0] / lengths[:, None]
    own = loadings[:, :size] - loadings[:, size:] @ share
    return distance[:size] - distance[size:] @ share, own


def row(
    objective: Likelihood,
    estimate: Estimate,
    recipe: Recipe,
    equations: Sequence[Equation],
    given: Sequence[Equation] = (),
) -> Row:
    """As if those that are `given` held, as in R's car. NaN where a parameter has no error."""
    every, layout = [*equations, *given], objective.layout
    at = [layout.labels.index(label) for label in labels_in(every)]
    parameters = Parameters(layout, estimate.regular)
    root = objective.covariance(estimate, recipe.cov_type, recipe.groups).root
    matrix, size = matrix_of(every, labels_in(every)), len(equations)
    distance = matrix @ parameters.value(estimate.theta)[at] - [each.value for each in every]
    loadings = parameters.loadings(estimate.theta, root)[:, at] @ matrix.T
    if not np.isfinite(loadings).all():
        return Row(np.nan, size, np.nan)
    distance, loadings = given_the_rest(distance, loadings, size)
    statistic = quadratic(distance, loadings.T @ loadings)
    pvalue = special.chdtrc(size, statistic)
    if recipe.cov_type in ROBUST:
        pvalue = sandwich.pvalue(objective, estimate, root, recipe.groups, statistic, loadings)
    return Row(statistic, size, pvalue if estimate.converged else np.nan)
