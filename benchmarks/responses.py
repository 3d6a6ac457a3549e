"""Counts, cover classes and surveys: coverage with default options, and speed and memory."""

import argparse
import tempfile
import timeit
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import toy
from joblib import Parallel, delayed
from markdown_table import show
from scipy import special

import bayesbetalink as bbl

DAUBENMIRE = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
#: Each design's response and options.
DESIGNS = {
    "Exact values": ("y", {}),
    "Counts of 5 to 50": ("k", {"trials": "n"}),
    "Binomial counts": ("binomial", {"trials": "n"}),
    "Six cover classes": ("interval(lo, hi)", {}),
    "Rounded to 0.05": ("rounded", {"resolution": 0.05}),
    "Informative survey": ("y", {"sampling_weights": "w"}),
    "The same, without its weights": ("y", {}),
}


def mean(x, g):
    return special.expit(-1 + 0.6 * x + 0.4 * g)


def simulated(rows, rng, is_survey=False):
    """In a survey, a unit is up to five times as likely to be sampled if its y is high."""
    size = 10 * rows if is_survey else rows
    x, g, n = rng.standard_normal(size), rng.integers(0, 2, size), rng.integers(5, 51, size)
    y = rng.beta(10 * mean(x, g), 10 - 10 * mean(x, g))
    places, chance = np.searchsorted(DAUBENMIRE, y), 0.2 + 0.8 * y
    data = pd.DataFrame({"x": x, "g": g, "n": n, "y": y, "k": rng.binomial(n, y)}).assign(
        binomial=rng.binomial(n, mean(x, g)),
        lo=DAUBENMIRE[places - 1],
        hi=DAUBENMIRE[places],
        rounded=(20 * y).round() / 20,
        w=1 / chance if is_survey else 1.0,
    )
    return data[rng.random(size) < chance][:rows] if is_survey else data


def _covered(design, seed):
    (response, options), is_survey = DESIGNS[design], "survey" in design or "weights" in design
    data = simulated(100, np.random.default_rng(seed), is_survey)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bbl.BetaModel(f"{response} ~ x + g", data, **options).fit()
    mu, weights = mean(data.x, data.g), data.w if options else None
    impacts = [0.6 * mu * (1 - mu), mean(data.x, 1) - mean(data.x, 0)]
    means = [mean(data.x, g) for g in (0, 1)]
    pairs = [
        (fit.predict(interval="delta"), mu),
        (fit.means("g"), np.average(means, 1, weights)),
        (fit.impact(), np.average(impacts, 1, weights)),
    ]
    rows, levels, (x, g) = ((t["lower"] <= v) & (v <= t["upper"]) for t, v in pairs)
    return rows.mean(), levels.mean(), x, g, bool(caught)


def coverage(options):
    table = []
    for design in DESIGNS:
        found = Parallel(options.jobs)(delayed(_covered)(design, s) for s in range(options.samples))
        table.append([design, *(f"{each:.3f}" for each in np.mean(found, axis=0))])
    header = ["100 rows", "Each row's μ", "Marginal means", "Impact of x", "Impact of g", "Warns"]
    show(header, table)


def _fit(design, data):
    response, options = DESIGNS[design]
    return bbl.BetaModel(f"{response} ~ x + g", data, "logit", **options).fit("mle")


def speed(options):
    data, seconds = simulated(toy.size(10_000, 200), np.random.default_rng(0)), {}
    for design in list(DESIGNS)[:5]:
        times = timeit.repeat(partial(_fit, design, data), number=1, repeat=toy.size(12, 2))
        seconds[design] = np.median(times[1:])
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False, float_format="%.17g")
        theirs, llf = toy.from_r(
            options.rscript, Path(__file__).with_name("glmmtmb_counts.R"), path
        )
    table = [
        [k, f"{1000 * v:.0f}", f"{v / seconds['Exact values']:.1f}"] for k, v in seconds.items()
    ]
    show([f"The logit's MLE, {len(data):,} rows", "ms", "In exact fits"], table)
    counts = "Counts of 5 to 50"
    print(
        f"glmmTMB takes {theirs:.2f} s for the counts, {theirs / seconds[counts]:.1f} times as "
        f"long. Its ℓ is {llf:.4f}, and ours {_fit(counts, data).llf:.4f}.\n"
    )


def memory():
    sizes, table = toy.size([10_000, 100_000, 1_000_000], [200]), []
    for design in ("Exact values", "Counts of 5 to 50", "Six cover classes"):
        table.append([design])
        for rows in sizes:
            data = simulated(rows, np.random.default_rng(0))
            tracemalloc.start()
            _fit(design, data)
            table[-1].append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
            tracemalloc.stop()
    show(["Peak MB", *(f"{rows:,} rows" for rows in sizes)], table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--rscript", default="Rscript", help="an R with glmmTMB")
    speed(options := parser.parse_args())
    memory()
    coverage(options)


if __name__ == "__main__":
    main()
