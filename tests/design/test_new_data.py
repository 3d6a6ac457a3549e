"""New rows are read as the fitted ones were, and a finished fit never changes."""

import datetime
import decimal
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

LOGIT = ("logit", "logit")
ORDER = ["low", "mid", "high"]
DOSES = np.repeat(ORDER, 4).tolist()
shift = 1.0


def with_dose(twelve, library):
    ordered = twelve.assign(dose=pd.Categorical(DOSES, ORDER, ordered=True))
    arrow = pa.Table.from_pandas(ordered)
    return {
        "pandas": ordered,
        "text": twelve.assign(dose=DOSES),
        "unordered": twelve.assign(dose=pd.Categorical(DOSES)),
        "reversed": twelve.assign(dose=pd.Categorical(DOSES, ORDER[::-1], ordered=True)),
        "polars": pl.from_pandas(twelve).with_columns(dose=pl.Series(DOSES, dtype=pl.Enum(ORDER))),
        "dict of polars": {"y": twelve.y, "dose": pl.Series(DOSES, dtype=pl.Enum(ORDER))},
        "arrow": arrow,
        "arrow in pandas": arrow.to_pandas(types_mapper=pd.ArrowDtype),
    }[library]


@pytest.mark.parametrize("old", ["pandas", "polars", "dict of polars", "arrow", "arrow in pandas"])
def test_an_ordered_factor_keeps_its_order(twelve, old):
    fit = bbl.BetaModel('y ~ I(dose >= "mid")', with_dose(twelve, old), *LOGIT).fit("mle")
    assert fit.predict().iloc[-1, 0] == pytest.approx(0.53458, abs=5e-6)
    for new in ("pandas", "text", "unordered", "reversed", "polars", "arrow in pandas"):
        assert_allclose(fit.predict(with_dose(twelve, new)), fit.predict())
    assert fit.predict({"dose": "high"}).iloc[0, 0] == pytest.approx(0.53458, abs=5e-6)
    assert fit.impact().loc["dose: high vs low", "estimate"] == pytest.approx(0.31705, abs=1e-5)
    with pytest.raises(bbl.DataError, match=r"'top'.*low < mid < high"):
        fit.predict({"dose": "top"})


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: pl.from_pandas(d).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda d: pa.table({"y": d.y, "g": pa.array(d.g.tolist()).dictionary_encode()}),
    ],
)
def test_the_order_of_rows_chooses_no_reference(twelve, convert):
    labels = [bbl.BetaModel("y ~ g", convert(d), *LOGIT).labels for d in (twelve[::-1], twelve)]
    assert labels == [bbl.BetaModel("y ~ g", twelve, *LOGIT).labels] * 2


def test_decimals_are_numbers(twelve):
    decimals = pa.array([decimal.Decimal(int(x)) for x in twelve.x])
    data = twelve.assign(x=pd.Series(decimals, dtype=pd.ArrowDtype(decimals.type)))
    fit = bbl.BetaModel("y ~ x", data, *LOGIT).fit("mle")
    assert_allclose(fit.predict(data), bbl.BetaModel("y ~ x", twelve, *LOGIT).fit("mle").predict())


TIMES = pd.Series(pd.date_range("2024-03-01", periods=12, freq="2h", tz="Europe/Paris", unit="s"))
DAYS = [datetime.date(2024, 1, day) for day in range(1, 13)]
FLAGS = np.arange(12) % 3 == 0


@pytest.mark.parametrize(
    ("term", "old", "new"),
    [
        ("I(~v)", FLAGS, FLAGS * 1),
        ("I(v + v)", FLAGS * 1.0, FLAGS),
        ("C(v)", FLAGS * 1, FLAGS * 1.0),
        ("C(v.astype(str))", FLAGS * 1.0, FLAGS * 1),
        ("I(v.dt.hour)", TIMES, TIMES.dt.tz_convert("Asia/Tokyo")),
        ("I(v.dt.hour)", TIMES, TIMES.astype(str)),
        ("I(v.astype('int64') - 1.709e9)", TIMES, TIMES.dt.as_unit("ns")),
        ("I(v > DAYS[5])", DAYS, pd.to_datetime(DAYS)),
        ("I(v.cat.codes)", pd.Categorical(DOSES, ORDER), DOSES),
    ],
)
def test_new_columns_take_the_fitted_type(twelve, term, old, new):
    fit = bbl.BetaModel(f"y ~ {term}", twelve.assign(v=old), *LOGIT).fit("mle")
    assert_allclose(fit.predict({"v": new}), fit.predict())


