"""REML beside the MLE in small samples: coverage, size, power, the summary's warning, and cost."""

import argparse
import timeit
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import scenarios
from joblib import Parallel, delayed
from markdown_table import show
from scipy import special, stats

import bayesbetalink as bbl

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
SD, CUTS = 0.5, (-2.5, 2.5)


class Cell(NamedTuple):
    """Fixed columns, the truth behind them, and how they are fitted."""

    X: np.ndarray
    Z: np.ndarray
    beta: np.ndarray
    sigma: np.ndarray
    #: The true links' names and the fitted ones', and the true values of γ and the λ.
    link: tuple
    links: tuple
    others: dict
    groups: np.ndarray | None = None
    is_ordered: bool = False

    def mu(self, eta):
        name, *lam = self.link
        return bbl.links.base.LINKS[name]().inverse(eta, *lam)

    def mean(self, eta):
        """E[y], over the population of any groups."""
        mu = self.mu(eta[:, None] + SD * NODES * (self.groups is not None))
        if self.is_ordered:
            zero, one = self.masses(mu)
            mu = (1 - zero - one) * mu + one
        return mu @ WEIGHTS / WEIGHTS.sum()

    @staticmethod
    def masses(mu):
        return special.expit(CUTS[0] - special.logit(mu)), special.expit(
            special.logit(mu) - CUTS[1]
        )

    def draw(self, rng):
        """In new groups, each time."""
        effects = 0 if self.groups is None else SD * rng.standard_normal(1000)[self.groups]
        mu, phi = self.mu(self.X @ self.beta + effects), self.sigma**-2 - 1
        y = rng.beta(mu * phi, (1 - mu) * phi).clip(1e-300, 1 - 1e-16)
        if not self.is_ordered:
            return y
        (zero, one), u = self.masses(mu), rng.random(len(y))
        return np.where(u < zero, 0.0, np.where(1 - u < one, 1.0, y))

    def model(self, y, X=None, links=None):
        X, links = self.X if X is None else X, links or self.links
        if self.groups is None:
            ends = {"boundary": "ordered"} if self.is_ordered else {}
            return bbl.BetaModel.from_arrays(y, X, self.Z, *links, **ends)
        data = pd.DataFrame(X).add_prefix("x").assign(y=y, g=self.groups)
        return bbl.BetaModel(f"y ~ {' + '.join(data.columns[1:-2])} + (1 | g)", data, *links)

    def with_useless(self):
        """The columns with one more, which differs only between any groups."""
        extra = np.random.default_rng(1).random(len(self.X))
        return np.column_stack([self.X, extra if self.groups is None else extra[self.groups]])


def of_paper(name, n=100):
    (link, p), (X, Z) = scenarios.SCENARIOS[name], scenarios.covariates(name, n)
    sigma = bbl.links.base.LINKS[link]().inverse(Z @ p[3:6], p[7])
    others = {"γ": p[3:6], "λ₁": p[6:7], "λ₂": p[7:8]}
    return Cell(X, Z, np.array(p[:3], float), sigma, (link, p[6]), (link, link), others)


def of_logit(n, link="logit", columns=2, slope=2.0, **options):
    """φ is 30."""
    X = np.column_stack([np.ones(n), np.random.default_rng(n).random((n, columns))])
    beta, sigma = np.r_[0.5 - slope / 2, slope, -1, np.zeros(columns - 2)], np.full(n, 31**-0.5)
    others = {"γ": [special.logit(sigma[0])]} | ({} if link == "logit" else {"λ₁": [1.0]})
    return Cell(X, X[:, :1], beta, sigma, ("logit",), (link, "logit"), others, **options)


def of_groups(levels, link="logit", slope=0.5):
    """Ten rows a group. x1 is a treatment of half the groups, whose sd is 0.5."""
    groups = np.arange(10 * levels) % levels
    cell = of_logit(len(groups), link, slope=slope, groups=groups)
    cell.X[:, 1] = groups % 2
    return cell


def of_factorial(slope=0.6):
    """Eight rows a cell, with means of 0.6 and more. In a third of the samples λ₁ runs away."""
    cell = of_logit(32, "aranda_ordaz")
    cell.X[:, 1:] = np.arange(32)[:, None] // [1, 2] % 2
    return cell._replace(beta=np.array([0.4, slope, 0.6]))


