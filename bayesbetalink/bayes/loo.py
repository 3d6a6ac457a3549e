"""Leave-one-out: by ArviZ's PSIS, and exactly for the rows where that fails."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
from scipy import special

from ..errors import SamplingWarning, count, name_rows, warn
from ..likelihood.joint import Likelihood
from ..parallel import progress
from ..tables import noted
from . import compat
from .health import convergence
from .inference_data import log_likelihood
from .sampling import Settings, compiled_density, run_nuts
from .specification import Specification


def psis(idata: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # ours names rows and cure
        return az.loo(idata, pointwise=True)


def unreliable(loo: Any) -> np.ndarray:
    """The positions of the observations whose Pareto k is too high."""
    read = compat.read_loo(loo)
    return np.flatnonzero(~(read.pareto_k <= read.good_k))


def warn_of_high_k(loo: Any, labels: pd.Index) -> None:
    high = unreliable(loo)
    if high.size:
        warn(
            f"Pareto k is above {compat.read_loo(loo).good_k:.2g} for "
            f"{count(high.size, 'observation')} ({name_rows(labels[high])}), so LOO may be "
            "optimistic. Pass refit=True to loo() or compare() to leave them out exactly.",
            SamplingWarning,
        )


def exact(
    specification: Specification,
    settings: Settings,
    observations: np.ndarray,
    seed: int,
    n_jobs: int | None,
    progressbar: bool,
) -> np.ndarray:
    """log p(yᵢ | the others), from a posterior under the same prior and anchors without it."""
    likelihood = specification.likelihood
    density = compiled_density(specification, progressbar)
    rows, positions = np.unique(likelihood.design.repeats[observations], return_inverse=True)
    values, doubtful = [], 0
    with progress(len(rows), "Refits", progressbar) as bar:
        for row in rows:
            without = density.reweighted(density.weights - (np.arange(len(density.weights)) == row))
            chains = run_nuts(without, settings, np.random.default_rng([seed, row]), n_jobs, False)
            own = Likelihood(
                likelihood.design.take([row]), likelihood.mean_link, likelihood.dispersion_link
            )
            values.append(
                special.logsumexp(log_likelihood(own, chains.flat)) - np.log(len(chains.flat))
            )
            doubtful += not convergence(chains.params)["r_hat"].max() < 1.05
            bar.update()
    if doubtful:
        warn(
            f"{count(doubtful, 'refit')} of {len(rows)} had R̂ above 1.05. Sample with more draws.",
            SamplingWarning,
        )
    return np.array(values)[positions]


def ranking(loos: Mapping[str, Any], orders: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Models by elpd, best first. `orders` line their observations up."""
    read = {name: compat.read_loo(loo) for name, loo in loos.items()}
    pointwise = pd.DataFrame({name: each.pointwise[orders[name]] for name, each in read.items()})
    shortfall = pointwise.rsub(pointwise[pointwise.sum().idxmax()], axis=0)
    root_n = np.sqrt(len(pointwise))
    table = pd.DataFrame(
        {
            "elpd": pointwise.sum(),
            "se": root_n * pointwise.std(ddof=0),
            "p_loo": {name: each.p for name, each in read.items()},
            "elpd_diff": shortfall.sum(),
            "dse": root_n * shortfall.std(ddof=0),
            "high_k": {name: unreliable(loo).size for name, loo in loos.items()},
        }
    )
    notes = ["Where high_k is not 0, elpd may be too high. Pass refit=True."] * bool(
        table["high_k"].any()
    )
    return noted(table.sort_values("elpd", ascending=False, kind="stable"), notes)
