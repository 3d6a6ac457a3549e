"""The record of many responses' fits, and back."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.many.estimates import NONE, STATUS_NAMES, Estimates
from bayesbetalink.many.fitting import OUTCOMES, Many
from bayesbetalink.many.shared import Shared
from bayesbetalink.storage import schema, values
from bayesbetalink.storage.agreement import check_estimate
from bayesbetalink.storage.schema import floats, require, shaped


def pack_many(many: Many) -> schema.Many:
    shared, problems = many.shared, [(i, *each) for i, each in many.problems.items()]
    return schema.Many(
        names=values.saveable(many.names),
        values=many.values,
        masses=None if shared.masses is None else list(shared.masses),
        method=shared.method,  # type: ignore[arg-type]
        cov_type=shared.cov_type,  # type: ignore[arg-type]
        groups=shared.groups,
        strata=shared.strata,
        max_steps=int(shared.max_steps),
        estimates=many.estimates._asdict(),
        problems=pd.DataFrame(problems, columns=["position", "outcome", "reason"]),
    )


def unpack_many(saved: schema.Many, likelihood: Likelihood) -> Callable[[Problem], Many]:
    """Check the arrays against the likelihood, and return what makes a problem's fits of them."""
    size = len(saved.names)
    given = shaped(saved.values, (size, likelihood.design.rows), "f")
    estimates = Estimates._make(
        shaped(saved.estimates[name], (size, *like.shape[1:]), like.dtype.kind)
        for name, like in Estimates.empty(0, likelihood)._asdict().items()
    )
    require(np.isin(estimates.status, range(NONE, len(STATUS_NAMES))).all(), "status")
    problems = {int(i): (str(a), str(b)) for i, a, b in saved.problems.itertuples(index=False)}
    require(all(0 <= i < size and why[0] in OUTCOMES for i, why in problems.items()), "problems")
    require(problems.keys() >= set(np.flatnonzero(~estimates.converged).tolist()), "problems")
    return partial(_many, saved, given, estimates, problems)


def _many(
    saved: schema.Many, given: np.ndarray, estimates: Estimates, problems: dict, problem: Problem
) -> Many:
    rows = (len(problem.source.all_rows),)
    groups, strata = (
        each if each is None else floats(each, rows, finite=False)
        for each in (saved.groups, saved.strata)
    )
    masses = None if saved.masses is None else tuple(saved.masses)
    shared = Shared(problem, masses, saved.method, saved.cov_type, groups, strata, saved.max_steps)
    many = Many(shared, saved.names, given, estimates, problems)
    # One shows whether the links are still what they were. Checking all would be to fit them again.
    for i in np.flatnonzero(estimates.converged)[:1].tolist():
        fitted = many.fitted(i)
        estimate, is_corrected = fitted.estimate, fitted.likelihood.rough is not fitted.likelihood
        check_estimate(fitted.problem.likelihood, estimate.theta_u, estimate.llf, is_corrected)
    return many
