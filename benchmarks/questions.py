"""All pairs of a large factor beside emmeans, and the power of an interaction's test."""

import argparse
import subprocess
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from markdown_table import show
from scipy import special

import bayesbetalink as bbl


def speed(options):
    """From a fit to 1,225 differences with Tukey's p-values and intervals."""
    rng, g = np.random.default_rng(0), np.arange(10_000) % 50
    x = rng.standard_normal(len(g))
    mu = special.expit(-0.5 + 0.5 * x + 0.2 * rng.standard_normal(50)[g])
    data = pd.DataFrame({"y": rng.beta(30 * mu, 30 - 30 * mu), "x": x, "g": [f"g{i}" for i in g]})
    fit = bbl.BetaModel("y ~ g + x", data, "logit").fit("mle")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False, float_format="%.17g")
        command = [options.rscript, Path(__file__).with_name("emmeans_pairs.R"), path]
        theirs, pvalue = map(float, subprocess.check_output(command).split())
    rows = []
    for over in ("balanced", "sample"):
        times = timeit.repeat(lambda over=over: fit.contrasts("g", over=over), number=1, repeat=6)
        ours = np.median(times[1:])
        rows.append([f'`over="{over}"`', f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}×"])
    show(["50 levels, 10,000 rows", "Ours, s", "emmeans, s", "Against it"], rows)
    ours = fit.contrasts("g", over="balanced")["pvalue"].median()
    print(f"The median p-value is {ours:.6g}, and emmeans' {pvalue:.6g}.\n")


def one_sample(seed):
    rng, mu = np.random.default_rng(seed), np.repeat([0.2, 0.4, 0.4, 0.55], 5)
    data = {"a": list("pppppqqqqq") * 2, "b": list("u" * 10 + "v" * 10), "z": rng.normal(size=20)}
    data["y"] = rng.beta(400 * mu, 400 - 400 * mu)
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        table = bbl.BetaModel("y ~ a * b + z", data).fit("mle").test_terms()
    free, logit = table.loc["beta[a:b]", ["pvalue", "logit_pvalue"]]
    absorbed = any("has absorbed" in note for note in table.attrs["notes"])
    return free < 0.05, np.isnan(free), logit < 0.05, absorbed


def power(options):
    """Five rows a cell with means 0.2, 0.4, 0.4 and 0.55, φ = 400, and a useless covariate."""
    shares = np.mean(Parallel(-1)(map(delayed(one_sample), range(options.samples))), axis=0)
    header = ["Rejects, λ free", "No p-value, λ free", "Rejects, logit", "Says absorbed"]
    show(header, [[f"{share:.2f}" for share in shares]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an R with betareg and emmeans")
    parser.add_argument("--samples", type=int, default=500)
    options = parser.parse_args()
    speed(options)
    power(options)


if __name__ == "__main__":
    main()
