"""A fit's own record in format 1, and back."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..likelihood.joint import Likelihood
from ..mle.estimate import STATUSES, Estimate
from ..model import BetaModel
from ..results.fit import Fit
from ..results.reports import Recipe
from .agreement import agrees, disagreement
from .archive import require
from .fields import Record, array, choice, field, floats, number, shape_of, texts, whole

_METHODS = ("newton", "map")
_COV_TYPES = ("expected", "observed", "sandwich", "clustered", "laplace")
_SHARE_OF_LLF = 1e-10


def pack_fit(fit: Fit) -> Record:
    estimate, recipe = fit._estimate, fit._recipe
    return {
        "theta": estimate.theta,
        "llf": estimate.llf,
        "converged": estimate.converged,
        "steps": estimate.steps,
        "status": estimate.status,
        "capped": estimate.capped,
        "cut_short": estimate.cut_short,
        "root": fit._root,
        "method": recipe.method,
        "cov_type": recipe.cov_type,
        "groups": recipe.groups,
        "priors": recipe.priors,
    }


def unpack_fit(saved: Record, likelihood: Likelihood) -> Callable[[BetaModel], Fit]:
    """Check the estimate against the likelihood, and return what makes a model's fit of it."""
    theta, llf = floats(saved, "theta", (likelihood.size,)), number(saved, "llf")
    if llf == -np.inf and saved["priors"]:  # a posterior's mode at the edge of a link's domain
        matches = likelihood.evaluate(likelihood.working(theta)).llf == llf
    else:
        matches = np.isfinite(llf) and agrees(likelihood, theta, llf, _SHARE_OF_LLF)
    if not matches:
        raise disagreement()
    return partial(_fit, saved, theta, llf)


def _fit(saved: Record, theta: np.ndarray, llf: float, model: BetaModel) -> Fit:
    likelihood, status = model._likelihood, texts(saved, "status")
    require(len(status) == len(likelihood.working_shapes), "status")
    require(set(status) <= set(STATUSES), "status")
    x = likelihood.working(theta)
    x[likelihood.working_shapes] = theta[likelihood.shapes]
    estimate = Estimate(
        x=x,
        theta=theta,
        evaluation=likelihood.evaluate(x)._replace(llf=llf, rows=None),
        converged=field(saved, "converged", bool),
        steps=whole(saved, "steps"),
        status=status,
        capped=field(saved, "capped", bool),
        cut_short=saved.get("cut_short") is not False,
    )
    rank = min(shape_of(saved, "root")[-1], likelihood.size)
    root = floats(saved, "root", (likelihood.size, rank), finite=False)
    recipe = Recipe(
        method=choice(saved, "method", _METHODS),
        cov_type=choice(saved, "cov_type", _COV_TYPES),
        groups=_groups(saved, len(likelihood.design.y)),
        priors=texts(saved, "priors"),
    )
    require((recipe.cov_type == "laplace") == bool(recipe.priors), "priors")
    return Fit(model, estimate, root, recipe)


def _groups(saved: Record, rows: int) -> np.ndarray | None:
    if saved["cov_type"] != "clustered":
        return field(saved, "groups", type(None))
    groups = array(saved, "groups", (rows,), "i")
    require(0 == groups.min() < groups.max() < rows, "groups")
    return groups
