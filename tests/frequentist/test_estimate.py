import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.othermod.betareg import BetaModel as Statsmodels

import bayesbetalink as bbl

BOTH = "y ~ x + z | x + z"


def test_boundary_and_runaway(food):
    with pytest.warns(bbl.LinkWarning, match="lower limit.*upper limit.*default fit") as caught:
        fit = bbl.BetaModel("y ~ income + persons | persons", food).fit("mle")
    assert len(caught) == 1
    assert fit.link_status == {"lambda_mu": "boundary", "lambda_sigma": "runaway"}
    assert fit.bse[-2:].isna().all()
    assert fit.cov_params().iloc[-2:].isna().all(axis=None)
    assert_allclose(
        [fit.params["beta[income]"], fit.bse["beta[income]"]], [-0.0075, 0.0006], atol=5e-5
    )
    assert "take it as known" in " ".join(str(fit.summary()).split())
    tables = (
        fit.conf_int(),
        fit.cov_params(),
        fit.impact(),
        fit.predict(interval="delta"),
    )
    for table in (*tables, fit.test("beta[persons]", hold_links=True)):
        assert "conditional on" in " ".join(str(table).split())
        assert "conditional on" in table._repr_html_()


def test_local_maximum_of_gasoline(gasoline):
    model = bbl.BetaModel("yield ~ C(batch) + temp | temp", gasoline)
    for method in ("mle", "map"):
        fit = model.fit(method)
        assert (round(fit.llf, 3), *fit.params[-2:].round(2)) == (97.078, 6.97, 0)


def test_a_collapse_is_reported(stress):
    with pytest.warns(bbl.ConvergenceWarning, match="collapses"):
        fit = bbl.BetaModel("anxiety ~ stress | stress", stress).fit("mle")
    assert fit.link_status["lambda_sigma"] == "runaway"
    with pytest.raises(bbl.BetaLinkError, match="converged"):
        fit.bootstrap()


def test_unidentified_shapes_add_no_degree_of_freedom():
    data, formula = bbl.load_data("loss_aversion"), "invest ~ male * arrangement | male"
    logit = bbl.BetaModel(formula, data, "logit", "logit", boundary="squeeze").fit("mle")
    fit = bbl.BetaModel(formula, data, boundary="squeeze").fit("mle")
    assert set(fit.link_status.values()) == {"unidentified"}
    assert fit.aic == pytest.approx(logit.aic, abs=1e-8)
    assert (fit.test({"lambda_mu": 2, "beta[male[T.yes]]": 0})["df"] == 1).all()
    with pytest.warns(bbl.InferenceWarning, match="nothing to test"):
        assert fit.test_links()["pvalue"].isna().all()


def test_a_fit_cut_short_says_so(fit):
    with pytest.warns(bbl.ConvergenceWarning):
        short = fit.model.fit("mle", max_steps=2)
    assert not short.converged
    assert "did not converge" in str(short.summary())


def test_constant_submodels_get_no_shape(gasoline):
    assert bbl.BetaModel("yield ~ 1", gasoline).labels == ["beta[Intercept]", "gamma[Intercept]"]
    assert "lambda_mu" in bbl.BetaModel("yield ~ offset(temp / 100)", gasoline).labels


