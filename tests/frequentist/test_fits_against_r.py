"""Every figure of a maximum-likelihood fit, against R's on the bundled data."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.links.base import LINKS
from tests.reference.values import (
    ALPHA,
    LIKELIHOOD,
    aranda_ordaz,
    assert_columns,
    assert_p_values,
    assert_tests,
    assert_wald_table,
    table,
    touching_the_logit,
)

CASES, ROBUST = LIKELIHOOD["cases"], ("sandwich", "clustered")
each_case = pytest.mark.parametrize("name", CASES)
# R's figures are as doubtful as ours where we warn of few clusters or a negative statistic.
pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.InferenceWarning")


def data_of(name):
    return bbl.load_data(CASES[name]["model"]["data"])


def model_of(name, **changes):
    arguments = ("formula", "link", "dispersion_link", "weights", "boundary")
    stated = {key: value for key, value in CASES[name]["model"].items() if key in arguments}
    return bbl.BetaModel(**{"data": data_of(name), **stated, **changes})


@cache
def fit_of(name):
    return model_of(name).fit("mle")


def test_every_built_in_link_has_a_case():
    used = {case["model"][key] for case in CASES.values() for key in ("link", "dispersion_link")}
    assert used == {name for name, link in LINKS.items() if "bayesbetalink" in link.__module__}


@each_case
def test_estimates_and_wald_inference(name):
    fit, theirs = fit_of(name), CASES[name]["summary"]
    assert fit.converged
    assert set(fit.link_status.values()) <= {"interior"}
    assert_wald_table(fit.summary(ALPHA), theirs)
    columns = {"estimate": fit.params, "se": fit.bse, "z": fit.zvalues, "pvalue": fit.pvalues}
    assert_wald_table(fit.conf_int(ALPHA).assign(**columns), theirs)
    for default in (fit.conf_int(), fit.summary()):
        assert_allclose(default["upper"] - default["lower"], 2 * 1.959964 * fit.bse, rtol=1e-6)


@each_case
@pytest.mark.parametrize("cov_type", ["expected", "observed", "sandwich", "clustered"])
def test_covariances(name, cov_type):
    pairs = {"groups": np.arange(len(data_of(name))) // 2} if cov_type == "clustered" else {}
    fit = model_of(name).fit(cov_type=cov_type, **pairs)
    theirs = np.array(CASES[name]["covariances"][cov_type])
    se = np.sqrt(theirs.diagonal())
    assert_allclose(fit.bse, se, rtol=1e-4)
    assert_allclose(fit.cov_params() / np.outer(se, se), theirs / np.outer(se, se), atol=2e-4)
    # A sandwich's degrees of freedom are ours, and have tests of their own.
    law = stats.t(fit.summary()["df"].iloc[1] if cov_type in ROBUST else np.inf)
    margin = (fit.conf_int(ALPHA)["upper"] - fit.params).to_numpy() / se
    assert_allclose(margin[1] if cov_type in ROBUST else margin, law.isf(ALPHA / 2), 1e-4)
    slope = fit.model.labels[1]
    z = CASES[name]["summary"]["estimate"][1] / se[1]
    assert_p_values(fit.pvalues[slope], 2 * law.sf(abs(z)))


@pytest.mark.parametrize("cov_type", ["observed", "sandwich", "clustered"])
def test_walds_test_and_the_delta_method_use_the_chosen_covariance(cov_type):
    name = "logit, variable precision"
    pairs = {"groups": np.arange(38) // 2} if cov_type == "clustered" else {}
    fit = model_of(name).fit(cov_type=cov_type, **pairs)
    beta = np.array(CASES[name]["summary"]["estimate"][:3])
    cov = np.array(CASES[name]["covariances"][cov_type])[:3, :3]
    wald = fit.test(["beta[income]", "beta[persons]"]).loc["wald", "statistic"]
    assert wald == pytest.approx(beta[1:] @ np.linalg.solve(cov[1:, 1:], beta[1:]), rel=1e-5)
    x = np.array([1, 50, 3])
    ours = fit.predict({"income": [50], "persons": [3]}, interval="delta").iloc[0]
    row = fit.test(f"beta[Intercept] + 50 * beta[income] + 3 * beta[persons] = {x @ beta + 0.1}")
    # The limits lie where that test, whose statistic is R's, would have a p-value of 0.05.
    t = 0.1 / np.sqrt(x @ cov @ x)
    assert row.loc["wald", "statistic"] == pytest.approx(t**2, rel=1e-4)
    degrees = np.inf
    if cov_type in ROBUST:
        degrees = optimize.brentq(lambda d: 2 * stats.t.sf(t, d) - row["pvalue"]["wald"], 1, 38)
    limits = special.expit(stats.t.interval(0.95, degrees, x @ beta, np.sqrt(x @ cov @ x)))
    assert_allclose(ours[["lower", "upper"]], limits, rtol=1e-5)


@each_case
def test_measures_of_fit(name):
    fit, theirs = fit_of(name), CASES[name]["measures"]
    ours = {key: getattr(fit, key) for key in ("nobs", "llf", "aic", "bic", "r2")}
    assert ours == pytest.approx({key: theirs[key] for key in ours}, rel=1e-8)
    assert fit.gaic(3) == pytest.approx(theirs["gaic_3"], rel=1e-8)


@pytest.mark.parametrize(
    "names",
    [
        ["logit, constant precision", "Pregibon", "Aranda-Ordaz mean", "Aranda-Ordaz both"],
        ["probit, weights", "Box-Cox, weights"],
        ["cauchit, squeezed", "Aranda-Ordaz dispersion"],
        ["cloglog, a square", "Gosset", "generalized logit"],
    ],
)
def test_compare(names):
    ours = bbl.compare({name: fit_of(name) for name in names})
    theirs = pd.DataFrame([CASES[name]["measures"] for name in names], names).sort_values("aic")
    columns = ["llf", "df", "aic", "bic", "r2", "mse"]
    assert list(ours.index) == list(theirs.index)
    assert_allclose(ours[columns], theirs[columns], rtol=1e-5)


@each_case
def test_the_four_tests(name):
    fit = fit_of(name)
    for theirs in CASES[name]["tests"]:
        labels = [fit.model.labels[i] for i in theirs["positions"]]
        null, hold = dict(zip(labels, theirs["values"], strict=True)), theirs["hold"]
        ours = fit.test(null, hold_links=hold if isinstance(hold, str) else bool(hold))
        assert_tests(ours, theirs["table"])
        if links := theirs["links"]:
            ours = fit.test_links(links if isinstance(links, str) else tuple(links))
            assert_tests(ours, theirs["table"])


def test_the_symmetric_link_is_tested_in_lambda_squared():
    ours = fit_of("symmetric Aranda-Ordaz").test_links()
    assert_tests(ours, LIKELIHOOD["symmetric_against_logit"])


@each_case
def test_reset(name):
    assert_tests(fit_of(name).reset(), CASES[name]["reset"])


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name]["profiles"]])
def test_profiles_and_their_intervals(name):
    fit = fit_of(name)
    for label, theirs in CASES[name]["profiles"].items():
        limits = fit.conf_int(ALPHA, "profile", names=[label]).loc[label, ["lower", "upper"]]
        assert_allclose(limits, theirs["interval"], rtol=0, atol=1e-4 * fit.bse[label])
        assert_allclose(fit.profile(label, theirs["value"])["llf"], theirs["llf"], rtol=1e-8)
        whole = fit.profile(label)
        assert whole["llf"].max() == pytest.approx(CASES[name]["measures"]["llf"])
        assert_allclose(
            np.interp(theirs["value"], whole.value, whole.llf), theirs["llf"], atol=0.05
        )


def test_a_lambda_on_its_boundary_is_held_but_counted():
    fit = model_of("probit, weights", link="aranda_ordaz", weights=None).fit("mle")
    theirs = LIKELIHOOD["on_the_boundary"]
    assert_wald_table(fit.summary(ALPHA).to_frame().iloc[:-1], theirs["summary"])
    assert fit.params["lambda_mu"] == 0
    assert np.isnan(fit.bse["lambda_mu"])
    assert fit.aic == pytest.approx(-2 * theirs["llf"] + 2 * 6)
    # R finds that the score points out of the range, so nothing speaks against the cloglog.
    nothing = {"statistic": [0] * 4, "df": [1] * 4, "pvalue": [1] * 4}
    assert_tests(fit.test_links("cloglog"), nothing)


def test_check_maximum_finds_the_second_maximum(food):
    fit = bbl.BetaModel("y ~ income + persons", food, "box_cox").fit("mle")
    found = fit.check_maximum(progressbar=False)
    assert_columns(found, LIKELIHOOD["two_maxima"])
    assert found["is_fit"].tolist() == [True, False]


@each_case
def test_residuals_and_influence(name):
    fit, theirs = fit_of(name), table(CASES[name]["diagnostics"])
    ours = pd.DataFrame({kind: fit.residuals(kind) for kind in ("ordinary", "quantile")})
    ours = ours.assign(
        weighted2=fit.residuals(), leverage=fit.leverage, cooks_distance=fit.cooks_distance
    )
    assert_columns(ours.loc[theirs.pop("row")], theirs, atol=1e-5)


def predictions_of(name):
    """Each kind of prediction with each of its intervals, as arguments and as R's table."""
    for kind, intervals in CASES[name]["predictions"].items():
        for interval, theirs in intervals.items():
            q = {"q": 0.8} if kind == "quantile" else {}
            yield {"kind": kind, "interval": interval, "alpha": ALPHA, **q}, table(theirs)


