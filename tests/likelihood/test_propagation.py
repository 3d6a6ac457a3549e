"""The correction of Laplace's error, against integrals on fine grids."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of
from tests.reference.random_terms import logit

Z = np.linspace(-6, 6, 121)
LOG_WEIGHTS = special.log_softmax(-(Z**2) / 2)


def beta(y, eta, log_phi):
    return stats.beta.logpdf(y, *(np.exp(log_phi) * special.expit(s * eta) for s in (1, -1)))


def integral(logs):
    """Over the first axis."""
    return special.logsumexp(logs.T + LOG_WEIGHTS, axis=-1).T


def drawn(levels, size, seed=0, sd=1.0, phi=5):
    rng = np.random.default_rng(seed)
    g, x = np.arange(levels * size) // size, rng.normal(size=levels * size)
    mu = special.expit(0.5 * x - 0.5 + sd * rng.normal(size=levels)[g])
    return pd.DataFrame({"g": g, "x": x, "y": rng.beta(phi * mu, phi - phi * mu).clip(1e-9)})


def corrected(fit):
    """The parameters at which its ℓ is shown."""
    mle = record_of(fit).for_criteria
    return mle.likelihood.layout.params(mle.estimate.theta)


def test_two_rows_a_group():
    x, y = (data := drawn(150, 2))[["x", "y"]].to_numpy().T.reshape(2, -1, 2)

    def exact(p):
        return integral(beta(y, p[0] + p[1] * x + p[3] * Z[:, None, None], p[2]).sum(-1)).sum()

    model = logit("y ~ x + (1 | g)", data)
    fit, laplace = model.fit(), model.fit("mle")
    best = optimize.minimize(lambda p: -exact(p), fit.params)
    assert fit.llf == pytest.approx(-best.fun, abs=0.01)
    assert_allclose(corrected(fit), best.x, atol=2e-3)
    assert fit.params.iloc[-1] == pytest.approx(best.x[-1], rel=0.01)
    assert laplace.llf < fit.llf - 2
    assert laplace.params.iloc[-1] < 0.97 * best.x[-1]
    # A default fit sets the standard for all that it is compared with.
    table = bbl.compare({"default": fit, "mle": laplace})
    assert_allclose(table["llf"], fit.llf)
    assert "Laplace's error corrected" in str(table)
    assert_allclose(bbl.compare({"a": laplace, "b": laplace})["llf"], laplace.llf)


def nested_with_ones():
    """Three rows in each of four plots in each of 25 sites, of which half are 1."""
    rng, rows = np.random.default_rng(1), np.arange(300)
    data = pd.DataFrame({"site": rows // 12, "plot": rows // 3, "x": rng.normal(size=300)})
    eta = 2 + 0.5 * data.x + rng.normal(0, 1.2, 25)[data.site] + rng.normal(0, 2, 100)[data["plot"]]
    y = rng.beta(4 * special.expit(eta), 4 * special.expit(-eta)).clip(1e-6, 1 - 1e-6)
    return data.assign(y=np.where(rng.random(300) < special.expit(eta - 2), 1.0, y))


@pytest.mark.parametrize("link", ["logit", "aranda_ordaz"])
def test_nested_groups_with_many_ones(link):
    data = nested_with_ones()
    x, y = data[["x", "y"]].to_numpy().T.reshape(2, 100, 3)
    fit = bbl.BetaModel(
        "y ~ x + (1 | site/plot)", data, link, "log_precision", boundary="ordered"
    ).fit()

    def exact(p):
        a, b, log_phi, cut, of_site, of_plot, lam = [*p, 1.0][:7]
        shifts = np.linspace(-7, 7, 701) * np.hypot(of_site, of_plot)
        log_rest = -np.logaddexp(0, np.log(lam) + a + b * x + shifts[:, None, None]) / lam
        t = (np.log(-np.expm1(log_rest)) - log_rest).clip(-30, 30)
        inside = special.log_expit(cut - t) + beta(np.where(y < 1, y, 0.5), t, log_phi)
        plots = np.where(y < 1, inside, special.log_expit(t - cut)).sum(-1)
        kernel = special.softmax(-(((shifts - of_site * Z[:, None]) / of_plot) ** 2) / 2, axis=1)
        return integral(np.log(kernel @ np.exp(plots) + 1e-300).reshape(-1, 25, 4).sum(-1)).sum()

    params = corrected(fit)
    assert fit.llf == pytest.approx(exact(params), abs=0.1)
    assert abs(fit.model.fit("mle").llf - fit.llf) > 1
    for step in 0.02 * np.diag(params)[4:6]:  # so each sd is within 1% of the exact maximum
        assert max(exact(params + step), exact(params - step)) < exact(params)


def test_groups_in_the_mean_and_the_dispersion():
    data = drawn(40, 4, seed=3, phi=np.exp(np.random.default_rng(0).normal(2.5, 1, 40)).repeat(4))
    x, y = data[["x", "y"]].to_numpy().T.reshape(2, -1, 4)
    fit = logit("y ~ x + (1 | g) | (1 | g)", data).fit()
    a, b, log_phi, sd, spread = corrected(fit)
    z = Z[:, None, None]
    exact = integral(integral(beta(y, a + b * x + sd * z[..., None], log_phi + spread * z).sum(-1)))
    assert fit.llf == pytest.approx(exact.sum(), abs=0.3)
    assert fit.model.fit("mle").llf < exact.sum() - 1


def test_a_series():
    """Forwards through time, on a grid of the effect."""
    data, rng = drawn(30, 6), np.random.default_rng(2)
    u = np.cumsum(rng.normal(0, 0.6, (30, 6)), axis=1).ravel()
    mu = special.expit(0.5 * data.x + u)
    data = data.assign(t=np.arange(180) % 6, y=rng.beta(8 * mu, 8 - 8 * mu).clip(1e-9, 1 - 1e-9))
    fit = logit("y ~ x + ar1(t | g)", data).fit()
    (a, b, log_phi, sd, rho), (x, y) = (
        corrected(fit),
        data[["x", "y"]].to_numpy().T.reshape(2, 30, 6),
    )
    onwards = special.softmax(-((Z - rho * Z[:, None]) ** 2) / (2 - 2 * rho**2), axis=1)
    chances = np.exp(LOG_WEIGHTS)
    for t in range(6):
        chances = chances * np.exp(beta(y[:, t, None], a + b * x[:, t, None] + sd * Z, log_phi))
        chances = chances @ onwards
    assert fit.llf == pytest.approx(np.log(chances.sum(axis=1)).sum(), abs=0.2)
    assert abs(fit.model.fit("mle").llf - fit.llf) > 0.7


def test_its_gradient_is_that_of_its_value():
    model = bbl.BetaModel("y ~ x + (1 | site/plot) | x", nested_with_ones(), boundary="ordered")
    record = record_of(model.fit())
    likelihood, x = record.likelihood.inner, 1.05 * record.estimate.x
    objective = likelihood.objective(x)
    point = objective.point(x)
    steps = 1e-4 * np.eye(len(x))
    rises = [objective.evaluate(point + h).llf - objective.evaluate(point - h).llf for h in steps]
    assert_allclose(objective.evaluate(point).score, np.divide(rises, 2e-4), rtol=0.01, atol=0.05)


def test_where_it_fails_the_fit_is_laplaces_and_says_so(monkeypatch, tmp_path):
    model = logit("y ~ x + (1 | g)", drawn(20, 3))
    monkeypatch.setattr("bayesbetalink.likelihood.laplace.marginal.propagated", lambda *_: None)
    model.fit().save(tmp_path / "fit.bbl")
    monkeypatch.undo()
    fit = bbl.load(tmp_path / "fit.bbl")
    assert fit.llf == model.fit("mle").llf < model.fit().llf
    for table in (fit.summary(), bbl.compare({"a": fit, "b": fit})):
        assert "could not be corrected" in str(table)
