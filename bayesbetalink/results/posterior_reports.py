"""What goes into a posterior's summary, and its comparison with the MLE."""

import numpy as np
import pandas as pd

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimators.bayes.sampled import Sampled
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.results.comparison import check_same_data
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.reports import fit_facts, model_facts
from bayesbetalink.results.result import record_of
from bayesbetalink.results.summary import Summary

_MOST_SHIFT, _MOST_RATIO = 0.75, 1.5


def _table(post: Sampled, alpha: float) -> pd.DataFrame:
    layout = post.problem.likelihood.layout
    table = post.uncertainty.table([Parameters(layout, np.ones(layout.size, bool))], alpha)
    table = table.rename(columns={"estimate": "median", "se": "sd"})
    return table.assign(mean=post.chains.flat.mean(axis=0))[
        ["mean", "sd", "median", "lower", "upper"]
    ]


def _facts(post: Sampled) -> dict[str, str]:
    settings, health = post.settings, post.convergence
    return {
        "NUTS": f"{settings.chains} × {settings.draws:,} draws, "
        f"{post.chains.statistics['diverging'].sum()} divergent, R̂ ≤ "
        f"{health['r_hat'].max():.3f}, bulk ESS ≥ {health['ess_bulk'].min():.0f}"
    }


def _notes(post: Sampled) -> list[str]:
    return post.notes + post.problem.source.notes()


def summary(post: Sampled, alpha: float) -> Summary:
    level = f"lower and upper bound {100 * (1 - alpha):g}% equal-tailed credible intervals."
    notes = [*_notes(post), level, *post.specification.describe()]
    table = _table(post, alpha).join(post.convergence)
    return Summary.of(
        table, "Beta regression: the posterior", model_facts(post.problem) | _facts(post), notes
    )


def beside_mle(post: Sampled, fit: Fit, alpha: float) -> Summary:
    if not isinstance(fit, Fit) or _form(record_of(fit).problem) != _form(post.problem):
        raise BetaLinkError(
            "compare_mle needs a fit of the same model. Pass post.model.fit(), or nothing."
        )
    fitted = record_of(fit)
    check_same_data({"the fit": fitted.problem.source, "the posterior": post.problem.source})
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
    notes = [*fitted.notes, *_notes(post), rule]
    if fitted.recipe.groups is not None:
        notes.insert(0, "The fit's errors allow for its clusters, and the posterior does not.")
    title = f"The {fitted.recipe.estimator.noun} beside the posterior"
    return Summary.of(
        table, title, model_facts(post.problem) | fit_facts(fit) | _facts(post), notes
    )


def _form(problem: Problem) -> list[object]:
    return [*problem.labels, *((link.name, link.lam) for link in problem.likelihood.links.values())]