@each_case
def test_predictions(name):
    fit, rows = fit_of(name), CASES[name]["new_rows"]
    for arguments, theirs in predictions_of(name):
        assert_columns(fit.predict(data_of(name).loc[rows], **arguments), theirs, rtol=1e-4)
        assert_columns(fit.predict(**arguments).loc[rows], theirs, rtol=1e-4)
        alone = fit.predict(**arguments | {"interval": None})
        assert_columns(alone.loc[rows], theirs[["estimate"]])


@each_case
def test_impacts(name):
    impact, theirs = partial(fit_of(name).impact, alpha=ALPHA), CASES[name]["impacts"]
    column, at = CASES[name]["model"]["column"], CASES[name]["model"]["at"]
    assert_wald_table(impact(column).iloc[::25], theirs["grid"])
    assert_wald_table(impact(column, at=at), theirs["at"])
    assert_wald_table(impact(column, average=True), theirs["average"])
    assert_wald_table(impact(column, at=at, average=True).iloc[:1], theirs["average_at"])
    if factor := CASES[name]["model"].get("factor"):
        assert_wald_table(impact(factor).iloc[1:], theirs["factor"])
        assert_wald_table(impact(factor, average=True).iloc[1:], theirs["factor_average"])


@pytest.mark.parametrize("name", ["Aranda-Ordaz mean", "cauchit, squeezed"])
def test_the_table_of_all_impacts(name):
    ours = fit_of(name).impact(alpha=ALPHA)
    model, theirs = CASES[name]["model"], CASES[name]["impacts"]
    assert_wald_table(ours.loc[[model["column"]]], theirs["average"])
    assert_wald_table(ours.filter(like=f"{model['factor']}: ", axis=0), theirs["factor_average"])


