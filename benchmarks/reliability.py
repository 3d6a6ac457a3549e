"""How the optimiser ends on samples of the paper's scenarios."""

import argparse
import warnings

import numpy as np
import scenarios
from joblib import Parallel, delayed
from markdown_table import show

import bayesbetalink as bbl


def outcome(name, n, seed):
    y = scenarios.model(name, n).simulate(scenarios.SCENARIOS[name][1], random_seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bbl.BetaLinkWarning)
        fit = scenarios.model(name, n, y).fit("mle")
        logit = bbl.BetaModel.from_arrays(y, *scenarios.covariates(name, n), "logit", "logit").fit(
            "mle"
        )
    irregular = [label for label, status in fit.link_status.items() if status != "interior"]
    finite = np.isfinite([fit.llf, *fit.params, *fit.bse.drop(irregular)]).all()
    return fit.converged, bool(irregular), not finite, fit.llf < logit.llf - 1e-8


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = []
    for name in scenarios.SCENARIOS:
        for n in scenarios.SIZES:
            calls = (delayed(outcome)(name, n, seed) for seed in range(options.samples))
            converged, irregular, undefined, below = np.transpose(Parallel(options.jobs)(calls))
            shares = f"{converged.mean():.2%}", f"{irregular.mean():.1%}"
            rows.append([name, n, *shares, undefined.sum(), below.sum()])
    show(["Scenario", "n", "Converged", "A λ at a limit", "With NaN", "Below the logit fit"], rows)


if __name__ == "__main__":
    main()
