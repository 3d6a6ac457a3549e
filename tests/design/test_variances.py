"""Variances that the rows cannot tell, and columns that lie far from 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl


@pytest.fixture(scope="module")
def plots():
    """Eight groups of six rows, with two rows for each level of f; t differs between groups."""
    rng, i = np.random.default_rng(0), np.arange(48)
    data = pd.DataFrame({"s": i // 6, "t": np.where(i < 24, "c", "d"), "x": np.cos(i)})
    mu = special.expit(rng.normal(size=8)[data.s] * np.where(i < 24, 1, 0.4))
    return data.assign(f=np.resize(list("ppqqrr"), 48), y=rng.beta(30 * mu, 30 - 30 * mu))


@pytest.mark.parametrize("method", ["reml", "mle"])
@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("f | f", lambda d: d.assign(f=d.f.mask(d.index == 3, "z")), r"f = 'z' \(row 3\)"),
        ("f | f", lambda d: d.assign(f=d.f.mask(d.index == 3, "a")), r"f = 'a' \(row 3\)"),
        ("f * x | f", lambda d: d.assign(f=d.f.mask(d.index < 2, "z")), r"'z' \(rows 0, 1\)"),
        ("f | f", lambda d: d.assign(y=d.y.mask(d.f == "q", 0.4)), "f = 'q'"),
        ("f + (f | s)", lambda d: d[::2], "as many as the rows"),
        ("f + (1 + x | s)", lambda d: d[::3], "as many as the rows"),
        ("f + (1 | s) + (1 | f)", None, "groups of 'f' is taken up by the mean's terms"),
        ("t + (1 | t)", None, "groups of 't' is taken up"),
        ("C(s) * x + (0 + x | s)", None, "groups of 's' is taken up"),
        ("f + (1 | s) + (0 + f | s)", None, "an sd or a correlation too many"),
        ("t + (0 + t | s)", None, r"write \|\| for \|"),
        ("f + (f | s) + (1 | s:f)", None, "'s' and 's:f' has an sd or a correlation too many"),
    ],
)
def test_refusals(plots, terms, change, message, method):
    model = bbl.BetaModel(f"y ~ {terms}", plots if change is None else change(plots), "logit")
    with pytest.raises(bbl.DataError, match=message):
        model.fit(method)


def test_a_prior_still_places_such_a_variance(plots):
    model = bbl.BetaModel("y ~ f + (1 | f)", plots, "logit")
    assert model.fit("map", priors="default").params["sd[Intercept|f]"] > 0.01


def test_each_kind_of_group_may_have_its_own_sd(plots):
    both = bbl.BetaModel("y ~ t + (0 + t || s) | t", plots, "logit", "logit").fit("mle")
    apart = [bbl.BetaModel("y ~ (1 | s)", d, "logit").fit("mle") for _, d in plots.groupby("t")]
    assert both.llf == pytest.approx(sum(each.llf for each in apart))
    assert_allclose(both.params[-2:], [each.params.iloc[-1] for each in apart], 1e-4)


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_a_shape_with_nothing_left_to_do_is_at_the_logit(plots, method):
    fits = [
        bbl.BetaModel("y ~ t + (1 | g)", plots.assign(g=plots.index % 2), link).fit(method)
        for link in ("aranda_ordaz", "logit")
    ]
    assert fits[0].link_status == {"lambda_mu": "unidentified"}
    assert_allclose(fits[0].params, [*fits[1].params, 1], atol=1e-5)


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
def test_a_shape_that_runs_away_beside_groups_is_counted():
    rng, i = np.random.default_rng(0), np.arange(160)
    data = pd.DataFrame({"a": i % 2, "b": i // 2 % 2, "g": i // 8})
    mu, phi = special.expit(rng.normal(0, 0.5, 20)[data.g]), np.where(data.a & data.b, 8, 3)
    model = bbl.BetaModel(
        "y ~ C(a) + (1 | g) | C(a) + C(b)", data.assign(y=rng.beta(mu * phi, (1 - mu) * phi))
    )
    fit = model.fit("mle")
    assert fit.link_status["lambda_sigma"] == "runaway"
    assert fit.aic == pytest.approx(2 * len(fit.params) - 2 * fit.llf)


def test_a_weight_is_a_repeated_row_with_a_free_link(plots):
    data, formula = plots.assign(w=np.where(plots.index % 5, 1, 8)), "y ~ x + f + (1 | s)"
    weighted = bbl.BetaModel(formula, data, weights="w").fit()
    repeated = bbl.BetaModel(formula, data.loc[data.index.repeat(data.w)]).fit()
    assert_allclose([weighted.params, weighted.bse], [repeated.params, repeated.bse], 1e-4)


def slopes(seed, x, slope_sd):
    rng, g = np.random.default_rng(seed), np.arange(len(x)) // 8
    u, v = rng.normal(size=(2, len(x)))[:, g]
    mu = special.expit(0.5 * u + (x - x.mean()) * (0.1 + slope_sd * v))
    return pd.DataFrame({"y": rng.beta(30 * mu, 30 - 30 * mu), "x": x, "g": g})


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_a_slopes_column_may_lie_far_from_zero(method):
    data = slopes(0, np.random.default_rng(1).normal(size=160), 0.3)

    def impact(shift):
        model = bbl.BetaModel("y ~ x + (1 + x | g)", data.assign(x=data.x + shift), "logit")
        return model.fit(method).impact()[["estimate", "se"]]

    assert_allclose(impact(2e6), impact(0), 2e-3)
    with pytest.raises(bbl.DataError, match=r"Wrap it in center\(\)"):
        impact(1e8)


@pytest.mark.parametrize("seed", [0, 11, 12])
def test_an_uncorrelated_slope_along_years(seed):
    """On these the climb stalls, between the two sds that are nearly one."""
    rng, g, x = np.random.default_rng(seed), np.arange(96) // 8, np.arange(96) % 8 - 3
    mu = special.expit(0.1 * x + rng.normal(0, 0.5, 12)[g] + x * rng.normal(0, 0.05, 12)[g])
    data = {"y": rng.beta(30 * mu, 30 - 30 * mu), "x": 2014 + x, "g": g}
    fit = bbl.BetaModel("y ~ x + (1 + x || g)", data, "logit").fit("mle")
    assert fit.converged
    assert fit.llf > bbl.BetaModel("y ~ x + (1 | g)", data, "logit").fit("mle").llf - 1e-6


@pytest.mark.parametrize("kind", ["weighted2", "quantile", "pearson"])
def test_residuals_in_groups_of_two_show_nothing(kind):
    rng, g = np.random.default_rng(0), np.arange(1000) // 2
    x = rng.normal(size=1000)
    mu = special.expit(0.3 * x + rng.normal(0, 0.5, 500)[g])
    data = {"y": rng.beta(30 * mu, 30 - 30 * mu), "x": x, "g": g}
    ax = bbl.BetaModel("y ~ x + (1 | g)", data, "logit").fit().plot_residuals(kind=kind)
    fitted, residuals = np.asarray(ax.collections[0].get_offsets()).T
    assert abs(np.corrcoef(fitted, residuals)[0, 1]) < 0.08
    assert residuals.std() == pytest.approx(1, abs=0.06)
