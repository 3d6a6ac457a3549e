"""`log_density`, and the estimator for scikit-learn."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import bayesbetalink as bbl


def beta_logpdf(fit, rows, y):
    mu, phi = (fit.predict(rows, kind)["estimate"] for kind in ("mean", "precision"))
    return stats.beta.logpdf(y, mu * phi, (1 - mu) * phi)


def test_held_out_rows(logit, trial):
    train, test = trial[:100], trial[100:]
    fit = logit("y ~ a + x | b", train)
    ours = fit.log_density(test)
    assert_allclose(ours, beta_logpdf(fit, test, test.y))
    assert ours.index.equals(test.index)
    assert_allclose(fit.log_density(test.drop(columns="y"), test.y), ours)
    percent = logit("I(100 * y) ~ a + x | b", train, support=(0, 100))
    assert_allclose(percent.log_density(test), ours)
    X = np.c_[np.ones(150), trial.x]
    arrays = bbl.BetaModel.from_arrays(train.y.to_numpy(), X[:100], link="logit").fit("mle")
    assert_allclose(arrays.log_density(X[100:], test.y), logit("y ~ x", train).log_density(test))
    with pytest.raises(bbl.DataError, match="as y="):
        arrays.log_density(X[100:])


def test_a_squeeze_is_that_of_the_fit(logit, trial):
    fit = logit("ends ~ x", trial[:100], boundary="squeeze")
    assert_allclose(fit.log_density(trial), beta_logpdf(fit, trial, (trial.ends * 99 + 0.5) / 100))


def test_responses_without_a_density(logit, trial):
    fit = logit("ends ~ x", trial[trial.ends < 1], boundary="ordered")
    with pytest.warns(bbl.DataWarning, match=r"no mass at 1, so .* -inf in 1 row \(row 1\)"):
        found = fit.log_density({"x": [0.5, 0.5], "ends": [0, 1]})
    assert_allclose(found, [np.log(fit.predict({"x": 0.5}, "p_zero").iloc[0, 0]), -np.inf])
    with pytest.warns(bbl.DataWarning, match="missing"):
        found = fit.log_density({"x": [0.5, None, 0.5], "ends": [None, 0.5, 0.5]})
    assert list(found.isna()) == [True, True, False]
    with pytest.raises(bbl.DataError, match="above 1"):
        fit.log_density({"x": 0.5, "ends": 50})
    with pytest.raises(bbl.DataError, match="'ends'"):
        fit.log_density({"x": 0.5})


@pytest.mark.parametrize("phi", [3, 1e5])
def test_a_new_group_is_integrated_out(logit, phi):
    rng, g = np.random.default_rng(0), np.repeat(range(20), 6)
    mu = special.expit(rng.normal(0, 0.7, 20))[g]
    fit = logit("y ~ 1 + (1 | g)", {"y": rng.beta(mu * phi, (1 - mu) * phi), "g": g})
    (centre, log_phi, sd), ys = fit.params, [0.5, 0.03, 1 - 1e-4]

    def integrand(eta, y):
        shapes = special.expit([eta, -eta]) * np.exp(log_phi)
        return stats.beta.pdf(y, *shapes) * stats.norm.pdf(eta, centre, sd)

    eta = np.linspace(-15, 15, 60_001)
    theirs = [np.log(integrate.trapezoid(integrand(eta, y), eta)) for y in ys]
    assert_allclose(fit.log_density({"y": ys}), theirs, atol=1e-6)


def test_a_pipeline_is_the_formula(trial):
    columns = make_column_transformer(
        (OneHotEncoder(drop="first"), ["a"]), (StandardScaler(), ["x"])
    )
    pipeline, folds = make_pipeline(columns, bbl.BetaRegressor("logit")), KFold(3)
    fits = [
        (bbl.BetaModel("y ~ a + x", trial.iloc[a], "logit").fit(), trial.iloc[b])
        for a, b in folds.split(trial)
    ]
    theirs = np.concatenate([fit.predict(test)["estimate"] for fit, test in fits])
    assert_allclose(cross_val_predict(pipeline, trial, trial.y, cv=folds), theirs, rtol=1e-6)
    scores = cross_val_score(
        pipeline, trial, trial.y, cv=folds, scoring=bbl.BetaRegressor.log_score
    )
    assert_allclose(scores, [fit.log_density(test).mean() for fit, test in fits], rtol=1e-6)


def test_a_search_over_links_and_formulas(gasoline):
    grid = {"link": ["cloglog", bbl.links.ArandaOrdaz(6.0)], "formula": ["temp", "temp + temp10"]}
    X, y = gasoline.drop(columns="yield"), gasoline["yield"]
    search = GridSearchCV(bbl.BetaRegressor(), grid, scoring=bbl.BetaRegressor.log_score).fit(X, y)
    assert search.best_params_ == {"link": grid["link"][1], "formula": "temp + temp10"}
    best = pickle.loads(pickle.dumps(search.best_estimator_))
    assert best.score(X, y) == pytest.approx(
        1 - np.mean((y - best.predict(X)) ** 2) / y.var(ddof=0)
    )


def test_the_options_reach_the_model(logit, trial):
    options, weights = (
        {"boundary": "inflated", "zero": "x", "support": (0, 100)},
        1 + trial.index % 2,
    )
    X = trial[["x", "s", "b"]].rename(columns={"b": "y"})
    ours = bbl.BetaRegressor("logit", "log_precision", formula="x + (1 | s) | y", **options)
    ours = clone(ours).set_params(method="mle").fit(X, 100 * trial.ends.to_numpy(), weights)
    theirs = logit("I(100 * ends) ~ x + (1 | s) | b", weights=weights, **options)
    assert_allclose([ours.intercept_, *ours.coef_], theirs.params[:2])
    assert_allclose(ours.predict(X), theirs.predict()["estimate"])
    assert list(ours.feature_names_in_) == ["x", "s", "y"]


def test_misuse(trial):
    regressor, X = bbl.BetaRegressor("logit"), trial[["x"]].to_numpy()
    with pytest.raises(NotFittedError):
        regressor.predict(X)
    with pytest.raises(ValueError, match="2 features"):
        regressor.fit(X, trial.y).predict(np.ones((2, 2)))
    odd = trial[["x"]].rename(columns={"x": "a `b` ~ c"})
    assert_allclose(clone(regressor).fit(odd, trial.y).coef_, regressor.coef_)
    with pytest.raises(bbl.FormulaError, match="right side alone"):
        bbl.BetaRegressor(formula="y ~ x0").fit(X, trial.y)


@pytest.mark.once
def test_the_package_needs_no_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from bayesbetalink import *; BetaRegressor()"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert error.strip().endswith("pip install 'bayesbetalink[sklearn]'")


def test_sparse_columns_and_a_search_at_the_end_of_a_pipeline(logit, trial):
    search = GridSearchCV(bbl.BetaRegressor(method="mle"), {"link": ["logit"]}, cv=2)
    pipeline = make_pipeline(OneHotEncoder(drop="first"), search).fit(trial[["a", "c"]], trial.y)
    score = bbl.BetaRegressor.log_score(pipeline, trial[["a", "c"]], trial.y)
    assert score == pytest.approx(logit("y ~ a + c").llf / len(trial))


@pytest.mark.parametrize("n_jobs", [1, pytest.param(2, marks=pytest.mark.once)])
def test_the_formula_may_call_the_callers_function(trial, n_jobs):
    def bent(x):
        return np.sqrt(x + 9)

    ours, theirs = (bbl.BetaRegressor(formula=each) for each in ("bent(x)", "np.sqrt(x + 9)"))
    ours = cross_val_predict(ours, trial[["x"]], trial.y, cv=2, n_jobs=n_jobs)
    assert_allclose(ours, cross_val_predict(theirs, trial[["x"]], trial.y, cv=2))


def test_the_response_is_no_column_of_x(trial):
    with pytest.raises(bbl.FormulaError, match="'y'"):
        bbl.BetaRegressor(formula="x + y").fit(trial[["x"]], trial.y)