CELLS = {
    "Asymmetric 1, n = 100": partial(of_paper, "asymmetric 1"),
    "Asymmetric 2, n = 100": partial(of_paper, "asymmetric 2"),
    "Logit, n = 15": partial(of_logit, 15),
    "Logit, n = 30": partial(of_logit, 30),
    "Logit, 8 groups": partial(of_groups, 8),
    "Logit, ordered, n = 30": partial(of_logit, 30, is_ordered=True),
    "λ₁ free, logit true, n = 30": partial(of_logit, 30, "aranda_ordaz"),
    "λ₁ free, logit true, 2 × 2": of_factorial,
    "Symmetric 1, n = 100": partial(of_paper, "symmetric 1"),
}
LARGER = {
    "Logit, n = 50": partial(of_logit, 50),
    "Logit, n = 100": partial(of_logit, 100),
    "Logit, n = 100, 10 columns": partial(of_logit, 100, columns=10),
    "Logit, n = 200, 10 columns": partial(of_logit, 200, columns=10),
    "Logit, 20 groups": partial(of_groups, 20),
    "Logit, 60 groups": partial(of_groups, 60),
    "Asymmetric 1, n = 500": partial(of_paper, "asymmetric 1", 500),
    "Asymmetric 2, n = 500": partial(of_paper, "asymmetric 2", 500),
    "Symmetric 1, n = 500": partial(of_paper, "symmetric 1", 500),
}


def holds(table, truth):
    """A missing interval is a miss."""
    return np.mean((table["lower"].to_numpy() <= truth) & (truth <= table["upper"].to_numpy()))


def fitted(make, method):
    """None for a fit that fails."""
    try:
        fit = make().fit(method)
    except bbl.BetaLinkError:
        return None
    return fit if fit.converged else None


def intervals(cell, y, new, method, *, whole=True):
    if (fit := fitted(partial(cell.model, y), method)) is None:
        return {"Failed": 1.0} | dict.fromkeys(["μ", "Impact", "New y", *cell.others], 0.0)
    eta, whose = cell.X @ cell.beta, {"group_effects": "average"}
    slope = np.mean(cell.mean(eta + 1e-6) - cell.mean(eta - 1e-6)) / 2e-6 * cell.beta[1]
    means, impact = fit.predict(interval="delta", **whose), fit.impact("x1", average=True, **whose)
    found = {"Failed": 0.0, "μ": holds(means, cell.mean(eta)), "Impact": holds(impact, slope)}
    widths = {"μ": means, "Impact": impact}
    if method != "reml":
        found["Warned"] = float(any("reml" in note for note in fit.summary().attrs["notes"]))
    if whole:
        some = None if cell.groups is None else pd.DataFrame(cell.X[:8]).add_prefix("x")
        widths["New y"] = fit.predict(some, interval="prediction", **whose)
        found["New y"], limits = holds(widths["New y"], new[: len(widths["New y"])]), fit.conf_int()
        for name, start in {"γ": "gamma", "λ₁": "lambda_mu", "λ₂": "lambda_sigma"}.items():
            if name in cell.others:
                widths[name] = limits[limits.index.str.startswith(start)]
                found[name] = holds(widths[name], cell.others[name])
    return found | {f"{k} width": (t["upper"] - t["lower"]).mean() for k, t in widths.items()}


def p_of(cell, y, X, method, term, links=None):
    """NaN, as from a failed fit, counts as rejecting a useless term and as missing a real one."""
    fit = fitted(partial(cell.model, y, X, links), method)
    return np.nan if fit is None else fit.test(f"beta[{term}]")["pvalue"].iloc[0]


def one_sample(cell, rng, with_mle):
    y, new, found = cell.draw(rng), cell.draw(rng), {}
    for method in ["reml", "mle"][: 1 + with_mle]:
        own = intervals(cell, y, new, method)
        own["Size"] = float(not p_of(cell, y, cell.with_useless(), method, "x3") >= 0.05)
        found |= {(method, key): value for key, value in own.items()}
    return found


def _run(task, make, seeds):
    """The MLE is there for comparison, in every fourth sample."""
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        return [task(make(), np.random.default_rng([seed, 15]), seed % 4 == 0) for seed in seeds]


def study(task, make, options, samples=None):
    runs = np.array_split(np.arange(samples or options.samples), 20)
    found = Parallel(options.jobs)(delayed(_run)(task, make, seeds) for seeds in runs)
    return pd.DataFrame([row for run in found for row in run])


