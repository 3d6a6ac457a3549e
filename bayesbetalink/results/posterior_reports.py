"""What goes into a posterior's summary, and its comparison with the MLE."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..effects.uncertainty import central_interval
from ..errors import BetaLinkError, check_alpha
from ..mle.estimate import unidentified_shapes
from ..mle.verdicts import blurred_unidentified
from .comparison import check_same_data
from .fit import Fit
from .reports import fit_facts, fit_notes, model_facts
from .summary import Summary

if TYPE_CHECKING:
    from .posterior import Posterior

_MOST_SHIFT, _MOST_RATIO = 0.75, 1.5


def _table(post: Posterior, alpha: float) -> pd.DataFrame:
    check_alpha(alpha)
    draws = post.draws
    lower, upper = central_interval(draws.to_numpy(), alpha)
    return pd.DataFrame(
        {
            "mean": draws.mean(),
            "sd": draws.std(),
            "median": draws.median(),
            "lower": lower,
            "upper": upper,
        }
    )


def _facts(post: Posterior) -> dict[str, str]:
    settings, health = post._settings, post._convergence
    return {
        "NUTS": f"{settings.chains} × {settings.draws:,} draws, "
        f"{post._chains.statistics['diverging'].sum()} divergent, R̂ ≤ "
        f"{health['r_hat'].max():.3f}, bulk ESS ≥ {health['ess_bulk'].min():.0f}"
    }


def _notes(post: Posterior) -> list[str]:
    idle = unidentified_shapes(post.model._likelihood, central_draw(post._spread.theta))
    problems = [message for message, _ in post._problems]
    return problems + blurred_unidentified(idle) + post.model._source.notes()


def summary(post: Posterior, alpha: float) -> Summary:
    level = f"lower and upper bound {100 * (1 - alpha):g}% equal-tailed credible intervals."
    notes = [*_notes(post), level, *post._specification.describe()]
    table = _table(post, alpha).join(post._convergence)
    return Summary.of(
        table, "Beta regression: the posterior", model_facts(post.model) | _facts(post), notes
    )


def beside_mle(post: Posterior, fit: Fit, alpha: float) -> Summary:
    facts = model_facts(post.model)
    if (
        not isinstance(fit, Fit)
        or fit.model.labels != post.model.labels
        or _families(fit) != _families(post)
    ):
        raise BetaLinkError(
            "compare_mle needs a fit of the same model. Pass post.model.fit(), or nothing."
        )
    check_same_data({"the fit": fit, "the posterior": post})
    wald = fit.conf_int(alpha).add_prefix("mle_")
    table = pd.concat(
        [
            fit.params.rename("mle"),
            fit.bse.rename("se"),
            wald,
            _table(post, alpha)[["median", "sd", "lower", "upper"]],
        ],
        axis=1,
    )
    table["shift"] = (table["median"] - table["mle"]) / table["sd"]
    table["sd_ratio"] = table["sd"] / table["se"]
    table["disagree"] = ~(
        (table["shift"].abs() <= _MOST_SHIFT)
        & table["sd_ratio"].between(1 / _MOST_RATIO, _MOST_RATIO)
    )
    rule = (
        f"They disagree where the median is over {_MOST_SHIFT} sd from the MLE, sd and se differ "
        f"by a factor over {_MOST_RATIO}, or there is no se."
    )
    notes = [*fit_notes(fit), *_notes(post), rule]
    if fit._recipe.groups is not None:
        notes.insert(0, "The fit's errors allow for its clusters, and the posterior does not.")
    title = f"The {'regularised estimate' if fit._recipe.priors else 'MLE'} beside the posterior"
    return Summary.of(table, title, facts | fit_facts(fit) | _facts(post), notes)


def _families(result: Fit | Posterior) -> list[object]:
    return [(part.link.name, part.link.lam) for part in result.model._likelihood.submodels]


def central_draw(theta: np.ndarray) -> np.ndarray:
    """The draw nearest to the medians, which unlike them is sure to lie in the links' domains."""
    return theta[
        (((theta - np.median(theta, axis=0)) / (theta.std(axis=0) + 1e-300)) ** 2)
        .sum(axis=1)
        .argmin()
    ]
