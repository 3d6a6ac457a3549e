"""A test or an interval answers the question that was put, or gives no figure and says why."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.results.reports import TOO_NARROW

LOGIT = ("logit", "logit")
CROSSED = "beta[a[T.q]:b[T.v]]"


@pytest.fixture
def factorial():
    y = [18, 22, 20, 17, 23, 38, 42, 40, 37, 43, 41, 39, 36, 44, 40, 53, 57, 55, 52, 58]
    levels = {"a": np.tile(np.repeat(["p", "q"], 5), 2), "b": np.repeat(["u", "v"], 10)}
    return pd.DataFrame({"y": np.divide(y, 100)} | levels)


def saturated(formula, data, *links):
    fit = bbl.BetaModel(formula, data, *links).fit("mle")
    assert set(fit.link_status.values()) == {"unidentified"}
    return fit


def test_an_interaction_as_in_betareg(factorial):
    table = saturated("y ~ a * b", factorial).test(CROSSED)
    assert_allclose(table.loc["lr"], [11.05119, 1, 0.000886], atol=5e-6)
    assert table.attrs["link_status"] == {"lambda_mu": "unidentified"}


@pytest.mark.parametrize("link", ["aranda_ordaz", "aranda_ordaz_symmetric", "box_cox", "pregibon"])
@pytest.mark.parametrize("label", [CROSSED, "gamma[a[T.q]:b[T.v]]", "beta[a[T.q]]"])
@pytest.mark.once
def test_an_unidentified_shape_stays_held_in_every_refit(factorial, link, label):
    data = factorial.assign(y=factorial.y + 0.01 * np.cos(np.arange(20) ** 2))
    free = saturated("y ~ a * b | a * b", data, link, link)
    logit = bbl.BetaModel("y ~ a * b | a * b", data, *LOGIT).fit("mle")
    for output in (
        lambda fit: fit.test(label),
        lambda fit: fit.test(label, hold_links=True),
        lambda fit: fit.conf_int(method="profile", names=label),
        lambda fit: fit.profile(label, [-0.5, 0.5])["llf"],
    ):
        assert_allclose(output(free), output(logit), rtol=1e-4, atol=1e-6)


def test_the_bootstrap_holds_it_too(factorial):
    fits = (
        saturated("y ~ a * b", factorial),
        bbl.BetaModel("y ~ a * b", factorial, *LOGIT).fit("mle"),
    )
    assert_allclose(*(fit.bootstrap(39, random_seed=0).test(CROSSED) for fit in fits), rtol=1e-5)


def test_a_hypothesis_may_choose_the_link(factorial):
    table = saturated("y ~ a * b", factorial).test({CROSSED: 0, "lambda_mu": 0})
    cloglog = bbl.BetaModel("y ~ a * b", factorial, "cloglog").fit("mle")
    assert_allclose(table, cloglog.test(CROSSED), rtol=1e-5)


def test_a_shape_that_only_the_null_loses_is_no_cause_for_a_warning(gasoline):
    fit = bbl.BetaModel("yield ~ C(batch) + temp", gasoline).fit("mle")
    assert (fit.test("beta[temp]")["df"] == 1).all()


def test_an_unidentified_shape_gets_one_calm_line(factorial):
    fit = saturated("y ~ a * b", factorial)
    regularised = fit.model.fit("map", priors="default")
    post = fit.model.sample(500, 500, 2, random_seed=1, progressbar=False)
    for result, word in (
        (fit, "held at 1 (the logit)"),
        (regularised, "blur"),
        (post, "its prior"),
    ):
        notes = [note for note in result.summary().attrs["notes"] if "Priors" not in note]
        assert [word in note for note in notes if "lambda_mu" in note] == [True]
    said = [*fit.summary().attrs["notes"], *fit.impact().attrs["notes"]]
    assert [note for note in said if "narrow" in note] == [TOO_NARROW]  # of 20 rows, under any link
    assert "conditional" not in str(fit.summary()) + fit.bse.name
    assert bbl.compare({"mle": fit, "regularised": regularised})["df"].tolist() == [5, 5]


@pytest.fixture
def tenfold(twelve):
    data = twelve.loc[twelve.index.repeat(10)].rename_axis("row").reset_index()
    return bbl.BetaModel("y ~ x", data, *LOGIT).fit(cov_type="clustered", groups="row")


def test_the_bootstrap_resamples_clusters(tenfold, twelve):
    ours, rng = tenfold.bootstrap(300, random_seed=0), np.random.default_rng(0)
    samples = (twelve.iloc[rng.integers(12, size=12)] for _ in range(300))
    slopes = [bbl.BetaModel("y ~ x", each, *LOGIT).fit("mle").params["beta[x]"] for each in samples]
    assert ours.bse["beta[x]"] == pytest.approx(np.std(slopes), rel=0.2)
    assert_allclose(ours.impact()["se"], tenfold.impact()["se"], rtol=0.25)
    assert "12 clusters" in str(ours.impact())


def test_resampled_clusters_keep_their_weights(twelve):
    data = twelve.assign(w=[1, 5, 2] * 4, row=range(12))
    models = (
        bbl.BetaModel("y ~ x", data, *LOGIT, weights="w"),
        bbl.BetaModel("y ~ x", data.loc[data.index.repeat(data.w)], *LOGIT),
    )
    fits = (model.fit(cov_type="clustered", groups="row") for model in models)
    assert_allclose(*(fit.bootstrap(9, random_seed=0).params for fit in fits), rtol=1e-6)


def test_what_cannot_honour_clusters_gives_no_figure(tenfold):
    for make, columns in (
        (lambda: tenfold.conf_int(method="profile"), ["lower", "upper"]),
        (lambda: tenfold.envelope(9), ["lower", "upper"]),
        (lambda: tenfold.bootstrap(9, random_seed=0).test("beta[x]"), ["pvalue"]),
    ):
        with pytest.warns(bbl.InferenceWarning, match="has clusters"):
            table = make()
        assert table[columns].isna().all(axis=None)
        assert "has clusters" in " ".join(table.attrs["notes"])
    for table in (tenfold.test("beta[x]"), tenfold.reset()):
        assert table["pvalue"].isna().tolist() == [True, False, False, True]
    assert "clusters" in str(bbl.compare({"a": tenfold}))
    assert "clusters" in tenfold.plot_profile("beta[x]").texts[0].get_text()


def test_clustered_tests_hold_their_size():
    rng, groups, pvalues = np.random.default_rng(0), np.arange(480) // 8, []
    for _ in range(200):
        X = np.column_stack([np.ones(480), rng.normal(size=60)[groups]])
        mu = special.expit(rng.normal(0, 0.6, 60)[groups])
        model = bbl.BetaModel.from_arrays(rng.beta(30 * mu, 30 * (1 - mu)), X, None, *LOGIT)
        table = model.fit(cov_type="clustered", groups=groups).test("beta[x1]")
        pvalues.append(table.loc[["wald", "score"], "pvalue"])
    assert all(stats.kstest(each, "uniform").pvalue > 0.01 for each in np.transpose(pvalues))


@pytest.mark.parametrize(
    ("formula", "options", "label"),
    [
        ("y ~ 0 + h", {"cov_type": "sandwich"}, r"beta\[h\[c\]\].*row 11"),
        ("y ~ h", {"cov_type": "sandwich"}, r"beta\[h\[T.c\]\].*row 11"),
        ("y ~ I(x**30)", {"cov_type": "sandwich"}, r"beta\[I\(x \*\* 30\)\].*row 11"),
        ("y ~ I(x > 10)", {"cov_type": "clustered", "groups": np.arange(12) // 2}, "rows 10, 11"),
    ],
)
def test_a_sandwich_with_no_residual_to_see_warns(twelve, formula, options, label):
    model = bbl.BetaModel(formula, twelve.assign(h=list("abababababac")), *LOGIT)
    with pytest.warns(bbl.InferenceWarning, match=label) as caught:
        fit = model.fit(**options)
    for table in (fit.summary(), fit.conf_int(), fit.predict(interval="delta")):
        assert str(caught[0].message) in table.attrs["notes"]


def test_nor_do_ties_leave_a_residual(twelve):
    data = twelve.assign(h=list("abababababac")).loc[twelve.index.repeat(9)]
    with pytest.warns(bbl.InferenceWarning, match=r"beta\[h\[c\]\]"):
        bbl.BetaModel("y ~ 0 + h", data, *LOGIT).fit(cov_type="sandwich")


def test_the_envelope_is_the_fifth_least_and_greatest_of_199(twelve, monkeypatch):
    ranks = iter(np.random.default_rng(0).permutation(199) + 1.0)
    monkeypatch.setattr(
        "bayesbetalink.frequentist.residuals._sorted_residuals",
        lambda *_: np.full(12, next(ranks)),
    )
    envelope = bbl.BetaModel("y ~ x", twelve, *LOGIT).fit("mle").envelope(random_seed=0)
    assert_allclose(envelope[["lower", "upper"]], [[5, 195]] * 12)


def test_too_few_draws_for_the_level_are_noted(twelve):
    fit = bbl.BetaModel("y ~ x", twelve, *LOGIT).fit("mle")
    few, enough = fit.bootstrap(9, random_seed=0), fit.bootstrap(19, random_seed=0)
    assert "cover only 90.0%. For 95%, take 39" in " ".join(fit.envelope(19).attrs["notes"])
    for table in (few.conf_int(), few.impact(), few.predict()):
        assert "cover only 90.0%. For 95%, take 19" in " ".join(table.attrs["notes"])
    assert few.conf_int(0.1).attrs["notes"] == enough.conf_int().attrs["notes"] == []
