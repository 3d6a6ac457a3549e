"""Smooths, series and groups outside the mean: speed, scaling, coverage and NUTS's health."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import toy
from joblib import Parallel, delayed
from markdown_table import show
from scipy import special

import bayesbetalink as bbl

PEERS = Path(__file__).with_name("random_terms_peers.R")
#: Our formula and method, and the peer with its formulas.
WORK = {
    "Two crossed factors of 1,000 levels": (
        "y ~ x + (1 | a) + (1 | b)",
        "mle",
        ["glmmTMB", "y ~ x + (1 | a) + (1 | b)", "~ 1"],
    ),
    "500 groups in the mean and the dispersion": (
        "y ~ x + (1 | g) | (1 | g)",
        "mle",
        ["glmmTMB", "y ~ x + (1 | g)", "~ (1 | g)"],
    ),
    "AR(1) in 500 series of 20": (
        "y ~ x + ar1(time | g)",
        "mle",
        ["glmmTMB", "y ~ x + ar1(time + 0 | g)", "~ 1"],
    ),
    "Three smooths": ("y ~ s(x) + s(z) + s(w)", "reml", ["gam", "y ~ s(x) + s(z) + s(w)"]),
}
#: The formula of each design, the λ of its true link, and the link of the fit.
SMOOTHS = {
    "Logit, fitted by the logit": ("y ~ s(x) + s(z) + s(w)", 1, "logit"),
    "Logit, with default options": ("y ~ s(x) + s(z) + s(w)", 1, "aranda_ordaz"),
    "Bent link, with default options": ("y ~ s(x) + s(z) + s(w)", 8, "aranda_ordaz"),
}


def response(rng, mu, phi):
    return rng.beta(phi * mu, phi * (1 - mu)).clip(1e-300, 1 - 1e-16)


def simulated(formula, rows, size=20, levels=1000, seed=0):
    """With whichever random terms the formula has, and groups of this size."""
    rng, groups = np.random.default_rng(seed), rows // size
    data = pd.DataFrame(rng.random((rows, 3)), columns=[*"xzw"])
    data["g"], data["time"] = np.divmod(np.arange(rows), size)
    data["a"], data["b"] = rng.integers(levels, size=(2, rows))
    mean, _, others = formula.partition(") | ")
    eta, series = data.x - 1, rng.standard_normal((size, groups))
    for t in range(1, size):
        series[t] = 0.7 * series[t - 1] + np.sqrt(0.51) * series[t]
    if "ar1" in mean:
        eta += 0.5 * series.T.ravel()
    if "s(x)" in mean:
        eta += np.sin(2 * np.pi * data.x) + 4 * (data.z - 0.5) ** 2 + 0.3 * np.cos(8 * data.w)
    for name in (name for name in "gab" if f"(1 | {name}" in mean):
        eta += 0.5 * rng.standard_normal(max(levels, groups))[data[name]]
    log_phi = np.log(30) + 0.7 * rng.standard_normal(groups)[data.g] * bool(others)
    odds = data.x - 1.5 + rng.standard_normal(groups)[data.g]
    y = response(rng, special.expit(eta), np.exp(log_phi))
    return data.assign(y=y, zeros=y * (rng.random(rows) > special.expit(odds)))


def timed_fit(formula, data, method, link="logit"):
    """From a frame and a formula to standard errors."""
    start = time.perf_counter()
    fit = bbl.BetaModel(formula, data, link, "log_precision").fit(method)
    assert fit.converged
    assert np.isfinite(fit.bse[:2]).all()
    return time.perf_counter() - start, fit.llf if method == "mle" else np.nan


def from_r(options, data, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False, float_format="%.17g")
        return toy.from_r(options.rscript, PEERS, path, *arguments)


def speed(options):
    def rows():
        for title, (formula, method, peer) in toy.cases(WORK.items()):
            data = simulated(formula, toy.size(10_000, 200), levels=toy.size(1000, 10))
            timed_fit(formula, data[:200], method)
            runs = [
                [*timed_fit(formula, data, method), *from_r(options, data, *peer)]
                for _ in range(toy.size(3, 1))
            ]
            ours, llf, theirs, their_llf = np.median(runs, axis=0)
            gap = "" if np.isnan(llf) else f"{abs(llf - their_llf):.0e}"
            default = timed_fit(formula, data, "reml", "aranda_ordaz")[0]
            times = f"{ours:.2f}", f"{theirs:.1f} ({peer[0]})", f"{theirs / ours:.1f}×"
            yield [title, *times, gap, f"{default:.2f}"]

    header = ["Ours, s", "The peer, s", "Against it", "Gap in ℓ", "The default fit with λ free, s"]
    show(["10,000 rows", *header], rows())


def one_large_fit(title, rows, levels):
    formula, method, _ = WORK[title]
    timed_fit(formula, simulated(formula, 200, levels=10), method)
    data = simulated(formula, int(rows), levels=int(levels))
    before = toy.peak()
    seconds = timed_fit(formula, data, method)[0]
    print(seconds, toy.peak() - before)


def scaling(_):
    """Each in a process of its own. Memory is what the fit adds to that process's peak."""

    def run(title, rows, levels=1000):
        sizes = map(str, toy.size((rows, levels), (200, 10)))
        command = [sys.executable, __file__, "--large", title, *sizes]
        seconds, memory = map(float, subprocess.check_output(command).split())
        return f"{seconds:.1f} s, {memory:.0f} MiB"

    sizes, crossed = toy.cases((10_000, 100_000, 1_000_000)), next(iter(WORK))
    titles = toy.cases(WORK)
    show(["", *(f"{n:,} rows" for n in sizes)], ([t, *(run(t, n) for n in sizes)] for t in titles))
    for levels in toy.size([2000], []):
        print(f"Two crossed factors of {levels:,} levels: {run(crossed, 10 * levels, levels)}\n")


