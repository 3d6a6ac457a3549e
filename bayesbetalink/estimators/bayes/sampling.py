"""NUTS, run by nutpie on the compiled density."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.errors import BetaLinkError, check_count
from bayesbetalink.estimators.bayes.density import Density, density_of
from bayesbetalink.estimators.bayes.mode import typical_point
from bayesbetalink.estimators.bayes.specification import Specification, require_proper
from bayesbetalink.estimators.mle.newton import inverse_root
from bayesbetalink.likelihood.joint import Likelihood

# With fewer rows for each, threads spend longer waiting for Python's lock than they save.
_ROWS_A_THREAD = 100
MOST_DEPTH = 10
# nutpie's names for what it records, and ArviZ's.
_STATISTICS = {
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

    params: np.ndarray
    #: The points of the density, and the model's free variables at them.
    points: np.ndarray
    variables: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]

    @property
    def flat(self) -> np.ndarray:
        """`params`, a row a draw."""
        return self.params.reshape(-1, self.params.shape[-1])


def default_target_accept(likelihood: Likelihood) -> float:
    """A free λ bends the posterior, and the dispersion's opens a funnel where σ is small."""
    layout = likelihood.layout
    return 0.98 if layout.collapsing.any() else 0.95 if layout.working_shapes else 0.9


def compiled_density(specification: Specification, progressbar: bool) -> Density:
    def announce() -> None:
        print("Compiling. Other models with these links will reuse the code.", file=sys.stderr)

    require_proper(specification)
    return density_of(specification, on_compile=announce if progressbar else None)


def run_nuts(
    density: Density,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progressbar: bool,
) -> Chains:
    """Sample in coordinates that make the posterior round at its mode."""
    from joblib import cpu_count, effective_n_jobs
    from nutpie import sample
    from nutpie.compiled_pyfunc import from_pyfunc

    mode = typical_point(density)
    centre, size = mode.x, density.size
    # No direction is taken to be wider than about the priors, should the mode be a poor guide.
    root = inverse_root(mode.evaluation.expected + 0.1 * np.eye(size))
    function, data = density.function, density.data

    def log_density(u: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient, _ = function(centre + root.dot(u), *data)
        return float(logp), gradient.dot(root)

    model = from_pyfunc(
        size,
        lambda: log_density,
        lambda *_: lambda u: {"u": u},
        [np.dtype(float)],
        [(size,)],
        ["u"],
        make_initial_point_fn=lambda seed: _start(log_density, size, seed),
    )
    worthwhile = min(len(density.weights) // _ROWS_A_THREAD + 1, cpu_count())
    threads = worthwhile if n_jobs is None else effective_n_jobs(n_jobs)
    trace = sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(threads, settings.chains),
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        maxdepth=MOST_DEPTH,
        save_warmup=False,
        progress_bar=progressbar,
    )
    whitened = trace.posterior["u"].to_numpy()
    if whitened.shape[:2] != (settings.chains, settings.draws) or np.isnan(whitened).any():
        raise KeyboardInterrupt  # nutpie swallows it, and returns unfinished chains
    points = centre + whitened @ root.T
    params, variables = density.report(points)
    statistics = {
        ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in _STATISTICS.items()
    }
    return Chains(params, points, variables, statistics)


def _start(
    log_density: Callable[[np.ndarray], tuple[float, Any]], size: int, seed: int
) -> np.ndarray:
    """A point about as far from the mode as a draw, pulled in until the model allows it."""
    u = np.random.default_rng(seed).normal(size=size)
    top = log_density(np.zeros(size))[0]
    while not log_density(u)[0] >= top - 5 * size:
        u /= 2
    return u
