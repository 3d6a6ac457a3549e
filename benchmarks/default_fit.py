"""The call with no options: how often it warns, covers and rejects, its power, and its cost."""

import argparse
import timeit
import warnings
from functools import partial

import cells
import numpy as np
import pandas as pd
import toy
from joblib import Parallel, delayed
from markdown_table import show

import bayesbetalink as bbl

POPULATION = {"group_effects": "average"}
ESTIMATES = ["μ", "Impact", "Contrast", "New y"]
BLOCKS = {"β": "beta", "γ": "gamma", "λ₁": "lambda_mu", "λ₂": "lambda_sigma"}


def truths(cell):
    """The contrast is of x1 at 0 and 1, and so is its impact if it takes no other values."""
    low, high = (cell.expected(x1=value).mean() for value in (0.0, 1.0))
    x1 = cell.data["x1"]
    slope = np.mean(cell.expected(x1=x1 + 1e-6) - cell.expected(x1=x1 - 1e-6)) / 2e-6
    found = {"μ": cell.expected(), "Impact": high - low if x1.nunique() == 2 else slope}
    found |= {"Contrast": low - high, "β": cell.beta, "γ": cell.gamma, "λ₁": cell.lam[0]}
    return found | ({} if cell.dispersion == "1" else {"λ₂": cell.lam[1]})


def holds(table, truth):
    """A missing interval is a miss."""
    return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def fitted(make, *method):
    """None for a fit that fails."""
    try:
        fit = make().fit(*method)
    except bbl.BetaLinkError:
        return None
    return fit if fit.converged else None


def p_of(fit, term):
    """NaN, as from a failed fit, counts as rejecting a useless term and as missing a real one."""
    return np.nan if fit is None else fit.test_terms().loc[f"beta[{term}]", "pvalue"]


def intervals(cell, truth, fit, new):
    limits, some = fit.conf_int(), cell.data[:8] if cell.sds else cell.data
    tables = {name: limits[limits.index.str.startswith(start)] for name, start in BLOCKS.items()}
    tables["μ"] = fit.predict(interval="delta", **POPULATION)
    tables["Impact"] = fit.impact("x1", average=True).tail(1)
    tables["Contrast"] = fit.contrasts("x1", at={"x1": [0.0, 1.0]})
    tables["New y"] = fit.predict(some, interval="prediction", **POPULATION)
    truth = truth | {"New y": new[: len(some)]}
    found = {name: holds(tables[name], value) for name, value in truth.items()}
    excludes, pvalues = (limits["lower"] > 0) | (limits["upper"] < 0), fit.pvalues.dropna()
    return found | {"Disagree": (excludes[pvalues.index] != (pvalues < 0.05)).any()}


def squared_error(fit, truth):
    return np.mean((fit.predict(**POPULATION)["estimate"] - truth["μ"]) ** 2)


def one_sample(cell, truth, draw, rng, with_mle):
    y, new = draw(rng), draw(rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit, found = fitted(partial(cell.model, y)), dict.fromkeys([*truth, "New y"], 0.0)
        found |= {} if fit is None else intervals(cell, truth, fit, new)
    found["Warns or fails"] = fit is None or bool(caught)
    found["Size"] = not p_of(fitted(partial(cell.model, y, more=" + u")), "u") >= 0.05
    if fit is not None and (logit := fitted(partial(cell.model, y, "logit"))) is not None:
        found |= {"error": squared_error(fit, truth), "of the logit": squared_error(logit, truth)}
    if with_mle:
        mle = fitted(partial(cell.model, y), "mle")
        means = None if mle is None else mle.predict(interval="delta", **POPULATION)
        found["MLE's μ"] = 0.0 if means is None else holds(means, truth["μ"])
    return found


def one_test(cell, truth, draw, rng, _):
    y, links = draw(rng), {"Default": None, "Logit": "logit"}
    fits = {name: fitted(partial(cell.model, y, link)) for name, link in links.items()}
    return {name: p_of(fit, cell.term) < 0.05 for name, fit in fits.items()}


def _run(task, make, seeds, stream):
    """The MLE is there for comparison, in every fourth sample."""
    cell = make()
    own = partial(task, cell, truths(cell), cell.sampler())
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        return [own(np.random.default_rng([seed, stream]), seed % 4 == 0) for seed in seeds]


def study(task, designs, options):
    """Each design's title, with the means of the task's figures over its samples."""
    for title, make in designs.items():
        if options.only in title:
            runs = np.array_split(np.arange(options.samples), toy.size(10, 1))
            calls = (delayed(_run)(task, make, seeds, options.seed) for seeds in runs)
            rows = [row for run in Parallel(options.jobs)(calls) for row in run]
            yield title, pd.DataFrame(rows).astype(float).mean()


def report(heading, keys, found):
    """A row at a time, since a study takes long."""
    lines = (
        [title, *(f"{each[k]:.3f}" if k in each else "" for k in keys)] for title, each in found
    )
    show([heading, *keys], lines)


def coverage(options):
    """Error is the RMSE of μ over the logit fit's. Disagree sets intervals against tests."""
    keys = ["Warns or fails", *ESTIMATES, *BLOCKS, "Size", "Error", "Disagree", "MLE's μ"]
    found = study(one_sample, cells.CELLS, options)
    ratios = ((t, {**m, "Error": np.sqrt(m["error"] / m["of the logit"])}) for t, m in found)
    report("Truth", keys, ratios)


def power(options):
    """Of a 5% test, where the logit is true."""
    report("Power", ["Default", "Logit"], study(one_test, cells.WEAK, options))


def one_mle(cell, truth, draw, rng, _):
    link = "logit" if cell.lam == (1, 1) else None
    if (fit := fitted(partial(cell.model, draw(rng), link), "mle")) is None:
        return {"μ": 0.0}
    advises = any("too narrow" in note for note in fit.summary().attrs["notes"])
    return {"μ": holds(fit.predict(interval="delta", **POPULATION), truth["μ"]), "Advises": advises}


def advice(options):
    """How often the MLE's summary advises the default in larger samples, and what it covers."""
    report("The MLE", ["μ", "Advises"], study(one_mle, cells.LARGER, options))


def cost(_):
    """By the least of several turns. The summary fits the MLE too, for ℓ."""
    titles = ["Logit, n = 30", "Asymmetric 1, n = 100", "Logit, 8 groups"]
    designs = {title: cells.CELLS[title] for title in titles} | {
        "Logit, n = 100,000, 10 columns": partial(
            cells.of_logit, toy.size(100_000, 100), columns=10
        ),
        "Logit, 1,000 groups": partial(cells.of_groups, toy.size(1000, 10)),
    }
    rows = []
    for title, make in designs.items():
        model = make().model(make().sampler()(np.random.default_rng(0)))
        calls = partial(model.fit, "mle"), model.fit, lambda model=model: model.fit().summary()
        times = 1000 * np.min(
            [[timeit.timeit(f, number=1) for f in calls] for _ in range(toy.size(5, 1))], 0
        )
        rows.append([title, *(f"{t:,.1f}" for t in times), f"{times[1] / times[0]:.1f}×"])
    show(["Default links", "MLE, ms", "Default, ms", "With its summary, ms", "Ratio"], rows)


def main():
    parts = {each.__name__: each for each in (coverage, power, advice, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", default="", help="the cells whose title holds this")
    parser.add_argument("--seed", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bbl.BetaLinkWarning)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
