"""Each public method of a REML fit, on each kind of model: in a large sample it is the MLE's."""

from functools import cache
from operator import attrgetter, methodcaller
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less

import bayesbetalink as bbl
from tests.every_method import harness
from tests.reference.kinds import KINDS, law

checks = harness.Checks("beta", "ordered", "inflated", "ordered, groups")
INTERVALS = [
    *(methodcaller("predict", kind=k, interval="delta") for k in ("mean", "precision", "variance")),
    methodcaller("predict", kind="quantile", q=0.6, interval="delta"),
    methodcaller("predict", interval="prediction"),
    methodcaller("summary"),
    methodcaller("conf_int"),
    methodcaller("impact", pvalues=True),
    methodcaller("impact", "x", average=True, by="g", differences=True),
    methodcaller("mean_curve", "x"),
    methodcaller("means", "g"),
    methodcaller("contrasts", "g"),
]
WITH_GROUPS = [methodcaller("group_effects", "site"), methodcaller("explained_variance")]
FIGURES = [
    *map(attrgetter, ["params", "bse", "llf", "aic", "bic", "r2", "nobs", "converged"]),
    *map(attrgetter, ["leverage", "cooks_distance"]),
    methodcaller("gaic", 3),
    methodcaller("cov_params"),
    methodcaller("log_density"),
    methodcaller("residuals", random_seed=1),
]
TESTS = [methodcaller("test", "gamma[x]"), methodcaller("test_links"), methodcaller("reset")]


def named(calls):
    return [str(call).split("'")[1] for call in calls]


@cache
def fits_of(case):
    name, _, has_groups = case.partition(", ")
    kind, rng = KINDS[name], np.random.default_rng(3)
    model = kind.model(data := kind.data(1800))
    if has_groups:
        data["site"] = np.arange(len(data)) // 9
        unit = law(kind.truth, data.assign(o=data.o + rng.normal(0, 0.5, 200)[data.site])).draw(rng)
        formula = "unit ~ x + g + offset(o) + (1 | site) | x"
        model = bbl.BetaModel(
            formula, data.assign(unit=unit), "aranda_ordaz", "logit", boundary=name
        )
    return model.fit("reml"), model.fit("mle")


@checks(*named(INTERVALS + WITH_GROUPS), "mass_shares", "link_status", "link_curve")
def intervals(fits):
    reml, mle = fits
    calls = INTERVALS + WITH_GROUPS * ("sd[Intercept|site]" in mle.params)
    for call in calls + [methodcaller("mass_shares")] * ("cut[zero]" in mle.params):
        tables = (call(fit).drop("lambda_mu", errors="ignore") for fit in fits)
        ours, theirs = (table[["lower", "upper"]].to_numpy() for table in tables)
        is_near = np.abs(ours - theirs) <= 0.08 * np.diff(theirs) + 1e-9
        assert is_near.mean() > 0.995, call  # a quantile leaps as it leaves a mass
    assert reml.link_status == mle.link_status
    ours, theirs = (fit.link_curve().eval("upper - lower").mean() for fit in fits)  # on own grids
    assert ours == pytest.approx(theirs, rel=0.08)


@checks(*named(FIGURES))
def figures(fits):
    for call in FIGURES:
        ours, theirs = (np.asarray(call(fit), float) for fit in fits)
        assert_allclose(ours, theirs, 0.03, 0.03 * np.nanstd(theirs), err_msg=str(call))


@checks(*named(TESTS), "test_terms", "zvalues", "pvalues")
def hypotheses(fits):
    reml, mle = fits
    for call in TESTS:
        ((name, row),) = call(reml).iterrows()
        chi2 = row["statistic"] * (row["df"] if name == "wald" else 1)
        assert chi2 == pytest.approx(call(mle).loc[name, "statistic"], rel=0.05, abs=0.05), call
    # With λ held no test is freed of its scale, so that both ask the same.
    ours, theirs = reml.test_terms(hold_links=True), mle.test_terms("wald", hold_links=True)
    assert_allclose(ours["statistic"] * ours["df"], theirs["statistic"], 0.04)
    terms = reml.test_terms().loc[["beta[x]", "gamma[x]"]]
    assert_allclose(reml.zvalues[terms.index] ** 2, terms["statistic"])
    assert_allclose(reml.pvalues[terms.index], terms["pvalue"])


@checks("save", "bootstrap")
def what_is_made_from_a_fit(fits):
    reml, _ = fits
    with TemporaryDirectory() as folder:
        reml.save(f"{folder}/fit.bbl")
        loaded = bbl.load(f"{folder}/fit.bbl")
    pd.testing.assert_frame_equal(loaded.means("g"), reml.means("g"))
    drawn = reml.plot_mean("x").collections
    limits = reml.mean_curve("x")[["lower", "upper"]]
    heights = np.concatenate([each.get_paths()[0].vertices[:, 1] for each in drawn])
    assert np.isin(limits, heights).all()
    refits = reml.bootstrap(4, **harness.SERIAL).params
    assert_array_less(np.abs(refits.mean() - reml.params), 3 * reml.bse)


@checks.parametrize()
def test_methods(kind, check, uncorrected):
    check(fits_of(kind))


def test_every_method_has_a_check():
    elsewhere = {"envelope", "profile", "check_maximum", "to_list", "smooths"}
    # A plot draws one of these tables.
    tables = {name for name in harness.public(bbl.Fit) if not name.startswith("plot_")}
    assert tables == checks.names | elsewhere
