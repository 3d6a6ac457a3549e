"""Whole designs, drawn at random. Each is refused, or gives results that its form cannot change.

For a long run, set the environment variable DESIGNS to their number.
"""

import os
import pickle
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
# None changes its span when x is shifted.
TERMS = [
    ["a", "x"],
    ["a", "b", "x"],
    ["a", "b", "a:b"],
    ["a", "a:b", "x"],
    ["a", "x", "a:x"],
    ["a", "b", "a:x", "b:x"],
    ["a", "x", "offset(o)"],
]
GROUPS = [[], [], [], ["(1 | g)"], ["(1 + x | g)"], ["(1 | site)", "(1 | g)"], ["(1 | a)"]]
# Here λ ends on a plateau, just short of its bound.
FOUND = [165]


class Drawn(NamedTuple):
    data: pd.DataFrame
    terms: list
    dispersion: str
    options: dict
    method: str
    response: str = "y"

    def fit(self, **options):
        """None if it is refused, for a reason that offers a cure."""
        formula = f"{self.response} ~ {' + '.join(self.terms)} | {self.dispersion}"
        try:
            return bbl.BetaModel(formula, self.data, **self.options).fit(self.method, **options)
        except bbl.DataError as error:
            if str(error).count(". ") < 1:
                raise


def drawn(seed):
    rng = np.random.default_rng(seed)
    n, boundary = rng.integers(24, 60), rng.choice(["error", "error", "ordered", "inflated"])
    g = rng.choice(9, n, p=rng.dirichlet(np.full(9, 4.0)))
    data = pd.DataFrame(
        {"g": g, "site": g // 3, "x": rng.normal(size=n), "o": rng.normal(0, 0.3, n)}
    )
    data["a"] = rng.choice(list("pqr"), n, p=rng.dirichlet(np.full(3, 6.0)))
    data["b"] = np.where(g % 2 if rng.random() < 0.3 else rng.random(n) < 0.5, "u", "v")
    if rng.random() < 0.2:
        data.loc[0, "a"] = "z"
    mu = special.expit(0.6 * data.x + 0.4 * (data.a == "q") + rng.normal(0, 0.4, 9)[g])
    data["y"] = rng.beta(20 * mu, 20 - 20 * mu)
    if boundary != "error":
        data["y"] = data.y.mask(rng.random(n) < 0.25 * (1 - mu), 0.0)
        data["y"] = data.y.mask((data.a == "z") | (rng.random(n) < 0.2 * mu), 1.0)
    data["w"] = rng.choice([1, 1, 2, 5], n) if rng.random() < 0.4 else 1
    link = ["logit", "aranda_ordaz", "aranda_ordaz", "cloglog"][rng.integers(4)]
    options = {"link": link, "dispersion_link": link, "boundary": str(boundary), "weights": "w"}
    if boundary == "inflated":
        options |= {"zero": str(rng.choice(["1", "x", "a"])), "masses": ("zero", "one")}
    terms = TERMS[rng.integers(len(TERMS))] + GROUPS[rng.integers(len(GROUPS))]
    dispersion, method = rng.choice(["1", "1", "x", "a", "b"]), rng.choice(["reml", "reml", "mle"])
    if "|" in terms[-1] and seed < 400:  # only a long run frees these, as they are slow to fail
        options["dispersion_link"] = "logit"
        options["link"] = link if method == "reml" else "logit"
    return Drawn(data, terms, str(dispersion), options, str(method))


def measured(seed):
    """The same design, whose response is counted, classed, rounded or sampled unevenly."""
    case, rng = drawn(seed), np.random.default_rng([seed, 1])
    data, options = case.data, {k: case.options[k] for k in ("link", "dispersion_link", "weights")}
    n, cuts = rng.integers(1, 25, len(data)), np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
    places = np.searchsorted(cuts, data.y).clip(1)
    counts = rng.binomial(n, data.y) if seed % 8 else (n * data.y).round()
    data = data.assign(n=n, k=counts, lo=cuts[places - 1], hi=cuts[places], r=data.y.round(1))
    response, options = [
        ("k", options | {"trials": "n"}),
        ("interval(lo, hi)", options),
        ("r", options | {"resolution": 0.1}),
        ("y", case.options | {"weights": None, "sampling_weights": "n"}),
    ][seed % 4]
    if options["weights"] is None:
        case, data = case._replace(terms=[t for t in case.terms if "|" not in t]), data.assign(w=1)
    return case._replace(data=data, options=options, response=response)


def varying(seed):
    """The same design and any response, with smooths, a series, or groups outside the mean."""
    case, rng = (measured if seed % 8 < 3 else drawn)(seed), np.random.default_rng([seed, 2])
    data = case.data.assign(t=case.data.groupby("g").cumcount() + (case.data.index > 30))
    terms, options = [each for each in case.terms if "|" not in each], dict(case.options)
    added, dispersion = [
        (["s(x)"], case.dispersion),
        (["s(x, by=b)", "(1 | g)"], "1"),
        (["ar1(t | g)"], "1"),
        (["(1 | g)"], "(1 | g)"),
        (["s(t, period=7)"], "s(x, k=5)"),
        (["s(x, t, k=10)"], "(1 | site)"),
    ][rng.integers(6)]
    if "zero" in options:
        options["zero"] = str(rng.choice(["(1 | g)", "s(x, k=5)"]))
    options |= {"dispersion_link": "logit"} | ({"link": "logit"} if case.method == "mle" else {})
    data = data.assign(w=1) if "ar1" in added[0] else data
    return case._replace(data=data, terms=terms + added, dispersion=dispersion, options=options)


def in_other_forms(case):
    """The same model, changed in every way at once; and with its weights as repeated rows."""
    data = case.data.sample(frac=1, random_state=0)
    data = data.assign(
        a=pd.Categorical(data.a, sorted(data.a.unique(), reverse=True)),
        b=pd.Categorical(data.b, ["v", "u"]),
        g=100 - data.g,
        x=2000 - 8 * data.x,
    )
    yield case._replace(data=data, terms=case.terms[::-1])
    if (case.data.w > 1).any():
        yield case._replace(data=case.data.loc[case.data.index.repeat(case.data.w)].assign(w=1))


def figures(fit):
    means, terms = fit.means("a"), fit.test_terms()
    order = sorted(terms.index, key=lambda label: sorted(re.findall(r"\w+", label)))
    means = means.set_axis(means.index.astype(str)).sort_index()
    return np.r_[means["estimate"], means["se"], terms.loc[order, "df"], terms.loc[order, "pvalue"]]


def is_clean(fit):
    """Where the MLE runs away, it stops wherever rounding lets it."""
    return fit.converged and "runaway" not in fit.link_status.values()


SEEDS = range(int(os.environ.get("DESIGNS", 20)))


@pytest.mark.parametrize(
    ("design", "seed"),
    [(drawn, seed) for seed in sorted({*SEEDS, *FOUND})]
    + [(measured, seed) for seed in SEEDS[: len(SEEDS) * 3 // 5]]
    # The last had a smooth's test depend on another factor's coding.
    + [(varying, seed) for seed in sorted({*SEEDS[20:], 3, 8, 9, 11, 12, 14, 83})],
)
def test_a_design_is_refused_or_its_form_does_not_matter(design, seed, tmp_path):
    fit = (case := design(seed)).fit()
    others = [each.fit() for each in in_other_forms(case)]
    assert [each is None for each in others] == [fit is None] * len(others)
    if fit is None:
        return
    fit.save(tmp_path / "fit.bbl")
    for again in (bbl.load(tmp_path / "fit.bbl"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(again.means("a"), fit.means("a"), 1e-5, 1e-8)
        assert record_of(again).recipe.estimator is record_of(fit).recipe.estimator
    if not is_clean(fit):
        assert fit.converged or fit.test_terms()["pvalue"].isna().all()
        return
    ours = figures(fit)
    for other in others:
        assert is_clean(other)
        assert_allclose(figures(other), ours, 0.01, 1e-3)
    mle = case._replace(method="mle").fit(max_steps=30)
    if mle is None or not is_clean(mle) or "sampling_weights" in case.options:
        return
    if mle.llf > record_of(fit).estimate.llf - 1e-6:  # and no lesser maximum
        ratio = mle.test_terms()["pvalue"]
        if case.method == "reml":
            assert not (fit.test_terms()["pvalue"] < ratio / 1000)[ratio > 1e-3].any()
        if "a:" not in "".join(case.terms) and ratio["beta[a]"] > 0.01:
            for table in (fit.contrasts("a", adjust=None), fit.impact("a", pvalues=True)):
                assert not (table["pvalue"] < ratio["beta[a]"] / 1e4).any()


@pytest.mark.parametrize("seed", [37, 158])
def test_a_level_that_fills_only_the_top_class_has_no_error(seed):
    assert measured(seed).fit().means("a")["se"].isna().tolist() == [False] * (2 + seed % 2) + [
        True
    ]


def test_a_cell_far_out_at_a_limit_does_not_unsettle_reml():
    case = drawn(256)
    fit, other = case.fit(), next(in_other_forms(case)).fit()
    assert fit.link_status == other.link_status == {"lambda_mu": "interior"}
    assert_allclose(fit.params[-2:], other.params[-2:], 0.01)


@pytest.mark.parametrize("seed", [13, 97, 344, 356])
def test_the_evidence_on_the_dispersion_is_not_overstated(seed):
    """Its rows are tied, or few. Wald's p-value was 1e3 to 1e12 times too small."""
    case = drawn(seed)
    case.options.update(link="logit", dispersion_link="logit")
    fit = case.fit()
    mle, label = fit.model.fit("mle"), fit.params.filter(like="gamma").index[1]
    pvalue, ratio = fit.pvalues[label], mle.test([label]).loc["lr", "pvalue"]
    assert pvalue > ratio / 20
    assert pvalue == pytest.approx(fit.test_terms()["pvalue"].filter(like="gamma").item())
    assert fit.bse[label] > 0.8 * fit.model.fit("mle", cov_type="observed").bse[label]


def test_a_sigma_that_the_effects_take_to_0_ends_the_fit_with_that_reason():
    case = drawn(160)
    case.options.update(link="logit")
    with pytest.warns(bbl.ConvergenceWarning, match="σ runs to 0 in some rows"):
        assert not case.fit().converged
