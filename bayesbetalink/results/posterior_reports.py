"""What goes into a posterior's summary."""

from bayesbetalink.bayes.posterior import Sampled
from bayesbetalink.frequentist.hypothesis_tests.smooths import small_bases
from bayesbetalink.results.reports import model_facts
from bayesbetalink.results.summary import Summary

AS_POSTERIOR = {"estimate": "median", "se": "sd"}


def sampler_facts(post: Sampled) -> dict[str, str]:
    settings, health = post.settings, post.convergence
    return {
        "NUTS": f"{settings.chains} × {settings.draws:,} draws, "
        f"{post.chains.statistics['diverging'].sum()} divergent, R̂ ≤ "
        f"{health['r_hat'].max():.3f}, bulk ESS ≥ {health['ess_bulk'].min():.0f}"
    }


def summary(post: Sampled, alpha: float) -> Summary:
    level = {"Intervals": f"{100 * (1 - alpha):g}% credible, equal-tailed"}
    bases = small_bases(
        post.problem, post.uncertainty.theta[:, : post.problem.likelihood.layout.size].mean(axis=0)
    )
    notes = [*post.notes, *bases, *post.problem.source.notes(), *post.specification.describe()]
    table = post.uncertainty.table([post.parameters], alpha).rename(columns=AS_POSTERIOR)
    table = table.assign(mean=post.chains.flat[:, : len(table)].mean(axis=0))
    return Summary.of(
        table[["mean", "sd", "median", "lower", "upper"]].join(post.convergence),
        "Beta regression: the posterior",
        model_facts(post.problem) | sampler_facts(post) | level,
        notes,
    )
