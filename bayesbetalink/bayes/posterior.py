"""Draws from the posterior, and all that can be asked of them: what a `Posterior` shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.bayes import compat, inference_data
from bayesbetalink.bayes.checks import loo
from bayesbetalink.bayes.checks.left_out import Levels, units_of
from bayesbetalink.bayes.checks.prior_influence import Influence, influence
from bayesbetalink.bayes.checks.refits import Refits
from bayesbetalink.bayes.nuts import health
from bayesbetalink.bayes.nuts.sampling import Chains, Settings, run_nuts
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.errors import LinkWarning, SamplingWarning, check_choice, warn
from bayesbetalink.estimands.groups.members import ESTIMATED
from bayesbetalink.estimands.link_curve import LinkCurve
from bayesbetalink.estimands.new_rows import responses
from bayesbetalink.estimands.parameters import Parameters
from bayesbetalink.estimands.uncertainty import Draws
from bayesbetalink.frequentist.optimise.maximise import unidentified_labels
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.parallel import Seed, generator
from bayesbetalink.progress import Progress


@dataclass(frozen=True, eq=False)
class Sampled:
    problem: Problem
    specification: Specification
    settings: Settings
    chains: Chains
    #: For whatever is simulated from the draws, unless it is given a seed of its own.
    seed: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        specification: Specification,
        settings: Settings,
        engine: str,
        rng: np.random.Generator,
        n_jobs: int | None,
        progressbar: bool,
    ) -> Self:
        check_choice("engine", engine, ("analytic", "pymc"))
        problem.source.design.check_room_for_effects(2 * settings.chains * settings.draws)
        if engine == "pymc":
            from bayesbetalink.bayes.pymc_model.pymc_engine import run_pymc

            chains = run_pymc(specification, settings, rng, n_jobs, progressbar)
        else:
            chains = run_nuts(specification, settings, rng, n_jobs, progressbar)
        return cls(problem, specification, settings, chains, int(rng.integers(2**63)))

    @property
    def parameters(self) -> Parameters:
        layout = self.problem.likelihood.layout
        return Parameters(layout, np.ones(layout.size, bool))

    def rng(self, random_seed: Seed) -> np.random.Generator:
        return generator(self.seed if random_seed is None else random_seed)

    # What must be said of it.

    @cached_property
    def convergence(self) -> pd.DataFrame:
        return health.of_parameters(self.specification, self.chains)

    @cached_property
    def uncertainty(self) -> Draws:
        notes = tuple(health.problems(self.chains, self.convergence))
        return Draws(self.problem.likelihood.layout.theta(self.chains.flat), notes=notes)

    @property
    def warnings(self) -> list[str]:
        """What the user must act on."""
        return [*self.uncertainty.notes, *self._influence.conflicts]

    @property
    def notes(self) -> list[str]:
        unidentified = unidentified_labels(self.problem.likelihood, self._central_draw)
        if not (labels := list(dict.fromkeys([*self._influence.harmless, *unidentified]))):
            return self.warnings
        whose = "its prior does" if len(labels) == 1 else "their priors do"
        return [*self.warnings, f"The data do not determine {' or '.join(labels)}, so {whose}."]

    def announce(self) -> None:
        for message in self.uncertainty.notes:
            warn(message, SamplingWarning)
        for message in self._influence.conflicts:
            warn(message, LinkWarning)

    @cached_property
    def _influence(self) -> Influence:
        return influence(self.specification, self.chains)

    @property
    def _central_draw(self) -> np.ndarray:
        """The draw nearest to the medians, which unlike them must lie in the links' domains."""
        theta = self.uncertainty.theta
        own = theta[:, : len(self.problem.labels)]
        distances = (own - np.median(own, axis=0)) / (own.std(axis=0) + 1e-300)
        return theta[(distances**2).sum(axis=1).argmin()]

    # Questions.

    @cached_property
    def idata(self) -> Any:
        priors = inference_data.prior_groups(self.specification, self.chains, self.seed)
        return compat.container(self._predictive_groups | priors)

    @cached_property
    def _predictive_groups(self) -> dict[str, Any]:
        source = self.problem.source
        return inference_data.predictive_groups(source, self.specification, self.chains, self.seed)

    @property
    def _for_loo(self) -> Any:
        return compat.container(self._predictive_groups)

    def replicates(self, new: Any, group_effects: str, random_seed: Seed) -> pd.DataFrame:
        if new is None and group_effects != ESTIMATED:
            new, own = self.problem.source.frame, self.problem.source.measurement
            new = new if own.trials is None else new.assign(**{own.trials_name: own.trials})
            new = new.iloc[self.problem.source.design.repeats]
        if new is not None:
            theta, rng = self.uncertainty.theta, self.rng(random_seed)
            return responses(self.problem, theta, new, group_effects, rng)
        source, likelihood = self.problem.source, self.problem.likelihood
        unit = inference_data.replicates(likelihood, self.chains.flat, self.rng(random_seed))
        return pd.DataFrame(source.as_given(unit), columns=source.observations)

    @cached_property
    def refits(self) -> Refits:
        return Refits(self.specification, self.settings, self.chains, self.seed)

    def loo(
        self,
        leave_out: Any,
        refit: bool | str,
        random_seed: Seed,
        n_jobs: int | None,
        progressbar: bool,
    ) -> Any:
        loo.check_refit(refit)
        units = units_of(self.problem, leave_out)
        request = loo.RefitRequest(refit, self._seed_of_refits(random_seed), n_jobs, progressbar)
        with Progress(1, "LOO", progressbar):
            result = loo.psis(self._by_level(units) if isinstance(units, Levels) else self._for_loo)
        return loo.corrected(result, units, loo.exact(self.refits, units, result, request))

    def _seed_of_refits(self, random_seed: Seed) -> int:
        return int(self.rng(random_seed).integers(2**63))

    def _by_level(self, units: Levels) -> Any:
        densities = self.refits.of_levels(units)
        return inference_data.by_level(self.specification, self.chains, units.labels, densities)

    def loo_pit(
        self, refit: bool | str, random_seed: Seed, n_jobs: int | None, progressbar: bool
    ) -> pd.Series:
        loo.check_refit(refit)
        source, units, rng = (
            self.problem.source,
            units_of(self.problem, None),
            self.rng(random_seed),
        )
        request = loo.RefitRequest(refit, self._seed_of_refits(None), n_jobs, progressbar)
        exact = loo.exact(self.refits, units, loo.psis(self._for_loo), request)
        groups = self._predictive_groups
        if (is_atom := source.design.response.grain[units.sources] != 0).any():
            groups = loo.with_ties_broken(groups, is_atom, rng)
        pit = np.array(compat.loo_pit(compat.container(groups)))
        pit[exact.positions] = loo.exact_pit(exact, is_atom, rng)
        return pd.Series(pit, source.observations, name="loo_pit")

    def link_curve(self, name: str, alpha: float) -> pd.DataFrame:
        curve = LinkCurve(self.problem.likelihood, self.problem.role(name), self._central_draw)
        return curve.table(self.uncertainty, alpha)