def curved(lam, seed, rows=300):
    """Two curves that add under Aranda-Ordaz's link, and a column w that does nothing."""
    rng = np.random.default_rng([lam, seed])
    data = pd.DataFrame(rng.random((rows, 3)), columns=[*"xzw"])
    eta = np.sin(2 * np.pi * data.x) + 6 * (data.z - 0.5) ** 2 - 1
    eta = eta if lam == 1 else 3 * eta + 3
    data["mu"] = -np.expm1(-np.log1p(lam * np.exp(eta)) / lam)
    return data.assign(y=response(rng, data.mu, 30), sample=seed)


def holds(table, truth):
    return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def one_curved(formula, lam, link, seed):
    data = curved(lam, seed)
    fit = bbl.BetaModel(formula, data, link).fit()
    band, tests = fit.predict(interval="delta"), fit.smooths()
    rmse = np.sqrt(np.mean((band["estimate"] - data.mu) ** 2))
    is_small = "too small" in str(tests)
    return holds(band, data.mu), tests["pvalue"]["s(w)"] < 0.05, is_small, not fit.converged, rmse


def smooths(options):
    def rows():
        for title, (formula, lam, link) in toy.cases(SMOOTHS.items()):
            seeds = range(options.samples)
            found = Parallel(-1)(delayed(one_curved)(formula, lam, link, s) for s in seeds)
            *shares, rmse = np.transpose(found)
            data = pd.concat([curved(lam, seed) for seed in seeds[:200]])
            theirs = np.mean(from_r(options, data, "rmse", formula))
            yield [
                title,
                *(f"{each.mean():.3f}" for each in shares),
                f"{rmse[:200].mean() / theirs:.3f}",
            ]

    header = ["The band covers", "s(w) rejected", "Basis called small", "Failed"]
    show(["n = 300", *header, "RMSE over mgcv's, on 200"], rows())


#: The formula, the options and the true parameters.
DESIGNS = {
    "Groups in the dispersion": ("y ~ x + (1 | g) | (1 | g)", {}, [-1, 1, np.log(30), 0.5, 0.7]),
    "AR(1)": ("y ~ x + ar1(time | g)", {}, [-1, 1, np.log(30), 0.5, 0.7]),
    "Groups in the zeros": (
        "zeros ~ x + (1 | g)",
        {"boundary": "inflated", "zero": "x + (1 | g)"},
        [-1, 1, np.log(30), -1.5, 1, 0.5, 1],
    ),
}


def one_sample(formula, own, truth, seed):
    data = simulated(formula, 200, 10, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        limits = bbl.BetaModel(formula, data, "logit", "log_precision", **own).fit().conf_int()
    return (limits["lower"] <= truth) & (truth <= limits["upper"])


def coverage(options):
    """Of the default fit's 95% intervals under the logit. A missing one counts as a miss."""

    def rows():
        for title, design in toy.cases(DESIGNS.items()):
            found = Parallel(-1)(delayed(one_sample)(*design, s) for s in range(options.samples))
            shares = pd.DataFrame(found).mean().items()
            yield [title, ", ".join(f"`{k}` {v:.3f}".replace("|", r"\|") for k, v in shares)]

    show(["20 groups of 10", "Coverage"], rows())


def health(_):
    """With default options, on five seeds. A simulated design has other data for each."""
    reference = Path(__file__).parents[1] / "tests/reference/groups.json"
    sleep = json.loads(reference.read_text())["data"]["sleepstudy"]
    cases = {
        f"Smooths, λ = {lam}": lambda s, lam=lam: ("y ~ s(x) + s(z) + s(w)", curved(lam, s), {})
        for lam in (1, 8)
    }
    for title, (formula, own, _) in DESIGNS.items():
        cases[title] = lambda s, f=formula, own=own: (f, simulated(f, 300, 10, seed=s), own)
    for terms in ("ar1(Days | Subject)", "(1 | Subject) | (1 | Subject)"):
        case = f"Reaction ~ Days + {terms}", sleep, {"support": (0, 500)}
        cases[f"sleepstudy, `{terms}`".replace("|", r"\|")] = lambda _, case=case: case

    def rows():
        for title, case in toy.cases(cases.items()):
            posts = [
                bbl.BetaModel(formula, data, **own).sample(
                    random_seed=s, progressbar=False, **toy.DRAWS
                )
                for s in toy.cases(range(5))
                for formula, data, own in [case(s)]
            ]
            table = pd.concat([pd.DataFrame(each.summary()) for each in posts])
            divergent = max(int(each.idata.sample_stats["diverging"].sum()) for each in posts)
            yield [
                title,
                f"{table['r_hat'].max():.3f}",
                f"{table['ess_bulk'].min():.0f}",
                divergent,
            ]

    show(["The worst of five", "R̂", "ESS", "Divergent, of 4,000"], rows())


def main():
    parts = {f.__name__: f for f in (speed, scaling, smooths, coverage, health)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--rscript", default="Rscript", help="an R with glmmTMB and mgcv")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--large", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bbl.SamplingWarning)
    if options.large:
        one_large_fit(*options.large)
        return
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
