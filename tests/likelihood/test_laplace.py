"""Fits with group terms against glmmTMB, from `reference/groups.R`, and against quadrature."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesbetalink as bbl
from tests.reference.groups import GLMMTMB, data_of, model_of

INVERSES = {
    "logit": special.logit,
    "probit": special.ndtri,
    "cloglog": lambda p: np.log(-np.log1p(-p)),
}


def logit(formula, data, **options):
    return bbl.BetaModel(formula, data, "logit", "log_precision", **options)


@pytest.mark.parametrize("name", GLMMTMB["cases"])
def test_glmmtmb(name):
    case, fit = GLMMTMB["cases"][name], model_of(name).fit("mle")
    assert fit.llf == pytest.approx(case["llf"], abs=1e-7)
    assert_allclose(fit.params.filter(like="beta"), case["beta"], atol=1e-5)
    assert_allclose(fit.params.filter(like="gamma"), case["gamma"], atol=1e-5)
    assert_allclose(fit.bse.filter(like="beta"), case["beta_se"], rtol=1e-4)
    # glmmTMB has another order, and shows a correlation that is held at 0.
    spreads = [each for each in case["spreads"] if each]
    assert_allclose(sorted(fit.params.filter(like="|")), sorted(spreads), atol=2e-5)

    effects = fit.group_effects(case["factor"])
    order = np.argsort(effects["estimate"].to_numpy()), np.argsort(case["effects"])
    assert_allclose(
        effects["estimate"].iloc[order[0]], np.take(case["effects"], order[1]), atol=2e-5
    )
    assert_allclose(effects["se"].iloc[order[0]], np.take(case["effects_se"], order[1]), rtol=1e-3)

    kind = "beta_mean" if "boundary" in case["options"] else "mean"
    table = fit.predict(data_of(case["data"])[:3], kind, "delta", alpha=2 * stats.norm.sf(1))
    eta = INVERSES[case["options"]["link"]](table / case["options"]["support"][1])
    assert_allclose(eta["estimate"], case["eta"], atol=2e-5)
    assert_allclose(eta["upper"] - eta["estimate"], case["eta_se"], rtol=1e-3)


def test_the_batches_of_gasoline(gasoline):
    fit = logit("yield ~ temp + (1 | batch)", gasoline).fit("mle")
    assert fit.llf == pytest.approx(60.593131, abs=1e-6)
    assert_allclose(fit.params, [-5.182298, 0.0108291, 5.711195, 0.51527], rtol=1e-5)
    assert fit.group_effects().loc[1, "estimate"] == pytest.approx(0.784148, abs=1e-6)
    # glmmTMB's differences are too long for a column near 300. It has the second with temp / 100.
    assert_allclose(fit.bse[:2], [0.240672, 0.00049437], rtol=2e-3)
    assert_allclose(fit.bse[:2], [0.240489, 0.000493664], rtol=1e-5)


def test_the_figures_that_the_design_quotes():
    sleep, pastes = model_of("a correlated slope").fit("mle"), model_of("nested").fit("mle")
    assert_allclose([sleep.llf, pastes.llf], [233.17506, 152.33001], atol=1e-5)
    assert_allclose(sleep.params[3:], [0.173821, 0.0578444, 0.09696], atol=1e-5)
    assert list(pastes.params.index[2:]) == ["sd[Intercept|batch]", "sd[Intercept|batch:cask]"]
    assert_allclose(pastes.params, [0.409401, 8.168570, 0.0451389, 0.121824], atol=1e-5)


def test_a_typical_group_is_not_the_average(twelve):
    fit = logit("y ~ x + (1 | g)", twelve).fit("mle")
    assert_allclose([fit.llf, fit.params.iloc[-1]], [16.87665, 0.30885], atol=1e-5)
    zero, average = (fit.predict({"x": [12]}, group_effects=each) for each in ("zero", "average"))
    assert_allclose([zero.iloc[0, 0], average.iloc[0, 0]], [0.70693, 0.70298], atol=1e-5)


def test_quadrature(gasoline):
    fit = logit("yield ~ temp + (1 | batch)", gasoline).fit("mle")

    def integral(rows, intercept, slope, log_phi, sd):
        def density(u):
            mu, phi = special.expit(intercept + slope * rows.temp.to_numpy() + u), np.exp(log_phi)
            rows_density = stats.beta.pdf(
                rows["yield"].to_numpy()[:, None], mu.T * phi, (1 - mu.T) * phi
            )
            return rows_density.prod(axis=0) * stats.norm.pdf(u[:, 0], 0, sd)

        grid = np.linspace(-3, 3, 1201)
        return integrate.trapezoid(density(grid[:, None]), grid)

    def exact(params):
        return sum(np.log(integral(rows, *params)) for _, rows in gasoline.groupby("batch"))

    # With three rows a batch, ℓ is 0.0175 too low. That hardly changes with the parameters.
    assert exact(fit.params) - fit.llf == pytest.approx(0.0175, abs=1e-4)
    for step in 0.01 * np.linalg.cholesky(fit.cov_params()).T:
        assert abs(exact(fit.params + step) - exact(fit.params - step)) / 0.02 < 0.01


def test_weights_are_repeated_rows():
    data = data_of("made")
    weighted = logit("y ~ x + (1 + x | a) + (1 | b)", data, weights="w").fit("mle")
    repeated = logit("y ~ x + (1 + x | a) + (1 | b)", data.loc[data.index.repeat(data.w)]).fit(
        "mle"
    )
    for table in (bbl.Fit.summary, bbl.Fit.impact, bbl.Fit.explained_variance):
        assert_allclose(table(weighted).iloc[:, :2], table(repeated).iloc[:, :2], rtol=1e-5)


@pytest.mark.parametrize("link", ["logit", "aranda_ordaz"])
def test_a_column_far_from_zero_or_rows_in_another_order_change_nothing(link):
    data = data_of("made")
    moved = data.assign(x=2000 + 10 * data.x, a="site " + data.a.astype(str)).sample(
        frac=1, random_state=0
    )
    one, other = (
        bbl.BetaModel("y ~ x + (1 + x | a) + (1 | b)", d, link).fit("mle") for d in (data, moved)
    )
    assert other.llf == pytest.approx(one.llf, abs=1e-7)
    for choice in ("estimated", "average"):
        options = {"interval": "delta", "group_effects": choice}
        assert_allclose(other.predict(**options).sort_index(), one.predict(**options), rtol=1e-4)
        impacts = (each.impact(group_effects=choice) for each in (one, other))
        assert_allclose(next(impacts), 10 * next(impacts), rtol=1e-4)


def test_leverage_is_the_diagonal_of_the_hat_matrix():
    data = data_of("made")
    fit = logit("y ~ x + (1 | a) + (1 | b)", data).fit("mle")
    mu, phi = fit.predict()["estimate"].to_numpy(), np.exp(fit.params["gamma[Intercept]"])
    w = (special.polygamma(1, mu * phi) + special.polygamma(1, (1 - mu) * phi)) * (
        phi * mu * (1 - mu)
    ) ** 2
    columns = np.column_stack(
        [np.ones(240), data.x, pd.get_dummies(data.a), pd.get_dummies(data.b)]
    )
    prior = np.diag(np.r_[0, 0, np.repeat(fit.params.iloc[-2:] ** -2, [20, 8])])
    hat = columns @ np.linalg.solve(columns.T * w @ columns + prior, columns.T * w)
    assert_allclose(fit.leverage, hat.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("link", ["cauchit", "cloglog", bbl.links.ArandaOrdaz(8.0)])
def test_the_average_over_very_different_groups(link):
    rng = np.random.default_rng(0)
    mu = special.expit(1.5 * rng.standard_normal(30)).repeat(5)
    data = {"y": rng.beta(60 * mu, 60 * (1 - mu)), "g": np.arange(150) // 5}
    fit = bbl.BetaModel("y ~ 1 + (1 | g)", data, link).fit("mle")
    inverse = {"cauchit": stats.cauchy.cdf, "cloglog": stats.gumbel_l.cdf}.get(
        str(link), lambda eta: 1 - (1 + 8 * np.exp(eta)) ** -0.125
    )
    eta = stats.norm(fit.params.iloc[0], fit.params.iloc[2])
    theirs = eta.expect(inverse, lb=eta.ppf(1e-13), ub=eta.isf(1e-13))
    assert fit.predict(group_effects="average").iloc[0, 0] == pytest.approx(theirs, abs=1e-8)
