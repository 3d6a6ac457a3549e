"""NUTS beside Bambi on nutpie: the time to a result from cold, and effective draws a second.

A cold time runs from the start of a process whose caches of compiled code are empty. All take 4
chains of 1,000 tuning steps and 1,000 draws. Bambi always fits the logit with log precision, under
its own priors. The contenders take turns, and each time is the median over the rounds.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from unittest import mock

import numpy as np
import toy
from markdown_table import show

LEAST_ESS = 400
QUIET = {"random_seed": 1, "progressbar": False}
# So short a run that its time bounds the time to the first draw.
FIRST_DRAWS = {"draws": 10, "tune": 10, "chains": 1}


def least_ess(idata, names=None):
    import arviz as az

    ess = az.ess(idata, var_names=names)
    return min(float(values.min()) for values in ess.data_vars.values())


def bambi(formula, data, **options):
    """With its numeric columns standardised, without which it does not always converge."""
    import bambi as bmb

    response, rest = formula.split(" ~ ")
    mean, dispersion = rest.split(" | ")
    y = data.eval(response[2:-1]) if "(" in response else data[response]
    numbers = data.select_dtypes("number").drop(columns="batch", errors="ignore")
    data = data.assign(**(numbers - numbers.mean()) / numbers.std(), response=y)
    model = bmb.Model(
        bmb.Formula(f"response ~ {mean}", f"kappa ~ {dispersion}"), data, family="beta"
    )
    return model.fit(inference_method="nutpie", **{"chains": 4} | options, **QUIET)


def ours(formula, data, links, **options):
    import bayesbetalink as bbl

    class Scobit(bbl.links.Link):
        """A user's link, given by its inverse alone."""

        name, shapes = "own", (bbl.links.Shape(start=1.0, bounds=(0.05, 20.0)),)

        def inverse(self, eta, lam):
            return 1 - (1 + bbl.links.ops.exp(eta)) ** -lam

    return bbl.BetaModel(formula, data, *links).sample(**options, **QUIET)


def child(started, who, names, options):
    """Print the seconds and the least ESS of each model in turn, the first from `started`."""
    import pandas as pd

    for name, formula in names:
        data = pd.read_csv(os.path.join(os.path.dirname(__file__), "..", "data", f"{name}.csv"))
        is_ours = who != "bambi"
        result = ours(formula, data, who, **options) if is_ours else bambi(formula, data, **options)
        seconds = time.time() - started
        ess = result.summary()["ess_bulk"].min() if is_ours else least_ess(result)
        print("result", seconds, ess)
        started = time.time()


def from_cold(who, names, options=()):
    import scenarios

    with tempfile.TemporaryDirectory() as cache:
        empty = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
        models = [(name, scenarios.FORMULAS[name]) for name in names]
        task = json.dumps([time.time(), who, models, dict(options)])
        done = subprocess.run(
            [sys.executable, __file__, "--child", task],
            env=os.environ | empty,
            capture_output=True,
            text=True,
            check=True,
        )
    return np.array([s.split()[1:] for s in done.stdout.splitlines() if s[:6] == "result"], float)


