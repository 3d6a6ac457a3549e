"""REML's intervals and tests. At a huge φ they are those of the normal linear model, exactly."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import bayesbetalink as bbl
from bayesbetalink.cli import main
from bayesbetalink.estimands import studentized_range
from bayesbetalink.results.reports import TOO_NARROW

R = json.loads((Path(__file__).parents[1] / "reference/reml.json").read_text())["normal"]
# y = 1/2 + z/4000, so that z = 1000·logit y to six digits.
SCALE = {"support": (-2000, 2000)}


def reml(formula, data, link="logit", **options):
    return bbl.BetaModel(formula, data, link, "log_precision", **options).fit("reml")


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.fixture(scope="module")
def normal():
    return pd.DataFrame(R["data"])


def test_it_is_the_linear_model(normal):
    data, formula = normal[::3].assign(b=lambda d: d.index % 2 == 0), "z ~ arm * b + x"
    ours, theirs = reml(formula, data, **SCALE), smf.ols(formula, data).fit()
    row = ours.summary().loc["beta[x]"]
    assert_allclose(
        row[["t", "df", "pvalue"]], [theirs.tvalues["x"], 11, theirs.pvalues["x"]], 1e-4
    )
    assert_allclose(1000 * ours.conf_int().loc["beta[x]"], theirs.conf_int().loc["x"], 1e-4)
    assert_allclose(ours.impact("x", average=True).iloc[0, 2:], theirs.conf_int().loc["x"], 1e-4)
    frame = theirs.get_prediction(data).summary_frame()
    for interval, name in {"delta": "mean_ci", "prediction": "obs_ci"}.items():
        limits = ours.predict(interval=interval)[["lower", "upper"]]
        assert_allclose(limits, frame[[f"{name}_lower", f"{name}_upper"]], atol=1e-3)
    table = anova_lm(theirs, typ=2).rename(lambda term: f"beta[{term}]")
    terms = ours.test_terms()
    assert_allclose(
        terms[["statistic", "df", "pvalue"]], table.loc[terms.index, ["F", "df", "PR(>F)"]], 1e-4
    )
    smaller = smf.ols("z ~ x", data).fit()
    for method in ("reml", "mle"):
        against = ours.test(bbl.BetaModel("z ~ x", data, "logit", **SCALE).fit(method))
        assert_allclose(
            against.loc["wald", ["statistic", "pvalue", "df"]], theirs.compare_f_test(smaller), 1e-4
        )


def test_contrasts_are_tukeys(normal):
    data = normal[::4]
    ours, theirs = (
        reml("z ~ arm", data, **SCALE).contrasts("arm"),
        pairwise_tukeyhsd(data.z, data.arm),
    )
    assert_allclose(ours["pvalue"], theirs.pvalues, 1e-4)
    assert_allclose(-ours[["upper", "lower"]], theirs.confint, atol=1e-4)
    assert_allclose(ours["df"], 10, 1e-4)


def test_unequal_variances_give_welchs_test(normal):
    data = normal[normal.arm != "c"][::2].assign(z=lambda d: d.z * np.where(d.arm == "a", 1, 3))
    theirs = stats.ttest_ind(data.z[data.arm == "a"], data.z[data.arm == "b"], equal_var=False)
    ours = reml("z ~ arm | arm", data, **SCALE).contrasts("arm").iloc[0]
    assert_allclose([ours["df"], ours["pvalue"]], [theirs.df, theirs.pvalue], 1e-3)


def test_groups_as_in_pbkrtest(normal, uncorrected):
    fit = reml("z ~ arm + x + (1 | g)", normal, **SCALE)
    table, theirs = fit.summary()[:4], np.array(R["coefficients"])
    assert_allclose(1000 * table[["estimate", "se"]], theirs[:, :2], 2e-4)
    assert 1000 * fit.params.iloc[-1] == pytest.approx(R["sd"][0], rel=1e-4)
    assert_allclose(table["df"], theirs[:, 2], 1e-3)
    assert_allclose(fit.test_terms()[["df", "df_denom", "statistic", "pvalue"]], R["terms"], 2e-3)
    ratio = fit.test(reml("z ~ arm + x", normal, **SCALE)).loc["lr"]
    assert_allclose(
        ratio[["statistic", "pvalue"]], [R["ratio"], stats.chi2.sf(R["ratio"], 1) / 2], 1e-3
    )


def test_balanced_groups_are_their_means():
    rng, g = np.random.default_rng(1), np.repeat(range(9), 5)
    data = pd.DataFrame(
        {"z": rng.normal(size=9)[g] + rng.normal(size=45) / 2, "g": g, "arm": g % 3}
    )
    fit = reml("z ~ C(arm) + (1 | g)", data, **SCALE)
    theirs = smf.ols("z ~ C(arm)", data.groupby("g").mean()).fit()
    assert_allclose(fit.test_terms().iloc[0], [theirs.fvalue, 2, 6, theirs.f_pvalue], 1e-3)
    means = fit.means("arm", group_effects="average")[["lower", "upper"]]
    assert_allclose(
        means, theirs.get_prediction(pd.DataFrame({"arm": [0, 1, 2]})).conf_int(), atol=2e-3
    )


def test_the_covariance_gains_what_kenward_and_roger_add(normal):
    """Steps 2 and 3 with n × n matrices, for a variance that is log-linear in x."""
    data = normal[::2]
    fit, X = reml("z ~ x + g | x", data, **SCALE), np.c_[np.ones(len(data)), data.x, data.g]
    variances = 1e6 * 4 / fit.predict(kind="precision")["estimate"].to_numpy()
    W, slopes = np.diag(1 / variances), [np.diag(variances * each) for each in X.T[:2]]
    plain = np.linalg.inv(X.T @ W @ X)
    M = W - W @ X @ plain @ X.T @ W
    V = np.linalg.inv([[np.trace(M @ a @ M @ b) / 2 for a in slopes] for b in slopes])
    sides = [plain @ X.T @ W @ each for each in slopes]
    gain = sum(V[i, j] * sides[i] @ M @ sides[j].T for i in (0, 1) for j in (0, 1))
    assert_allclose(1e6 * fit.cov_params().iloc[:3, :3], plain + 2 * gain, rtol=1e-3)
    assert_allclose(fit.cov_params().iloc[3:, 3:], V, rtol=1e-3)
    assert (gain.diagonal() > 0.01 * plain.diagonal()).all()


@pytest.mark.parametrize("degrees", [1, 2.5, 8, 60, 5000])
def test_the_studentized_range_with_an_estimated_sd(degrees):
    q = np.array([0.3, 2, 4.5, 9])
    assert_allclose(
        studentized_range.tail(q, 7, degrees), stats.studentized_range.sf(q, 7, degrees), 1e-5, 1e-9
    )
    far = np.array([1.0, 15, 30])  # where two means make it t
    assert_allclose(
        studentized_range.tail(far, 2, degrees), 2 * stats.t.sf(far / np.sqrt(2), degrees), 1e-5
    )
    tail = partial(studentized_range.tail, k=7)
    assert tail(
        studentized_range.solved(tail, 0.05, 21, degrees), degrees=degrees
    ) == pytest.approx(0.05)


def sample(n, seed, slope=0.7):
    rng = np.random.default_rng(seed)
    x, other, useless = np.random.default_rng(n).random((3, n))
    mu = special.expit(0.2 + slope * x - other)
    return pd.DataFrame(
        {"y": rng.beta(30 * mu, 30 - 30 * mu), "x": x, "o": other, "u": useless, "mu": mu}
    )


@pytest.mark.once
def test_a_free_link_keeps_its_size_power_and_coverage():
    found = []
    for data in (sample(30, seed) for seed in range(200)):
        free, logit = (reml("y ~ x + o + u", data, link) for link in ("aranda_ordaz", "logit"))
        table, pvalues = free.predict(interval="delta"), free.pvalues
        covered = data.mu.between(table["lower"], table["upper"]).mean()
        links = free.test_links()["pvalue"].item()
        found.append(
            [covered, pvalues["beta[u]"], links, pvalues["beta[x]"], logit.pvalues["beta[x]"]]
        )
    covered, *pvalues = np.transpose(found)
    useless, links, power, of_logit = np.mean(np.less(pvalues, 0.05), axis=1)
    assert 0.93 < covered.mean() < 0.97
    assert 0.015 < useless < 0.09
    assert links < 0.05  # so weak a slope lets no λ change the fit by much
    assert power > of_logit - 0.1 > 0.6


@pytest.mark.once
def test_the_links_test_has_its_size_where_the_shape_matters():
    samples = (sample(30, seed, slope=-5) for seed in range(300))
    tests = (reml("y ~ x + o", data, "aranda_ordaz").test_links() for data in samples)
    assert 0.015 < np.mean([each["pvalue"].item() < 0.05 for each in tests]) < 0.09


def test_only_a_test_of_zero_is_freed_of_the_scale(gasoline):
    fit = reml("yield ~ temp + temp10", gasoline, "aranda_ordaz")
    row = fit.summary().loc["beta[temp]"]
    assert fit.test("beta[temp]")["statistic"].item() == pytest.approx(row["t"] ** 2)
    assert row["t"] > 2 * row["estimate"] / row["se"]
    assert fit.test({"beta[temp]": row["upper"]})["pvalue"].item() == pytest.approx(0.05)
    held = reml("yield ~ temp + temp10", gasoline, bbl.links.ArandaOrdaz(fit.params["lambda_mu"]))
    assert_allclose(fit.test_terms(hold_links=True), held.test_terms(), 1e-5)


def test_the_scale_is_the_slope_of_eta_on_the_fitted_one(gasoline):
    fit, X = reml("yield ~ temp + temp10", gasoline, "aranda_ordaz"), gasoline[["temp", "temp10"]]
    mu, phi = (fit.predict(kind=kind)["estimate"] for kind in ("mean", "precision"))

    def link(lam):
        return np.log(((1 - mu) ** -lam - 1) / lam)

    lam = fit.params["lambda_mu"]
    assert_allclose(link(lam), fit.params.iloc[0] + X @ fit.params.iloc[1:3].to_numpy())
    on_mu = special.polygamma(1, mu * phi) + special.polygamma(1, (1 - mu) * phi)
    roots = np.sqrt(on_mu) * (1 - mu) * (1 - (1 - mu) ** lam)

    def free_of_scale(params):
        return params["beta[temp]"] / np.polyfit(link(lam), link(params.iloc[-1]), 1, w=roots)[0]

    steps = 1e-6 * np.diag(fit.bse)
    slopes = [free_of_scale(fit.params + h) - free_of_scale(fit.params - h) for h in steps]
    slopes = np.divide(slopes, 2e-6 * fit.bse)
    t = free_of_scale(fit.params) / np.sqrt(slopes @ fit.cov_params() @ slopes)
    assert fit.zvalues["beta[temp]"] == pytest.approx(t, rel=1e-3)


def test_a_shape_at_its_limit_keeps_an_interval():
    data = sample(30, 1)
    fit = reml("y ~ x", data.assign(y=data.y / 4 + 0.7 * data.x**4), "aranda_ordaz")
    assert "(the cloglog). The errors allow for its uncertainty" in notes(fit.summary())
    assert fit.link_status == {"lambda_mu": "boundary"}
    lower, upper = fit.conf_int().loc["lambda_mu"]
    assert lower == 0 < upper <= 100
    assert "conditional" not in str(fit.summary())


def test_the_tests_of_the_link(gasoline):
    fit = reml("yield ~ C(batch) + temp", gasoline, "aranda_ordaz")
    logit = reml("yield ~ C(batch) + temp", gasoline)
    # The MLE's score statistic, with the REML φ in place of its own.
    shrunk = np.exp(logit.params.iloc[-1] - logit.model.fit("mle").params.iloc[-1])
    theirs = fit.model.fit("mle").test_links().loc["score", "statistic"] * shrunk
    assert fit.test_links().loc["score", "statistic"] == pytest.approx(theirs, rel=0.02)
    assert_allclose(fit.test(logit), fit.test_links(), 1e-5)
    assert "would not have done" in notes(fit.test_links())
    squared = gasoline.assign(e=special.logit(logit.predict()["estimate"]) ** 2)
    theirs = reml("yield ~ C(batch) + temp + e | e", squared).test(["beta[e]", "gamma[e]"])
    assert_allclose(logit.reset(), theirs, 1e-3)


def test_the_link_has_a_score_test_with_groups_too(gasoline):
    fit = bbl.BetaModel("yield ~ temp + (1 | batch) | temp", gasoline).fit()
    row = fit.test_links().loc["score"]
    assert row["df"] == 2
    assert 0.3 < row["statistic"] / fit.model.fit("mle").test_links().loc["lr", "statistic"] < 1


def test_restricted_likelihoods_of_different_means_are_never_compared(gasoline, uncorrected):
    larger, smaller = (
        reml(f"yield ~ {terms}", gasoline) for terms in ("temp + gravity + (1 | batch)", "temp")
    )
    table = bbl.compare({"a": larger, "b": smaller})
    assert_allclose(
        table, bbl.compare({"a": larger.model.fit("mle"), "b": smaller.model.fit("mle")})
    )
    assert "the MLE's figures" in notes(table)
    mixed = larger.test(smaller)
    assert mixed["statistic"].item() == pytest.approx(2 * (larger.llf - smaller.llf))
    assert "the likelihood ratio of the MLE's fits" in notes(mixed)
    with pytest.raises(bbl.BetaLinkError, match="covariance of its own"):
        smaller.model.fit("reml", cov_type="sandwich")
    with pytest.raises(bbl.BetaLinkError, match="priors= goes with"):
        smaller.model.fit("reml", priors="default")


@pytest.mark.parametrize(
    ("rows", "terms", "is_narrow"),
    [
        (20, "x + o", True),
        (150, "x + o", False),
        (6000, "x + o", False),
        (150, "x + C(h)", True),
        (400, "x + (1 | g)", True),
        (6000, "x + (1 | g)", True),
        (400, "x + (1 | many)", False),
    ],
)
def test_the_mle_says_when_its_intervals_are_too_narrow(rows, terms, is_narrow):
    data = sample(rows, 0).assign(g=lambda d: pd.qcut(d.o, 6).cat.codes, h=np.arange(rows) % 30)
    model = bbl.BetaModel(f"y ~ {terms}", data.assign(many=pd.qcut(data.o, 80).cat.codes), "logit")
    assert (TOO_NARROW in model.fit("mle").summary().attrs["notes"]) == is_narrow
    assert TOO_NARROW not in model.fit("reml").summary().attrs["notes"]


def test_the_command_line(capsys, gasoline, tmp_path):
    arguments = ["gasoline", "yield ~ C(batch) + temp", "--link", "logit"]
    main([*arguments, "--method", "mle"])
    assert "too narrow. Use --method reml." in " ".join(capsys.readouterr().out.split())
    assert main([*arguments, "--out", str(tmp_path)]) == 0
    printed, fit = capsys.readouterr().out, bbl.load(tmp_path / "fit.bbl")
    assert str(fit.summary()) in printed
    assert "F tests of type II" in printed
    assert_allclose(fit.predict(), reml(arguments[1], gasoline).predict(), 1e-6)
