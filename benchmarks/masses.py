"""Models with exact 0s and 1s: coverage with both λ free, speed beside glmmTMB, and memory."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scenarios
import toy
from joblib import Parallel, delayed
from markdown_table import show
from scipy import special, stats

import bayesbetalink as bbl

FORMULA = "y ~ x1 + x2 | z1 + z2"
# The masses added to the paper's scenarios: the cuts, or the coefficients of ~ x1 for each limit.
ADDED = {
    "ordered": ({}, [-3, 3]),
    "inflated": ({"zero": "x1", "one": "x1"}, [-1.5, -1.5, -3, 1.5]),
}


def covariates(name, n):
    X, Z = scenarios.covariates(name, n)
    return pd.DataFrame(np.column_stack([X[:, 1:], Z[:, 1:]]), columns=["x1", "x2", "z1", "z2"])


def true_parts(boundary, params, data):
    """P(0), P(1), μ and φ, written out apart from the package."""

    def inverse(coefficients, columns, lam):
        return -np.expm1(
            -np.log1p(lam * np.exp(coefficients[0] + columns @ coefficients[1:])) / lam
        )

    mu = inverse(params[:3], data[["x1", "x2"]].to_numpy(), params[6])
    phi = inverse(params[3:6], data[["z1", "z2"]].to_numpy(), params[7]) ** -2 - 1
    added, x = ADDED[boundary][1], data.x1.to_numpy()
    if boundary == "ordered":
        t = special.logit(mu)
        return special.expit(added[0] - t), special.expit(t - added[1]), mu, phi
    odds = np.exp([added[0] + added[1] * x, added[2] + added[3] * x])
    return *odds / (1 + odds.sum(axis=0)), mu, phi


def true_mean(*arguments):
    zero, one, mu, _ = true_parts(*arguments)
    return (1 - zero - one) * mu + one


def simulate(boundary, params, data, rng):
    zero, one, mu, phi = true_parts(boundary, params, data)
    inside, u = rng.beta(mu * phi, (1 - mu) * phi).clip(1e-300, 1 - 1e-16), rng.random(len(mu))
    return data.assign(y=np.where(u < zero, 0, np.where(u > 1 - one, 1, inside)))


def covered(boundary, name, seed):
    """Whether each 95% interval holds the truth. A fit that fails holds nothing."""
    params, data = np.array(scenarios.SCENARIOS[name][1], float), covariates(name, 1000)
    data, (options, added) = (
        simulate(boundary, params, data, np.random.default_rng(seed)),
        ADDED[boundary],
    )
    with warnings.catch_warnings(action="ignore"):
        fit = bbl.BetaModel(
            FORMULA, data, boundary=boundary, masses=("zero", "one"), **options
        ).fit("mle")

    def holds(table, truth):
        return ((table["lower"] <= truth) & (truth <= table["upper"]) & fit.converged).to_numpy()

    def slope(column):
        ends = (data.assign(**{column: data[column] + step}) for step in (1e-6, -1e-6))
        return np.subtract(*(true_mean(boundary, params, each) for each in ends)).mean() / 2e-6

    own = holds(fit.conf_int(), np.r_[params[:6], added, params[6:]])
    return {
        "E[y]": holds(fit.predict(interval="delta"), true_mean(boundary, params, data)).mean(),
        **dict(
            zip(
                ("Impact of x1", "Impact of x2"),
                holds(fit.impact(), [slope("x1"), slope("x2")]),
                strict=True,
            )
        ),
        "β": own[:3].mean(),
        "γ": own[3:6].mean(),
        "Cuts, or the masses' coefficients": own[6:-2].mean(),
        "λ₁": own[-2],
        "λ₂": own[-1],
        "Share at 0": (data.y == 0).mean(),
        "Share at 1": (data.y == 1).mean(),
        "Fits that converged": fit.converged,
        "Residuals called not normal, at 5%": stats.shapiro(
            fit.residuals(random_seed=[seed, 1])
        ).pvalue
        < 0.05,
    }


def coverage(samples):
    cells = {
        f"{boundary.title()}, {name}": pd.DataFrame(
            Parallel(-1)(delayed(covered)(boundary, name, seed) for seed in range(samples))
        ).mean()
        for boundary in ADDED
        for name in ("asymmetric 1", "asymmetric 2")
    }
    table = pd.DataFrame(cells)
    show(["", *table], [[label, *(f"{v:.3f}" for v in row)] for label, row in table.iterrows()])


def logit_data(n):
    params = np.array([-1, 3, -2, -1.5, -1, 1, 1, 1.0])
    return simulate("ordered", params, covariates("asymmetric 1", n), np.random.default_rng(0))


def logit_fit(data):
    start = time.perf_counter()
    fit = bbl.BetaModel(FORMULA, data, "logit", "log_precision", boundary="ordered").fit("mle")
    assert np.isfinite(fit.bse).all()
    return time.perf_counter() - start, fit.llf


def speed(rscript):
    """From a frame and a formula to standard errors."""
    data = logit_data(10_000)
    logit_fit(data)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False, float_format="%.17g")
        command = [rscript, Path(__file__).with_name("glmmtmb_fit.R"), path]
        runs = [
            [
                *np.median([logit_fit(data) for _ in range(toy.size(5, 1))], axis=0),
                *toy.from_r(*command),
            ]
            for _ in range(toy.size(5, 1))
        ]
    ours, llf, theirs, their_llf = np.median(runs, axis=0)
    row = [f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.0f}×", f"{abs(llf - their_llf):.0e}"]
    show(["Ordered logit, n = 10,000: ours, s", "glmmTMB, s", "Against it", "Gap in ℓ"], [row])


def one_large_fit(n):
    logit_fit(logit_data(10_000))
    seconds, _ = logit_fit(logit_data(n))
    print(f"{seconds:.2f} {toy.peak():.0f}")


def growth():
    sizes = toy.cases((10_000, 250_000, 500_000, 1_000_000))
    runs = (
        subprocess.check_output([sys.executable, __file__, "--rows", str(n)], text=True)
        for n in sizes
    )
    show(
        ["n", "Fit, s", "Peak of the process, MiB"],
        [[f"{n:,}", *run.split()] for n, run in zip(sizes, runs, strict=True)],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an R with glmmTMB installed")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--rows", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rows:
        one_large_fit(options.rows)
        return
    speed(options.rscript)
    growth()
    coverage(options.samples)


if __name__ == "__main__":
    main()
