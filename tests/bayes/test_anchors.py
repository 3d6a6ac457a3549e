"""Anchors give the prior of docs/priors.md, and frozen ones give the same prior on other data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from tests.reference.values import ALPHA, POSTERIOR, aranda_ordaz, assert_wald_table

FORMULA = "y ~ income + persons | persons"
GIVEN = {"mean": 0.6, "dispersion": 0.4}
# Each submodel's coefficients, suffix and columns, the sd of b, and the bound of λ.
SUBMODELS = {
    "mean": ("beta", "mu", ["income", "persons"], 1.5, 30),
    "dispersion": ("gamma", "sigma", ["persons"], 1.0, 20),
}


@pytest.fixture
def rich(food):
    """Other data, with other means and spreads."""
    return food[food.income > 50]


def standardised(coefficients, lam, anchor, columns):
    """b₀ and b from a row of coefficients a draw, by η = g(m) + g′(m)·m(1 − m)·(b₀ + Qb)."""
    X = np.column_stack([np.ones(len(columns)), columns])
    slope = lam * anchor / (1 - (1 - anchor) ** lam)
    linear = (X @ coefficients.T - aranda_ordaz(anchor, lam)) / slope
    q, r = np.linalg.qr(X)
    return (q * np.sign(r.diagonal())).T @ linear / np.sqrt(len(X))


def choices(food, rich):
    """`anchors=` for a model of `rich`, with the anchor points and the data that whiten."""
    whole = bbl.BetaModel(FORMULA, food)
    return {
        "frozen": (whole.anchors, POSTERIOR["anchors"]["whole"], food),
        "given": (GIVEN, GIVEN, rich),
    }


@pytest.mark.parametrize(("name", "weights"), [("whole", None), ("weighted", "persons")])
def test_default_anchors_against_r(food, name, weights):
    model = bbl.BetaModel(FORMULA, food, weights=weights)
    ours = {part: getattr(model.anchors, part).value for part in SUBMODELS}
    assert ours == pytest.approx(POSTERIOR["anchors"][name], rel=1e-6)


def test_the_regularised_estimate_against_r(food):
    fit = bbl.BetaModel(FORMULA, food, weights="persons").fit("map", priors="default")
    theirs = POSTERIOR["regularised"]["weighted"]
    assert_wald_table(fit.summary(ALPHA), theirs["summary"])
    assert fit.llf == pytest.approx(theirs["llf"], abs=1e-5)


@pytest.mark.parametrize("name", ["frozen", "given"])
def test_a_regularised_estimate_under_other_anchors_against_r(food, rich, name, tmp_path):
    anchors = choices(food, rich)[name][0]
    fit = bbl.BetaModel(FORMULA, rich).fit("map", priors="default", anchors=anchors)
    fit.save(tmp_path / "fit.bbl")
    for each in (fit, bbl.load(tmp_path / "fit.bbl")):
        assert_wald_table(each.summary(ALPHA), POSTERIOR["regularised"][name]["summary"])


@pytest.mark.parametrize("name", ["frozen", "given"])
def test_prior_draws_follow_the_documented_formula(food, rich, name):
    anchors, points, whitened = choices(food, rich)[name]
    draws = 20_000
    prior = bbl.BetaModel(FORMULA, rich).sample_prior(draws, anchors=anchors, random_seed=0).prior
    scores = []
    for part, (symbol, suffix, columns, sd, bound) in SUBMODELS.items():
        lam = prior[f"lambda_{suffix}"][0].to_numpy()
        b0, *b = standardised(prior[symbol][0].to_numpy(), lam, points[part], whitened[columns])
        z = (special.logit(lam / bound) - special.logit(1 / bound)) / 1.25
        scores += [b0 / 2.5, *np.divide(b, sd), z]
    assert stats.kstest(scores, "norm", axis=1).pvalue.min() > 1e-4
    assert_allclose(np.cov(scores), np.eye(7), atol=4 * np.sqrt(2 / draws))


def test_frozen_anchors_give_the_very_same_prior_draws(food, rich):
    whole, other = bbl.BetaModel(FORMULA, food), bbl.BetaModel(FORMULA, rich)
    theirs = whole.sample_prior(50, random_seed=0).prior
    frozen = other.sample_prior(50, anchors=whole.anchors, random_seed=0).prior
    own = other.sample_prior(50, random_seed=0).prior
    for symbol in ("beta", "gamma"):
        assert_allclose(frozen[symbol], theirs[symbol], rtol=1e-12)
        assert not np.allclose(own[symbol], theirs[symbol], rtol=0.01)


def test_an_anchor_that_is_not_given_comes_from_the_data(food):
    model = bbl.BetaModel(FORMULA, food)
    both = POSTERIOR["anchors"]["whole"] | {"mean": 0.6}
    one, two = (model.sample_prior(50, anchors=a, random_seed=0) for a in ({"mean": 0.6}, both))
    for symbol in ("beta", "gamma"):
        assert_allclose(one.prior[symbol], two.prior[symbol], atol=1e-5)


@pytest.mark.parametrize("name", ["frozen", "given"])
def test_the_pymc_model_follows_the_documented_formula(food, rich, name):
    anchors, points, whitened = choices(food, rich)[name]
    model = bbl.BetaModel(FORMULA, rich)
    graph = model.to_pymc(anchors=anchors)
    point = {"b0_mu": 0.3, "b_mu": [-0.4, 0.7], "z_mu": 0.5}
    point |= {"b0_sigma": -0.2, "b_sigma": [0.6], "z_sigma": -0.8}
    at = {graph[key]: np.array(value) for key, value in point.items()}
    for data in (rich, food.iloc[:5]):  # pm.set_data must not move the prior
        for key, values in model.pymc_data(data).items():
            graph.set_data(key, values)
        for part, (symbol, suffix, columns, *_) in SUBMODELS.items():
            coefficients, lam = (
                graph[key].eval(at, mode=INTERPRETED, on_unused_input="ignore")
                for key in (symbol, f"lambda_{suffix}")
            )
            b = standardised(coefficients[None], lam, points[part], whitened[columns])
            assert_allclose(b[:, 0], [point[f"b0_{suffix}"], *point[f"b_{suffix}"]], atol=1e-6)


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("frozen", [True, False], ids=["frozen", "given"])
def test_a_posterior_keeps_its_anchors_when_saved(food, rich, frozen, tmp_path):
    formula = "y ~ income + persons"
    anchors = bbl.BetaModel(formula, food).anchors if frozen else GIVEN
    anchor, whitened = (food.y.mean(), food) if frozen else (GIVEN["mean"], rich)
    model = bbl.BetaModel(formula, rich)
    post = model.sample(20, 50, 1, anchors=anchors, random_seed=0, progressbar=False)
    post.save(tmp_path / "posterior.bbl")
    theirs = model.sample_prior(20, anchors=anchors, random_seed=0).prior
    for each in (post, bbl.load(tmp_path / "posterior.bbl")):
        draws = {
            key: values[0].to_numpy() for key, values in each.idata.posterior.data_vars.items()
        }
        b = standardised(draws["beta"], draws["lambda_mu"], anchor, whitened[["income", "persons"]])
        assert_allclose(b.T, np.column_stack([draws["b0_mu"], draws["b_mu"]]), atol=1e-8)
        ours = model.sample_prior(20, anchors=each.anchors, random_seed=0).prior
        for symbol in ("beta", "gamma"):
            assert_allclose(ours[symbol], theirs[symbol], rtol=1e-12)


@pytest.mark.parametrize(
    ("anchors", "message"),
    [
        ({"mean": 1.5}, "between 0 and 1"),
        ({"dispersion": 0.0}, "between 0 and 1"),
        ({"sigma": 0.2}, "dispersion"),
        (0.3, "anchors must be"),
    ],
)
def test_bad_anchors(food, anchors, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.BetaModel(FORMULA, food).sample_prior(anchors=anchors)


def test_anchors_of_other_columns_are_refused(food):
    anchors = bbl.BetaModel("y ~ persons + income | persons", food).anchors
    with pytest.raises(bbl.BetaLinkError, match="other columns"):
        bbl.BetaModel(FORMULA, food).sample_prior(anchors=anchors)
