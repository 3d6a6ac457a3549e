"""An sd of 0 and a correlation of ±1: reported, tested and profiled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of
from tests.reference.groups import data_of, model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.InferenceWarning")
SERIAL = {"random_seed": 1, "n_jobs": 1, "progressbar": False}


def fit_of(formula, data, link="logit", **options):
    return bbl.BetaModel(formula, data, link, **options).fit("mle")


@pytest.fixture
def halves(twelve):
    return twelve.assign(h=list("uuuuuuvvvvvv"))


def test_an_sd_of_zero_is_the_model_without_its_term(halves, tmp_path):
    fit = fit_of("y ~ x + (1 | h)", halves)
    assert "sd[Intercept|h] is 0." in str(fit.summary())
    plain = bbl.BetaModel("y ~ x", halves, "logit").fit(cov_type="observed")
    assert (fit.params.iloc[-1], fit.converged) == (0, True)
    assert_allclose([fit.llf, plain.llf], 13.71687, atol=1e-5)
    assert_allclose(fit.bse, [*plain.bse, np.nan], rtol=1e-5)
    assert fit.summary()["note"].tolist() == ["", "", "", "boundary"]
    assert_allclose(fit.predict(interval="delta"), plain.predict(interval="delta"), rtol=1e-5)
    assert_allclose(fit.impact(group_effects="average"), plain.impact(), rtol=1e-5)
    assert "conditional on sd[Intercept|h]" in str(fit.impact())
    for each in (fit, fit.model.fit()):
        assert_allclose(each.group_effects(), [[0, np.nan, np.nan, np.nan]] * 2, atol=1e-12)
    assert_allclose(fit.explained_variance().loc["icc"], [0, np.nan, np.nan, np.nan])
    assert fit.test("sd[Intercept|h]").loc["lr"].tolist() == [0, 1, 1]
    assert "is on a boundary" in str(bbl.compare({"grouped": fit, "plain": plain}))
    fit.save(tmp_path / "fit.bbl")
    assert str(bbl.load(tmp_path / "fit.bbl").summary()) == str(fit.summary())


def test_the_profile_of_an_sd(halves):
    for name, lower_is_zero in {"g": False, "h": True}.items():
        fit, label = fit_of(f"y ~ x + (1 | {name})", halves), f"sd[Intercept|{name}]"
        lower, upper = fit.conf_int(0.1, "profile", names=[label]).iloc[0]
        assert (lower == 0) == lower_is_zero
        falls = 2 * (fit.llf - fit.profile(label, [lower, upper])["llf"])
        assert_allclose(falls, stats.chi2.isf(0.1, 1) * np.array([lower > 0, 1]), atol=1e-3)
    assert fit.profile(label)["llf"].is_monotonic_decreasing


def test_the_test_of_an_sd_is_a_mixture(twelve):
    fit, plain = fit_of("y ~ x + (1 | g)", twelve), fit_of("y ~ x", twelve)
    table, lr = fit.test(["sd[Intercept|g]"]), 2 * (fit.llf - plain.llf)
    assert_allclose(table.loc["lr"], [lr, 1, stats.chi2.sf(lr, 1) / 2], rtol=1e-7)
    assert table["pvalue"][1:].isna().all()
    drawn = fit.bootstrap(19, **SERIAL)
    assert drawn.test(["sd[Intercept|g]"]).loc["lr", "pvalue"] == 0.05
    assert "ended on a boundary" in str(drawn.conf_int())


def test_with_a_slope_goes_its_correlation():
    fit = model_of("a correlated slope").fit("mle")
    smaller = fit_of("Reaction ~ Days + (1 | Subject)", data_of("sleepstudy"), support=(0, 500))
    lr = 2 * (fit.llf - smaller.llf)
    expected = [lr, 2, stats.chi2.sf(lr, [1, 2]).mean()]
    assert_allclose(fit.test(["sd[Days|Subject]"]).loc["lr"], expected, rtol=1e-6)
    lr = 2 * (fit.llf - model_of("an independent slope").fit("mle").llf)
    table = fit.test(["corr[Intercept,Days|Subject]"])
    assert_allclose(table.loc["lr"], [lr, 1, stats.chi2.sf(lr, 1)], rtol=1e-5)
    assert_allclose(table["statistic"], lr, rtol=0.05)


def test_a_correlation_of_one():
    rng, g = np.random.default_rng(0), np.arange(120) // 10
    x = rng.random(120)
    mu = special.expit(rng.standard_normal(12)[g] * (0.5 + x))
    fit = fit_of("y ~ x + (1 + x | g)", {"y": rng.beta(40 * mu, 40 * (1 - mu)), "x": x, "g": g})
    assert "corr[Intercept,x|g] is 1." in str(fit.summary())
    assert np.isnan(fit.bse).tolist() == [False] * 5 + [True]
    lower, upper = fit.conf_int(method="profile", names=fit.params.index[-1:]).iloc[0]
    assert -1 < lower < upper == 1
    assert (fit.profile(fit.params.index[-1], [0.9, 0.999])["llf"] < fit.llf).all()


def test_a_shape_that_only_the_groups_identify(halves):
    data = halves.assign(h=list("uvvu") * 3)
    fit = fit_of("y ~ 1 + (1 | h)", data, "aranda_ordaz")
    assert fit.link_status == {"lambda_mu": "unidentified"}
    assert fit.llf == pytest.approx(fit_of("y ~ 1", data).llf)


def test_impossible_spreads_are_refused():
    model = bbl.BetaModel("y ~ 1 + (1 + x + z | a)", data_of("made"), "logit")
    for spreads, message in {
        (-1, 1, 1, 0, 0, 0): r"Give a value in \[0, inf\]",
        (1, 1, 1, 0, 0, 2): r"Give a value in \[-1, 1\]",
        (1, 1, 1, 0.9, 0.9, -0.9): "all these correlations at once",
    }.items():
        with pytest.raises(bbl.BetaLinkError, match=message):
            model.simulate([0, -2, *spreads])


def test_effects_far_from_zero_under_a_high_precision():
    rng, g = np.random.default_rng(0), np.arange(45) % 15
    mu = special.expit(3 * rng.standard_normal(15))[g]
    model = bbl.BetaModel(
        "y ~ (1 | g)", {"y": rng.beta(1e6 * mu, 1e6 * (1 - mu)), "g": g}, "cloglog"
    )
    fit = model.fit("mle")
    assert_allclose(fit.predict()["estimate"], mu, rtol=0.05)
    cold = model._problem.likelihood.completed(record_of(fit).estimate.theta)
    assert_allclose(cold, record_of(fit).estimate.theta_u, rtol=1e-6)


def test_a_correlation_just_short_of_one():
    rng, g, x = np.random.default_rng([678, 20]), np.arange(96) // 8, np.arange(96) % 2.0
    z, (u, v) = np.random.default_rng(96).random((96, 2))[:, 1], rng.standard_normal((2, 96))[:, g]
    mu = special.expit(0.25 + 0.5 * x - z + 0.5 * u + 0.4 * x * v)
    data = {"y": rng.beta(30 * mu, 30 - 30 * mu), "x": x, "z": z, "g": g}
    fit = bbl.BetaModel("y ~ x + z + (1 + x | g)", data).fit()
    assert fit.params["corr[Intercept,x|g]"] > 0.9999
    assert fit.predict(interval="delta").eval("upper - lower").between(0.03, 0.3).all()
