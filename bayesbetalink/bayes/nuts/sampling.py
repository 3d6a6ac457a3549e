"""NUTS, run by nutpie on the analytic density."""

import inspect
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from bayesbetalink.bayes.nuts.ascent import typical_point
from bayesbetalink.bayes.nuts.density import Rounded, density_of
from bayesbetalink.bayes.nuts.handover import for_nutpie
from bayesbetalink.bayes.priors.points import params_of, variables_at
from bayesbetalink.bayes.priors.specification import Specification
from bayesbetalink.errors import BetaLinkError, check_count
from bayesbetalink.frequentist.optimise.direction import inverse_root
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.progress import Progress

MOST_DEPTH = 10
# nutpie's names for what it records, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Settings(NamedTuple):
    draws: int
    tune: int
    chains: int
    target_accept: float

    def check(self) -> None:
        check_count("draws", self.draws, least=10)
        check_count("tune", self.tune, least=10)
        check_count("chains", self.chains)
        if not 0 < self.target_accept < 1:
            raise BetaLinkError(
                f"target_accept must lie between 0 and 1, not {self.target_accept!r}."
            )


class Chains(NamedTuple):
    """Arrays whose first axes are chain and draw."""

    #: With group terms, the effects follow both these and the points.
    params: np.ndarray
    #: The points of the density, and the model's free variables at them.
    points: np.ndarray
    variables: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]

    @classmethod
    def at(
        cls, specification: Specification, points: np.ndarray, statistics: dict[str, np.ndarray]
    ) -> Self:
        variables = variables_at(specification, points)
        return cls(params_of(specification, variables), points, variables, statistics)

    @property
    def flat(self) -> np.ndarray:
        """`params`, a row a draw."""
        return self.params.reshape(-1, self.params.shape[-1])


def default_target_accept(likelihood: Likelihood) -> float:
    """A free λ bends the posterior, and the dispersion's opens a funnel where σ is small."""
    layout = likelihood.layout
    return 0.98 if layout.collapsing.any() else 0.95 if layout.working_shapes else 0.9


def rounded(specification: Specification) -> Rounded:
    """The density in coordinates that make the posterior about standard normal."""
    if specification.likelihood.design.random_terms:
        from bayesbetalink.bayes.nuts.transport import transported

        return transported(specification)
    density = density_of(specification)
    mode = typical_point(density, specification.likelihood.layout)
    # No direction is taken to be wider than about the priors, should the mode be a poor guide.
    root = inverse_root(mode.evaluation.expected + 0.1 * np.eye(density.size))
    return density.whitened(mode.x, root)


def run_nuts(
    specification: Specification,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progressbar: bool,
) -> Chains:
    return draw(rounded(specification), settings, rng, n_jobs, progressbar)[0]


def draw(
    density: Rounded,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progressbar: bool,
) -> tuple[Chains, np.ndarray]:
    """The chains, and the same in the density's own coordinates."""
    from joblib import cpu_count, effective_n_jobs
    from nutpie import sample

    threads = cpu_count() if n_jobs is None else effective_n_jobs(n_jobs)
    with Progress(settings.chains * (settings.tune + settings.draws), "NUTS", progressbar) as bar:
        trace = sample(
            for_nutpie(density, partial(_start, density)),
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(threads, settings.chains),
            seed=int(rng.integers(2**63)),
            target_accept=settings.target_accept,
            maxdepth=MOST_DEPTH,
            save_warmup=False,
            **_showing(bar) if progressbar else {"progress_bar": False},
        )
    whitened = trace.posterior["u"].to_numpy()
    if whitened.shape[:2] != (settings.chains, settings.draws) or np.isnan(whitened).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns unfinished chains
    statistics = {
        ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in STATISTICS.items()
    }
    points, excess = density.points(whitened)
    statistics["lp"] = statistics["lp"] - excess
    return Chains.at(density.specification, points, statistics), whitened


def _showing(bar: Progress) -> dict[str, Any]:
    """Our bar, if this nutpie can move it. In a notebook its own leaves its sampler's repr."""
    from nutpie import sample

    def advance(chains: list[Any]) -> None:
        bar.update(sum(each.finished_draws for each in chains) - bar.done)

    can_call = "progress_callback" in inspect.signature(sample).parameters
    return {"progress_bar": False, "progress_callback": advance} if can_call else {}


def _start(density: Rounded, seed: int) -> np.ndarray:
    """A point about as far from the mode as a draw, pulled in until the model allows it."""
    u = np.random.default_rng(seed).normal(size=density.size)
    top = density(np.zeros(density.size))[0]
    while not density(u)[0] >= top - 5 * density.size:
        u /= 2
    return u
