"""NUTS, run by PyMC on the graph that defines the model."""

import numpy as np
import pymc as pm
from joblib import effective_n_jobs

from bayesbetalink.bayes.nuts.sampling import MOST_DEPTH, STATISTICS, Chains, Settings
from bayesbetalink.bayes.priors.points import points_of
from bayesbetalink.bayes.priors.specification import Specification, require_proper
from bayesbetalink.bayes.pymc_model.graph import build_model
from bayesbetalink.errors import DomainError
from bayesbetalink.precision import in_double


@in_double()
def run_pymc(
    specification: Specification,
    settings: Settings,
    rng: np.random.Generator,
    n_jobs: int | None,
    progressbar: bool,
) -> Chains:
    require_proper(specification)
    with pm.Model(model=None):  # a model that the caller has open must not adopt our variables
        model = build_model(specification._replace(likelihood=specification.likelihood.expanded()))
    try:
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=None if n_jobs is None else effective_n_jobs(n_jobs),
            nuts_sampler="pymc",
            nuts={"target_accept": settings.target_accept, "max_treedepth": MOST_DEPTH},
            jitter_max_retries=1000,  # under a link with a bounded domain, most jitters leave it
            random_seed=rng,
            progressbar=progressbar,
            quiet=not progressbar,
            compute_convergence_checks=False,  # ours follow
            model=model,
        )
    except pm.exceptions.SamplingError as error:
        raise DomainError(
            "PyMC found no starting point that the priors allow and that keeps every row inside "
            "the links' domains. Leave engine= out: the default searches for one."
        ) from error
    variables = {each.name: trace.posterior[each.name].to_numpy() for each in model.free_RVs}
    points = points_of(specification, variables)
    if points.shape[:2] != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # PyMC swallows it, and returns unfinished chains
    statistics = {name: trace.sample_stats[name].to_numpy() for name in STATISTICS.values()}
    return Chains.at(specification, points, statistics)