def test_the_impact_of_a_column_in_an_offset():
    name = "loglog, offsets"
    intercept, slope, *_ = CASES[name]["summary"]["estimate"]
    eta = intercept + slope * np.log(50) + 3 / 20
    ours = fit_of(name).impact("persons", at={"persons": [3], "income": 50})
    assert_allclose(ours["estimate"], stats.gumbel_r.pdf(eta) / 20, rtol=1e-6)


@each_case
def test_mean_curve(name):
    curve = partial(fit_of(name).mean_curve, CASES[name]["model"]["column"], alpha=ALPHA)
    assert_columns(curve().iloc[::25], CASES[name]["mean_curve"]["grid"])
    assert_columns(curve(at=CASES[name]["model"]["at"]), CASES[name]["mean_curve"]["at"])


def test_figures_on_the_responses_scale_follow_its_support(gasoline):
    name, low, width = "Aranda-Ordaz mean", 20, 80
    data = gasoline.assign(**{"yield": low + width * gasoline["yield"]})
    fit, case = model_of(name, data=data, support=(low, low + width)).fit("mle"), CASES[name]
    for arguments, theirs in predictions_of(name):
        scaled = {"mean": low + width * theirs, "variance": width**2 * theirs}
        scaled["quantile"] = scaled["mean"]
        ours = fit.predict(**arguments).loc[case["new_rows"]]
        assert_columns(ours, scaled.get(arguments["kind"], theirs))
    for column, key in {"temp": "average", "batch": "factor_average"}.items():
        theirs = width * table(case["impacts"][key])
        assert_wald_table(fit.impact(column, average=True, alpha=ALPHA).tail(len(theirs)), theirs)
    measures = bbl.compare({name: fit}).loc[name]
    assert measures["mse"] == pytest.approx(width**2 * case["measures"]["mse"], rel=1e-5)
    assert measures["llf"] == pytest.approx(case["measures"]["llf"])


def symmetric(mu, lam):
    return 2 / lam * (mu**lam - (1 - mu) ** lam) / (mu**lam + (1 - mu) ** lam)


def box_cox(mu, lam):
    return ((mu / (1 - mu)) ** lam - 1) / lam


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("Aranda-Ordaz mean", aranda_ordaz),
        ("symmetric Aranda-Ordaz", symmetric),
        ("Box-Cox, weights", box_cox),
    ],
)
def test_link_curve_spans_the_profile_interval(name, link):
    fit, case = fit_of(name), CASES[name]
    ours, fitted = fit.link_curve(alpha=ALPHA), fit.predict()["estimate"]
    mu = ours.index.to_numpy()
    assert mu.min() < fitted.min() < fitted.max() < mu.max()
    lam = [case["summary"]["estimate"][-1], *case["profiles"]["lambda_mu"]["interval"]]
    curves = touching_the_logit(
        partial(link, lam=np.array(lam)[:, None]), mu, case["average"]["mean"]
    )
    theirs = {"estimate": curves[0], "lower": curves.min(axis=0), "upper": curves.max(axis=0)}
    assert_columns(ours, theirs | {"logit": special.logit(mu)}, atol=1e-4)


def test_link_curve_of_the_dispersion():
    name = "Aranda-Ordaz dispersion"
    ours, case = fit_of(name).link_curve("dispersion"), CASES[name]
    link = partial(aranda_ordaz, lam=case["summary"]["estimate"][-1])
    theirs = touching_the_logit(link, ours.index.to_numpy(), case["average"]["dispersion"])
    assert_allclose(ours["estimate"], theirs, atol=1e-5)
