"""The estimators that `fit` offers. Each makes a `Fitted` of a problem."""

from typing import Any

from bayesbetalink.design.inside import check_determined
from bayesbetalink.design.variances import check_variances
from bayesbetalink.errors import BetaLinkError, DataError, check_choice, check_count, first_few
from bayesbetalink.families.roles import MEAN
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.optimise.maximise import maximise
from bayesbetalink.frequentist.recipe import (
    FLAT_MAP,
    MLE,
    REGULARISED,
    REML,
    Recipe,
    available,
    check_request,
)
from bayesbetalink.likelihood.estimate import Estimate
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import Logit

_ESTIMATORS = {each.method: each for each in (REML, MLE, FLAT_MAP)} | {"newton": MLE}


def fit(
    problem: Problem,
    method: str | None,
    cov_type: str | None,
    groups: Any,
    strata: Any,
    priors: Any,
    anchors: Any,
    max_steps: int,
) -> Fitted:
    likelihood = problem.observed()
    check_count("max_steps", max_steps)
    recipe = requested(problem, method, cov_type, groups, strata)
    if priors not in (None, "flat"):
        likelihood.design.check_not_a_survey("A posterior's mode", "Use the default fit.")
        if recipe.estimator is not FLAT_MAP or cov_type not in (None, "expected"):
            raise BetaLinkError("priors= goes with method='map' and the default cov_type.")
        from bayesbetalink.bayes.mode import regularised

        estimate, root, remarks = regularised(likelihood, priors, anchors, max_steps)
        return Fitted(problem, estimate, root, Recipe(REGULARISED, "laplace", None, remarks))
    if anchors is not None:
        raise BetaLinkError("anchors= is part of a prior. Pass method='map', priors='default'.")
    check_estimable(problem)
    return estimated(problem, recipe, max_steps)


def requested(
    problem: Problem, method: str | None, cov_type: str | None, groups: Any, strata: Any
) -> Recipe:
    likelihood = problem.likelihood
    if method is None:
        method = REML.method if cov_type is None else MLE.method
    check_choice("method", method, _ESTIMATORS)
    is_survey = likelihood.response.is_survey
    if cov_type is None:
        cov_type = "clustered" if is_survey else "expected"
    clusters = check_request(problem.source, cov_type, groups, strata)
    if is_survey:
        cov_type = "clustered"  # if only of one row each
    elif likelihood.design.random_terms:
        cov_type = "observed"  # the Laplace approximation has no expected information
    elif method != REML.method:
        cov_type = available(likelihood, cov_type)
    elif cov_type != "expected":
        raise BetaLinkError(
            f"REML has a covariance of its own, so cov_type={cov_type!r} cannot go with it. Leave "
            "out method= for the MLE; or for clusters, add a group term such as (1 | cluster)."
        )
    return Recipe(_ESTIMATORS[method], cov_type, clusters)


def check_estimable(problem: Problem) -> None:
    """Refuse what only a prior could place."""
    check_determined(problem.likelihood.design, problem.source.name_rows)
    check_variances(problem.source)


def estimated(
    problem: Problem, recipe: Recipe, max_steps: int, found: Estimate | None = None
) -> Fitted:
    """`found` is the estimate, if a batch has reached it already."""
    likelihood = problem.likelihood
    if recipe.estimator is FLAT_MAP:
        if likelihood.design.random_terms:
            raise BetaLinkError(
                "With random terms the graph has no maximum, since it grows without limit as an sd "
                "does. Use method='mle', or add priors='default'."
            )
        from bayesbetalink.bayes.mode import flat_map

        found = flat_map(likelihood, max_steps)
    fitted = Fitted.at(problem, found, recipe) if found else Fitted.of(problem, recipe, max_steps)
    _check_limit_reached(likelihood, fitted.estimate)
    return fitted


def _check_limit_reached(likelihood: Likelihood, estimate: Estimate) -> None:
    """A heavy tail or a bounded domain keeps an optimisation from getting to an infinite β."""
    if estimate.converged or estimate.cut_short or not likelihood.family.has_atoms:
        return
    if isinstance(likelihood.links[MEAN], Logit):
        return
    logit = likelihood.under({MEAN: Logit()})
    betas = logit.layout.in_theta[MEAN].coefficients
    if labels := [logit.layout.labels[i] for i in maximise(logit).infinite if i < betas.stop]:
        raise DataError(
            f"The estimate of {first_few(labels)} is infinite, as when a level is all 0s or all "
            f"1s, and under {likelihood.links[MEAN].name} the fit cannot reach that limit. Use "
            "the logit, leave those rows out, or use model.sample()."
        )
