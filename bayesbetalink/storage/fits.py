"""A fit's own record, and back."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.recipe import FLAT_MAP, MLE, REGULARISED, REML, Recipe
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.likelihood.restricted.kenward_roger import KenwardRoger
from bayesbetalink.storage import schema
from bayesbetalink.storage.agreement import check_estimate, disagreement
from bayesbetalink.storage.schema import floats, require, shaped

_ESTIMATORS = {each.method: each for each in (MLE, FLAT_MAP, REML)}


def pack_fit(fit: Fitted) -> schema.Fit:
    estimate, freedom = fit.estimate, fit.kenward_roger
    recipe: Any = fit.recipe
    return schema.Fit(
        method=recipe.estimator.method,
        cov_type=recipe.cov_type,
        clusters=recipe.groups and recipe.groups.codes,
        strata=recipe.groups and recipe.groups.strata,
        priors=list(recipe.remarks),
        inference="0.1" if recipe.is_from_0_1 else "0.2",
        theta=estimate.theta,
        effects=estimate.effects,
        root=fit.root,
        freedom=freedom
        and schema.KenwardRoger(
            *freedom[:3], None if freedom.most == np.inf else float(freedom.most)
        ),
        llf=float(estimate.llf),
        converged=bool(estimate.converged),
        steps=int(estimate.steps),
        cut_short=bool(estimate.cut_short),
        capped=bool(estimate.capped),
        corrected=fit.likelihood.rough is not fit.likelihood,
        status=list[Any](estimate.status),
    )


def unpack_fit(saved: schema.Fit, likelihood: Likelihood) -> Callable[[Problem], Fitted]:
    """Check the estimate against the likelihood, and return what makes a problem's fit of it."""
    theta, llf = floats(saved.theta, (likelihood.layout.size,)), saved.llf
    effects = floats(saved.effects, (likelihood.design.effects,))
    if llf == -np.inf and saved.priors and not effects.size:
        # A posterior's mode at the edge of a link's domain.
        if likelihood.evaluate(likelihood.layout.working(theta)).llf != llf:
            raise disagreement()
    else:
        check_estimate(likelihood, np.concatenate([theta, effects]), llf, saved.corrected)
    return partial(_fit, saved, theta, effects)


def _fit(saved: schema.Fit, theta: np.ndarray, effects: np.ndarray, problem: Problem) -> Fitted:
    likelihood, layout = problem.likelihood, problem.likelihood.layout
    require(len(saved.status) == len(layout.working_shapes), "status")
    require((saved.cov_type == "laplace") == bool(saved.priors), "priors")
    estimate = likelihood.restored(
        theta,
        effects,
        saved.llf,
        converged=saved.converged,
        steps=saved.steps,
        status=tuple(saved.status),
        capped=saved.capped,
        cut_short=saved.cut_short,
    )
    estimate = estimate._replace(infinite={}) if saved.priors else estimate
    root = floats(saved.root, (layout.size, min(saved.root.shape[-1], layout.size)), finite=False)
    recipe = Recipe(
        estimator=REGULARISED if saved.priors else _ESTIMATORS[saved.method],
        cov_type=saved.cov_type,
        groups=_clusters(saved, likelihood),
        remarks=tuple(saved.priors),
        is_from_0_1=saved.inference == "0.1",
        is_rough=saved.method == REML.method
        and bool(likelihood.design.groups)
        and not saved.corrected,
    )
    is_its_own = recipe.estimator is REML and recipe.groups is None
    require(is_its_own == bool(saved.freedom), "its degrees of freedom")
    freedom = None if saved.freedom is None else _freedom(saved.freedom, *root.shape)
    return Fitted(problem, estimate, root, recipe, freedom)


def _freedom(saved: schema.KenwardRoger, size: int, rank: int) -> KenwardRoger:
    errors = min(saved.errors.shape[-1], size)
    return KenwardRoger(
        shares=floats(saved.shares, (rank,)),
        changes=floats(saved.changes, (errors, rank, rank)),
        errors=floats(saved.errors, (size, errors)),
        most=saved.most or np.inf,
    )


def _clusters(saved: schema.Fit, likelihood: Likelihood) -> Clusters | None:
    rows = likelihood.design.rows
    require(likelihood.response.is_survey == (saved.strata is not None), "its strata")
    require((saved.cov_type == "clustered") == (saved.clusters is not None), "its clusters")
    if saved.clusters is None:
        return None
    clusters = shaped(saved.clusters, (rows,), "i")
    require(0 == clusters.min() < clusters.max() < rows, "its clusters")
    if saved.strata is None:
        return Clusters(clusters)
    strata = shaped(saved.strata, (saved.strata.size,), "i")
    require(
        clusters.max() < len(strata) and 0 == strata.min() <= strata.max() < len(strata),
        "its strata",
    )
    require((np.bincount(strata) > 1).all(), "its strata")
    return Clusters(clusters, strata)