def test_held_and_bounded_shapes(gasoline, fit):
    formula = "yield ~ C(batch) + temp"
    held = bbl.BetaModel(formula, gasoline, bbl.links.ArandaOrdaz(lam=2.0)).fit("mle")
    with pytest.warns(bbl.LinkWarning, match="upper limit, 2"):
        bounded = bbl.BetaModel(formula, gasoline, bbl.links.ArandaOrdaz(bounds=(0, 2))).fit("mle")
    assert_allclose([bounded.llf, fit.profile("lambda_mu", [2])["llf"].item()], held.llf, atol=1e-9)
    assert_allclose(bounded.bse[:-1], held.bse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.parametrize("seed", range(5))
def test_units_origin_and_order_do_not_matter(simulated, seed):
    data = simulated(seed=seed)
    fit = bbl.BetaModel(BOTH, data).fit("mle")
    for changed in (
        data.assign(x=data.x * 1e6),
        data.assign(x=data.x + 1e6),
        data.sample(frac=1, random_state=seed),
    ):
        other = bbl.BetaModel(BOTH, changed).fit("mle")
        assert other.llf == pytest.approx(fit.llf, abs=1e-6)
        assert_allclose(other.params[-2:], fit.params[-2:], rtol=1e-5)
        assert_allclose(
            other.predict(changed, interval="delta").sort_index(),
            fit.predict(interval="delta"),
            rtol=1e-6,
        )


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.parametrize(
    ("link", "params"),
    [
        ("aranda_ordaz", [1, 6, -4, -1, -5, 3, 5, 10]),
        ("aranda_ordaz", [1, 3, -4, -1, -8, 1, 1, 1]),
        ("aranda_ordaz_symmetric", [1.5, -1, -1.5, -1.7, 1, -2, 0.5, 0.5]),
    ],
)
def test_the_papers_scenarios_end_above_the_logit(simulated, link, params):
    for seed in range(25):
        data = simulated(100, link, params, seed)
        fit = bbl.BetaModel(BOTH, data, link, link).fit("mle")
        assert fit.converged
        assert np.isfinite(fit.bse[:6]).all()
        assert fit.llf >= bbl.BetaModel(BOTH, data, "logit", "logit").fit("mle").llf - 1e-8


@pytest.mark.parametrize("cov_type", ["observed", "sandwich", "clustered"])
def test_covariances_against_statsmodels(simulated, cov_type, monkeypatch):
    monkeypatch.setattr("bayesbetalink.likelihood.fixed._BLOCK_CELLS", 0)
    data = simulated(2500)  # several of the shortest blocks of rows
    X, groups = np.column_stack([np.ones(len(data)), data.x, data.z]), np.arange(len(data)) // 50
    clusters = {"groups": groups} if cov_type == "clustered" else {}
    ours = bbl.BetaModel.from_arrays(data.y, X, X, "logit", "log_precision").fit(
        cov_type=cov_type, **clusters
    )
    peer = Statsmodels(data.y.to_numpy(), X, exog_precision=X)
    bread, scores = (
        np.linalg.inv(-peer.hessian(ours.params.to_numpy(), observed=True)),
        peer.score_obs(ours.params.to_numpy()),
    )
    assert_allclose(scores.sum(axis=0), 0, atol=1e-4)
    if clusters:
        scores = pd.DataFrame(scores).groupby(groups).sum().to_numpy() * np.sqrt(50 / 49)
    expected = bread if cov_type == "observed" else bread @ scores.T @ scores @ bread
    assert_allclose(ours.cov_params(), expected, rtol=1e-6)


def test_symmetric_standard_error_is_on_the_scale_of_lambda(simulated):
    data = simulated(3000, "aranda_ordaz_symmetric", [3, -2, -3, -4, 1, -1, 0.5, 0.0])
    fit = bbl.BetaModel(BOTH, data, "aranda_ordaz_symmetric", "logit").fit("mle")
    assert_allclose(
        fit.conf_int().loc[["lambda_mu"]],
        fit.conf_int(method="profile", names="lambda_mu"),
        atol=0.2 * fit.bse["lambda_mu"],
    )


def test_results_cannot_be_changed_through_what_they_return(gasoline):
    fit = bbl.BetaModel("yield ~ temp", gasoline, "logit").fit("mle")
    before = str(fit.summary()), fit.predict().copy()
    gasoline["temp"] = 0
    with warnings.catch_warnings(action="ignore"):
        params = fit.params
        params.iloc[0], params.index.name = 99, "changed"
    assert str(fit.summary()) == before[0]
    assert fit.predict().equals(before[1])
    assert fit.params.index.name is None


def scipy_llf(params, data):
    mu, phi = special.expit(params[0] + params[1] * data.x), np.exp(params[2] + params[3] * data.x)
    return data.w @ stats.beta.logpdf(data.y, mu * phi, (1 - mu) * phi)


@pytest.mark.parametrize("weight", [1e3, 1e4, 1e6])
@pytest.mark.parametrize("row", [3, 6])
def test_one_row_with_most_of_the_weight(weight, row):
    data = pd.DataFrame({"y": [12, 20, 18, 33, 41, 38, 55, 52, 70, 66], "x": range(10)})
    data = data.assign(y=data.y / 100, w=np.where(data.x == row, weight, 1))
    fit = bbl.BetaModel("y ~ x | x", data, "logit", "log_precision", weights="w").fit("mle")
    polished = optimize.minimize(lambda p: -scipy_llf(p, data), fit.params, method="Nelder-Mead")
    assert fit.llf == pytest.approx(-polished.fun, rel=1e-7)
    if (weight, row) == (1e3, 3):
        assert fit.llf == pytest.approx(3932.106, abs=5e-4)


@pytest.mark.parametrize("link", ["probit", "cauchit"])
def test_very_uneven_weights(simulated, link):
    for seed in range(15):
        data = simulated(30, "logit", [-1, 2, 0, -2, 1, 0], seed).sort_values("x")
        weights = np.where(np.arange(30) == 10 + seed, 10 ** (2 + seed % 5), 1)
        assert bbl.BetaModel("y ~ x | x", data, link, "logit", weights=weights).fit("mle").converged


def test_map_stops_at_a_collapse_as_newton_does(stress):
    model = bbl.BetaModel("anxiety ~ stress | stress", stress)
    with pytest.warns(bbl.ConvergenceWarning, match=r"in [1-4]\d steps.*collapses"):
        model.fit("map")


def test_more_steps_are_advised_only_if_they_ran_out(fit, monkeypatch):
    with pytest.warns(bbl.ConvergenceWarning, match="raise max_steps"):
        fit.model.fit("mle", max_steps=2)
    monkeypatch.setattr("bayesbetalink.frequentist.optimise.newton._BACKTRACKS", 0)
    with pytest.warns(bbl.ConvergenceWarning, match="No step raises ℓ(?!.*max_steps)"):
        fit.model.fit("mle")
