"""What the standardised coordinates gain: NUTS beside the same posterior written in β and γ.

The rate is the least bulk ESS of β, γ and λ over the seconds of tuning and sampling.
"""

import argparse
import logging
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scenarios
import toy
from sampling_speed import QUIET, least_ess, loop_rates, ours_in_the_loop

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED

UNCOMPILED = {"draws": 10, "tune": 0, "chains": 1, "nuts_sampler": "pymc", "init": "adapt_diag"}
UNCOMPILED |= {"compile_kwargs": {"mode": INTERPRETED}, "nuts": {"max_treedepth": 1}}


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
        y = model._problem.source.design.response.y
        bbl.BetaMuSigma("y", logit_mu=outputs[0], sigma=pt.sigmoid(outputs[1]), observed=y)
        # PyMC's jitter of ±1 on a coefficient of IQ² leaves the range of floating point.
        try:
            idata = pm.sample(**toy.size({"chains": 4}, UNCOMPILED), **QUIET)
        except (RuntimeError, pm.exceptions.SamplingError):
            print("The plain model needed its jitter turned off.")
            idata = pm.sample(chains=4, nuts_sampler="pymc", init="adapt_diag", **QUIET)
    attrs = {**idata.sample_stats.attrs, **idata.posterior.attrs}
    return least_ess(idata, ["beta", "gamma", "lambda_beta", "lambda_gamma"]), attrs[
        "sampling_time"
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper_data", help="the path of atheists-data.txt")
    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    results = {}
    sets = scenarios.real_data(parser.parse_args().paper_data)
    for name, (formula, data) in toy.size(sets, {"stress": sets["stress"]}).items():
        model = bbl.BetaModel(formula, data)
        results[name] = ours_in_the_loop(model), plain(model, data)
    loop_rates("Plain β", results)


if __name__ == "__main__":
    main()
