"""A link's shape, apart from its level and slope, which the coefficients undo."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..likelihood.joint import Likelihood
from ..likelihood.submodel import Submodel
from ..links.stable import logit_sigma_from_phi
from ..tables import noted
from .uncertainty import central_interval


def standardised(part: Submodel, log_odds: np.ndarray, anchor: float, psi: Any) -> np.ndarray:
    """g(·, λ), moved and scaled to touch the logit at the anchor; a row for each row of ψ."""
    level, slope = part.level_and_slope(anchor, psi.T[..., None])
    with np.errstate(all="ignore"):
        eta = part.link.predictor(log_odds, *part.link._all(psi.T[..., None]))
    return np.atleast_2d(anchor + (eta - level) / slope)


def link_curve(
    likelihood: Likelihood, part: int, theta: np.ndarray, others: np.ndarray, alpha: float | None
) -> pd.DataFrame:
    """The link over the range fitted at θ, with a band from the `others` of ψ.

    Without `alpha` the band holds them all, around the link at θ. With it they are draws.
    """
    submodel = likelihood.submodels[part]
    output = likelihood.outputs(theta)[part]
    fitted = output if submodel.is_mean else logit_sigma_from_phi(output)
    anchor = float(special.logit(likelihood.design.average(special.expit(fitted))))
    margin = max(0.05 * np.ptp(fitted), 0.5 - np.ptp(fitted))
    grid = np.linspace(fitted.min() - margin, fitted.max() + margin, 101)
    curves = standardised(submodel, grid, anchor, others)
    if alpha is None:
        estimate = standardised(submodel, grid, anchor, theta[None, likelihood.in_theta[part][1]])[
            0
        ]
        lower, upper = np.fmin(curves.min(axis=0), estimate), np.fmax(curves.max(axis=0), estimate)
    else:
        estimate, (lower, upper) = np.median(curves, axis=0), central_interval(curves, alpha)
    index = pd.Index(special.expit(grid), name="mu" if submodel.is_mean else "sigma")
    columns = {"estimate": estimate, "lower": lower, "upper": upper, "logit": grid}
    return noted(pd.DataFrame(columns, index))
