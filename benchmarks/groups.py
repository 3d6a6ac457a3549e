"""Group terms: speed beside glmmTMB and Bambi, memory, NUTS's health, and Laplace's accuracy."""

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
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.results.comparison import by_likelihood

FORMULAS = {
    "An intercept": "y ~ x + (1 | g)",
    "A correlated slope": "y ~ x + (1 + x | g)",
    "Crossed with 50 levels": "y ~ x + (1 | g) + (1 | h)",
}
QUIET = {"progressbar": False}


def simulated(formula, rows, levels, sd=0.5, phi=30, centre=-0.5, seed=0):
    rng = np.random.default_rng(seed)
    x, g, h = rng.standard_normal(rows), np.arange(rows) % levels, rng.integers(50, size=rows)
    a, b, c = rng.standard_normal((3, max(levels, 50)))
    eta = centre + 0.5 * x + sd * a[g]
    eta += (0.1 * a + 0.25 * b)[g] * x * ("x |" in formula) + 0.3 * c[h] * ("| h" in formula)
    y = rng.beta(phi * special.expit(eta), phi * special.expit(-eta)).clip(1e-300, 1 - 1e-16)
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": h, "effect": sd * a[g]})


def model_of(formula, data, link="logit"):
    return bbl.BetaModel(formula, data, link, "log_precision")


def timed_fit(formula, data, link="logit"):
    start = time.perf_counter()
    fit = model_of(formula, data, link).fit("mle")
    assert fit.converged
    assert np.isfinite(fit.bse[:2]).all()
    return time.perf_counter() - start, fit.llf


def speed(options):
    """From a frame and a formula to standard errors."""
    rows, script = [], Path(__file__).with_name("glmmtmb_groups.R")
    for title, formula in toy.cases(FORMULAS.items()):
        data = simulated(formula, *toy.size((10_000, 500), (200, 10)))
        timed_fit(formula, data, "aranda_ordaz")
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := Path(folder, "data.csv"), index=False, float_format="%.17g")
            runs = [
                [
                    *np.median([timed_fit(formula, data) for _ in range(toy.size(3, 1))], axis=0),
                    timed_fit(formula, data, "aranda_ordaz")[0],
                    *toy.from_r(options.rscript, script, path, formula),
                ]
                for _ in range(toy.size(3, 1))
            ]
        ours, llf, free, theirs, their_llf = np.median(runs, axis=0)
        gap = f"{abs(llf - their_llf):.0e}"
        rows.append(
            [title, f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}×", gap, f"{free:.2f}"]
        )
    show(
        [
            "10,000 rows, 500 groups",
            "Ours, s",
            "glmmTMB, s",
            "Against it",
            "Gap in ℓ",
            "Ours with λ free, s",
        ],
        rows,
    )


def one_large_fit(formula):
    data = simulated(formula, *toy.size((1_000_000, 50_000), (200, 10)))
    start = time.perf_counter()
    fit = model_of(formula, data).fit("mle")
    fitted = time.perf_counter()
    fit.summary(), fit.group_effects("g"), fit.impact(), fit.residuals()
    peak = toy.peak()
    print(f"{fitted - start:.0f} {time.perf_counter() - fitted:.0f} {peak:.0f}")


def memory(_):
    def run(formula):
        return subprocess.check_output(
            [sys.executable, __file__, "--large", formula], text=True
        ).split()

    header = [
        "1,000,000 rows, 50,000 groups",
        "Fit, s",
        "Summary, effects, impacts and residuals, s",
    ]
    show(
        [*header, "Peak of the process, MiB"],
        [[title, *run(f)] for title, f in toy.cases(FORMULAS.items())],
    )


