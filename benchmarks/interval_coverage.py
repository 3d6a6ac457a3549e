"""The coverage of the MLE's and the posterior's 95% intervals, in the paper's scenarios."""

import argparse
import warnings

import numpy as np
import pandas as pd
import scenarios
import toy
from joblib import Parallel, delayed
from markdown_table import show
from scipy import stats

import bayesbetalink as bbl

ROWS = 20  # of the design, at which μ, σ and the rest are predicted
BLOCKS = {"β": slice(0, 3), "γ": slice(3, 6), "λ₁": slice(6, 7), "λ₂": slice(7, 8)}


def truths(name, X, Z, rng):
    """What the intervals aim at, computed from the link's inverse and SciPy's beta."""
    family, params = scenarios.SCENARIOS[name]
    link = {"aranda_ordaz": bbl.links.ArandaOrdaz}.get(family, bbl.links.ArandaOrdazSymmetric)()
    eta = X @ params[:3]
    mu, sigma = link.inverse(eta, params[6])[:ROWS], link.inverse(Z @ params[3:6], params[7])[:ROWS]
    phi = 1 / sigma**2 - 1
    y = stats.beta(mu * phi, (1 - mu) * phi)
    slopes = (link.inverse(eta + 1e-6, params[6]) - link.inverse(eta - 1e-6, params[6])) / 2e-6
    predictions = {
        "μ": ({"kind": "mean"}, mu),
        "σ and φ": ({"kind": "dispersion"}, sigma),
        "Variance": ({"kind": "variance"}, y.var()),
        "90% quantile": ({"kind": "quantile", "q": 0.9}, y.ppf(0.9)),
    }
    return predictions, y.rvs(random_state=rng), slopes.mean() * params[1]


def covered(frame, truth):
    """A missing interval does not cover."""
    return ((frame["lower"] <= truth) & (truth <= frame["upper"])).to_numpy()


def one_sample(name, n, seed, refits, slow):
    params = scenarios.SCENARIOS[name][1]
    X, Z = scenarios.covariates(name, n)
    predictions, new_y, impact = truths(name, X, Z, np.random.default_rng([seed, 1]))
    model = scenarios.model(name, n, scenarios.model(name, n).simulate(params, random_seed=seed))
    new, quiet = (X[:ROWS], Z[:ROWS]), {"random_seed": [seed, 2], "progressbar": False, "n_jobs": 1}
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        fit = model.fit("mle")
        results = {"delta": fit}
        intervals = {
            "Wald": fit.conf_int(),
            "Wald, observed": model.fit(cov_type="observed").conf_int(),
            "Wald, sandwich": model.fit(cov_type="sandwich").conf_int(),
        }
        if "profile" in slow:
            intervals["profile"] = fit.conf_int(method="profile")
        if "bootstrap" in slow:
            results["bootstrap"] = fit.bootstrap(refits, **quiet)
            intervals["bootstrap"] = results["bootstrap"].conf_int()
        if "posterior" in slow:
            results["posterior"] = model.sample(500, 250, chains=1, **quiet)
            intervals["posterior"] = results["posterior"].summary()
        hits = {
            (what, how): covered(frame, params)[at]
            for what, at in BLOCKS.items()
            for how, frame in intervals.items()
        }
        for what, (options, truth) in predictions.items():
            if options["kind"] in ("mean", "dispersion"):
                hits[what, "paper"] = covered(fit.predict(new, interval="paper", **options), truth)
            for how, result in results.items():
                hits[what, how] = covered(result.predict(new, interval="delta", **options), truth)
        for how, result in results.items():
            hits["Average impact", how] = covered(result.impact("x1", average=True), impact)
        for how, result in results.items():
            hits["A new y", how] = covered(result.predict(new, interval="prediction"), new_y)
    return pd.Series({key: values.mean() for key, values in hits.items()})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument(
        "--slow", type=int, default=100, help="samples for profile, bootstrap, NUTS"
    )
    parser.add_argument("--kinds", nargs="*", default=["profile", "bootstrap", "posterior"])
    parser.add_argument("--refits", type=int, default=99)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    columns = {}
    for name in toy.size(scenarios.VALID, ["asymmetric 2"]):
        for n in toy.size(scenarios.SIZES, [500]):
            calls = (
                delayed(one_sample)(
                    name, n, seed, options.refits, options.kinds * (seed < options.slow)
                )
                for seed in range(options.samples)
            )
            columns[f"{name}, n = {n}"] = pd.concat(
                Parallel(options.jobs, verbose=1)(calls), axis=1
            ).mean(axis=1)
    table = pd.DataFrame(columns).map("{:.2f}".format)
    show(["Of", "Interval", *table], [[*key, *row] for key, row in table.iterrows()])


if __name__ == "__main__":
    main()
