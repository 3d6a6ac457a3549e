"""Tests of terms, of equations and of smaller fits, against car, betareg and glmmTMB."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.frequentist.hypothesis_tests import equations
from tests.reference.groups import data_of

QUIET = {"random_seed": 1, "progressbar": False, "n_jobs": 1}


def notes(table):
    return " ".join(table.attrs["notes"])


def lr(table):
    return table.loc["lr", "statistic"]


def test_the_peers_values(batches, investing):
    for name, value in {"lr": 89.3687, "wald": 448.505}.items():
        row = batches.test_terms(name).loc["beta[C(batch)]"]
        assert (row["statistic"], row["df"]) == (pytest.approx(value, rel=2e-6), 9)
    ours = investing.test_terms()["statistic"][["beta[age]", "beta[age:arrangement]"]]
    assert_allclose(ours, [16.818263, 14.523181], atol=2e-6)


@pytest.mark.parametrize("name", ["lr", "wald"])
def test_terms_as_in_r(factorial, r, name):
    ours = factorial.test_terms(name)
    assert list(ours.columns) == ["statistic", "df", "pvalue"]
    assert list(ours.index) == list(r["lr"])
    assert_allclose(ours["statistic"][list(r[name])], list(r[name].values()), rtol=1e-5)
    assert list(ours["df"]) == [2, 1, 1, 1, 2, 1, 1]
    assert_allclose(ours["pvalue"], stats.chi2.sf(ours["statistic"], ours["df"]))


def test_terms_with_groups_and_masses_as_in_glmmtmb(logit, r):
    mixed = logit("y ~ a * b + x + (1 | s)")
    assert_allclose(
        mixed.test_terms("wald")["statistic"], [*r["mixed"]["wald"].values()], rtol=1e-3
    )
    ours = mixed.test_terms().loc["beta[a:b]", "statistic"]
    assert ours == pytest.approx(r["mixed"]["interaction"], abs=1e-5)
    against = mixed.test(logit("y ~ a * b + x"))
    assert lr(against) == pytest.approx(r["mixed"]["groups"], abs=1e-5)
    assert against.loc["lr", "pvalue"] == pytest.approx(stats.chi2.sf(lr(against), 1) / 2)
    ordered = logit("ends ~ a * b + x", boundary="ordered").test_terms()
    assert ordered.loc["beta[a:b]", "statistic"] == pytest.approx(r["ordered"], abs=1e-5)
    inflated = logit("ends ~ x", boundary="inflated", zero="b")
    gain = inflated.llf - logit("ends ~ x", boundary="inflated").llf
    assert inflated.test_terms().loc["zero[b]", "statistic"] == pytest.approx(2 * gain)


@pytest.mark.parametrize("name", ["lr", "wald", "score", "gradient"])
@pytest.mark.parametrize("terms", ["0 + a * b", "C(a, contr.sum) * C(b, contr.helmert)"])
def test_terms_do_not_depend_on_the_coding(logit, terms, name):
    ours, plain = (logit(f"y ~ {each} + x").test_terms(name) for each in (terms, "a * b"))
    assert_allclose(ours, plain, rtol=1e-5)


def test_terms_with_clusters_are_walds(logit):
    fit = logit("y ~ a + x", fitting={"cov_type": "clustered", "groups": "s"})
    assert fit.test_terms().loc["beta[x]", "statistic"] == pytest.approx(
        fit.zvalues["beta[x]"] ** 2
    )
    with pytest.raises(bbl.BetaLinkError, match="clusters"):
        fit.test_terms("lr")


def test_terms_of_arrays_and_of_nothing(logit, trial):
    X = trial[["x"]].assign(one=1)
    table = bbl.BetaModel.from_arrays(trial.y, X, link="logit").fit("mle").test_terms()
    assert_allclose(table, logit("y ~ x").test_terms(), rtol=1e-6)
    with pytest.raises(bbl.BetaLinkError, match="no term to test"):
        logit("y ~ 1").test_terms()


@pytest.mark.once
def test_a_bootstrap_tests_a_term_without_its_relatives(logit, trial):
    """If the interaction stayed in the simulated samples, it would pass for a main effect."""
    rng = np.random.default_rng(0)
    mu = special.expit(2.0 * (trial.b == "v") * (trial.x - trial.x.mean()))
    fit = logit("y ~ b * x", trial.assign(y=rng.beta(40 * mu, 40 - 40 * mu)))
    ours, theirs = fit.bootstrap(199, **QUIET).test_terms(), fit.test_terms()
    assert_allclose(ours["statistic"], theirs["statistic"])
    assert_allclose(ours["pvalue"], theirs["pvalue"], atol=0.08)


def test_equations_as_in_car(factorial, r):
    texts = {
        "one": "beta[a[T.q]] = 2 * beta[c[T.l]]",
        "two": "beta[a[T.q]] = beta[a[T.r]], beta[x] + beta[b[T.v]:x] = 1",
        "across": "beta[b[T.v]] = gamma[b[T.v]]",
    }
    for name, text in texts.items():
        table = factorial.test(text)
        assert table.loc["wald", "statistic"] == pytest.approx(r["linear"][name], rel=1e-5)
        assert table["statistic"].notna().sum() == (1 if name == "across" else 4)
    assert "Only Wald" in notes(table)
    merged = ["beta[a[T.q]] = beta[a[T.r]]", "beta[a[T.q]:b[T.v]] - beta[a[T.r]:b[T.v]]"]
    assert lr(factorial.test(merged)) == pytest.approx(r["equal_levels"], abs=1e-6)
    assert lr(factorial.test("beta[a:b]")) == pytest.approx(r["lr"]["beta[a:b]"], abs=1e-6)


def test_an_equation_is_a_model_with_a_free_link_too(gasoline):
    fit = bbl.BetaModel("yield ~ temp + temp10 + gravity", gasoline).fit("mle")
    tied = bbl.BetaModel("yield ~ I(temp - temp10) + offset(temp / 1000) + gravity", gasoline).fit(
        "mle"
    )
    for hypothesis in (
        "beta[temp] + beta[temp10] = 1e-3",
        {"-beta[temp] - beta[temp10]": -1e-3},
        tied,
    ):
        assert lr(fit.test(hypothesis)) == pytest.approx(2 * (fit.llf - tied.llf), abs=1e-6)
    assert_allclose(fit.test("2 * lambda_mu = 2"), fit.test({"lambda_mu": 1}))


@pytest.mark.once
def test_a_bootstrap_simulates_under_an_equation(factorial):
    text, bootstrap = "beta[a[T.q]] = 2 * beta[c[T.l]]", factorial.bootstrap(199, **QUIET)
    assert_allclose(bootstrap.test(text)["pvalue"], factorial.test(text)["pvalue"], atol=0.1)
    with pytest.raises(bbl.BetaLinkError, match="cannot be simulated"):
        bootstrap.test("beta[x] = gamma[b[T.v]]")


@pytest.mark.parametrize("seed", range(5))
def test_text_means_what_python_would_compute(seed):
    rng = np.random.default_rng(seed)
    labels = ["beta[x]", "beta[I(x ** 2)]", "beta[g[T.a = b, c]]", "sd[x|g]", "lambda_mu"]
    point, (a, b, c, d) = rng.normal(size=5), rng.permutation(5)[:4]
    text = "-({} - 2.5e-1 * {}) / 4 = 3 + {} * 2 = {}".format(*(labels[i] for i in (a, b, c, d)))
    sides = -(point[a] - 0.25 * point[b]) / 4, 3 + point[c] * 2, point[d]
    found = equations.parse(text, labels)
    gaps = equations.matrix_of(found, labels) @ point - [each.value for each in found]
    assert_allclose(gaps, -np.diff(sides))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta[xx] = 0", r"Unknown parameter 'beta\[xx\]'. Did you mean 'beta\[x\]'"),
        ("beta[a:c]", r"Unknown parameter 'beta\[a:c\]'"),
        ("x = 0", "Unknown parameter 'x'"),
        ("__import__('os')", "Unknown parameter"),
        ("beta[x] * beta[x] = 1", "linear equations"),
        ("beta[x] > 0", "linear equations"),
        ("beta[x] / 0", "linear equations"),
        ("beta[x] = 9**9**9", "linear equations"),
        ("", "linear equations"),
        ("beta[x] = 0, 2 * beta[x] = 1", r"2 \* beta\[x\] = 1 cannot be tested"),
        ("beta[x] = beta[x]", "holds no parameter"),
    ],
)
def test_bad_text(factorial, text, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        factorial.test(text)


@pytest.mark.parametrize(
    ("smaller", "df"),
    [
        ("y ~ a + b + x", 5),
        ("y ~ I(a == 'p') * b + I(1000 * x + 1e5) | b", 4),
        ("y ~ 0 + a + offset(x)", 7),
        ("y ~ 1 | b", 8),
    ],
)
def test_a_smaller_fit(factorial, logit, trial, smaller, df):
    small = logit(smaller, trial.sample(frac=1, random_state=0))
    table = factorial.test(small)
    assert lr(table) == pytest.approx(2 * (factorial.llf - small.llf), abs=1e-6)
    assert (table["df"] == df).all()
    assert table["pvalue"].notna().all()


def test_a_smaller_link(fit, batches, gasoline):
    assert_allclose(fit.test(batches), fit.test_links(), rtol=1e-6)
    held = bbl.BetaModel("yield ~ temp + temp10", gasoline, bbl.links.ArandaOrdaz(2.0)).fit("mle")
    table = fit.test(held)
    assert (lr(table), table["df"].iloc[0]) == (pytest.approx(2 * (fit.llf - held.llf)), 9)


def test_smaller_group_terms(logit):
    def fitted(terms):
        return logit(f"y ~ x + {terms}", data_of("made"))

    full = fitted("(1 + x | a)")
    for terms, weights in {"(1 + x || a)": [1.0], "(1 | a)": [0.5, 0.5]}.items():
        table = full.test(small := fitted(terms))
        assert lr(table) == pytest.approx(2 * (full.llf - small.llf), abs=1e-5)
        assert (table.attrs["weights"], table["df"].iloc[0]) == (weights, len(weights))
    with pytest.raises(bbl.BetaLinkError, match=r"lacks sd\[Intercept\|b\]"):
        full.test(fitted("(1 | b)"))


def test_fits_that_are_not_nested(logit, trial, factorial):
    fit, other = logit("y ~ a + x | x"), bbl.BetaModel
    refused = {
        r"lacks beta\[c\[T.l\]\]": logit("y ~ c"),
        r"lacks gamma\[b\[T.v\]\]": logit("y ~ x | b"),
        "offsets": logit("y ~ a + offset(x**2)"),
        "does not nest": other("y ~ x", trial, "probit").fit("mle"),
        "log_precision does not nest logit": other("y ~ x | x", trial, "logit", "logit").fit("mle"),
        "more parameters": factorial,
        "same model": logit("y ~ x + a | x"),
        "different rows": logit("y ~ x", trial[1:]),
        "different responses": logit("y ~ x", trial.assign(y=1 - trial.y)),
        "needs the MLE": other("y ~ x", trial, "logit").fit("map", priors="default"),
        "or is a smaller fit": fit.bootstrap(2, **QUIET),
    }
    for message, smaller in refused.items():
        with pytest.raises(bbl.BetaLinkError, match=f"(?i){message}"):
            fit.test(smaller)
    ordered, inflated = (logit("ends ~ x", boundary=each) for each in ("ordered", "inflated"))
    with pytest.raises(bbl.BetaLinkError, match="0s and 1s differently"):
        ordered.test(inflated)


@pytest.fixture
def two_by_two():
    y = [0.18, 0.22, 0.20, 0.17, 0.23, 0.38, 0.42, 0.40, 0.37, 0.43]
    y += [0.41, 0.39, 0.36, 0.44, 0.40, 0.53, 0.57, 0.55, 0.52, 0.58]
    cells = {"a": list("pppppqqqqq") * 2, "b": list("u" * 10 + "v" * 10)}
    return pd.DataFrame({"y": y, **cells, "z": np.random.default_rng(1).normal(size=20)})


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
def test_a_link_that_absorbs_an_interaction_is_named(two_by_two, logit):
    fit, fixed = (
        bbl.BetaModel("y ~ a * b + z", two_by_two).fit("mle"),
        logit("y ~ a * b + z", two_by_two),
    )
    table, theirs = fit.test_terms(), fixed.test_terms().loc["beta[a:b]"]
    row = table.loc["beta[a:b]"]
    assert row["pvalue"] > 0.05 > 0.001 > row["logit_pvalue"]
    assert row["logit_statistic"] == pytest.approx(theirs["statistic"])
    assert table["logit_pvalue"].notna().sum() == 1
    smaller = bbl.BetaModel("y ~ a + b + z", two_by_two).fit("mle")
    for each in (table, fit.test(["beta[a[T.q]:b[T.v]]"]), fit.test(smaller)):
        assert "The link has absorbed beta[a:b]" in notes(each)
    assert f"{theirs['statistic']:.5g}" in notes(fit.test("beta[a:b]"))
    assert "absorbed" not in notes(fit.test("beta[z]")) + notes(fixed.test_terms())


@pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning")
@pytest.mark.filterwarnings("ignore::bayesbetalink.ConvergenceWarning")
def test_an_unidentified_link_stays_held(two_by_two, logit):
    fit = bbl.BetaModel("y ~ a * b", two_by_two).fit("mle")
    table = fit.test_terms()
    assert_allclose(table["statistic"], logit("y ~ a * b", two_by_two).test_terms()["statistic"])
    assert lr(fit.test(bbl.BetaModel("y ~ a + b", two_by_two).fit("mle"))) == pytest.approx(
        11.05119
    )
    assert "absorbed" not in notes(table)


def test_the_verdict_on_the_links(fit, simulated):
    assert fit.test_links().attrs["notes"][-1].startswith("The logit would not have done")
    both = bbl.BetaModel("y ~ x + z | x + z", simulated(400, "logit", (-2, 4, -2, -3, -2, 3))).fit(
        "mle"
    )
    verdict = both.test_links().attrs["notes"][-1]
    assert verdict.startswith("The logit would have done")
    assert verdict.endswith("pass link='logit', dispersion_link='logit'.")
    assert (
        both.test_links((None, "logit")).attrs["notes"][-1].endswith("s dispersion_link='logit'.")
    )
    assert str(both.test_links()).endswith("'logit'.")


@pytest.mark.parametrize("terms", ["a + b + a:x + b:x", "b + a + x:b + x:a"])
def test_a_term_is_a_space_of_columns(logit, terms):
    """Without a term x, the coding gives its main effect to whichever interaction comes first."""
    fit = logit(f"y ~ {terms}")
    table = fit.test_terms().rename({"beta[x:a]": "beta[a:x]"})
    slopes_by_b, without_a = logit("y ~ a + b + b:x"), logit("y ~ b + b:x")
    assert_allclose(table.loc["beta[a:x]"][:2], [2 * (fit.llf - slopes_by_b.llf), 2], 1e-5)
    assert_allclose(table.loc["beta[a]"][:2], [2 * (slopes_by_b.llf - without_a.llf), 2], 1e-5)
    bootstrap = fit.bootstrap(3, random_seed=0, n_jobs=1, progressbar=False)
    assert_allclose(bootstrap.test_terms()["statistic"], table["statistic"], 1e-5)


@pytest.mark.parametrize("link", ["logit", "aranda_ordaz"])
def test_only_a_free_shape_is_advised_to_be_held(trial, link):
    with pytest.warns(bbl.ConvergenceWarning) as caught:
        fit = bbl.BetaModel("y ~ x + (1 | s)", trial, link).fit("mle", max_steps=1)
    with pytest.raises(bbl.BetaLinkError) as error:
        fit.bootstrap()
    assert ["λ" in str(each) for each in (caught[0].message, error.value)] == [link != "logit"] * 2
