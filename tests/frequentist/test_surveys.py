"""Sampling weights, against R's survey package."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesbetalink as bbl
from bayesbetalink.cli import main

BOTH = {"groups": "psu", "strata": "region"}


@pytest.fixture(scope="module")
def survey(trial):
    data = trial.assign(region=trial.index % 3, psu=trial.s % 5)
    return data.assign(w=(1 + 4 * data.y) * (data.region + data.psu > 0))


def test_the_peers_values(logit, gasoline):
    fit = logit("yield ~ temp", gasoline, sampling_weights=gasoline.gravity / 40)
    assert_allclose(
        [*fit.params, *fit.bse[:2]], [-3.90910, 0.0074403, 3.25218, 0.42553, 0.0012229], 5e-5
    )


@pytest.mark.parametrize(
    ("name", "design"),
    [("rows", {}), ("clusters", {"groups": "s"}), ("strata", {"strata": "region"}), ("both", BOTH)],
)
def test_errors_as_in_survey(logit, survey, r_responses, name, design):
    fit, theirs = logit("y ~ a + x", survey, design, sampling_weights="w"), r_responses["survey"]
    cov, df, params = np.array(theirs[name]["cov"]), theirs[name]["df"], np.array(theirs["params"])
    assert_allclose(fit.params, params, 1e-6)
    assert_allclose(fit.cov_params(), cov, 1e-5, 1e-9)
    assert_allclose(fit.conf_int()["upper"], params + stats.t.isf(0.025, df) * fit.bse, 1e-5)
    assert {*fit.means("a")["df"], *fit.contrasts("a")["df"]} == {df}
    wald = params[1:3] @ np.linalg.solve(cov[1:3, 1:3], params[1:3])
    pvalue = stats.f.sf(wald * (df - 1) / df / 2, 2, df - 1)
    assert fit.test_terms().loc["beta[a]", "pvalue"] == pytest.approx(pvalue, 1e-3)


@pytest.mark.parametrize("method", ["reml", "mle"])
def test_the_scale_of_the_weights_does_not_matter(survey, method, tmp_path):
    fits = [
        bbl.BetaModel(
            "ends ~ a * x",
            survey.assign(w=survey.w * scale),
            sampling_weights="w",
            boundary="ordered",
        ).fit(method, **BOTH)
        for scale in (1, 1e7)
    ]
    fits[1].save(tmp_path / "fit.bbl")
    for other in (fits[1], bbl.load(tmp_path / "fit.bbl")):
        for question in ("impact", "test_terms", "test_links", "mass_shares", "residuals"):
            assert_allclose(getattr(other, question)(), getattr(fits[0], question)(), 1e-4, 1e-8)
    assert "14 clusters in 3 strata" in str(fits[0].summary())


def test_means_are_of_the_population(survey):
    fit, kept = bbl.BetaModel("y ~ a + x", survey, sampling_weights="w").fit(**BOTH), survey.w > 0
    theirs = np.average(fit.predict(survey.assign(a="q"))["estimate"], weights=survey.w)
    assert fit.means("a").loc["q", "estimate"] == pytest.approx(theirs)
    assert (fit.nobs, fit.leverage.sum()) == pytest.approx((kept.sum(), 4))
    mle = fit.model.fit("mle", **BOTH)
    assert_allclose(fit.impact()["se"], mle.impact()["se"], 0.15)
    assert fit.test_terms().loc["beta[a]", "df_denom"] == 10


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.aic,
        lambda fit: fit.r2,
        lambda fit: fit.test_terms("lr"),
        lambda fit: fit.profile("beta[x]"),
        lambda fit: fit.bootstrap(),
        lambda fit: bbl.compare({"a": fit, "b": fit}),
        lambda fit: fit.model.sample(),
        lambda fit: fit.model.to_pymc(),
        lambda fit: fit.model.fit("map", priors="default"),
        lambda fit: fit.model.fit(cov_type="expected"),
    ],
)
def test_what_has_no_meaning_is_refused(logit, survey, ask):
    with pytest.raises(bbl.BetaLinkError, match="no meaning under sampling weights"):
        ask(logit("y ~ x", survey, sampling_weights="w"))


def test_bad_designs(logit, survey):
    for formula, change, design, options, message in [
        ("x", {"w": survey.w.mask(survey.index == 3, -1)}, {}, {}, r"not -1.0 \(row 3\)"),
        (
            "x",
            {"region": survey.region.mask(survey.index == 4, 9)},
            BOTH,
            {},
            r"9 has one cluster \(row 4\)",
        ),
        ("x", {"region": survey.region.mask(survey.index == 4)}, BOTH, {}, "missing in row 4"),
        ("x + (1 | s)", {}, {}, {}, r"fit\(groups=\)"),
        ("x", {}, {}, {"weights": "s"}, "sampling_weights= alone"),
        ("x", {}, {}, {"weights": "w", "sampling_weights": None}, "pass sampling_weights="),
        ("x", {}, BOTH, {"sampling_weights": None}, "part of a survey's design"),
    ]:
        with pytest.raises(bbl.BetaLinkError, match=message):
            logit(
                f"y ~ {formula}",
                survey.assign(**change),
                design,
                **{"sampling_weights": "w"} | options,
            )


def test_the_command_line(survey, tmp_path, capsys):
    (data := survey.assign(n=20, k=(20 * survey.y).round())).to_csv(path := tmp_path / "survey.csv")
    flags = "--trials n --sampling-weights w --groups psu --strata region --json"
    assert main([str(path), "k ~ x", *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    fit = bbl.BetaModel("k ~ x", data, trials="n", sampling_weights="w").fit(**BOTH)
    assert (found["bse"], found["llf"]) == (pytest.approx(fit.bse.to_dict()), None)
    assert main([str(path), "y ~ x", "--weights", "w"]) == 2
    assert "pass --sampling-weights" in capsys.readouterr().err
