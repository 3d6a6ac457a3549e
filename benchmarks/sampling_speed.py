"""NUTS: effective draws a second and time to a result, beside a plain PyMC model and Bambi.

The rate is the least bulk ESS of β, γ and λ over the seconds of tuning and sampling, without
compiling. All use 4 chains of 1,000 tuning steps and 1,000 draws, and their own defaults otherwise.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scenarios
from markdown_table import show

import bayesbetalink as bbl

LEAST_ESS = 400
QUIET = {"random_seed": 1, "progressbar": False}


def least_ess(idata, names=None):
    ess = az.ess(idata, var_names=names)
    return min(float(values.min()) for values in ess.data_vars.values())


def ours(model):
    """The whole call is timed, once the graph is compiled."""
    model.sample(10, 10, 1, **QUIET)
    start = time.perf_counter()
    post = model.sample(**QUIET)
    return post.summary()["ess_bulk"].min(), time.perf_counter() - start


def plain(model, data):
    """The same posterior, with β and γ themselves as the free variables."""
    arrays, link, anchors = model.pymc_data(data), bbl.links.ArandaOrdaz(), model.anchors
    with pm.Model():
        outputs = []
        for name, matrix, anchor, top, sd in (
            ("beta", arrays["X"], anchors.mean, 30, 1.5),
            ("gamma", arrays["Z"], anchors.dispersion, 20, 1.0),
        ):
            u, m = pm.LogNormal(f"u_{name}", 0, 1.25), anchor.value
            lam = pm.Deterministic(f"lambda_{name}", top * u / (top - 1 + u))
            level, slope = link.link(m, lam), lam * m / (1 - (1 - m) ** lam)
            start = anchor.whitening @ anchor.constant * float(link.link(m, 1))
            values = pm.Flat(name, shape=len(start), initval=start)
            b = (pt.dot(np.linalg.inv(anchor.whitening), values) - anchor.constant * level) / slope
            prior = pm.logp(pm.Normal.dist(0, [2.5] + [sd] * (len(start) - 1)), b).sum()
            pm.Potential(f"{name}_prior", prior - len(start) * pt.log(slope))
            outputs.append(link.log_odds(pt.dot(matrix, values), lam))
        y = model._problem.source.design.y
        bbl.BetaMuSigma("y", logit_mu=outputs[0], sigma=pt.sigmoid(outputs[1]), observed=y)
        # PyMC's jitter of ±1 on a coefficient of IQ² leaves the range of floating point.
        try:
            idata = pm.sample(chains=4, **QUIET)
        except (RuntimeError, pm.exceptions.SamplingError):
            print("The plain model needed its jitter turned off.")
            idata = pm.sample(chains=4, nuts_sampler="pymc", init="adapt_diag", **QUIET)
    attrs = {**idata.sample_stats.attrs, **idata.posterior.attrs}
    return least_ess(idata, ["beta", "gamma", "lambda_beta", "lambda_gamma"]), attrs[
        "sampling_time"
    ]


def bambi(formula, data):
    import bambi as bmb

    response, rest = formula.split(" ~ ")
    mean, dispersion = rest.split(" | ")
    data = data.assign(response=data.eval(response[2:-1]) if "(" in response else data[response])
    formulas = bmb.Formula(f"response ~ {mean}", f"kappa ~ {dispersion}")
    idata = bmb.Model(formulas, data, family="beta").fit(chains=4, **QUIET)
    return least_ess(idata), idata.posterior.attrs["sampling_time"]


def rates(title, results):
    """Ratios of effective draws a second, only where both samplers converged."""
    rows = []
    for name, pair in results.items():
        (ess, seconds), (their_ess, their_seconds) = pair
        ratio = f"{ess / seconds / (their_ess / their_seconds):.1f}×"
        verdict = ratio if min(ess, their_ess) >= LEAST_ESS else "not converged"
        rows.append([name, *(f"{e:.0f} in {s:.1f} s" for e, s in pair), verdict])
    show(["Data", "Ours", title, "Ratio"], rows)


def call_to_result(package):
    """In this process: the seconds for the gasoline model, and then for the food model."""
    import bambi as _  # noqa: F401, imports are not what is timed

    for name in ("gasoline", "food"):
        formula, data, start = scenarios.FORMULAS[name], bbl.load_data(name), time.perf_counter()
        if package == "bambi":
            bambi(formula, data)
        else:
            bbl.BetaModel(formula, data, package, package).sample(**QUIET)
        print(f"{time.perf_counter() - start:.1f}")


def waiting():
    rows = []
    for title, package in {
        "Ours, logit": "logit",
        "Bambi, logit": "bambi",
        "Ours, both λ free": "aranda_ordaz",
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            command = [sys.executable, __file__, "--child", package]
            cold, warm = (
                subprocess.run(
                    command, env=environment, capture_output=True, text=True, check=True
                ).stdout.split()
                for _ in range(2)
            )
        rows.append([title, cold[0], warm[0], cold[1], warm[1]])
    show(
        [
            "Seconds from call to result",
            "First model, cold",
            "First, warm",
            "Second, cold",
            "Second, warm",
        ],
        rows,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper_data", nargs="?", help="the path of atheists-data.txt")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    if options.child:
        call_to_result(options.child)
        return
    if not options.paper_data:
        parser.error("give the path of the paper's data")
    sets = scenarios.real_data(options.paper_data)
    logit = {name: bbl.BetaModel(*pair, "logit", "log_precision") for name, pair in sets.items()}
    rates("Bambi", {name: (ours(model), bambi(*sets[name])) for name, model in logit.items()})
    free = {name: bbl.BetaModel(*pair) for name, pair in sets.items()}
    rates(
        "Plain β",
        {name: (ours(model), plain(model, sets[name][1])) for name, model in free.items()},
    )
    waiting()


if __name__ == "__main__":
    main()
