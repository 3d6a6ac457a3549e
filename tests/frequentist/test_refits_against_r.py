"""What is made of simulated samples, against the same samples fitted one at a time.

test_fits.py holds each single fit to R's.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from tests.reference.values import (
    LIKELIHOOD,
    Recorder,
    assert_columns,
)

ALPHA = 0.2
RUN = {"random_seed": 3, "n_jobs": 1, "progressbar": False}
FORMULA = "yield ~ C(batch) + temp"


@pytest.fixture
def samples(monkeypatch):
    """The list of (a, b, y) for each sample that is simulated during the test."""
    log = []
    monkeypatch.setattr(np.random, "default_rng", lambda seed: Recorder(seed, log))
    return log


def refits(samples, data, formula=FORMULA, link="aranda_ordaz"):
    response = formula.split()[0]
    return [
        bbl.BetaModel(formula, data.assign(**{response: y}), link).fit("mle") for *_, y in samples
    ]


def assert_drawn_from(samples, fit, times):
    mu, phi = (fit.predict(kind=kind)["estimate"] for kind in ("mean", "precision"))
    assert len({tuple(y) for *_, y in samples}) == len(samples) == times
    for a, b, _ in samples:
        assert_allclose([a, b], [mu * phi, (1 - mu) * phi], rtol=1e-5)


def test_simulate_draws_at_the_given_parameters(fit, samples):
    y = fit.model.simulate(fit.params[::-1], random_seed=1)
    assert_drawn_from(samples, fit, 1)
    assert y.tolist() == samples[0][2].tolist()


def test_monte_carlo(fit, gasoline, samples):
    ours = fit.model.monte_carlo(fit.params, 20, alpha=0.3, **RUN)
    assert_drawn_from(samples, fit, 20)
    fits, true = refits(samples, gasoline), fit.params
    estimates = pd.DataFrame([each.params for each in fits])
    limits = [each.conf_int(0.3) for each in fits]
    theirs = {
        "true": true,
        "mean": estimates.mean(),
        "bias": estimates.mean() - true,
        "relative_bias": 100 * (estimates.mean() / true - 1),
        "sd": estimates.std(),
        "mse": ((estimates - true) ** 2).mean(),
        "coverage": np.mean([true.between(each.lower, each.upper) for each in limits], axis=0),
        "failed": 0 * true,
    }
    assert_columns(ours, theirs)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
def test_monte_carlo_counts_how_lambda_ended(food, samples):
    formula, link = "y ~ income", bbl.links.ArandaOrdaz(bounds=(0, 4))
    ours = bbl.BetaModel(formula, food, link).monte_carlo([0.5, -0.03, -1.5, 1], 20, **RUN)
    fits = refits(samples, food, formula, link)
    shares = pd.Series([each.link_status["lambda_mu"] for each in fits]).value_counts() / 20
    assert set(shares.index) == {"interior", "boundary", "runaway"}
    assert_allclose(ours.loc["lambda_mu", shares.index], shares)
    covered = [abs(each.params.iloc[-1] - 1) <= 1.959964 * each.bse.iloc[-1] for each in fits]
    assert ours.loc["lambda_mu", "coverage"] == np.mean(covered)


def test_the_bootstraps_replicates_and_intervals(fit, gasoline, samples):
    bootstrap = fit.bootstrap(19, **RUN)
    assert_drawn_from(samples, fit, 19)
    fits = refits(samples, gasoline)
    estimates = np.array([each.params for each in fits])
    assert_allclose(bootstrap.params, estimates, rtol=1e-4, atol=1e-5)
    assert_allclose(bootstrap.bse, estimates.std(axis=0, ddof=1), rtol=1e-4)

    def limits(figure, scale=lambda values: values, back=lambda values: values):
        """Of 19 values, the 2nd and the 18th bound an 80% interval, and so does the 16th |t|."""
        ours, theirs = figure(fit), [figure(each) for each in fits]
        values, centre = np.array([each["estimate"] for each in theirs]), ours["estimate"]
        errors = [scale(each["upper"]) - scale(each["estimate"]) for each in (ours, *theirs)]
        t = np.sort(np.abs(scale(values) - scale(centre).to_numpy()) / errors[1:], axis=0)[15]
        lower, upper = (back(scale(centre) + side * t * errors[0]) for side in (-1, 1))
        values = np.sort(values, axis=0)
        found = {"lower": np.minimum(lower, values[1]), "upper": np.maximum(upper, values[-2])}
        return found | {"estimate": centre, "se": values.std(axis=0, ddof=1)}

    def assert_percentiles(ours, figure, *scales):
        assert_columns(ours, {k: v for k, v in limits(figure, *scales).items() if k in ours}, 1e-4)

    assert_percentiles(bootstrap.conf_int(ALPHA), lambda f: f.summary().to_frame())
    options = {"kind": "dispersion", "alpha": ALPHA}
    assert_percentiles(
        bootstrap.predict(**options),
        lambda f: f.predict(interval="delta", **options),
        special.logit,
        special.expit,
    )
    for kind in ("mean", "precision", "variance", "quantile"):
        options = {"kind": kind, "alpha": ALPHA, "q": 0.8 if kind == "quantile" else None}
        values = np.sort([each.predict(**options)["estimate"] for each in fits], axis=0)
        ours, delta = bootstrap.predict(**options), fit.predict(interval="delta", **options)
        assert_allclose(ours["estimate"], delta["estimate"])
        assert (ours["lower"] < values[1] * 1.0001).all()
        assert (ours["upper"] > values[-2] * 0.9999).all()
        assert (ours.eval("upper - lower") < 4 * delta.eval("upper - lower")).all()
    options = {"name": "temp", "at": {"temp": [250, 400]}, "alpha": ALPHA}
    assert_percentiles(bootstrap.impact(**options), lambda f: f.impact(**options))
    rows = {"batch": [1, 1], "temp": [250, 400]}
    curve = bootstrap.mean_curve("temp", at=rows | {"batch": 1}, alpha=ALPHA)
    assert_allclose(curve, bootstrap.predict(rows, alpha=ALPHA))
    average = {"name": "temp", "average": True, "alpha": ALPHA}
    assert_percentiles(bootstrap.impact(**average), lambda f: f.impact(**average))


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
def test_the_symmetric_links_replicates_are_of_lambda_and_not_its_square(gasoline, samples):
    link = "aranda_ordaz_symmetric"
    fit = bbl.BetaModel(FORMULA, gasoline, link).fit("mle")
    ours = fit.bootstrap(3, **RUN).params
    assert_allclose(ours, [f.params for f in refits(samples, gasoline, link=link)], rtol=1e-4)
    study = fit.model.monte_carlo(fit.params, 3, **RUN)
    assert_drawn_from(samples[3:], fit, 3)
    mean = np.mean([f.params for f in refits(samples[3:], gasoline, link=link)], axis=0)
    assert_columns(study, {"true": fit.params, "mean": mean})


def test_the_bootstraps_interval_for_a_new_y_makes_up_for_the_mles_bias(fit):
    """With 12 parameters of the mean in 32 rows, it is as wide as REML's t on 20."""
    results, new = (fit.bootstrap(199, **RUN), fit.model.fit(), fit), {"batch": [1], "temp": [400]}
    tables = (each.predict(new, interval="prediction", alpha=0.4) for each in results)
    ours, reml, mle = (each.eval("upper - lower").item() for each in tables)
    assert ours == pytest.approx(reml, rel=0.08)
    assert ours > 1.15 * mle


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize(
    ("link", "null_formula", "ask"),
    [
        ("logit", "y ~ persons + offset(-income / 100)", lambda r: r.test({"beta[income]": -0.01})),
        ("logit", "y ~ income + persons", lambda r: r.reset()),
        ("box_cox", "y ~ income + persons", lambda r: r.test_links()),
    ],
    ids=["test", "reset", "test_links"],
)
def test_bootstrap_p_values_rank_among_samples_of_the_null(food, samples, link, null_formula, ask):
    formula, data = "y ~ income + persons", food.iloc[14:]
    fit = bbl.BetaModel(formula, data, link).fit("mle")
    bootstrap = fit.bootstrap(19, **RUN)
    samples.clear()
    ours = ask(bootstrap)
    assert_drawn_from(samples, bbl.BetaModel(null_formula, data, "logit").fit("mle"), 19)
    observed = ask(fit)["statistic"]
    simulated = pd.DataFrame(
        [ask(each)["statistic"] for each in refits(samples, data, formula, link)]
    )
    theirs = (1 + (simulated >= observed).sum()) / (1 + simulated.count())
    assert theirs.max() > 1 / 20
    assert_columns(ours, {"statistic": observed, "pvalue": theirs})


@pytest.mark.parametrize("kind", ["weighted2", "ordinary", "quantile"])
def test_envelope(fit, gasoline, samples, kind):
    ours = fit.envelope(19, kind=kind, alpha=ALPHA, **RUN)
    assert_drawn_from(samples, fit, 19)
    observed = fit.residuals(kind).abs().sort_values()
    simulated = np.array(
        [np.sort(each.residuals(kind).abs()) for each in refits(samples, gasoline)]
    )
    assert list(ours.index) == list(observed.index)
    theirs = {"observed": observed, "mean": simulated.mean(axis=0)}
    assert_columns(ours, theirs | {"score": LIKELIHOOD["half_normal_scores"]}, atol=1e-5)
    # Any rule for a 10% quantile of 19 values falls between the 2nd and the 3rd.
    ranked = np.sort(simulated, axis=0)
    assert ours["lower"].between(ranked[1] - 1e-5, ranked[2] + 1e-5).all()
    assert ours["upper"].between(ranked[-3] - 1e-5, ranked[-2] + 1e-5).all()
