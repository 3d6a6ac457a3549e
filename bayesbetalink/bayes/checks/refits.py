"""Sampling again without some units, under the same prior and anchors, to score them exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.bayes.checks.bridge import MarginalLikelihood, of_posterior, ratio_of_constants
from bayesbetalink.bayes.checks.folds import Fold
from bayesbetalink.bayes.checks.left_out import Levels, Observations, Units
from bayesbetalink.bayes.nuts.health import refit_problems
from bayesbetalink.bayes.nuts.sampling import Chains, Settings, run_nuts
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.progress import Progress

# A Monte Carlo error in one unit's elpd that is not worth more work.
_SMALL_ERROR = 0.1


class Score(NamedTuple):
    """Of one unit given the others."""

    #: log p(y), and its Monte Carlo error.
    elpd: float
    error: float
    #: At an observation's y; NaN for a group.
    cdf: float
    #: The checks that its refit failed.
    troubles: list[str]


@dataclass(frozen=True, eq=False)
class Refits:
    """Those of one posterior. It keeps their scores, so that none is sampled twice."""

    specification: Specification
    settings: Settings
    chains: Chains
    seed: int
    _kept: dict[tuple[bytes | None, Fold, int], list[Score]] = field(default_factory=dict)
    _by_level: dict[bytes, np.ndarray] = field(default_factory=dict)
    _whole: list[MarginalLikelihood] = field(default_factory=list)

    def of_levels(self, units: Levels) -> np.ndarray:
        """Their log densities at the posterior's own draws, each of which takes a search."""
        if (key := units.codes.tobytes()) not in self._by_level:
            self._by_level[key] = units.log_densities(self.chains.flat)
        return self._by_level[key]

    def scores(
        self, units: Units, folds: Sequence[Fold], seed: int, n_jobs: int | None, progressbar: bool
    ) -> dict[int, Score]:
        """By each unit's source."""
        division = units.codes.tobytes() if isinstance(units, Levels) else None
        found = dict[int, Score]()
        with Progress(len(folds), "LOO refits", progressbar) as bar:
            for fold in folds:
                if (key := (division, fold, seed)) not in self._kept:
                    rng = np.random.default_rng([seed, *fold])
                    self._kept[key] = self._scored(units, fold, rng, n_jobs)
                found.update(zip(fold, self._kept[key], strict=True))
                bar.update()
        return found

    def _scored(
        self, units: Units, fold: Fold, rng: np.random.Generator, n_jobs: int | None
    ) -> list[Score]:
        without = self.specification._replace(likelihood=units.without(fold))
        chains = run_nuts(without, self.settings, rng, n_jobs, False)
        troubles = refit_problems(self.specification, chains)
        densities, cdf = units.log_density(chains.flat, fold), np.full(len(fold), np.nan)
        if isinstance(units, Observations):
            cdf = units.cdf(chains.flat, fold).mean(axis=0)
        if len(fold) > 1:
            return [Score(*_mean(d), c, troubles) for d, c in zip(densities.T, cdf, strict=True)]
        # p(yᵢ | the others) is the ratio of the marginal likelihoods with the unit and without it.
        elpd = ratio_of_constants(densities.ravel(), self._within(units, fold).ravel())
        if elpd.error > _SMALL_ERROR:  # the two posteriors hardly overlap, as around an outlier
            _, rest = of_posterior(without, chains, self.settings, rng, n_jobs)
            whole = self._evidence(n_jobs)
            apart = MarginalLikelihood(whole.log - rest.log, np.hypot(whole.error, rest.error))
            elpd = apart if apart.error < elpd.error else elpd
        return [Score(*elpd, cdf[0], troubles)]

    def _within(self, units: Units, fold: Fold) -> np.ndarray:
        if isinstance(units, Levels):
            return self.of_levels(units)[:, list(fold)]
        return units.log_density(self.chains.flat, fold)

    def _evidence(self, n_jobs: int | None) -> MarginalLikelihood:
        """The marginal likelihood of all the data."""
        if not self._whole:
            rng = np.random.default_rng(self.seed)
            _, found = of_posterior(self.specification, self.chains, self.settings, rng, n_jobs)
            self._whole.append(found)
        return self._whole[0]


def _mean(log_densities: np.ndarray) -> MarginalLikelihood:
    """The log of the mean density. Its error is near 1 if a single draw decides it."""
    total = special.logsumexp(log_densities)
    shares = np.exp(log_densities - total) if np.isfinite(total) else np.ones(1)
    error = float(np.sqrt(max(shares @ shares - 1 / len(log_densities), 0)))
    return MarginalLikelihood(total - np.log(len(log_densities)), error)