def coverage(options):
    """Of 95% intervals, and the size of a 5% test: REML's F, and the MLE's likelihood ratio."""
    shares, widths = [], []
    keys = ["μ", "Impact", "New y", "γ", "λ₁", "λ₂"]
    for title, make in CELLS.items():
        if options.only not in title:
            continue
        table = study(one_sample, make, options)

        def pair(key, how, form, table=table):
            if ("reml", key) not in table:
                return ""
            return "{} ({})".format(*(f"{how(table[m, key]):{form}}" for m in ("reml", "mle")))

        shares.append([title, *(pair(key, np.nanmean, ".3f") for key in [*keys, "Size", "Failed"])])
        shares[-1].append(f"{table['newton', 'Warned'].mean():.2f}")
        widths.append([title, *(pair(f"{key} width", np.nanmedian, ".3g") for key in keys)])
    show(["REML (MLE)", *keys, "Size", "Failed", "MLE warns"], shares)
    show(["Median width", *keys], widths)


def one_test(cell, rng, with_mle):
    y, logit = cell.draw(rng), ("logit", "logit")
    free = fitted(partial(cell.model, y), "reml")
    pvalues = {"REML, logit": p_of(cell, y, None, "reml", "x1", logit)}
    pvalues |= {"REML, λ free": np.nan, "t on β": np.nan}
    if with_mle:
        pvalues["MLE, logit"] = p_of(cell, y, None, "mle", "x1", logit)
    if free is not None:
        t, df = free.params["beta[x1]"] / free.bse["beta[x1]"], free.summary().loc["beta[x1]", "df"]
        pvalues["REML, λ free"] = free.test("beta[x1]")["pvalue"].item()
        pvalues["t on β"] = 2 * stats.t.sf(abs(t), df)
    return {key: float(p < 0.05) for key, p in pvalues.items()}


def weak_paper():
    cell = of_paper("asymmetric 2")
    return cell._replace(beta=cell.beta * [1, 0.0008, 1])


def power(options):
    """For the main effect of x1, where the logit is true."""
    free, rows = "aranda_ordaz", []
    cells = {
        "n = 15": partial(of_logit, 15, free, slope=1.0),
        "n = 30": partial(of_logit, 30, free, slope=0.7),
        "n = 60": partial(of_logit, 60, free, slope=0.7),
        "2 × 2": partial(of_factorial, 0.4),
        "Asymmetric 2, n = 100": weak_paper,
        "8 groups": partial(of_groups, 8, free, slope=1.1),
    }
    keys = ["REML, λ free", "REML, logit", "MLE, logit", "t on β"]
    for title, make in cells.items():
        if options.only in title:
            shares = study(one_test, make, options).mean()
            rows.append([title, *(f"{shares[key]:.3f}" for key in keys)])
    show(["Power", *keys], rows)


def one_mle(cell, rng, _):
    return intervals(cell, cell.draw(rng), None, "mle", whole=False)


def warning(options):
    """How often the MLE's summary advises REML in larger samples, beside what it covers there."""
    keys, rows = ["μ", "Impact", "Warned"], []
    for title, make in LARGER.items():
        shares = study(one_mle, make, options, options.samples // 4).mean()
        rows.append([title, *(f"{shares[key]:.3f}" for key in keys)])
    show(["The MLE", "μ", "Impact", "MLE warns"], rows)


def wide():
    cell = of_logit(10_000, columns=49)
    return cell._replace(Z=cell.X)


def cost(_):
    """Of `fit` alone, by the least of several turns."""
    cells = {key: CELLS[key] for key in list(CELLS)[:6]} | {
        "Logit, n = 100,000, 10 columns": partial(of_logit, 100_000, columns=10),
        "Asymmetric 1, n = 100,000": partial(of_paper, "asymmetric 1", 100_000),
        "Logit, n = 10,000, 50 columns in each part": wide,
        "Logit, 1,000 groups": partial(of_groups, 1000),
    }
    rows = []
    for title, make in cells.items():
        model = make().model(make().draw(np.random.default_rng(0)))
        turns = [
            [timeit.timeit(partial(model.fit, method), number=1) for method in ("mle", "reml")]
            for _ in range(7)
        ]
        mle, reml = 1000 * np.min(turns, axis=0)
        rows.append([title, f"{mle:,.1f}", f"{reml:,.1f}", f"{reml / mle:.1f}×"])
    show(["Cost", "MLE, ms", "REML, ms", "Ratio"], rows)


def main():
    parts = {each.__name__: each for each in (coverage, power, warning, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--only", default="", help="the cells whose title holds this")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bbl.BetaLinkWarning)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
