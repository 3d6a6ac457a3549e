"""A batch of responses takes the steps that each would take alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink import batches
from bayesbetalink.frequentist.optimise.maximise import maximise, refit
from bayesbetalink.frequentist.optimise.together import maximise_together
from bayesbetalink.likelihood.choice import restricted
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.links.base import LINKS

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"x": RNG.random(50), "z": RNG.random(50), "w": RNG.integers(1, 4, 50)})
DATA["y"] = RNG.beta(8 * (0.2 + 0.6 * DATA.x), 8 * (0.8 - 0.6 * DATA.x))
DATA = DATA.assign(ends=DATA.y.mask(DATA.y < 0.2, 0).mask(DATA.y > 0.8, 1), k=(DATA.y * 20).round())
MODELS = {name: ("y ~ x + z | x", {"link": name}) for name in LINKS if name != "log_precision"} | {
    "collapsing": ("y ~ x | x + z", {"dispersion_link": "aranda_ordaz_symmetric"}),
    "weights": ("y ~ x + offset(z) | z", {"weights": "w"}),
    "unidentified": ("y ~ C(w) | C(w)", {}),
    "known precision": ("y ~ x | 0 + offset(z + 2)", {"dispersion_link": "log_precision"}),
    "ordered": ("ends ~ x + z", {"boundary": "ordered"}),
    "inflated": ("ends ~ x + z", {"boundary": "inflated", "zero": "C(w)"}),
    "counts": ("k ~ x + z", {"trials": 20}),
    "rounded": ("I(k / 20) ~ x + z", {"resolution": 0.05}),
}


@pytest.mark.parametrize("is_reml", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_together_as_alone(name, is_reml):
    formula, options = MODELS[name]
    model = bbl.BetaModel(formula, DATA, **options)
    likelihood, truth = model._problem.likelihood, model.fit()._record.estimate
    likelihood = restricted(likelihood) if is_reml else likelihood
    draws = likelihood.draws(truth.theta, map(np.random.default_rng, range(6)))
    each = [likelihood.responding(replace(likelihood.response, y=y)) for y in draws]
    start = truth.x if is_reml else None
    pairs = [(e, own) for e, own in zip(maximise_together(each, start), each, strict=True) if e]
    assert len(pairs) >= 4
    for ours, own in pairs:
        alone = refit(own, start) if is_reml else maximise(own)
        assert (ours.status, ours.converged, ours.capped) == (
            alone.status,
            alone.converged,
            alone.capped,
        )
        assert ours.infinite.keys() == alone.infinite.keys()
        # Where σ collapses, λ is capped at a share of the way to where the steps gave up.
        if alone.capped:
            assert_allclose(ours.theta, alone.theta, rtol=1e-3, atol=1e-3)
        elif alone.converged:
            assert ours.llf == pytest.approx(alone.llf, abs=1e-7)
            assert_allclose(own.outputs(ours.theta)[0], own.outputs(alone.theta)[0], atol=1e-5)
        if is_reml and not alone.infinite:
            assert ours.steps == alone.steps


@pytest.mark.parametrize("size", [1, 4, 9])
def test_solving_a_stack(size):
    rng = np.random.default_rng(size)
    roots, vectors = rng.normal(size=(5, size, 20)), rng.normal(size=(5, size))
    matrices = roots @ roots.mT
    wanted = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    matrices[2, -1, -1], wanted[2] = -1.0, np.nan
    assert_allclose(batches.solve(matrices, vectors), wanted, rtol=1e-10)
    assert_allclose([*map(batches.solve, matrices, vectors)], wanted, rtol=1e-10)


@pytest.mark.parametrize("work", ["bootstrap", "envelope", "monte_carlo"])
def test_resampling_runs_in_batches_and_gives_the_same(work, monkeypatch):
    fit, calls, evaluate = bbl.BetaModel("y ~ x + z", DATA).fit(), [], FixedLikelihood.evaluate
    run = {
        "bootstrap": lambda: fit.bootstrap(60, random_seed=1).conf_int(),
        "envelope": lambda: fit.envelope(60, random_seed=1),
        "monte_carlo": lambda: fit.model.monte_carlo(fit.params, 60, random_seed=1),
    }[work]
    monkeypatch.setattr(FixedLikelihood, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    together, few = run(), len(calls)
    monkeypatch.setattr(FixedLikelihood, "batch_size", 1)
    assert_allclose(together, run(), rtol=1e-5, atol=1e-8)
    assert few < (len(calls) - few) / 3
