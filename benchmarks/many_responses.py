"""Thousands of fits: `fit_many` beside a loop of statsmodels, and the paper's Monte Carlo study.

All runs on one thread. The contenders take turns, and each time is the median over the rounds.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import scenarios
import toy
from markdown_table import show
from scipy import special
from statsmodels.othermod.betareg import BetaModel as Statsmodels
from threadpoolctl import threadpool_limits

import bayesbetalink as bbl

FORMULA = "~ group + age | group"
OPTIONS = {
    "Logit MLE": {"link": "logit", "dispersion_link": "log_precision", "method": "mle"},
    "Default options": {},
}


def probes(size, rows=60):
    """Like methylation: most are near 0 or 1, and a tenth differ between the groups."""
    rng, size = np.random.default_rng(size), toy.size(size, 20)
    data = pd.DataFrame({"group": np.resize([*"ab"], rows), "age": rng.normal(50, 12, rows)})
    effects = rng.normal(0, 0.5, size) * (rng.random(size) < 0.1)
    eta = rng.choice([-2.5, 0, 2], size) + rng.normal(0, 0.5, size)
    eta = eta + np.outer(data.group == "b", effects)
    mu = special.expit(eta + np.outer(data.age - 50, rng.normal(0, 0.005, size)))
    phi = np.exp(rng.normal(4, 0.6, size))
    return data, rng.beta(mu * phi, (1 - mu) * phi).clip(1e-6, 1 - 1e-6)


def timed(work, *arguments, **options):
    start = time.perf_counter()
    found = work(*arguments, **options)
    return time.perf_counter() - start, found


def loop(data, responses):
    """From matrices that are made once."""
    X = np.column_stack([np.ones(len(data)), data.group == "b", data.age])
    fits = (Statsmodels(y, X, exog_precision=X[:, :2]).fit(disp=0) for y in responses.T)
    return np.array([[fit.params, fit.bse] for fit in fits])


def fit_many(data, responses, title):
    return bbl.fit_many(FORMULA, data, responses, progressbar=False, **OPTIONS[title])


def speed(_):
    data, responses = probes(5000)
    for title in OPTIONS:
        fit_many(data, responses[:, :500], title)
    rounds = [
        [timed(loop, data, responses), *(timed(fit_many, data, responses, t) for t in OPTIONS)]
        for _ in range(toy.size(3, 1))
    ]
    theirs, *ours = np.median([[seconds for seconds, _ in each] for each in rounds], axis=0)
    (_, wanted), *fits = rounds[0]

    def rows():
        for title, seconds, (_, many) in zip(OPTIONS, ours, fits, strict=True):
            later = (f"{timed(each)[0]:.1f}" for each in (many.test_terms, many.impact))
            times = f"{seconds:.2f}", f"{theirs:.1f}", f"{theirs / seconds:.1f}×"
            yield [title, *times, (~many.converged).sum(), *later]

    header = ["Ours, s", "The loop, s", "Against it", "Failed", "`test_terms`, s", "`impact`, s"]
    show(["5,000 responses of 60 rows", *header], rows())
    gaps = np.abs(fits[0][1].params - wanted[:, 0]) / fits[0][1].bse
    print(f"The largest gap from statsmodels' estimates is {gaps.max(axis=None):.0e} errors.\n")
    for share in (0.001, 0.02):
        holed = np.where(
            np.random.default_rng(0).random(responses.shape) < share, np.nan, responses
        )
        seconds = timed(fit_many, data, holed, "Logit MLE")[0]
        print(f"With {share:.1%} of the values missing, the logit MLE takes {seconds:.1f} s.\n")


def one_large_run(title, size):
    fit_many(*probes(1000), title)
    data, responses = probes(1000)
    responses = np.tile(responses, toy.size(int(size) // 1000, 1))  # which leaves no earlier peak
    before = toy.peak()
    seconds = timed(fit_many, data, responses, title)[0]
    print(
        f"{seconds:.1f} {responses.nbytes / 2**20:.0f} {toy.peak() - before:.0f} {toy.peak():.0f}"
    )


def apart(*arguments, path=None):
    """What a process of its own prints."""
    environment = os.environ | ({} if path is None else {"PYTHONPATH": path})
    command = [sys.executable, __file__, "--apart", *arguments]
    return subprocess.check_output(command, env=environment, text=True).split()


def memory(_):
    cases = toy.cases((title, size) for title in OPTIONS for size in (10_000, 100_000))
    header = ["Responses", "Time, s", "Their values, MiB", "The fit adds", "Peak of the process"]
    show(["", *header], ([t, f"{n:,}", *apart("large", t, str(n))] for t, n in cases))


def one_study():
    for name, (_, params) in toy.cases(scenarios.SCENARIOS.items()):
        run = scenarios.model(name, 100).monte_carlo
        run(params, toy.size(100, 2), random_seed=0, progressbar=False)
        seconds, table = timed(run, params, toy.size(1000, 2), random_seed=1, progressbar=False)
        print(seconds, table["mean"].iloc[0])


def study(options):
    """Of 1,000 replications."""
    rounds = [
        [apart("study", path=p) for p in (None, options.release)] for _ in range(toy.size(3, 1))
    ]
    ours, theirs = np.median(np.array(rounds, float), axis=0).reshape(2, -1, 2)
    rows = [
        *zip(scenarios.SCENARIOS, ours, theirs, strict=False),
        ("All four", ours.sum(0), theirs.sum(0)),
    ]
    show(
        ["n = 100", "Ours, s", "Version 0.1, s", "Against it", "Gap in the mean of β₀"],
        (
            [k, f"{a[0]:.2f}", f"{b[0]:.2f}", f"{b[0] / a[0]:.1f}×", f"{abs(a - b)[1]:.0e}"]
            for k, a, b in rows
        ),
    )


def main():
    parts = {each.__name__: each for each in (speed, memory, study)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--release", help="a checkout of commit 86d0ba6, for the study to race")
    parser.add_argument("--apart", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.showwarning = lambda *_: None  # statsmodels resets the filters
        if options.apart:
            {"large": one_large_run, "study": one_study}[options.apart[0]](*options.apart[1:])
        for name in () if options.apart else options.parts or parts:
            parts[name](options)


if __name__ == "__main__":
    main()
