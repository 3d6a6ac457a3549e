"""All pairs of a large factor beside emmeans, and a posterior's means beside its sampling."""

import argparse
import tempfile
import time
import timeit
from functools import partial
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


def from_draws(rows):
    """For the population of 96 plots in 12 sites, with 0s and 1s."""
    rng = np.random.default_rng(0)
    plot, x = rng.integers(0, 96, rows), rng.standard_normal(rows)
    effects = rng.normal(0, 0.8, 12)[plot // 8] + rng.normal(0, 0.6, 96)[plot]
    mu = special.expit(0.3 + 0.4 * x + 0.3 * (plot % 4) + effects)
    y = np.where(rng.random(rows) < 0.35 * mu, 1.0, rng.beta(8 * mu, 8 - 8 * mu))
    data = {"y": y * (rng.random(rows) > 0.15 * (1 - mu)), "x": x, "plot": plot, "site": plot // 8}
    data |= {"a": np.array([*"pqrs"])[plot % 4], "b": rng.choice([*"uvw"], rows)}
    table, masses = [], {"ordered": {}, "inflated": {"zero": "x", "one": "a + x"}}
    for boundary in toy.cases(masses):
        formula = "y ~ a * b + x + (1 | site / plot)"
        model = bbl.BetaModel(formula, data, boundary=boundary, **masses[boundary])
        start = time.perf_counter()
        post = model.sample(random_seed=1, progressbar=False, **toy.DRAWS)
        sampling, cells = time.perf_counter() - start, []
        for by in (None, "b"):
            seconds = min(timeit.repeat(partial(post.means, "a", by=by), number=1, repeat=3))
            cells.append(f"{seconds:.1f} ({seconds / sampling:.2f})")
        table.append([boundary.capitalize(), f"{sampling:.0f}", *cells])
    show([f"{rows} rows", "Sampling, s", "4 means, s (share)", "12 means, s (share)"], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an R with betareg and emmeans")
    speed(parser.parse_args())
    from_draws(toy.size(865, 300))


if __name__ == "__main__":
    main()