def sampling(_):
    """The whole call, in a process that has sampled before; by the parameters' least bulk ESS."""

    def ours(formula, data, **options):
        return (
            model_of(formula, data)
            .sample(random_seed=1, **QUIET, **options)
            .summary()["ess_bulk"]
            .min()
        )

    def bambi(formula, data, **options):
        import arviz as az
        import bambi as bmb

        model = bmb.Model(formula, data, family="beta", categorical=["g", "h"])
        idata = model.fit(inference_method="nutpie", chains=4, random_seed=1, **QUIET, **options)
        names = [name for name in idata.posterior.data_vars if "|" not in name or "sigma" in name]
        return min(float(each.min()) for each in az.ess(idata, var_names=names).data_vars.values())

    rows = []
    for title, formula in toy.cases(FORMULAS.items()):
        data, found = simulated(formula, *toy.size((10_000, 500), (200, 10))), []
        for sampler in (ours, toy.size(bambi, ours)):
            sampler(formula, data, draws=10, tune=10)
            start = time.perf_counter()
            found.append((sampler(formula, data, **toy.DRAWS), time.perf_counter() - start))
        ratio = np.divide(*found[0]) / np.divide(*found[1])
        rows.append(
            [title, *(f"{ess:.0f} in {seconds:.0f} s" for ess, seconds in found), f"{ratio:.1f}×"]
        )
    show(
        ["10,000 rows, 500 groups", "Ours", "Bambi", "Effective draws a second, against Bambi"],
        rows,
    )


def health(_):
    """The data that the fits are tested on, and groups of 2 and of 200 rows, on three seeds."""
    reference = json.loads((Path(__file__).parents[1] / "tests/reference/groups.json").read_text())
    y = [0.12, 0.31, 0.22, 0.18, 0.45, 0.33, 0.41, 0.52, 0.61, 0.48, 0.77, 0.69]
    twelve = {"y": y, "x": range(1, 13), "g": list("abc") * 4, "h": list("uuuuuuvvvvvv")}
    formula = FORMULAS["An intercept"]
    cases = {
        "Gasoline": ("yield ~ temp + (1 | batch)", bbl.load_data("gasoline"), {}),
        "12 rows in 3 groups": (formula, twelve, {}),
        "12 rows in 2 groups, sd 0": ("y ~ x + (1 | h)", twelve, {}),
        "200 groups of 2": (formula, simulated(formula, 400, 200), {}),
        "8 groups of 200": (formula, simulated(formula, 1600, 8), {}),
    }
    named = {
        "a correlated slope": "sleepstudy",
        "nested": "Pastes",
        "crossed": "Crossed",
        "ordered": "Ordered",
    }
    for name, title in named.items():
        case = reference["cases"][name]
        own = {key: value for key, value in case["options"].items() if "link" not in key}
        cases[title] = case["formula"], reference["data"][case["data"]], own
    rows = []
    for title, (formula, data, own) in toy.cases(cases.items()):
        rows.append([title])
        for link in ("logit", "aranda_ordaz"):
            model = bbl.BetaModel(formula, data, link, **own)
            posts = [
                model.sample(random_seed=s, **QUIET, **toy.DRAWS) for s in toy.cases((1, 2, 3))
            ]
            table = pd.concat([pd.DataFrame(each.summary()) for each in posts])
            divergent = max(int(each.idata.sample_stats["diverging"].sum()) for each in posts)
            rows[-1] += [f"{table['r_hat'].max():.3f}", f"{table['ess_bulk'].min():.0f}", divergent]
    show(["Data", "Logit: R̂", "ESS", "Divergent", "Default links: R̂", "ESS", "Divergent"], rows)


def exact_llf(params, data, levels, link):
    """Of y ~ x + (1 | g), by the trapezoidal rule."""
    (intercept, slope, log_phi, sd), z = params, np.linspace(-7, 7, 281)[:, None]
    eta = intercept + slope * data.x.to_numpy() + sd * z
    mu = -np.expm1(-np.log1p(link * np.exp(eta)) / link)
    mu, phi = mu.clip(1e-300, 1 - 1e-16), np.exp(log_phi)
    rows = stats.beta.logpdf(data.y.to_numpy(), mu * phi, (1 - mu) * phi)
    by_level = rows.reshape(len(z), -1, levels).sum(axis=1) + stats.norm.logpdf(z) + np.log(0.05)
    return special.logsumexp(by_level, axis=0).sum()