@pytest.mark.parametrize(
    ("term", "old", "new"),
    [
        ("I(v == '1')", ["1", "a", "b"] * 4, [1]),
        ("I(v * 1)", FLAGS, ["False"]),
        ("I(v.dt.hour)", TIMES, TIMES.dt.tz_localize(None)),
        ("I(v.dt.hour)", TIMES.dt.tz_localize(None), ["01/02/2024"]),
    ],
)
def test_new_columns_of_another_kind_are_refused(twelve, term, old, new):
    fit = bbl.BetaModel(f"y ~ {term}", twelve.assign(v=old), *LOGIT).fit("mle")
    with pytest.raises(bbl.DataError, match="when the model was made"):
        fit.predict({"v": new})


@pytest.mark.parametrize(
    "term",
    ["I(x > x.median())", "np.minimum(x, x.quantile(0.8))", "C(pd.qcut(x, 2))", "x:I(x.std())"],
)
@pytest.mark.parametrize("seed", range(3))
def test_terms_that_need_the_other_rows_refuse_new_ones(twelve, term, seed):
    fit = bbl.BetaModel(f"y ~ {term}", twelve.sample(frac=1, random_state=seed), *LOGIT).fit("mle")
    with pytest.raises(bbl.FormulaError, match="depends on the other rows"):
        fit.predict({"x": [3, 4, 9]})


def test_a_finished_fit_never_changes(twelve, monkeypatch):
    k, table, settings = np.array([1.0]), {"k": [1.0]}, types.SimpleNamespace(k=1.0)

    def moved(x):
        return x + k

    def outer(x):
        return moved(x) + (lambda: shift)() - 1

    terms = ["x + k", "x + table['k'][0]", "x + settings.k", "moved(x)", "outer(x)"]
    fits = []
    for term in terms:
        fits.append(bbl.BetaModel(f"y ~ np.log({term})", twelve, *LOGIT).fit("mle"))
    k += 9
    table["k"][0] = settings.k = 10.0
    monkeypatch.setitem(globals(), "shift", 10.0)
    assert_allclose([fit.predict({"x": 3}).iloc[0, 0] for fit in fits], 0.25409, atol=5e-6)


def test_what_cannot_be_copied_is_watched(twelve):
    module = types.ModuleType("settings")
    module.k = 1.0
    fit = bbl.BetaModel("y ~ np.log(x + module.k)", twelve, *LOGIT).fit("mle")
    assert fit.predict({"x": 3}).iloc[0, 0] == pytest.approx(0.25409, abs=5e-6)
    module.k = 10.0
    with pytest.raises(bbl.FormulaError, match="changed since the fit"):
        fit.predict({"x": 3})


def test_a_link_is_copied_too(twelve):
    link = bbl.links.ArandaOrdaz(lam=2.0)
    fit = bbl.BetaModel("y ~ x", twelve, link).fit("mle")
    before, link.lam = fit.predict(), (9.0,)
    assert fit.predict().equals(before)


@pytest.mark.parametrize("kind", ["mean", "dispersion", "precision", "variance"])
def test_x_alone_serves_a_constant_dispersion(twelve, kind):
    X = np.column_stack([np.ones(12), twelve.x])
    fit = bbl.BetaModel.from_arrays(twelve.y, X, None, *LOGIT).fit("mle")
    for new in (X[:3], (X[:3], None), (X[:3], np.ones(3)), X[:3].tolist()):
        assert_allclose(fit.predict(new, kind, "delta"), fit.predict(None, kind, "delta")[:3])
    lone = bbl.BetaModel.from_arrays(twelve.y, twelve.x, None, *LOGIT).fit("mle")
    assert_allclose(lone.predict(twelve.x[:3], kind), lone.predict(None, kind)[:3])


def test_named_matrices_are_matched_by_name(twelve):
    X = pd.DataFrame({"one": 1.0, "x": twelve.x, "z": np.cos(twelve.x)})
    fit = bbl.BetaModel.from_arrays(twelve.y, X, X[["one", "x"]], *LOGIT).fit("mle")
    expected = fit.predict(kind="variance")
    assert_allclose(fit.predict((X[["one", "z", "x"]], X[["x", "one"]]), "variance"), expected)
    assert_allclose(fit.predict(X.to_numpy(), "dispersion"), fit.predict(kind="dispersion"))
    with pytest.raises(bbl.DataError, match=r"'one'.*must be 1"):
        fit.predict(X.assign(one=2))
    with pytest.raises(bbl.DataError, match="differ in their column 'x'"):
        fit.predict((X, X[["one", "x"]].assign(x=0)), "variance")


def test_masked_values_are_missing(twelve):
    X = np.ma.masked_equal(np.column_stack([np.ones(12), twelve.x]), 7)
    with pytest.warns(bbl.DataWarning, match="row 6"):
        assert bbl.BetaModel.from_arrays(twelve.y, X, None, *LOGIT).fit("mle").nobs == 11
