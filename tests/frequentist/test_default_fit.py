"""The call with no options: quiet, consistent with itself, and never worse for its free λ."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from bayesbetalink.cli import main
from bayesbetalink.links import Link, Penalty, Shape, ops

FAMILIES = ["aranda_ordaz", "aranda_ordaz_symmetric", "box_cox", "gosset", "pregibon"]
FAMILIES += ["generalized_logit"]
QUIET = {"random_seed": 1, "progressbar": False, "n_jobs": 1}


class Unstated(Link):
    name = "scobit_without_a_penalty"
    shapes = (Shape(start=1.0, bounds=(0.05, 20.0)),)
    nests = {"logit": (1.0,)}

    def inverse(self, eta, lam):
        return 1 - (1 + ops.exp(eta)) ** -lam


class Pinned(Unstated):
    name = "scobit_pulled_to_three"
    shapes = (Shape(start=1.0, bounds=(0.05, 20.0), penalty=Penalty(3.0, 1e-3)),)


def ordinary(seed, n=40, lam=1.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=["x", "z", "u"])
    data = data.assign(a=np.resize(list("pqr"), n), g=np.arange(n) // 5)
    mu = bbl.links.ArandaOrdaz().inverse((1.5 * data.x - data.z - 0.5).to_numpy(), lam)
    data["y"] = rng.beta(30 * mu, 30 - 30 * mu)
    return data.assign(ends=data.y.mask(data.index % 7 == 0, 0.0))


def notes(table):
    return table.attrs["notes"]


def test_the_designs_figures(gasoline):
    model = bbl.BetaModel("yield ~ C(batch) + temp", gasoline)
    assert model.fit().params["lambda_mu"] == pytest.approx(6.25, abs=0.005)
    assert_allclose(model.fit().params, model.fit("reml").params)
    for mle in (model.fit("mle"), model.fit("newton"), model.fit(cov_type="expected")):
        assert_allclose([mle.params.iloc[-1], mle.bse.iloc[-1]], [6.6023, 1.3351], atol=5e-5)
    X, y = gasoline[["batch", "temp"]], gasoline["yield"]
    regressor = bbl.BetaRegressor(formula="C(batch) + temp").fit(X, y)
    assert_allclose(regressor.fit_.params, model.fit().params)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        *(("y ~ x + z + u | u", {"link": each}) for each in [*FAMILIES, Unstated()]),
        ("y ~ a * x + z", {}),
        ("y ~ a | a", {}),
        ("y ~ x + z + (1 | g)", {}),
        ("ends ~ x + a", {"boundary": "ordered"}),
        ("ends ~ x + a | z", {"boundary": "inflated"}),
    ],
)
def test_it_is_quiet_and_its_intervals_are_its_tests(formula, options, seed):
    fit = bbl.BetaModel(formula, ordinary(seed), **options).fit()
    assert fit.converged
    assert len(notes(fit.summary())) <= 3
    pvalues = fit.pvalues.dropna()
    assert set(pvalues.index) >= {each for each in fit.params.index if each.startswith("beta")}
    for label, pvalue in pvalues[pvalues.between(1e-6, 0.9)].items():
        for alpha, rejects in ((1.01 * pvalue, True), (0.99 * pvalue, False)):
            lower, upper = fit.conf_int(alpha, names=label).iloc[0]
            assert (lower * upper > 0) == rejects, label
        assert fit.test({label: 0})["pvalue"].item() == pytest.approx(pvalue, rel=1e-6), label


def test_a_link_states_its_own_penalty():
    fit = bbl.BetaModel("y ~ x + z", ordinary(0), Pinned()).fit()
    assert fit.params["lambda_mu"] == pytest.approx(3, abs=1e-3)


def test_the_penalty_is_in_no_test_of_the_shape():
    free, pulled = (bbl.BetaModel("y ~ x + z", ordinary(0), k()).fit() for k in (Unstated, Pinned))
    assert_allclose(pulled.test_links(), free.test_links(), 1e-5)


@pytest.mark.once
def test_the_penalty_keeps_no_large_shape_out_of_its_interval():
    fits = [bbl.BetaModel("y ~ x + z", ordinary(seed, 60, 25.0)).fit() for seed in range(60)]
    assert np.median([fit.params["lambda_mu"] for fit in fits]) < 5
    limits = pd.concat([fit.conf_int(names=["lambda_mu", "beta[x]"]) for fit in fits])
    truth = pd.Series({"lambda_mu": 25.0, "beta[x]": 1.5})[limits.index]
    assert (truth.between(limits["lower"], limits["upper"]).groupby(level=0).mean() > 0.9).all()


def test_with_ties_the_dispersions_link_is_held(stress, tmp_path):
    fit = bbl.BetaModel("anxiety ~ stress | stress", stress).fit()
    logit = bbl.BetaModel("anxiety ~ stress | stress", stress, dispersion_link="logit").fit()
    assert fit.link_status == {"lambda_mu": "interior", "lambda_sigma": "held"}
    assert fit.impact()["estimate"].item() == pytest.approx(0.35, abs=0.01)
    assert_allclose(fit.impact(), logit.impact(), 1e-4)
    assert np.isnan([fit.llf, fit.aic, fit.bic, fit.r2]).all()
    assert "likelihood has no maximum" in str(fit.summary())
    ranked = bbl.compare({"free": fit, "logit": logit})
    assert list(ranked.index) == ["logit", "free"]
    assert np.isnan(ranked.loc["free", "aic"])
    fit.save(tmp_path / "fit.bbl")
    assert str(bbl.load(tmp_path / "fit.bbl").summary()) == str(fit.summary())


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_a_fit_that_did_not_converge_has_no_inference(method):
    with pytest.warns(bbl.ConvergenceWarning):
        fit = bbl.BetaModel("y ~ x * a | z", ordinary(0)).fit(method, max_steps=1)
    tables = [fit.summary(), fit.conf_int(), fit.impact(pvalues=True), fit.means("a")]
    tables += [fit.contrasts("a"), fit.mean_curve("x"), fit.link_curve()]
    tables += [fit.predict(interval=each) for each in ("delta", "paper", "prediction")]
    with warnings.catch_warnings(action="ignore"):
        tables += [fit.test("beta[x]"), fit.test_terms(), fit.test_links(), fit.reset()]
        tables += [fit.test(each, hold_links=True) for each in ("beta[x]", "beta[x] = gamma[z]")]
        tables += [fit.envelope(3, **QUIET), fit.pvalues.to_frame()]
    for table in tables:
        shown = table.filter(regex="lower|upper|pvalue")
        assert shown.size
        assert shown.isna().all(axis=None)


def two_by_two(seed, means, phi=400):
    rng, mu = np.random.default_rng(seed), np.repeat(means, 5)
    data = {"a": list("pppppqqqqq") * 2, "b": list("u" * 10 + "v" * 10), "z": rng.normal(size=20)}
    return data | {"y": rng.beta(phi * mu, phi - phi * mu)}


@pytest.mark.parametrize("seed", range(5))
def test_the_link_takes_no_interactions_place(seed):
    data = two_by_two(seed, [0.2, 0.4, 0.4, 0.55])
    free, logit = (bbl.BetaModel("y ~ a * b + z", data, k).fit() for k in ("aranda_ordaz", "logit"))
    assert_allclose(free.test_terms(), logit.test_terms(), 1e-4)
    assert "tested under the logit" in " ".join(notes(free.test_terms()))
    assert free.pvalues.iloc[-3] == pytest.approx(logit.pvalues.iloc[-2], rel=1e-4)


def test_nor_does_the_logit_make_one_where_the_data_reject_it():
    rng, x, a = np.random.default_rng(0), np.linspace(0, 1, 200), np.arange(200) % 2
    mu = bbl.links.ArandaOrdaz().inverse(8 * x + 3 * a - 3, 8.0)
    data = {"x": x, "a": a, "y": rng.beta(300 * mu, 300 - 300 * mu)}
    free, logit = (bbl.BetaModel("y ~ a * x", data, k).fit() for k in ("aranda_ordaz", "logit"))
    assert logit.pvalues["beta[a:x]"] < 1e-6 < 0.05 < free.pvalues["beta[a:x]"]
    assert "the data reject the logit" in " ".join(notes(free.test_terms()))


def test_a_bend_that_no_shape_can_make_does_not_reject_the_logit():
    """Here the score statistic is 11.9, yet ℓ is within 1.5 of its maximum at every λ."""
    formula, data = "invest ~ arrangement * treatment + age", bbl.load_data("loss_aversion")
    model = bbl.BetaModel(f"{formula} | arrangement", data, boundary="ordered")
    fit, theirs = model.fit(), model.fit("mle").test({"lambda_mu": 1})["statistic"]
    assert theirs["score"] > 10
    assert fit.test({"lambda_mu": 1})["statistic"].item() == pytest.approx(theirs["lr"], rel=0.2)
    assert "tested under the logit" in " ".join(notes(fit.summary()))


def test_what_only_the_mle_defines_is_the_mles(fit):
    default = fit.model.fit()
    for name in ("llf", "aic", "bic", "r2"):
        assert getattr(default, name) == pytest.approx(getattr(fit, name))
    assert "at the MLE" in str(default.summary())
    for ask in (
        lambda each: each.profile("lambda_mu", [1, 6])["llf"],
        lambda each: each.conf_int(method="profile", names="lambda_mu"),
        lambda each: each.check_maximum(n_jobs=1, progressbar=False)["llf"],
        lambda each: each.test_terms("lr"),
        lambda each: each.bootstrap(9, **QUIET).test_links(),
    ):
        assert_allclose(ask(default), ask(fit), 1e-6)
    assert "the MLE's figures" in notes(default.test_terms("wald"))[-1]


def test_the_command_line(capsys):
    ties = ["stress", "anxiety ~ stress | stress"]
    assert main([*ties, "--json"]) == 0
    out, err = capsys.readouterr()
    assert (json.loads(out)["method"], json.loads(out)["llf"], err) == ("reml", None, "")
    assert main([*ties, "--method", "mle"]) == 1
    assert "did not converge" in capsys.readouterr().err

    grouped = ["gasoline", "yield ~ temp + (1 | batch)", "--link", "logit"]
    fit = bbl.BetaModel(grouped[1], bbl.load_data("gasoline"), "logit").fit()
    for whose in ("average", "zero"):
        main(grouped + ["--group-effects", whose] * (whose == "zero"))
        assert (
            f"{fit.impact(group_effects=whose)['estimate'].item():.5f}" in capsys.readouterr().out
        )


def test_a_note_is_printed_once(capsys, tmp_path):
    ordinary(0).to_csv(path := tmp_path / "data.csv", index=False)
    assert main([str(path), "y ~ a * x + z"]) == 0
    out, err = capsys.readouterr()
    assert (out.count("tested under the logit"), err) == (1, "")


def test_errors_with_many_small_groups_are_the_observed_ones():
    """The expected information is that of a linear model, and here some are 10% off."""
    rng, g = np.random.default_rng(0), np.arange(1200) // 3
    x = rng.random(1200)
    mu = special.expit(2 * x - 2 + rng.normal(size=400)[g])
    model = bbl.BetaModel("y ~ x + (1 | g)", {"y": rng.beta(5 * mu, 5 - 5 * mu), "x": x, "g": g})
    assert_allclose(model.fit().bse, model.fit("mle").bse, 0.04)
