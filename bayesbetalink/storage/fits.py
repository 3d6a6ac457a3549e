"""A fit's own record, and back."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesbetalink.estimands.student import Freedom
from bayesbetalink.estimators.mle.estimate import HELD, STATUSES, Estimate
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.estimators.mle.recipe import FLAT_MAP, MLE, REGULARISED, REML, Recipe
from bayesbetalink.likelihood.groups.marginal import Marginal
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.storage.agreement import agrees, agrees_at_mode, disagreement
from bayesbetalink.storage.archive import require
from bayesbetalink.storage.fields import (
    Record,
    array,
    choice,
    field,
    floats,
    number,
    shape_of,
    texts,
    whole,
)

_ESTIMATORS = {"newton": MLE, "map": FLAT_MAP, "reml": REML}
_COV_TYPES = ("expected", "observed", "sandwich", "clustered", "laplace")
_SHARE_OF_LLF = 1e-10


def pack_fit(fit: Fitted) -> Record:
    estimate, recipe = fit.estimate, fit.recipe
    extras: Record = {"effects": estimate.effects} if estimate.effects.size else {}
    if (freedom := fit.kenward_roger) is not None:
        extras |= {"shares": freedom.shares, "changes": freedom.changes}
        extras |= {"variance_errors": freedom.errors, "most_degrees": freedom.most}
    if not recipe.is_from_0_1:
        extras["inference"] = "0.2"
    return {
        "theta": estimate.theta,
        "llf": estimate.llf,
        "converged": estimate.converged,
        "steps": estimate.steps,
        "status": estimate.status,
        "capped": estimate.capped,
        "cut_short": estimate.cut_short,
        "root": fit.root,
        "method": "newton" if recipe.estimator is MLE else recipe.estimator.method,
        "cov_type": recipe.cov_type,
        "groups": recipe.groups,
        "priors": recipe.remarks,
    } | extras


def unpack_fit(saved: Record, likelihood: Likelihood) -> Callable[[Problem], Fitted]:
    """Check the estimate against the likelihood, and return what makes a problem's fit of it."""
    theta, llf = floats(saved, "theta", (likelihood.layout.size,)), number(saved, "llf")
    effects = np.empty(0)
    if isinstance(likelihood, Marginal):
        effects = floats(saved, "effects", (likelihood.design.effects,))
        matches = agrees_at_mode(likelihood, np.concatenate([theta, effects]), llf)
    elif llf == -np.inf and saved["priors"]:  # a posterior's mode at the edge of a link's domain
        matches = likelihood.evaluate(likelihood.layout.working(theta)).llf == llf
    else:
        matches = np.isfinite(llf) and agrees(likelihood, theta, llf, _SHARE_OF_LLF)
    if not matches:
        raise disagreement()
    return partial(_fit, saved, theta, effects, llf)


def _fit(
    saved: Record, theta: np.ndarray, effects: np.ndarray, llf: float, problem: Problem
) -> Fitted:
    likelihood, status = problem.likelihood.starting_at(effects), texts(saved, "status")
    require(len(status) == len(likelihood.layout.working_shapes), "status")
    require(set(status) <= {*STATUSES, HELD}, "status")
    x = likelihood.layout.working(theta)
    x[likelihood.layout.working_shapes] = theta[likelihood.layout.shapes]
    evaluation = likelihood.evaluate(x)._replace(llf=llf, rows=None)
    estimate = Estimate(
        x=x,
        theta=theta,
        evaluation=evaluation,
        converged=field(saved, "converged", bool),
        steps=whole(saved, "steps"),
        status=status,
        capped=field(saved, "capped", bool),
        cut_short=saved.get("cut_short") is not False,
        infinite={} if saved["priors"] else likelihood.infinities(x, evaluation),
        effects=effects,
        singular=likelihood.singular(theta),
    )
    rank = min(shape_of(saved, "root")[-1], likelihood.layout.size)
    root = floats(saved, "root", (likelihood.layout.size, rank), finite=False)
    estimator = _ESTIMATORS[choice(saved, "method", _ESTIMATORS)]
    recipe = Recipe(
        estimator=REGULARISED if saved["priors"] else estimator,
        cov_type=choice(saved, "cov_type", _COV_TYPES),
        groups=_groups(saved, len(likelihood.design.y)),
        remarks=texts(saved, "priors"),
        is_from_0_1="inference" not in saved,
    )
    require(saved.get("inference", "0.2") == "0.2", "inference")
    require((recipe.cov_type == "laplace") == bool(recipe.remarks), "priors")
    freedom = _freedom(saved, *root.shape) if recipe.estimator is REML else None
    return Fitted(problem, estimate, root, recipe, freedom)


def _freedom(saved: Record, size: int, rank: int) -> Freedom:
    errors = min(shape_of(saved, "variance_errors")[-1], size)
    freedom = Freedom(
        shares=floats(saved, "shares", (rank,)),
        changes=floats(saved, "changes", (errors, rank, rank)),
        errors=floats(saved, "variance_errors", (size, errors)),
        most=number(saved, "most_degrees"),
    )
    require(freedom.most > 0, "most_degrees")
    return freedom


def _groups(saved: Record, rows: int) -> np.ndarray | None:
    if saved["cov_type"] != "clustered":
        return field(saved, "groups", type(None))
    groups = array(saved, "groups", (rows,), "i")
    require(0 == groups.min() < groups.max() < rows, "groups")
    return groups
