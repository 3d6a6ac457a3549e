"""The estimators that `fit` offers. Each makes a `Fitted` of a problem."""

from typing import Any

from bayesbetalink.errors import BetaLinkError, check_choice, check_count
from bayesbetalink.estimators.mle.covariance import check_request, covariance_root
from bayesbetalink.estimators.mle.estimate import maximise
from bayesbetalink.estimators.mle.fitted import Fitted
from bayesbetalink.estimators.mle.recipe import FLAT_MAP, NEWTON, REGULARISED, Recipe
from bayesbetalink.likelihood.problem import Problem


def fit(
    problem: Problem,
    method: str,
    cov_type: str,
    groups: Any,
    priors: Any,
    anchors: Any,
    max_steps: int,
) -> Fitted:
    likelihood = problem.observed()
    check_choice("method", method, (NEWTON.method, FLAT_MAP.method))
    check_count("max_steps", max_steps)
    clusters = check_request(problem.source, cov_type, groups)
    if priors not in (None, "flat"):
        if method != REGULARISED.method or cov_type != "expected":
            raise BetaLinkError("priors= goes with method='map' and the default cov_type.")
        from bayesbetalink.estimators.bayes.mode import regularised

        estimate, root, remarks = regularised(likelihood, priors, anchors, max_steps)
        return Fitted(problem, estimate, root, Recipe(REGULARISED, "laplace", None, remarks))
    if anchors is not None:
        raise BetaLinkError("anchors= is part of a prior. Pass method='map', priors='default'.")
    if method == FLAT_MAP.method:
        from bayesbetalink.estimators.bayes.mode import flat_map

        estimator, estimate = FLAT_MAP, flat_map(likelihood, max_steps)
    else:
        estimator, estimate = NEWTON, maximise(likelihood, max_steps)
    root = covariance_root(likelihood, estimate, cov_type, clusters)
    return Fitted(problem, estimate, root, Recipe(estimator, cov_type, clusters))
