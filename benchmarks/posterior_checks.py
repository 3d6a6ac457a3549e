"""Mixing on real data, PSIS-LOO against exact refits, and the posterior against a large MLE."""

import argparse
import warnings

import numpy as np
import scenarios
import toy
from markdown_table import show

import bayesbetalink as bbl
from bayesbetalink.bayes import compat
from bayesbetalink.bayes.checks.left_out import units_of
from bayesbetalink.results.result import record_of


def mixing(sets):
    rows = []
    for name, (formula, data) in toy.cases(sets.items()):
        posts = [
            bbl.BetaModel(formula, data).sample(random_seed=seed, progressbar=False, **toy.DRAWS)
            for seed in toy.cases(range(1, 11))
        ]
        r_hat = max(post.summary()["r_hat"].max() for post in posts)
        ess = min(post.summary()["ess_bulk"].min() for post in posts)
        divergent = (int(record_of(post).chains.statistics["diverging"].sum()) for post in posts)
        rows.append([name, f"{r_hat:.3f}", f"{ess:.0f}", ", ".join(map(str, divergent))])
    show(["Data", "Highest R̂", "Least bulk ESS", "Divergent draws of 4,000"], rows)


def leave_one_out():
    post = bbl.BetaModel("yield ~ C(batch) + temp", bbl.load_data("gasoline")).sample(
        random_seed=1, progressbar=False, **toy.DRAWS
    )
    record = record_of(post)
    rows = units_of(record.problem, "row")
    folds = toy.cases((row,) for row in range(32))
    exact = np.array(
        [each.elpd for each in record.refits.scores(rows, folds, 1, None, False).values()]
    )
    pointwise = {
        "PSIS": compat.read_loo(post.loo(refit=False)).pointwise,
        "PSIS, `refit=True`": compat.read_loo(
            post.loo(refit=not toy.IS_TOY, progressbar=False)
        ).pointwise,
        "Exact, 32 refits": exact,
    }
    show(
        ["LOO on gasoline", "elpd", "se"],
        [[name, f"{v.sum():.2f}", f"{v.std() * np.sqrt(32):.2f}"] for name, v in pointwise.items()],
    )


def large_sample():
    rng, rows = np.random.default_rng(0), []
    columns = rng.uniform(-1, 1, (2, n := toy.size(5000, 200), 2))
    designs = {
        "With intercepts": (
            [np.column_stack([np.ones(n), c]) for c in columns],
            [0, 3, -2, -1.5, -2, 1.5, 3, 3],
        ),
        "Without": ([columns[0], columns[1] + [1, 0]], [3, -2, -2, 1.5, 3, 3]),
    }
    for name, (matrices, params) in designs.items():
        y = bbl.BetaModel.from_arrays(None, *matrices).simulate(params, random_seed=1)
        table = (
            bbl.BetaModel.from_arrays(y, *matrices)
            .sample(**toy.DRAWS or {"draws": 500, "tune": 300}, random_seed=1, progressbar=False)
            .compare_mle()
        )
        rows.append(
            [
                name,
                f"{table['shift'].abs().max():.2f}",
                f"{table['sd_ratio'].min():.2f} to {table['sd_ratio'].max():.2f}",
            ]
        )
    show(["n = 5,000", "Largest shift, in sd", "sd over se"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper_data", help="the path of atheists-data.txt")
    warnings.simplefilter("ignore", bbl.BetaLinkWarning)
    mixing(scenarios.real_data(parser.parse_args().paper_data))
    leave_one_out()
    large_sample()


if __name__ == "__main__":
    main()
