"""All pairs of a large factor beside emmeans."""

import argparse
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import toy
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
        theirs, pvalue = toy.from_r(*command)
    rows = []
    for over in ("balanced", "sample"):
        times = timeit.repeat(lambda over=over: fit.contrasts("g", over=over), number=1, repeat=6)
        ours = np.median(times[1:])
        rows.append([f'`over="{over}"`', f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}×"])
    show(["50 levels, 10,000 rows", "Ours, s", "emmeans, s", "Against it"], rows)
    ours = fit.contrasts("g", over="balanced")["pvalue"].median()
    print(f"The median p-value is {ours:.6g}, and emmeans' {pvalue:.6g}.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an R with betareg and emmeans")
    speed(parser.parse_args())


if __name__ == "__main__":
    main()
