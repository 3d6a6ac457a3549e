"""Inputs that trip other packages. Figures come from maximising SciPy's beta density directly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

D5 = pd.DataFrame({"y": [0.1, 0.2, 0.4, 0.5, 0.8], "x": [1, 3, 2, 5, 4]})


def logit(formula, data, **options):
    return bbl.BetaModel(formula, data, "logit", "logit", **options)


def test_zeros_and_ones_are_counted():
    with pytest.raises(
        bbl.DataError, match=r"1 exact 0 \(row 0\) and 1 exact 1 \(row 4\).*squeeze"
    ):
        logit("y ~ 1", {"y": [0, 0.2, 0.5, 0.7, 1]})


def test_dispersion_from_the_raw_frame(gasoline):
    fit = logit("yield ~ temp | np.log(temp)", gasoline).fit("mle")
    new = fit.predict(gasoline.iloc[[3, 7]], "dispersion")
    pd.testing.assert_frame_equal(new, fit.predict(kind="dispersion").iloc[[3, 7]])


def test_a_term_in_both_submodels_has_two_intervals(gasoline):
    fit = logit("yield ~ temp | temp", gasoline).fit("mle")
    tables = (
        fit.conf_int(),
        fit.summary(),
        fit.conf_int(method="profile"),
        fit.bootstrap(99, random_seed=0).conf_int(),
    )
    for table in tables:
        assert (table["lower"] < fit.params).all()
        assert (fit.params < table["upper"]).all()
        assert table.loc["beta[temp]", "upper"] != table.loc["gamma[temp]", "upper"]


def test_ordinary_residuals():
    fit = logit("y ~ 1", D5).fit("mle")
    assert_allclose(fit.predict(), 0.40471, atol=5e-6)
    assert_allclose(fit.predict(kind="dispersion"), 0.47218, atol=5e-6)
    assert_allclose(
        fit.residuals("ordinary"), [-1.3148, -0.8833, -0.0203, 0.4112, 1.7056], atol=5e-5
    )


def test_loglog_rises():
    model = bbl.BetaModel("y ~ x", D5, "loglog")
    assert_allclose(model.fit(method="map").params, model.fit("mle").params, atol=1e-6)
    assert bbl.links.LogLog().inverse(1.0) == pytest.approx(0.69220, abs=5e-6)
    mirrored = bbl.BetaModel("I(1 - y) ~ x", D5, "cloglog").fit("mle")
    assert_allclose(model.fit("mle").params[:2], -mirrored.params[:2], atol=1e-7)


@pytest.mark.filterwarnings("ignore:On average")
def test_simulated_responses_stay_inside():
    model = logit("y ~ 1", {"y": [1e-200, 1e-90, 1e-30, 1e-5, 0.3]})
    fit = model.fit("mle")
    assert fit.envelope(200, random_seed=0).attrs["failed"] == 0
    assert fit.bootstrap(200, random_seed=0).failed == 0
    draws = np.array([model.simulate([-7, 3], random_seed=seed) for seed in range(50)])
    assert 0 < draws.min() < 1e-300
    assert draws.max() < 1


def test_a_huge_covariate(gasoline):
    huge = logit("yield ~ temp | temp", gasoline.assign(temp=gasoline["temp"] * 1e6)).fit("mle")
    assert huge.llf == pytest.approx(
        logit("yield ~ temp | temp", gasoline).fit("mle").llf, abs=1e-9
    )


@pytest.mark.parametrize("link", ["logit", "cloglog", "loglog", "cauchit"])
@pytest.mark.parametrize("interval", ["delta", "paper", "prediction"])
def test_far_intervals_are_ordered(link, interval):
    far = bbl.BetaModel("y ~ x", D5, link).fit("mle").predict({"x": [-10, 15]}, interval=interval)
    steps = np.diff(np.column_stack([[0, 0], far[["lower", "estimate", "upper"]], [1, 1]]))
    assert (steps >= 0).all()


def test_unseen_level_of_a_computed_factor(gasoline):
    fit = logit("yield ~ C(np.floor(temp / 100))", gasoline).fit("mle")
    assert_allclose(fit.predict(gasoline), fit.predict())
    with pytest.raises(bbl.DataError, match=r"C\(np.floor\(temp / 100\)\).*9"):
        fit.predict({"temp": [950]})


def test_rows_leave_by_position(gasoline):
    twice = pd.concat([gasoline, gasoline]).astype({"temp": float})
    twice.iloc[5, twice.columns.get_loc("temp")] = np.nan
    with pytest.warns(bbl.DataWarning, match="1 row"):
        assert logit("yield ~ temp", twice).fit("mle").nobs == 63


def test_keywords_as_names(gasoline):
    data = pd.DataFrame(
        {"yield": gasoline["yield"] * 100, "class": gasoline["batch"], "lambda": gasoline["temp"]}
    )
    named = logit("I(yield / 100) ~ C(class) + np.log(lambda) | lambda", data).fit("mle")
    assert_allclose(
        named.params, logit("yield ~ C(batch) + np.log(temp) | temp", gasoline).fit("mle").params
    )


def test_group_terms(gasoline):
    model = logit("yield ~ temp + (1 | batch) | temp", gasoline)
    assert model.labels[-2:] == ["gamma[temp]", "sd[Intercept|batch]"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_loo_is_ours(post):
    import arviz as az

    assert str(az.loo(post.idata)).splitlines()[:5] == str(post.loo(refit=False)).splitlines()[:5]


def test_average_impacts(gasoline):
    fit = logit("yield ~ C(batch) + temp", gasoline).fit("mle")
    assert fit.impact("temp", average=True)["estimate"].item() == pytest.approx(0.0016064, abs=5e-8)
    means = [fit.predict(gasoline.assign(batch=level))["estimate"].mean() for level in range(1, 11)]
    assert_allclose(
        fit.impact("batch", average=True)["estimate"], np.subtract(means, means[0]), atol=1e-12
    )