def laplace_errors(size, sd, phi, centre, lam, seed):
    """Against the exact maximum: of the MLE's ℓ and sd, and of those behind the default fit."""
    formula, levels = FORMULAS["An intercept"], toy.size(100, 5)
    data = simulated(formula, size * levels, levels, sd, phi, centre, seed)
    with warnings.catch_warnings(action="ignore"):
        model = model_of(formula, data, bbl.links.ArandaOrdaz(lam))
        fit, corrected = model.fit("mle"), by_likelihood(model.fit())
        params, root = fit.params.to_numpy(), np.linalg.cholesky(fit.cov_params())
        best = optimize.minimize(
            lambda u: -exact_llf(params + root @ u, data, levels, lam), np.zeros(4)
        )
    exact = (params + root @ best.x)[3]
    return [(each.llf + best.fun, each.params.iloc[3] / exact - 1) for each in (fit, corrected)]


def accuracy(_):
    """Laplace against quadrature: 100 groups, and the mean over five data sets."""
    rows = []
    settings = [
        (20, 0.5, 30, -0.5, 1),
        (5, 0.5, 30, -0.5, 1),
        (2, 0.5, 30, -0.5, 1),
        (5, 1, 5, -0.5, 1),
        (2, 1, 5, -0.5, 1),
        (2, 1, 5, -3, 1),
        (2, 1, 5, -0.5, 10),
    ]
    for setting in toy.cases(settings):
        found = Parallel(-1)(delayed(laplace_errors)(*setting, s) for s in toy.cases(range(5)))
        size, sd, phi, centre, lam = setting
        errors = [(f"{gap:+.3f}", f"{bias:+.2%}") for gap, bias in np.mean(found, axis=0)]
        rows.append([size, sd, phi, f"{special.expit(centre):.2f}", lam, *errors[0], *errors[1]])
    errors = ["Laplace's error in ℓ", "In the sd", "Corrected: in ℓ", "In the sd"]
    show(["Rows a group", "sd", "φ", "Typical μ", "λ of the fit", *errors], rows)


def one_sample(levels, seed):
    formula = FORMULAS["An intercept"]
    data, null = (simulated(formula, 10 * levels, levels, sd, seed=seed) for sd in (0.5, 0.0))
    with warnings.catch_warnings(action="ignore"):
        fit, none = model_of(formula, data).fit("mle"), model_of(formula, null).fit("mle")
        pvalue = none.test(["sd[Intercept|g]"]).loc["lr", "pvalue"]
    rng, effects = np.random.default_rng([seed, 1]), data.effect[:levels].to_numpy()
    others = special.expit(-0.5 + 0.5 * rng.standard_normal(100_000))

    def holds(table, truth):
        return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))

    limits, new = fit.conf_int(), {"x": [0.0]}
    return {
        "The slope": holds(limits[1:2], 0.5),
        "The sd": holds(limits[3:], 0.5),
        "The population's mean": holds(fit.predict(new, interval="delta"), others.mean()),
        "A group's effect": holds(fit.group_effects(), effects),
        "A new y in a new group": holds(
            fit.predict(new, interval="prediction"), rng.beta(30 * others, 30 - 30 * others)
        ),
        "Tests that reject a true sd of 0, at 5%": pvalue < 0.05,
    }


def coverage(options):
    """Of 95% intervals, with ten rows a group."""
    table = pd.DataFrame(
        {
            f"{levels} groups": pd.DataFrame(
                Parallel(-1)(delayed(one_sample)(levels, seed) for seed in range(options.samples))
            ).mean()
            for levels in toy.cases((8, 30, 100))
        }
    )
    show(["", *table], [[label, *(f"{v:.3f}" for v in row)] for label, row in table.iterrows()])


def main():
    parts = {f.__name__: f for f in (speed, memory, sampling, health, accuracy, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--rscript", default="Rscript", help="an R with glmmTMB installed")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--large", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bbl.SamplingWarning)
    if options.large:
        one_large_fit(options.large)
        return
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
