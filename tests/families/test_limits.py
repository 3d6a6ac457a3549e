"""Rows at a limit give no certainty, and rows within rounding of one are at it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl


@pytest.fixture(scope="module")
def ends():
    """The level z has one row, which is a 1."""
    rng, i = np.random.default_rng(0), np.arange(48)
    y = np.where((i % 11 == 0) | (i == 3), 1.0, np.where(i % 13 == 5, 0.0, rng.beta(4, 5, 48)))
    return pd.DataFrame({"y": y, "a": np.where(i == 3, "z", np.resize(list("pqr"), 48)), "x": i})


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("method", ["reml", "mle"])
@pytest.mark.parametrize("link", ["logit", "aranda_ordaz"])
def test_what_rests_on_a_level_at_a_limit_has_no_errors(ends, link, method):
    fit = bbl.BetaModel("y ~ a + x", ends, link, boundary="ordered").fit(method)
    for result in (fit, fit.bootstrap(19, random_seed=0, n_jobs=1, progressbar=False)):
        tables = [result.impact(pvalues=True), result.contrasts("a")]
        for table in (*tables, result.contrasts("a", adjust="holm")):
            rests = table.index.str.contains("z")
            assert (rests == table[["se", "lower", "upper", "pvalue"]].isna().T).all(axis=None)
            assert "infinite coefficient" in " ".join(table.attrs["notes"])
    assert not fit.means("a").loc["z", "lower"] > 0.5
    ratio = fit.model.fit("mle").test_terms().loc["beta[a]", "pvalue"]
    assert fit.test_terms().loc["beta[a]", "pvalue"] == pytest.approx(ratio)


@pytest.mark.parametrize("level", ["a", "z"])
def test_the_level_without_a_row_inside_is_named(ends, level):
    model = bbl.BetaModel("y ~ a + x", ends.replace({"a": {"z": level}}), boundary="inflated")
    with pytest.raises(bbl.DataError, match=rf"a = '{level}' \(row 3\)"):
        model.fit()


@pytest.mark.parametrize("width", [1, 100])
@pytest.mark.parametrize(
    ("limit", "written"),
    [(1, 0.7 + 0.2 + 0.1), (1, 1 + 2e-16), (0, 0.1 + 0.2 - 0.3), (0, 0.3 - 0.1 - 0.2)],
)
def test_a_value_within_rounding_of_a_limit_is_at_it(ends, limit, written, width, tmp_path):
    def fit(y):
        options = {"boundary": "ordered", "support": (0, width)}
        return bbl.BetaModel("y ~ x", ends.assign(y=width * y), "logit", **options).fit("mle")

    rounded = fit(y := ends.y.replace(limit, written))
    assert_allclose(rounded.params, fit(ends.y).params)
    assert f"and so at it: {(ends.y == limit).sum()} rows" in str(rounded.summary())
    assert rounded.log_density(ends.assign(y=width * y)).sum() == pytest.approx(rounded.llf)
    rounded.save(tmp_path / "fit.bbl")
    assert str(bbl.load(tmp_path / "fit.bbl").summary()) == str(rounded.summary())


@pytest.mark.parametrize("tiny", [1e-200, 2.0**-300, 1e-17])
def test_a_real_small_value_stays_inside(ends, tiny):
    model = bbl.BetaModel("y ~ x", ends.assign(y=ends.y.replace(0, tiny)), boundary="ordered")
    assert "cut[zero]" not in model.labels


LAWS = {
    bbl.InflatedBeta: {"mu": 0.4, "sigma": 0.3, "p_zero": 0.2, "p_one": 0.3},
    bbl.OrderedBeta: {"mu": 0.4, "sigma": 0.3, "cut_zero": -1.0, "cut_one": 1.0},
}


@pytest.mark.parametrize("kind", LAWS)
def test_pymc_keeps_the_masses_or_refuses(kind):
    plain, y = kind.dist(**LAWS[kind]), np.array([0, 0.5, 1])
    whole = pm.logp(pm.Censored.dist(plain, lower=0, upper=1), y)
    above = pm.logp(pm.Censored.dist(plain, lower=None, upper=0.5), 0.5)
    values = (each.eval(mode="FAST_COMPILE") for each in (whole, above, pm.logp(plain, y)))
    whole, above, theirs = values
    assert_allclose(whole, theirs)
    assert np.exp(above) == pytest.approx(
        1 - np.exp(pm.logcdf(plain, 0.5).eval(mode="FAST_COMPILE"))
    )
    with pytest.raises(bbl.BetaLinkError, match="Truncation at lower=0"):
        pm.Truncated.dist(plain, lower=0, upper=0.8)
    with pm.Model(), pytest.raises(bbl.BetaLinkError, match="could never impute"):
        kind("y", **LAWS[kind], observed=[0, np.nan, 0.5])
