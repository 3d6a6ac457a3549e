"""The ordered and the inflated beta: against R, under every link, and on hard data."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes.nuts.density import density_of
from bayesbetalink.bayes.priors.points import log_prior_at, params_of, variables_at
from bayesbetalink.bayes.priors.specification import specify
from bayesbetalink.cli import main
from bayesbetalink.links.base import LINKS
from benchmarks import calibration
from tests.bayes.test_engines import assert_the_graphs_density
from tests.reference.information import assert_information_is_the_variance_of_the_score
from tests.reference.kinds import FORMULA, KINDS, Law

pytestmark = pytest.mark.usefixtures("interpreted")
QUIET = {"random_seed": 1, "progressbar": False}
AS_IN_R = "logit", "log_precision"
INVEST = "invest ~ age + male + arrangement | arrangement"
FAMILIES = ["ordered", "inflated"]
FROM_R = json.loads(Path(__file__).parents[1].joinpath("reference", "masses.json").read_text())


@pytest.fixture
def invest():
    return bbl.load_data("loss_aversion")


def test_ordered_as_in_glmmtmb(invest):
    fit = bbl.BetaModel(INVEST, invest, *AS_IN_R, boundary="ordered").fit(cov_type="observed")
    assert fit.llf == pytest.approx(-89.969407, abs=1e-6)
    theirs = [-0.877397, 0.0370979, 0.367369, 0.428960, 1.164279, 0.327942, -4.358417, 2.894824]
    assert_allclose(fit.params, theirs, atol=2e-5)
    assert list(fit.params.index[-2:]) == ["cut[zero]", "cut[one]"]
    assert_allclose(fit.bse[:4], [0.257258, 0.0175760, 0.0871467, 0.0898981], rtol=1e-4)
    first = [
        fit.predict(invest[:1], kind).iloc[0, 0]
        for kind in ("mean", "beta_mean", "p_zero", "p_one")
    ]
    assert_allclose(first, [0.612725, 0.587819, 0.0088946, 0.0731100], rtol=3e-5)
    assert fit.impact().loc["age", "estimate"] == pytest.approx(0.0095496, rel=3e-5)


def test_inflated_as_in_gamlss(invest):
    options = {"boundary": "inflated", "one": "male + arrangement"}
    fit = bbl.BetaModel(INVEST, invest, "logit", "logit", **options).fit("mle")
    assert fit.llf == pytest.approx(-86.309888, abs=1e-6)
    theirs = [-0.622655, 0.0207059, 0.327730, 0.413642, -0.0506995, -0.227258]
    assert_allclose(fit.params, [*theirs, -4.197202, -4.194225, 1.779980, 0.390404], atol=2e-5)


def test_one_mass_as_in_r(twelve):
    zeros, ones = (
        twelve.assign(y=twelve.y.mask(twelve.index.isin(rows), y))
        for y, rows in ((0, [0, 3]), (1, [8, 11]))
    )
    fit = bbl.BetaModel("y ~ x", zeros, *AS_IN_R, boundary="ordered").fit("mle")
    assert_allclose([fit.llf, fit.params.iloc[-1]], [7.52598, -2.0202], atol=1e-4)
    assert fit.params.index[-1] == "cut[zero]"
    assert "No response is 1, so the model has no mass there" in " ".join(
        fit.summary().attrs["notes"]
    )
    assert (fit.predict(None, "p_one", "delta") == 0).all(axis=None)
    fit = bbl.BetaModel("y ~ x", ones, *AS_IN_R, boundary="inflated").fit("mle")
    assert_allclose([fit.llf, *fit.params[:2]], [5.47245, -1.84953, 0.22879], atol=1e-5)
    assert_allclose(fit.predict(kind="p_one"), 1 / 6)
    assert fit.model.labels[3:] == ["one[Intercept]"]


@pytest.mark.parametrize("name", FROM_R)
def test_more_fits_against_r(invest, name):
    case = FROM_R[name]
    data = invest.assign(w=1 + invest.index % 3).query(case["rows"])
    fit = bbl.BetaModel(case["formula"], data, **case["options"]).fit(cov_type="observed")
    assert fit.llf == pytest.approx(case["llf"], abs=1e-5)
    assert_allclose((fit.params - case["params"]) / fit.bse, 0, atol=2e-3)
    if "se" in case:
        assert_allclose(fit.bse, case["se"], rtol=1e-3)


def at_a_point(boundary, name):
    """A link in both submodels, and a working vector that is not the maximum."""
    kind = KINDS[boundary]
    links = "logit" if name == "log_precision" else name, name
    model = bbl.BetaModel("y ~ x + offset(o) | x", kind.data(30), *links, **kind.options)
    specification = specify(model._problem.likelihood, None, None)
    point = np.linspace(-0.1, 0.2, len(model.labels))
    point[-2:] += [2.4, -2.4] if boundary == "ordered" else 0  # cuts near enough to interact
    params = params_of(specification, variables_at(specification, point))
    layout = specification.likelihood.layout
    return specification, point, layout.working(layout.theta(params))


@pytest.mark.parametrize(
    "name", [name for name, link in LINKS.items() if "bayesbeta" in link.__module__]
)
@pytest.mark.parametrize("boundary", FAMILIES)
def test_derivatives_under_every_link(boundary, name):
    specification, point, x = at_a_point(boundary, name)
    likelihood, steps = specification.likelihood, 1e-5 * np.eye(len(x))
    here, density = likelihood.evaluate(x), density_of(specification)
    ends = [(likelihood.evaluate(x + h), likelihood.evaluate(x - h)) for h in steps]
    assert_allclose(here.score, [(a.llf - b.llf) / 2e-5 for a, b in ends], rtol=1e-5, atol=1e-5)
    assert_allclose(
        here.observed, [(b.score - a.score) / 2e-5 for a, b in ends], rtol=1e-4, atol=1e-3
    )
    logp, gradient = density(point)
    assert logp == pytest.approx(here.llf + log_prior_at(specification, point), rel=1e-10)
    slopes = [(density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in steps]
    assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("boundary", FAMILIES)
def test_information_is_the_variance_of_the_score(boundary):
    specification, _, x = at_a_point(boundary, "aranda_ordaz")
    assert_information_is_the_variance_of_the_score(specification.likelihood, x, copies=2000)


@pytest.mark.parametrize(
    ("name", "priors"),
    [
        (
            "ordered",
            {"cut": bbl.Prior("Normal", sigma=3), "cut[one]": bbl.Prior("Gamma", alpha=4, beta=1)},
        ),
        (
            "inflated",
            {"zero": bbl.Prior("StudentT", nu=4, sigma=2), "b_one": bbl.Prior("Logistic")},
        ),
        ("ordered, 0s alone", None),
        ("inflated, 1s alone", None),
    ],
)
def test_the_samplers_density_is_the_graphs(name, priors):
    assert_the_graphs_density(KINDS[name].model(KINDS[name].data(40)), priors)


@pytest.mark.parametrize(
    ("distribution", "masses", "zero", "one"),
    [
        ("OrderedBeta", {"cut_zero": -2, "cut_one": 1}, special.expit(-2), special.expit(-1)),
        ("OrderedBeta", {"cut_one": 1}, 0, special.expit(-1)),
        ("InflatedBeta", {"p_zero": 0.1, "p_one": 0.3}, 0.1, 0.3),
        ("InflatedBeta", {"log_odds_zero": np.log(0.25)}, 0.2, 0),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_public_distributions(distribution, masses, zero, one):
    ours, theirs = getattr(bbl, distribution).dist, Law(zero, one, 0.5, 24)
    y = np.array([-1, 0, 0.3, 1, 2])
    assert_allclose(pm.logp(ours(0.5, 0.2, **masses), y).eval(mode=INTERPRETED), theirs.logpdf(y))
    cdf = np.exp(pm.logcdf(ours(0.5, 0.2, **masses), y).eval(mode=INTERPRETED))
    assert_allclose(cdf, theirs.cdf(y) * (y >= 0))
    for mode in (INTERPRETED, "FAST_COMPILE"):
        for variable in (ours(0.5, 0.2, **masses, size=3000), ours(0.5, [0.2] * 3000, **masses)):
            drawn = pm.draw(variable, random_seed=0, mode=mode)
            pit = np.random.default_rng(1).uniform(theirs.below(drawn), theirs.cdf(drawn))
            assert stats.kstest(pit, "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("distribution", "masses", "message"),
    [
        ("OrderedBeta", {"cut_zero": 1, "cut_one": -1}, "below cut_one"),
        ("InflatedBeta", {"p_zero": 0.6, "p_one": 0.6}, "less than 1"),
        ("InflatedBeta", {"p_zero": 0.1, "log_odds_one": 0}, "not both"),
    ],
)
def test_bad_distributions(distribution, masses, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        getattr(bbl, distribution).dist(0.5, 0.2, **masses)


@pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
@pytest.mark.parametrize("boundary", FAMILIES)
def test_quantile_residuals_are_normal_under_the_true_model_alone(boundary):
    kind = KINDS[boundary]
    data = kind.data(3000).assign(w=1)
    assert stats.shapiro(kind.model(data).fit("mle").residuals()).pvalue > 0.01
    squeezed = bbl.BetaModel(FORMULA, data, boundary="squeeze", support=kind.support).fit("mle")
    assert stats.shapiro(squeezed.residuals("quantile")).pvalue < 1e-6
    other = {"ordered": "inflated", "inflated": "ordered"}[boundary]
    wrong = bbl.BetaModel(FORMULA, data, boundary=other, support=kind.support).fit("mle")
    assert not wrong.mass_shares().eval("lower <= observed <= upper").all()


@pytest.mark.parametrize("boundary", FAMILIES)
@pytest.mark.once
def test_calibration(boundary):
    ranks = calibration.ranks(20, n_jobs=1, boundary=boundary)
    assert (calibration.band_levels(ranks) > 0.01 / ranks.shape[1]).all()


def test_a_row_far_into_a_mass_counts_for_nothing():
    """Under the cloglog its logit μ is about e³⁰, where the beta has no density to evaluate."""
    data = KINDS["ordered"].data(200).eval("y = unit")
    more = pd.concat([data, data[:1].assign(x=12.0, y=1.0)], ignore_index=True)
    fits = [
        bbl.BetaModel("y ~ x", d, "cloglog", boundary="ordered").fit("mle") for d in (data, more)
    ]
    assert_allclose(*([fit.params, fit.bse] for fit in fits), rtol=1e-6)


def test_a_quantiles_interval_leaves_a_mass_as_the_cdfs_does():
    y = np.r_[np.zeros(20), np.linspace(0.3, 0.7, 80)]
    fit = bbl.BetaModel("y ~ 1", {"y": y}, boundary="inflated").fit("mle")
    far, near = (fit.predict(None, "quantile", "delta", q=q).iloc[0] for q in (0.05, 0.18))
    assert far.tolist() == [0, 0, 0]
    level = special.expit(special.logit(0.18) + stats.norm.ppf(0.975) / np.sqrt(100 * 0.2 * 0.8))
    assert_allclose(
        near, [0, 0, fit.predict(None, "quantile", q=float(level)).iloc[0, 0]], rtol=1e-6
    )


# Hard data.


@pytest.mark.parametrize("boundary", FAMILIES)
@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0] * 12, "is 0 in every row"),
        ([1] * 12, "is 1 in every row"),
        ([0, 1] * 6, "no beta part"),
        ([0, 1] * 5 + [0.2, 0.7], "Too few rows inside"),
        ([0, 0.5, 1] * 4, "same value"),
    ],
)
def test_data_with_no_beta_part(twelve, boundary, y, message):
    with pytest.raises(bbl.DataError, match=message):
        bbl.BetaModel("y ~ 1", twelve.assign(y=y), boundary=boundary)


def test_the_means_coefficients_need_rows_inside_too(twelve):
    data = twelve.assign(y=twelve.y.mask(twelve.x < 5, 0).mask(twelve.x > 8, 1))
    with pytest.raises(bbl.DataError, match="4 observations cannot determine the beta part's 5"):
        bbl.BetaModel("y ~ x + g", data, "logit", boundary="ordered")


@pytest.mark.parametrize("boundary", FAMILIES)
def test_with_neither_limit_it_is_the_plain_beta(twelve, boundary, tmp_path):
    with pytest.warns(bbl.DataWarning, match="No response is 0 or 1.*plain beta"):
        fit = bbl.BetaModel("y ~ x", twelve, "logit", boundary=boundary).fit("mle")
    plain = bbl.BetaModel("y ~ x", twelve, "logit").fit("mle")
    assert_allclose(fit.summary(), plain.summary(), rtol=1e-6)
    assert_allclose(fit.predict(interval="delta"), plain.predict(interval="delta"), rtol=1e-6)
    fit.save(tmp_path / "fit.bbl")
    assert bbl.load(tmp_path / "fit.bbl").llf == fit.llf


@pytest.mark.parametrize(
    ("boundary", "label", "value"),
    [("ordered", "cut[one]", np.inf), ("inflated", "one[Intercept]", -np.inf)],
)
def test_a_declared_mass_with_no_rows(twelve, boundary, label, value, tmp_path):
    data = twelve.assign(y=twelve.y.mask(twelve.x.isin([1, 4]), 0))
    with pytest.warns(bbl.InferenceWarning, match=r"infinity \(boundary\), because no row lies"):
        fit = bbl.BetaModel("y ~ x", data, "logit", boundary=boundary, masses=("zero", "one")).fit(
            "mle"
        )
    without = bbl.BetaModel("y ~ x", data, "logit", boundary=boundary).fit("mle")
    fit.save(tmp_path / "fit.bbl")
    for each in (fit, bbl.load(tmp_path / "fit.bbl")):
        table = each.summary()
        assert table.loc[label].dropna().tolist() == [value, "boundary"]
        assert_allclose(table.iloc[:-1, :2], without.summary().iloc[:, :2], rtol=1e-5)
        assert_allclose(each.impact(), without.impact(), rtol=1e-5)
    if boundary == "inflated":  # each of the ten rows inside loses log(1 + odds)
        odds = np.expm1(stats.chi2.ppf(0.95, 1) / 2 / 10)
        limits = fit.conf_int(method="profile", names=[label]).iloc[0]
        assert_allclose(limits, [-np.inf, np.log(odds)], rtol=1e-4)


@pytest.fixture
def barren():
    """Level c is all 0s."""
    data = KINDS["ordered, 0s alone"].data(90).assign(h=np.resize(list("abc"), 90))
    return data.assign(y=data.y.mask(data.h == "c", 0))


@pytest.mark.parametrize("link", ["logit", "loglog", "aranda_ordaz"])
def test_a_level_that_is_all_zeros(barren, link):
    with warnings.catch_warnings(action="ignore", category=bbl.LinkWarning):
        with pytest.warns(bbl.InferenceWarning, match=r"beta\[h\[T.c\]\] is minus infinity"):
            fit = bbl.BetaModel("y ~ x + h", barren, link, boundary="ordered").fit("mle")
        rest = bbl.BetaModel("y ~ x + h", barren[barren.h != "c"], link, boundary="ordered").fit(
            "mle"
        )
    label = "beta[h[T.c]]"
    assert fit.converged
    assert fit.params[label] == -np.inf
    assert_allclose(fit.params.drop(label), rest.params, rtol=1e-3)
    assert_allclose(fit.bse.drop(label), rest.bse, rtol=1e-3)
    assert fit.predict()["estimate"][barren.h == "c"].max() < 1e-6
    for kind, q in (("mean", None), ("p_zero", None), ("quantile", 0.5)):
        limits = fit.predict(barren[2:3], kind, "delta", q=q)[["lower", "upper"]]
        assert_allclose(limits, [[0, 1]], atol=1e-9)
    assert not fit.predict(barren[2:3], "p_one", "delta").any(axis=None)
    tests = fit.test([label], hold_links=True)
    assert tests["pvalue"].isna().tolist() == [False, True, False, True]
    assert tests.loc["lr", "pvalue"] < 1e-6
    # Thirty zeros place that level's mean far more closely than the others' are known.
    assert fit.impact("h", average=True).loc["c", "se"] == pytest.approx(
        fit.means("h").loc["a", "se"], rel=1e-3
    )


@pytest.mark.parametrize("link", ["cauchit", bbl.links.Gosset(0.4)])
def test_a_link_that_cannot_reach_such_a_level(barren, link):
    with pytest.raises(bbl.DataError, match=r"beta\[h\[T.c\]\] is infinite.*cannot reach"):
        bbl.BetaModel("y ~ x + h", barren, link, boundary="ordered").fit("mle")


def test_a_limit_can_leave_a_coefficient_undetermined(barren):
    """Levels a and c have no 0s, so their difference is ∞ − ∞."""
    data = barren.assign(y=barren.y.mask((barren.h != "b") & (barren.y == 0), barren.x))
    with pytest.warns(bbl.InferenceWarning, match=r"zero\[h\[T.c\]\] is undetermined"):
        fit = bbl.BetaModel("y ~ x", data, "logit", boundary="inflated", zero="h").fit("mle")
    assert_allclose(fit.params[-3:], [-np.inf, np.inf, np.nan])


def test_a_reference_level_that_is_all_zeros(barren):
    with pytest.warns(bbl.InferenceWarning):
        fit = bbl.BetaModel(
            "y ~ x + C(h, contr.treatment('c'))", barren, "logit", boundary="ordered"
        ).fit("mle")
    assert fit.params[np.isinf(fit.params)].tolist() == [-np.inf, np.inf, np.inf]


def test_a_level_with_no_zeros(barren):
    data = barren.assign(y=barren.y.mask(barren.h == "c", barren.x))
    with pytest.warns(bbl.InferenceWarning, match=r"zero\[h\[T.c\]\] is minus infinity"):
        fit = bbl.BetaModel("y ~ x", data, "logit", boundary="inflated", zero="h").fit("mle")
    shares = (data.y == 0).groupby(data.h).transform("mean")
    assert_allclose(fit.predict(kind="p_zero")["estimate"], shares, atol=1e-7)


@pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning")
@pytest.mark.parametrize(
    ("boundary", "formula"), [("inflated", "y ~ x + h"), ("ordered", "y ~ x | h")]
)
def test_a_term_with_no_rows_inside_is_for_priors_alone(barren, boundary, formula):
    model = bbl.BetaModel(formula, barren, "logit", "logit", boundary=boundary)
    with pytest.raises(bbl.DataError, match=r"h = 'c'.*model.sample"):
        model.fit("mle")
    assert model.sample(200, 200, 1, **QUIET).draws.filter(like="T.c").std().item() > 1


def test_refits_keep_the_masses_and_report_an_empty_one(twelve):
    data = twelve.assign(y=twelve.y.mask(twelve.x == 4, 0))
    fit = bbl.BetaModel("y ~ x", data, "logit", boundary="inflated").fit("mle")
    bootstrap, label = fit.bootstrap(199, **QUIET), "zero[Intercept]"
    assert np.mean(bootstrap.params[label] == -np.inf) == pytest.approx((11 / 12) ** 12, abs=0.1)
    lower, upper = bootstrap.conf_int().loc[label]
    assert lower == -np.inf < upper < 0
    assert "at infinity" in str(bootstrap.conf_int())
    assert np.isfinite(bootstrap.impact()).all(axis=None)
    study = fit.model.monte_carlo(fit.params, 199, **QUIET).loc[label]
    assert study["boundary"] == pytest.approx((11 / 12) ** 12, abs=0.1)
    assert -2.4 < study["mean"] < -1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "boundary='ordered'.*boundary='inflated'"),
        ({"boundary": "ordered", "zero": "x"}, "only boundary='inflated'"),
        ({"boundary": "squeeze", "masses": ["zero"]}, "masses= goes with"),
        ({"boundary": "ordered", "masses": ["zeros"]}, "Did you mean 'zero'"),
        ({"boundary": "ordered", "masses": "one"}, r"exact 0 \(row 3\).*declares none"),
        ({"boundary": "inflated", "one": "x"}, "no response is 1"),
        ({"boundary": "inflated", "zero": "x | g"}, "Write terms alone"),
        ({"boundary": "inflated", "zero": "y ~ x"}, "Write terms alone"),
        ({"boundary": "inflated", "zero": ""}, "Write terms alone"),
        ({"boundary": "inflated", "zero": "xx"}, "Did you mean 'x'"),
        ({"boundary": "inflated", "zero": ["x"]}, "as text"),
    ],
)
def test_bad_arguments(twelve, options, message):
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.BetaModel("y ~ x", twelve.assign(y=twelve.y.mask(twelve.x == 4, 0)), **options)


def test_cuts_out_of_order_cannot_be_simulated(invest):
    model = bbl.BetaModel("invest ~ 1", invest, boundary="ordered")
    with pytest.raises(bbl.DomainError, match="in order"):
        model.simulate([0, 0, 1, -1])
    cuts = model.sample_prior(2000, random_seed=0).prior["cut"][0]
    assert (cuts.sel(cut_term="zero") < cuts.sel(cut_term="one")).all()


def test_masses_are_not_compared_with_squeezing(invest):
    fits = {
        b: bbl.BetaModel(INVEST, invest, *AS_IN_R, boundary=b).fit("mle")
        for b in (*FAMILIES, "squeeze")
    }
    with pytest.raises(bbl.BetaLinkError, match="density and a probability"):
        bbl.compare(fits)
    del fits["squeeze"]
    assert list(bbl.compare(fits).index) == FAMILIES


def test_a_missing_value_in_a_masss_terms_leaves_its_row_out(invest):
    data = invest.assign(z=invest.age.mask(invest.index == 0))
    with pytest.warns(bbl.DataWarning, match="missing values in 'z'"):
        assert (
            bbl.BetaModel("invest ~ male", data, "logit", boundary="inflated", zero="~ z")
            .fit("mle")
            .nobs
            == 569
        )


def test_a_model_from_arrays_saves_its_masses(invest, tmp_path):
    X = pd.DataFrame({"Intercept": 1.0, "age": invest.age})
    ours = bbl.BetaModel.from_arrays(
        invest.invest, X, None, "logit", boundary="inflated", one=X
    ).fit("mle")
    ours.save(tmp_path / "fit.bbl")
    assert_allclose(bbl.load(tmp_path / "fit.bbl").predict(X[:2]), ours.predict()[:2])


def test_an_untrusted_file_cannot_run_code_in_a_masss_terms(invest, tmp_path):
    def own(x):
        return x / 10

    model = bbl.BetaModel("invest ~ male", invest, "logit", boundary="inflated", one="own(age)")
    model.fit("mle").save(tmp_path / "fit.bbl")
    with pytest.raises(bbl.StorageError, match="would run code: own"):
        bbl.load(tmp_path / "fit.bbl")
    assert bbl.load(tmp_path / "fit.bbl", trusted=True).model.labels == model.labels


def test_the_command_line(capsys, tmp_path):
    links = "--link", "logit", "--dispersion-link", "logit"
    masses = "--boundary", "inflated", "--one", "male + arrangement", "--masses", "zero", "one"
    assert main(["loss_aversion", INVEST, *links, *masses, "--out", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert "ℓ -86.3099" in out
    assert "inflated, with 8 at 0 and 30 at 1" in out
    assert pd.read_csv(tmp_path / "fit_mass_shares.csv").loc[0, "observed"] == pytest.approx(
        8 / 570
    )
    assert main(["loss_aversion", INVEST, "--boundary", "ordered", "--zero", "age"]) == 2
    assert "--zero gives a mass terms of its own, which only --boundary" in capsys.readouterr().err
