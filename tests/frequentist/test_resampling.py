import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.frequentist.resampling import replicates


@pytest.fixture
def logit(simulated):
    data = simulated(300, "logit", [-0.5, 1, 0, -1.5, 0.5, 0])
    return bbl.BetaModel("y ~ x + z | x", data, "logit", "logit").fit("mle")


def test_simulate_draws_from_the_beta():
    model = bbl.BetaModel.from_arrays(None, np.ones((5000, 1)), support=(0, 100))
    y = model.simulate(
        {"gamma[Intercept]": special.logit(0.2), "beta[Intercept]": special.logit(0.3)},
        random_seed=0,
    )
    assert stats.kstest(y / 100, stats.beta(0.3 * 24, 0.7 * 24).cdf).pvalue > 0.01
    with pytest.raises(bbl.DataError, match="no response"):
        model.fit("mle")


def test_simulate_refuses_or_warns_of_what_it_cannot_do(fit, gasoline):
    with pytest.raises(bbl.BetaLinkError, match="one finite number for each"):
        fit.model.simulate([1, 2])
    with pytest.raises(bbl.DomainError, match="rows"):
        bbl.BetaModel("yield ~ temp", gasoline, "aranda_ordaz_symmetric").simulate(
            [0, 0.01, -2, 0.5]
        )
    with pytest.warns(bbl.DataWarning, match="too near 0 or 1"):
        bbl.BetaModel("yield ~ 1", gasoline).simulate([40, -2])


def test_monte_carlo_meets_the_theory(logit):
    study = logit.model.monte_carlo(logit.params, 600, random_seed=0)
    assert (study["bias"].abs() < 0.3 * logit.bse).all()
    assert_allclose(study["sd"], logit.bse, rtol=0.12)
    assert_allclose(study["coverage"], 0.95, atol=0.03)
    assert_allclose(study["mse"], study["bias"] ** 2 + study["sd"] ** 2 * 599 / 600)


def test_any_number_of_workers_gives_the_same_study(fit):
    one, two = (
        fit.model.monte_carlo(fit.params, 30, random_seed=3, n_jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one.loc["lambda_mu", "interior":"failed"].sum() == 1


def test_failed_refits_are_counted(monkeypatch, logit):
    def failing_half(samples, start):
        for sample, estimate in zip(samples, together(samples, start), strict=True):
            yield estimate._replace(converged=sample.response.y[0] < np.median(sample.response.y))

    together = replicates.maximise_together
    monkeypatch.setattr(replicates, "maximise_together", failing_half)
    with pytest.warns(bbl.ConvergenceWarning, match="of 40 fits failed"):
        envelope = logit.envelope(40, random_seed=0)
    with pytest.warns(bbl.ConvergenceWarning):
        bootstrap = logit.bootstrap(40, random_seed=0)
    assert 0 < envelope.attrs["failed"] < 40
    assert len(bootstrap.params) + bootstrap.failed == 40


@pytest.mark.once
def test_bootstrap_agrees_with_wald_when_both_hold(logit):
    bootstrap = logit.bootstrap(600, random_seed=0)
    assert_allclose(bootstrap.bse, logit.bse, rtol=0.12)
    assert ((bootstrap.conf_int() - logit.conf_int()).abs().max(axis=1) < 0.5 * logit.bse).all()
    new = {"x": [0.5], "z": [0.2]}
    assert_allclose(
        bootstrap.predict(new, interval="percentile"),
        logit.predict(new, interval="delta"),
        atol=0.004,
    )
    assert_allclose(bootstrap.impact(), logit.impact(), atol=0.008)
    assert_allclose(bootstrap.test("beta[z]")["pvalue"], logit.test("beta[z]")["pvalue"], atol=0.07)
    assert_allclose(bootstrap.reset()["pvalue"], logit.reset()["pvalue"], atol=0.07)


def test_bootstrap_test_of_the_link(fit):
    assert_allclose(fit.bootstrap(39, random_seed=0).test_links().loc["lr", "pvalue"], 1 / 40)


@pytest.mark.once
def test_envelope_holds_a_true_model_and_not_a_false_one(logit, simulated):
    def outside(fit):
        frame = fit.envelope(99, random_seed=0)
        assert_allclose(frame["observed"], fit.residuals().abs()[frame.index])
        assert frame["observed"].is_monotonic_increasing
        return (~frame["observed"].between(frame["lower"], frame["upper"])).mean()

    # Neighbouring residuals leave the band together, so only the average over samples is near 5%.
    samples = (simulated(60, "logit", [-0.5, 1, 0, -1.5, 0.5, 0], seed) for seed in range(30))
    shares = [
        outside(bbl.BetaModel("y ~ x + z | x", each, "logit", "logit").fit("mle"))
        for each in samples
    ]
    assert 0.02 < np.mean(shares) < 0.11
    assert (
        outside(
            bbl.BetaModel("y ~ x + z", simulated(300, "logit", [0, 1, 0, -4, 4, 0]), "logit").fit(
                "mle"
            )
        )
        > 0.4
    )
    assert logit.envelope(5)["score"].iloc[0] == pytest.approx(stats.norm.ppf(301.5 / 601.25))


def test_a_row_fitted_exactly_has_no_weighted_residual(gasoline):
    fit = bbl.BetaModel(
        "yield ~ temp + alone", gasoline.assign(alone=gasoline.index == 4), "logit"
    ).fit("mle")
    assert fit.leverage.sum() == pytest.approx(3)
    assert list(fit.residuals().index[fit.residuals().isna()]) == [4]
    assert "leverage of 1" in str(fit.envelope(10, random_seed=0))