def waiting(rounds):
    def row(title, ours, theirs):
        (seconds, ess), (their_seconds, their_ess) = (
            (np.median(each[..., 0].sum(axis=1)), each[..., 1].min()) for each in (ours, theirs)
        )
        sizes = f"{ess:.0f} and {their_ess:.0f}" if "first draw" not in title else ""
        times = (f"{each:.1f}" for each in (seconds, their_seconds))
        return [title, *times, f"{their_seconds / seconds:.1f}×", sizes]

    three, one = ["gasoline", "food", "stress"], ["gasoline"]
    tasks = {
        "logit": (["logit", "log_precision"], three),
        "bambi": ("bambi", three),
        "free": (["aranda_ordaz"] * 2, one),
        "bambi's first": ("bambi", one, FIRST_DRAWS),
    } | {name: ([name] * 2, one, FIRST_DRAWS) for name in ("pregibon", "gosset", "own")}
    if toy.IS_TOY:  # one start from cold stands for all
        runs = [dict.fromkeys(tasks, from_cold(*tasks["logit"], toy.DRAWS))]
    else:
        runs = [{key: from_cold(*task) for key, task in tasks.items()} for _ in range(rounds)]
    got = {key: np.array([run[key] for run in runs]) for key in tasks}
    rows = [
        row("First model: gasoline, logit", got["logit"][:, :1], got["bambi"][:, :1]),
        row("The next two in that process: food, stress", got["logit"][:, 1:], got["bambi"][:, 1:]),
        row("First model, both λ free", got["free"], got["bambi"][:, :1]),
        *(
            row(f"To the first draw, {title} in both", got[name], got["bambi's first"])
            for name, title in (
                ("pregibon", "Pregibon"),
                ("gosset", "Gosset"),
                ("own", "a user's link"),
            )
        ),
    ]
    show(["Work", "Ours, s", "Bambi, s", "Against Bambi", "Least bulk ESS of each"], rows)


def every_link(formula, data):
    """In a process that has sampled before."""
    from bayesbetalink.links.base import LINKS

    def seconds(links, **options):
        start = time.perf_counter()
        ours(formula, data, links, **options)
        return time.perf_counter() - start

    seconds(["logit"] * 2, **FIRST_DRAWS)
    means = toy.cases(name for name in LINKS if name != "log_precision")
    first = {pair: seconds(pair, **FIRST_DRAWS) for pair in itertools.product(means, list(LINKS))}
    slowest = max(first, key=first.get)
    print(
        f"The slowest of {len(first)} pairs to its first draw: {slowest}, {first[slowest]:.2f} s\n"
    )
    show(
        ["Link in both submodels", "4 × 1,000 draws, s"],
        [[n, f"{seconds([n, n]):.1f}"] for n in means],
    )


def ours_in_the_loop(model):
    """The least ESS, and the seconds that nutpie takes to tune and to sample."""
    import nutpie

    times = []

    def timed(*arguments, sample=nutpie.sample, **options):
        start = time.perf_counter()
        trace = sample(*arguments, **options)
        times.append(time.perf_counter() - start)
        return trace

    with mock.patch.object(nutpie, "sample", timed):
        posts = [model.sample(**QUIET, **toy.DRAWS) for _ in range(3)]
    return posts[0].summary()["ess_bulk"].min(), np.median(times)


def bambi_in_the_loop(formula, data):
    runs = [bambi(formula, data) for _ in range(3)]
    attrs = [{**each.sample_stats.attrs, **each.posterior.attrs} for each in runs]
    return least_ess(runs[0]), np.median([each["sampling_time"] for each in attrs])


def loop_rates(title, results):
    """Ratios of effective draws a second, only where both samplers converged."""
    rows = []
    for name, pair in results.items():
        (ess, seconds), (their_ess, their_seconds) = pair
        ratio = f"{ess / seconds / (their_ess / their_seconds):.1f}×"
        verdict = ratio if min(ess, their_ess) >= LEAST_ESS else "not converged"
        rows.append([name, *(f"{e / s:,.0f} ({e:.0f} in {s:.2f} s)" for e, s in pair), verdict])
    show(["Data", "Ours, ESS/s", f"{title}, ESS/s", "Ratio"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper_data", nargs="?", help="the path of atheists-data.txt")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.child:
        child(*options.child)
        return
    if not options.paper_data:
        parser.error("give the path of the paper's data")
    # Imported here, so that a child loads only its own contender.
    import scenarios

    import bayesbetalink as bbl

    waiting(options.rounds)
    sets = scenarios.real_data(options.paper_data)
    loop_rates(
        "Bambi",
        {
            name: (
                ours_in_the_loop(bbl.BetaModel(*pair, "logit", "log_precision")),
                (np.nan, np.nan) if toy.IS_TOY else bambi_in_the_loop(*pair),
            )
            for name, pair in sets.items()
        },
    )
    every_link(*sets["gasoline"])


if __name__ == "__main__":
    main()
