"""Is the flexible link worth it? Bayes factors against the logit, and their sensitivity."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.bayes.checks.bridge import MarginalLikelihood, of_posterior
from bayesbetalink.bayes.nuts.health import refit_problems
from bayesbetalink.bayes.nuts.sampling import Chains, Settings
from bayesbetalink.bayes.priors.defaults import BoundedPrior
from bayesbetalink.bayes.priors.prior_draws import draw_prior
from bayesbetalink.bayes.priors.specification import Specification, default_shape_prior
from bayesbetalink.errors import BetaLinkError, SamplingWarning, warn
from bayesbetalink.links import Logit
from bayesbetalink.progress import Progress
from bayesbetalink.tables import noted

_PRIOR_DRAWS = 4000


class Weighed(NamedTuple):
    """A model's draws of λ from its prior and its posterior, and its marginal likelihood."""

    prior: pd.DataFrame
    posterior: pd.DataFrame
    marginal: MarginalLikelihood
    troubles: list[str]


def _weigh(
    specification: Specification,
    chains: Chains | None,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Weighed:
    chains, (log, error) = of_posterior(specification, chains, settings, rng, n_jobs)
    # The prior is cut to the links' domains, and so must be scaled up by what the cut removed.
    prior, _, inside = draw_prior(specification, _PRIOR_DRAWS, rng)
    marginal = MarginalLikelihood(
        log - np.log(inside), np.hypot(error, np.sqrt((1 - inside) / _PRIOR_DRAWS))
    )
    shapes = specification.likelihood.layout.shapes
    frames = (
        pd.DataFrame(each[:, shapes], columns=specification.likelihood.layout.labels[shapes])
        for each in (prior, chains.flat)
    )
    return Weighed(next(frames), next(frames), marginal, refit_problems(specification, chains))


def _logit_models(specification: Specification) -> Iterator[tuple[str, Specification]]:
    """The logit in place of every link with a free shape, and then of each on its own."""
    likelihood = specification.likelihood
    flexible = [each for each in likelihood.submodels if each.free]
    for replaced in [flexible, *([each] for each in flexible if len(flexible) > 1)]:
        links = {each.role: Logit() for each in replaced}
        name = "logit for the " + " and ".join(role.name for role in links)
        yield name, specification._replace(likelihood=likelihood.under(links))


def _other_priors(specification: Specification) -> Iterator[tuple[str, Specification]]:
    """λ's default prior with its scale, or the distances to its bounds, halved and doubled."""
    submodels, labels = specification.likelihood.submodels, list(specification.shape_priors())
    defaults = [
        (default_shape_prior(each, i), each.link.shapes[i]) for each in submodels for i in each.free
    ]

    def stretched(prior: BoundedPrior, valid: tuple[float, float], factor: float) -> BoundedPrior:
        # A λ that cannot be negative keeps its lower bound.
        low = prior.low if prior.low >= 0 else prior.median - factor * (prior.median - prior.low)
        high = factor * prior.high
        if high <= prior.median or prior.low < 0:
            high = prior.median + factor * (prior.high - prior.median)
        return prior._replace(low=max(low, valid[0]), high=min(high, valid[1]))

    for word, factor in (("halved", 0.5), ("doubled", 2.0)):
        alternatives = {
            "bound": [
                stretched(prior, shape.valid or shape.bounds, factor) for prior, shape in defaults
            ],
            "scale": [prior._replace(spread=factor * prior.spread) for prior, _ in defaults],
        }
        for what, priors in alternatives.items():
            replaced = {**(specification.priors or {}), **dict(zip(labels, priors, strict=True))}
            yield f"{what} {word}", specification._replace(priors=replaced)


def _against(flexible: Weighed, logit: Weighed) -> dict[str, float]:
    log_bf = flexible.marginal.log - logit.marginal.log
    return {
        "log_bf": log_bf,
        "mc_error": float(np.hypot(flexible.marginal.error, logit.marginal.error)),
    }


def _doubts(weighed: dict[str, Weighed]) -> list[str]:
    return [
        f"The posterior '{name}' is in doubt. {' '.join(each.troubles)}"
        for name, each in weighed.items()
        if each.troubles
    ]


def assess(
    specification: Specification,
    chains: Chains,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progressbar: bool,
) -> tuple[Weighed, pd.DataFrame, pd.DataFrame]:
    """The model itself, the table of Bayes factors, and the table of sensitivity."""
    if not specification.likelihood.layout.working_shapes:
        raise BetaLinkError(
            "No link here has a free λ to weigh. Sample a family such as aranda_ordaz."
        )
    nulls, others = dict(_logit_models(specification)), dict(sorted(_other_priors(specification)))
    weighed = {}
    with Progress(1 + len(nulls) + len(others), "Posteriors", progressbar) as bar:
        for name, each in ({"as sampled": specification} | nulls | others).items():
            weighed[name] = _weigh(
                each, chains if each is specification else None, settings, rng, n_jobs
            )
            bar.update()
    logit_name = next(iter(nulls))
    own, logit = weighed["as sampled"], weighed[logit_name]
    factors = pd.DataFrame(
        [_against(own, weighed[name]) for name in nulls], pd.Index(nulls, name="against")
    )
    with np.errstate(over="ignore"):
        factors.insert(0, "bayes_factor", np.exp(factors["log_bf"]))
    varied = {name: weighed[name] for name in ("as sampled", *others)}
    rows = [each.posterior.median().to_dict() | _against(each, logit) for each in varied.values()]
    sensitivity = pd.DataFrame(rows, pd.Index(varied, name="prior of λ"))
    doubts = _doubts({name: weighed[name] for name in ("as sampled", *nulls)})
    if unseen := _doubts({name: weighed[name] for name in (*nulls, *others)}):
        warn(" ".join(unseen), SamplingWarning)
    return own, noted(factors, doubts), noted(sensitivity, _doubts(varied | {logit_name: logit}))
