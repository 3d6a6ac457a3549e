"""Fits and posteriors to and from the archive."""

from __future__ import annotations

import os
import sys
from collections import ChainMap
from typing import TYPE_CHECKING, Any

from ..errors import BetaLinkError
from ..mle.estimate import Estimate
from ..model import BetaModel
from ..results.fit import Fit
from ..results.reports import Recipe
from . import archive
from .models import pack_model, unpack_model

if TYPE_CHECKING:
    from ..results.posterior import Posterior


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    estimate, recipe = fit._estimate, fit._recipe
    saved = {
        "theta": estimate.theta,
        "llf": estimate.llf,
        "converged": estimate.converged,
        "steps": estimate.steps,
        "status": estimate.status,
        "capped": estimate.capped,
        "root": fit._root,
        "method": recipe.method,
        "cov_type": recipe.cov_type,
        "groups": recipe.groups,
        "priors": recipe.priors,
    }
    archive.write(path, {"model": pack_model(fit.model), "fit": saved})


def _fit(model: BetaModel, saved: dict[str, Any]) -> Fit:
    likelihood, theta = model._likelihood, saved["theta"]
    x = likelihood.working(theta)
    x[likelihood.working_shapes] = theta[likelihood.shapes]
    evaluation = likelihood.evaluate(x)._replace(llf=saved["llf"], rows=None)
    estimate = Estimate(
        x,
        theta,
        evaluation,
        saved["converged"],
        saved["steps"],
        tuple(saved["status"]),
        saved["capped"],
    )
    return Fit(
        model,
        estimate,
        saved["root"],
        Recipe(saved["method"], saved["cov_type"], saved["groups"], tuple(saved["priors"])),
    )


def save_posterior(post: Posterior, path: str | os.PathLike[str]) -> None:
    priors = post._specification.priors or {}
    saved = {
        "anchors": [anchor._asdict() for anchor in post.anchors],
        "priors": [[name, prior.name, prior.parameters] for name, prior in priors.items()],
        "settings": post._settings._asdict(),
        "chains": post._chains._asdict(),
        "seed": post._seed,
    }
    archive.write(path, {"model": pack_model(post.model), "posterior": saved})


def _posterior(model: BetaModel, saved: dict[str, Any]) -> Posterior:
    from ..bayes.anchors import Anchor, Anchors
    from ..bayes.priors import Prior
    from ..bayes.sampling import Chains, Settings
    from ..bayes.specification import Specification
    from ..results.posterior import Posterior

    anchors = Anchors(
        *(Anchor(**each | {"labels": tuple(each["labels"])}) for each in saved["anchors"])
    )
    priors = {
        name: Prior(distribution, **parameters)
        for name, distribution, parameters in saved["priors"]
    }
    specification = Specification(model._likelihood, anchors, priors)
    return Posterior(
        model,
        specification,
        Settings(**saved["settings"]),
        Chains(**saved["chains"]),
        saved["seed"],
    )


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """Load a `Fit` or a `Posterior` that `save` wrote, with this or any earlier release.

    Parameters
    ----------
    path
        The file.
    trusted
        Allow a formula that goes beyond arithmetic, NumPy's elementary functions and formulaic's
        transformations. It is then run as Python, and may use the caller's functions.

    Raises
    ------
    StorageError
        If the file is damaged or of a newer format, or would run code and is not trusted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "gasoline.bbl"))
    ...     bbl.load(pathlib.Path(folder, "gasoline.bbl")).llf == fit.llf
    True
    """
    caller, content = sys._getframe(1), archive.read(path)
    context = ChainMap(dict(caller.f_locals), caller.f_globals) if trusted else None
    try:
        model = unpack_model(content["model"], context)
        return (
            _fit(model, content["fit"])
            if "fit" in content
            else _posterior(model, content["posterior"])
        )
    except BetaLinkError:
        raise
    except (LookupError, SyntaxError, TypeError, ValueError) as error:
        raise archive.damaged(path) from error
