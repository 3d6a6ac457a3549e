"""Whether the data or the prior placed each λ, and whether that harms the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.bayes.nuts.sampling import Chains
from bayesbetalink.bayes.priors.defaults import BoundedPrior
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.errors import BetaLinkError
from bayesbetalink.frequentist.optimise.maximise import maximise, restrict

if TYPE_CHECKING:
    from bayesbetalink.bayes.priors.prior import Prior

# A normal score: the prior puts 0.35% of its mass beyond it.
_FAR_OUT = 2.7
# The likelihood ratio at which the data reject a λ: χ²(1) at 0.1%.
_REJECTED = 10.83


class Influence(NamedTuple):
    #: The labels of the λ that their priors hold back at no cost to the fit.
    harmless: list[str]
    #: A warning for each of the others.
    conflicts: list[str]


def influence(specification: Specification, chains: Chains) -> Influence:
    """A prior harms the fit if the data reject the λ at which it holds the posterior."""
    layout, found = specification.likelihood.layout, Influence([], [])
    for label, prior in specification.shape_priors().items():
        lam = chains.flat[:, at := layout.labels.index(label)]
        if not _is_held_back(normal_scores(prior, lam)):
            continue
        median = np.median(layout.theta(chains.flat)[:, at])
        if _is_rejected(specification, at, median):
            found.conflicts.append(
                f"Its prior holds {label} near {np.median(lam):.3g}, which the data reject, so the "
                "fit is distorted. Widen the link's bounds=, or give it another prior in priors=."
            )
        else:
            found.harmless.append(label)
    return found


def normal_scores(prior: Prior | BoundedPrior, lam: np.ndarray) -> np.ndarray:
    """λ on the scale on which its prior is standard normal."""
    if isinstance(prior, BoundedPrior):
        share = np.clip((lam - prior.low) / (prior.high - prior.low), 1e-300, 1 - 1e-16)
        return (special.logit(share) - prior.centre) / prior.spread
    reference = np.sort(prior.draw((20_000,), np.random.default_rng(0)))
    return np.interp(lam, reference, special.ndtri((np.arange(20_000) + 0.5) / 20_000))


def _is_held_back(scores: np.ndarray) -> bool:
    """Whether λ lies in its prior's tail and would move on without it.

    Take the posterior of λ's normal score as N(m, s²). The likelihood alone then peaks at
    m/(1 − s²). That must be far out in the prior, and more than one s beyond m.
    """
    m, s = abs(scores.mean()), scores.std()
    return m > max(1, _FAR_OUT * (1 - s * s)) and (m * s > 1 - s * s or s < 1e-9)


def _is_rejected(specification: Specification, at: int, value: float) -> bool:
    """Never where ℓ has no maximum, as when σ collapses: the prior is there to prevent that."""
    likelihood = specification.likelihood
    try:
        free = maximise(likelihood)
        if not free.converged or free.capped:
            return False
        held = restrict(likelihood, free.theta, {at: value}).estimate
    except BetaLinkError:
        return False
    return held.converged and 2 * (free.evaluation.llf - held.evaluation.llf) > _REJECTED
