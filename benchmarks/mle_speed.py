"""Time and memory of the MLE, beside statsmodels' BetaModel and R's betareg.fit.

Every fit starts from arrays, runs on one thread and ends with standard errors. The contenders
take turns, and each time is the median over the rounds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import scenarios
import toy
from markdown_table import show
from statsmodels.othermod.betareg import BetaModel as Statsmodels
from threadpoolctl import threadpool_limits

import bayesbetalink as bbl

ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
FIXED = "logit", "log_precision"
OURS = """
import bayesbetalink as bbl
print(bbl.BetaModel("yield ~ C(batch) + temp", bbl.load_data("gasoline")).fit("mle").summary())
"""
THEIRS = f"""
import pandas as pd
from statsmodels.othermod.betareg import BetaModel
data = pd.read_csv({str(Path(__file__).parents[1] / "data" / "gasoline.csv")!r})
print(BetaModel.from_formula('Q("yield") ~ C(batch) + temp', data).fit(disp=0).summary())
"""


def arrays(n, p, q, links=FIXED, shapes=()):
    n = toy.size(n, 500)
    rng = np.random.default_rng(n)
    X, Z = (np.column_stack([np.ones(n), rng.random((n, k - 1))]) for k in (p, q))
    gamma = np.resize([3, 1, -0.5], q) * (1 if links == FIXED else -0.5)
    params = [*np.resize([0.5, -1, 0.8], p) * (1 if links == FIXED else 2), *gamma, *shapes]
    return (
        bbl.BetaModel.from_arrays(None, X, Z, *links).simulate(params, random_seed=1).to_numpy(),
        X,
        Z,
    )


def timed(fit, times):
    start = time.perf_counter()
    for _ in range(times):
        result = fit()
        result.bse  # noqa: B018, statsmodels computes them on demand
    return (time.perf_counter() - start) / times, result.llf


def race(title, y, X, Z, links, rscript, times, rounds):
    times, rounds = toy.size((times, rounds), (1, 1))
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"y": y, "X": X, "Z": Z}.items():
            np.savetxt(Path(folder, f"{name}.csv"), values, "%.17g", ",")
        command = [rscript, Path(__file__).with_name("betareg_fit.R"), folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with (
            nullcontext() if toy.IS_TOY else subprocess.Popen(command, env=ONE_THREAD, **pipes) as r
        ):

            def betareg():
                print(times, file=r.stdin, flush=True)
                return tuple(map(float, r.stdout.readline().split()))

            contenders = (
                lambda: timed(lambda: bbl.BetaModel.from_arrays(y, X, Z, *links).fit("mle"), times),
                lambda: timed(lambda: Statsmodels(y, X, exog_precision=Z).fit(disp=0), times),
                toy.size(betareg, lambda: (np.nan, np.nan)),
            )
            results = [[run() for run in contenders] for _ in range(rounds + 1)][1:]
    seconds, llf = np.median(results, axis=0).T
    fixed = bbl.BetaModel.from_arrays(y, X, Z, *FIXED).fit("mle").llf
    shortfall = f"{np.abs(fixed - llf[1:]).max():.0e}"
    return [
        title,
        *(f"{1000 * each:.3g}" for each in seconds),
        f"{seconds[1:].min() / seconds[0]:.1f}×",
        shortfall,
    ]


def fits(rscript):
    rows = [
        race("Fixed links, n = 500, 3 + 3", *arrays(500, 3, 3), FIXED, rscript, 20, 21),
        race("Fixed links, n = 100,000, 10 + 5", *arrays(100_000, 10, 5), FIXED, rscript, 1, 3),
    ]
    for name in ("asymmetric 1", "asymmetric 2"):
        link, params = scenarios.SCENARIOS[name]
        y = scenarios.model(name, 500).simulate(params, random_seed=1).to_numpy()
        rows.append(
            race(
                f"Both λ free, n = 500, {name}",
                y,
                *scenarios.covariates(name, 500),
                (link, link),
                rscript,
                10,
                21,
            )
        )
    show(
        ["Work", "Ours, ms", "statsmodels, ms", "betareg, ms", "Against the faster", "Gap in ℓ"],
        rows,
    )


def one_large_fit(n):
    """Run in a process of its own, so that the peak is this fit's."""
    free = "aranda_ordaz", "aranda_ordaz"
    bbl.BetaModel.from_arrays(*arrays(20_000, 10, 5, free, (2, 2))).fit("mle")
    data = arrays(n, 10, 5, free, (2, 2))
    start = time.perf_counter()
    fit = bbl.BetaModel.from_arrays(*data).fit("mle")
    fitted = time.perf_counter()
    measures = [
        fit.leverage,
        fit.cooks_distance,
        *map(fit.residuals, ("weighted2", "ordinary", "quantile")),
    ]
    assert np.isfinite(measures).all()
    peak = toy.peak()
    print(f"{fitted - start:.2f} {time.perf_counter() - fitted:.2f} {peak:.0f}")


def growth():
    rows = []
    for n in toy.cases((100_000, 300_000, 1_000_000)):
        done = subprocess.run(
            [sys.executable, __file__, "--rows", str(n)],
            env=ONE_THREAD,
            capture_output=True,
            text=True,
            check=True,
        )
        rows.append([f"{n:,}", *done.stdout.split()])
    show(["n", "Fit, s", "Diagnostics, s", "Peak of the process, MiB"], rows)


def new_process():
    def seconds(script):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script], env=ONE_THREAD, capture_output=True, check=True
        )
        return time.perf_counter() - start

    rounds = [[seconds(OURS), seconds(THEIRS)] for _ in range(toy.size(8, 1))]
    ours, theirs = np.median(rounds[-7:], axis=0)  # the first warms the caches
    show(
        ["", "Ours, s", "statsmodels, s", "Against it"],
        [["A new process", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.2f}×"]],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an R with betareg installed")
    parser.add_argument("--rows", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        if options.rows:
            one_large_fit(options.rows)
            return
        fits(options.rscript)
    growth()
    new_process()


if __name__ == "__main__":
    main()
