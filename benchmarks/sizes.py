"""How often each test rejects a true null at the 5% level, in asymmetric scenario 2."""

import argparse
import warnings

import numpy as np
import scenarios
from joblib import Parallel, delayed
from markdown_table import show

import bayesbetalink as bbl

NAME, N = "asymmetric 2", 500
# β₀ and λ, the link that is fitted, and the hypothesis. Under the cloglog, the scenario's β₀ = 1
# would put y nearer to 1 than floating point can hold.
NULLS = {
    "A useless covariate of the mean": ((1, 1, 1), "aranda_ordaz", {"beta[x3]": 0}),
    "λ = (1, 1)": ((1, 1, 1), "aranda_ordaz", {"lambda_mu": 1, "lambda_sigma": 1}),
    "λ₁ = 0, with β₀ = −2": ((-2, 0, 1), "aranda_ordaz", {"lambda_mu": 0}),
    "λ = (0, 0), with β₀ = −2": ((-2, 0, 0), "aranda_ordaz", {"lambda_mu": 0, "lambda_sigma": 0}),
    "Symmetric link, λ₁ = 0": ((1, 1, 1), "aranda_ordaz_symmetric", {"lambda_mu": 0}),
}


def pvalues(truth, link, hypothesis, seed):
    X, Z = scenarios.covariates(NAME, N)
    y = scenarios.model(NAME, N).simulate(
        [truth[0], *scenarios.SCENARIOS[NAME][1][1:6], *truth[1:]], random_seed=seed
    )
    if "beta[x3]" in hypothesis:
        X = np.column_stack([X, np.random.default_rng(0).random(N)])
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        return (
            bbl.BetaModel.from_arrays(y, X, Z, link)
            .fit("mle")
            .test(hypothesis)["pvalue"]
            .to_numpy()
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = []
    for title, null in NULLS.items():
        p = np.array(
            Parallel(options.jobs)(delayed(pvalues)(*null, seed) for seed in range(options.samples))
        )
        given = np.isfinite(p).sum(axis=0)
        sizes = (p < 0.05).sum(axis=0) / given
        rows.append(
            [title, *(f"{size:.1%}" for size in sizes), ", ".join(map(str, len(p) - given))]
        )
    show(["Null", "LR", "Wald", "Score", "Gradient", "Samples with no p-value"], rows)


if __name__ == "__main__":
    main()
