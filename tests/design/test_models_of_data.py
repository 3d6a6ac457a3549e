"""Scales, weights, offsets, missing values, and what cannot be modelled."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl


def test_support_comes_back_on_the_users_scale(gasoline, fit):
    scaled = bbl.BetaModel(
        "p ~ C(batch) + temp", gasoline.assign(p=10 + 50 * gasoline["yield"]), support=(10, 60)
    ).fit("mle")
    assert_allclose(scaled.params, fit.params, rtol=1e-7)
    for interval in ("delta", "prediction"):
        assert_allclose(scaled.predict(interval=interval), 10 + 50 * fit.predict(interval=interval))
    assert_allclose(scaled.predict(kind="variance"), 2500 * fit.predict(kind="variance"))
    assert_allclose(scaled.impact(), 50 * fit.impact(), rtol=1e-6)


def test_squeeze():
    data = bbl.load_data("loss_aversion")
    fit = bbl.BetaModel("invest ~ age", data, "logit", boundary="squeeze").fit("mle")
    assert_allclose(
        fit.params,
        bbl.BetaModel("I((invest * 569 + 0.5) / 570) ~ age", data, "logit").fit("mle").params,
    )
    assert "squeezed" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
def test_a_weight_of_two_is_the_row_twice(simulated):
    data = simulated(80).assign(w=np.arange(80) % 4, g=np.arange(80) // 4)
    formula = "y ~ bs(x, df=4) + scale(z) | z"
    models = (
        bbl.BetaModel(formula, data, dispersion_link="logit", weights="w"),
        bbl.BetaModel(formula, data.loc[data.index.repeat(data.w)], dispersion_link="logit"),
    )
    outputs = [
        lambda m: m.fit("mle").summary().select_dtypes("number"),
        lambda m: [m.fit("mle").nobs, m.fit("mle").bic, m.fit("mle").r2],
        lambda m: m.fit(cov_type="sandwich").bse,
        lambda m: m.fit(cov_type="clustered", groups="g").bse,
        lambda m: m.fit("mle").cooks_distance.groupby(level=0).first(),
        lambda m: m.fit("mle").impact(),
        lambda m: m.fit("mle").impact("x"),
        lambda m: m.fit("mle").reset(),
        lambda m: m.fit("mle").envelope(5, random_seed=0),
        lambda m: m.fit("mle").bootstrap(5, random_seed=0).params,
        lambda m: m.anchors.mean.whitening,
        lambda m: m.fit("map", priors="default").params,
    ]
    for output in outputs:
        assert_allclose(*map(output, models), rtol=1e-5, atol=1e-7)
    assert (
        len(bbl.compare({"weighted": models[0].fit("mle"), "repeated": models[1].fit("mle")})) == 2
    )


def test_offsets_in_both_parts_reach_new_data(gasoline):
    plain = bbl.BetaModel("yield ~ temp | temp", gasoline, "logit", "logit").fit("mle")
    moved = bbl.BetaModel(
        "yield ~ temp + offset(temp / 100) | temp + offset(-temp / 50)", gasoline, "logit", "logit"
    ).fit("mle")
    assert_allclose(moved.params - plain.params, [0, -0.01, 0, 0.02], atol=1e-7)
    assert_allclose(
        *(fit.predict({"temp": [250]}, "variance") for fit in (plain, moved)), rtol=1e-6
    )


def test_missing_rows_leave_both_submodels(gasoline):
    holes = gasoline.assign(gravity=gasoline.gravity.mask(gasoline.index == 3), pressure=np.nan)
    with pytest.warns(bbl.DataWarning, match=r"'gravity' \(row 3\)"):
        fit = bbl.BetaModel("yield ~ temp | gravity", holes, "logit", "logit").fit("mle")
    assert (
        fit.llf
        == bbl.BetaModel("yield ~ temp | gravity", gasoline.drop(3), "logit", "logit")
        .fit("mle")
        .llf
    )
    assert "missing values: 1 row" in str(fit.summary())
    assert 3 not in fit.residuals().index


def test_polars(gasoline, fit):
    frame = pl.from_pandas(gasoline).with_columns(pl.format("b{}", "batch").alias("batch"))
    other = bbl.BetaModel("yield ~ batch + temp", frame).fit("mle")
    assert_allclose(other.predict(frame), fit.predict(), rtol=1e-7)


def test_arrays_and_formula_agree(gasoline):
    X = np.column_stack([np.ones(32), gasoline["temp"]])
    arrays = bbl.BetaModel.from_arrays(gasoline["yield"], X, X, "probit", "logit").fit("mle")
    formula = bbl.BetaModel("yield ~ temp | temp", gasoline, "probit", "logit").fit("mle")
    assert_allclose(
        arrays.predict((X[:2], X[:2]), "variance", "delta"),
        formula.predict(gasoline[:2], "variance", "delta"),
    )
    assert_allclose(arrays.impact(), formula.impact(), rtol=1e-7)


def spoil(column, value):
    return lambda d: d.assign(
        **{column: d[column].astype(object).mask(d.index == 4, value).infer_objects()}
    )


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("I(yield * 100) ~ temp", None, {}, r"above 1 \(rows 0, 1.*support=\(0, 100\)"),
        ("yield ~ temp", spoil("yield", -0.1), {}, r"below 0 \(row 4\)"),
        ("yield ~ temp", lambda d: d.assign(**{"yield": 0.3}), {}, "'yield' is 0.3 in every row"),
        ("kind ~ temp", lambda d: d.assign(kind=["a", "b"] * 16), {}, "'kind' is not numeric"),
        ("yield ~ temp", spoil("temp", np.inf), {}, r"'temp' is infinite in 1 row \(row 4\)"),
        ("yield ~ np.log(temp - 300)", None, {}, "undefined"),
        ("yield ~ temp", spoil("temp", "hot"), {}, r"'temp'.*'hot' \(row 4\)"),
        ("yield ~ temp + I(2 * temp + 1)", None, {}, "collinear with 'Intercept', 'temp'"),
        ("yield ~ temp | temp", lambda d: d[:6], {}, "6 observations cannot determine 6"),
        ("yield ~ tmp", None, {}, "Did you mean 'temp'"),
        ("yield ~ temp", None, {"link": "logti"}, "Did you mean 'logit'"),
        ("yield ~ temp", None, {"link": "log_precision"}, "for the dispersion"),
        ("yield ~ temp", None, {"weights": "gravity"}, "whole numbers"),
        ("yield ~ temp", None, {"support": (1, 0)}, "rising"),
        ("yield ~ temp +", None, {}, "Cannot parse"),
        ("yield ~ temp | temp | temp", None, {}, "Cannot parse"),
        ("yield ~ temp:offset(gravity)", None, {}, "offset"),
    ],
)
def test_bad_input_names_its_cause(gasoline, formula, change, options, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.BetaModel(formula, change(gasoline) if change else gasoline, **options)


def test_bundled_data():
    rows = {
        name: len(bbl.load_data(name))
        for name in ("gasoline", "food", "stress", "loss_aversion", "barley")
    }
    assert rows == {"gasoline": 32, "food": 38, "stress": 166, "loss_aversion": 570, "barley": 90}
    assert isinstance(bbl.load_data("food"), pd.DataFrame)
    with pytest.raises(bbl.DataError, match="Did you mean 'gasoline'"):
        bbl.load_data("gasolin")
