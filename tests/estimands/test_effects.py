from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of

Z = stats.norm.isf(0.025)
NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9], "z": [0.7, 0.4, 0.2]}, index=list("abc"))


@pytest.fixture
def both(simulated):
    return bbl.BetaModel("y ~ x + z | x + z", simulated(3000)).fit("mle")


def delta_se(fit, function):
    """The delta method by finite differences, for a function of a fit."""

    record = record_of(fit)

    def at(theta):
        moved = replace(record, estimate=record.estimate._replace(theta=theta))
        return np.asarray(function(bbl.Fit(fit.model, moved))).ravel()

    theta, steps = record.estimate.theta, 1e-4 * np.linalg.cholesky(fit.cov_params()).T
    return np.linalg.norm([(at(theta + step) - at(theta - step)) / 2e-4 for step in steps], axis=0)


@pytest.mark.parametrize(
    ("kind", "q"),
    [
        ("mean", None),
        ("dispersion", None),
        ("precision", None),
        ("variance", None),
        ("quantile", 0.9),
    ],
)
def test_delta_interval_uses_the_whole_covariance(both, kind, q):
    frame = both.predict(NEW, kind, "delta", q=q, alpha=0.9)
    se = delta_se(both, lambda fit: fit.predict(NEW, kind, q=q))
    assert list(frame.index) == list("abc")
    assert_allclose(frame["upper"] - frame["lower"], 2 * stats.norm.isf(0.45) * se, rtol=1e-4)


def test_the_papers_interval(both):
    X, link = np.column_stack([np.ones(3), NEW]), bbl.links.ArandaOrdaz(both.params["lambda_mu"])
    eta, se = X @ both.params[:3], np.sqrt(np.diag(X @ both.cov_params().iloc[:3, :3] @ X.T))
    assert_allclose(
        both.predict(NEW, interval="paper").T, link.inverse([eta, eta - Z * se, eta + Z * se])
    )


def test_prediction_interval_is_a_little_wider_than_the_fitted_beta(both):
    ours = both.predict(NEW, interval="prediction")
    low, high = (both.predict(NEW, "quantile", q=q)["estimate"] for q in (0.025, 0.975))
    assert ((ours["upper"] - ours["lower"]) / (high - low)).between(1, 1.01).all()
    assert_allclose(ours["lower"], low, rtol=0.01)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "x + I(x**2) + z",
        "x:np.log(x) + z",
        "bs(x, df=4) + z",
        "x * z",
        "np.log(x) + offset(x) + z",
        "poly(x, 2) + z",
    ],
)
def test_impact_passes_through_every_term(simulated, terms):
    data = simulated(400)
    fit = bbl.BetaModel(f"y ~ {terms}", data).fit("mle")
    grid = pd.DataFrame({"x": [0.1, 0.5, 0.9], "z": data["z"].mean()})
    slope = (
        fit.predict(grid.assign(x=grid.x + 1e-5)) - fit.predict(grid.assign(x=grid.x - 1e-5))
    ) / 2e-5
    assert_allclose(fit.impact("x", at={"x": grid.x})["estimate"], slope["estimate"], rtol=1e-6)
    assert np.isfinite(fit.impact("x")).all(axis=None)


@pytest.mark.parametrize("options", [{"at": {"x": [0.2, 0.7], "z": 0.1}}, {"average": True}])
def test_impacts_standard_error(both, options):
    se = delta_se(both, lambda fit: fit.impact("x", **options)["estimate"])
    assert_allclose(both.impact("x", **options)["se"], se, rtol=1e-5)


def test_average_impact_in_closed_form(gasoline):
    fit = bbl.BetaModel("yield ~ temp", gasoline, "logit").fit("mle")
    mu = special.expit(fit.params.iloc[0] + fit.params.iloc[1] * gasoline["temp"])
    assert fit.impact().loc["temp", "estimate"] == pytest.approx(
        (mu * (1 - mu)).mean() * fit.params.iloc[1]
    )


def test_factors_differ_from_their_own_reference(gasoline):
    fit = bbl.BetaModel("yield ~ C(batch, contr.treatment(10)) + temp", gasoline).fit("mle")
    means = fit.predict({"batch": range(1, 11), "temp": gasoline["temp"].mean()})[
        "estimate"
    ].to_numpy()
    assert_allclose(fit.impact("batch")["estimate"], means - means[-1], atol=1e-12)
    assert_allclose(
        fit.impact("batch")["se"], delta_se(fit, lambda f: f.impact("batch")["estimate"]), atol=1e-7
    )
    assert fit.impact().index[0] == "batch: 1 vs 10"


@pytest.mark.parametrize("offset", ["x / 9", "0.3 * (g == 'b') + x / 9"])
def test_a_factors_impact_passes_through_offsets(twelve, offset):
    fit = bbl.BetaModel(f"y ~ g + offset({offset})", twelve, "logit").fit("mle")
    means = np.array([fit.predict(twelve.assign(g=level))["estimate"].mean() for level in "abc"])
    assert_allclose(fit.impact("g", average=True)["estimate"], means - means[0], atol=1e-12)


def test_a_factor_held_at_its_reference_has_no_row(twelve):
    table = bbl.BetaModel("y ~ g", twelve, "logit").fit("mle").impact(at={"g": "a"})
    assert table.shape == (0, 4)


def test_other_factors_stand_at_their_commonest_level(gasoline):
    fit = bbl.BetaModel(
        "yield ~ kind + temp", gasoline.assign(kind=np.where(gasoline.batch < 3, "a", "b")), "logit"
    ).fit("mle")
    assert fit.impact("temp").equals(fit.impact("temp", at={"kind": "b"}))


@pytest.mark.parametrize(
    ("formula", "name", "message"),
    [
        ("yield ~ I(temp > 300)", "temp", "in steps"),
        ("yield ~ C(np.floor(temp / 100))", "temp", "in steps"),
        ("yield ~ temp | gravity", "gravity", "dispersion submodel only"),
        ("yield ~ temp", "tmp", "Did you mean 'temp'"),
        ("yield ~ I(temp - temp.mean())", "temp", "depends on the other rows"),
    ],
)
def test_impacts_that_would_mislead_are_refused(gasoline, formula, name, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.BetaModel(formula, gasoline, "logit", "logit").fit("mle").impact(name)


def test_prediction_outside_the_domain(gasoline):
    fit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline, "aranda_ordaz_symmetric").fit("mle")
    with pytest.raises(bbl.DomainError, match="row far"):
        fit.predict(pd.DataFrame({"batch": 1, "temp": [300, 5000]}, ["near", "far"]))


def test_incomplete_new_rows_keep_their_place(fit):
    with pytest.warns(bbl.DataWarning, match="'temp'.*row 1"):
        frame = fit.predict({"batch": 1, "temp": [300, None, 310]})
    assert frame["estimate"].isna().tolist() == [False, True, False]


def test_link_curve_of_the_logit_is_the_logit(gasoline, fit):
    curve = (
        bbl.BetaModel("yield ~ temp", gasoline, bbl.links.ArandaOrdaz(1.0)).fit("mle").link_curve()
    )
    assert_allclose(curve, np.tile(special.logit(curve.index.to_numpy())[:, None], 4), atol=1e-9)
    assert fit.link_curve().eval("lower > logit").iloc[[0, -1]].all()
