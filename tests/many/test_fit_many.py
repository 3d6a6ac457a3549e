"""Each of many responses gets what its own model would give it."""

import pickle
import tracemalloc
import warnings
from contextlib import nullcontext

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.othermod.betareg import BetaModel as Statsmodels
from statsmodels.stats.multitest import multipletests

import bayesbetalink as bbl
from bayesbetalink.likelihood.fixed import FixedLikelihood

FORMULA = "~ group + age | group"
LOGIT = {"link": "logit", "dispersion_link": "log_precision", "method": "mle"}
quietly = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")


def alone(formula, data, y, **options):
    fitting = {
        k: options.pop(k) for k in ("method", "cov_type", "groups", "strata") if k in options
    }
    return bbl.BetaModel(f"y {formula}", data.assign(y=y), **options).fit(**fitting)


def assert_same(ours, theirs, rtol=2e-5):
    """Ours may have further rows and columns, for other responses' sake."""
    ours, theirs = pd.DataFrame(ours), pd.DataFrame(theirs)
    assert_allclose(ours.loc[theirs.index, theirs.columns], theirs, rtol, atol=1e-7)


def at_limits(y, _):
    return y.mask(y < 0.15, 0.0).mask(y > 0.85, 1.0)


CASES = {
    "default": (FORMULA, {}, None),
    "mle": ("~ group + age | group", {"method": "mle"}, None),
    "probit": ("~ group * age + offset(age / 100)", {"link": "probit", "weights": "w"}, None),
    "two shapes": ("~ age + group", {"link": "pregibon"}, None),
    "symmetric": ("~ age | age", {"link": "aranda_ordaz_symmetric", "method": "mle"}, None),
    "stateful": ("~ bs(age, df=4) + center(n)", LOGIT, None),
    "percent": (FORMULA, {"support": (0, 100)}, lambda y, _: 100 * y),
    "ordered": (FORMULA, {"boundary": "ordered"}, at_limits),
    "inflated": ("~ group + age", {"boundary": "inflated", "method": "mle"}, at_limits),
    "zeros": ("~ age", {"boundary": "inflated", "zero": "age", "link": "logit"}, at_limits),
    "declared": ("~ age", {"boundary": "ordered", "masses": ["zero", "one"], **LOGIT}, at_limits),
    "squeezed": (FORMULA, {"boundary": "squeeze", **LOGIT}, at_limits),
    "counts": ("~ group + age", {"trials": "n"}, lambda y, data: y.mul(data.n, axis=0).round()),
    "rounded": ("~ age", {"resolution": 0.1, **LOGIT}, lambda y, _: y.round(1) + [0, 0, 0.003] * 2),
    "clusters": ("~ age", {"cov_type": "clustered", "groups": "site", "link": "logit"}, None),
    "survey": ("~ age", {"sampling_weights": "n", "groups": "site", "strata": "group"}, None),
    "groups": ("~ age + (1 | site)", {"link": "logit"}, None),
    "smooth": ("~ s(age, k=5)", LOGIT, None),
}


@quietly
@pytest.mark.once
@pytest.mark.parametrize("case", CASES)
def test_each_response_gets_its_own_fit(study, case, tmp_path):
    (data, responses), (formula, options, measured) = study, CASES[case]
    given = responses(6) if measured is None else measured(responses(6), data)
    given.iloc[[3, 25], 4:] = np.nan
    data.loc["s9", "age"] = np.nan
    many = bbl.fit_many(formula, data, given, **options)
    many.save(tmp_path / "many.bbl")
    loaded, tests, impacts = bbl.load(tmp_path / "many.bbl"), many.test_terms(), many.impact()
    assert many.converged.sum() >= 3
    for name in ("params", "bse", "problems", "link_status"):
        assert_frame_equal(getattr(loaded, name), getattr(many, name))
    for name, y in given.items():
        if many.problems["outcome"].get(name) == "refused":
            with pytest.raises(bbl.DataError) as caught:
                alone(formula, data, y, **options)
            assert many.problems.loc[name, "reason"] == str(caught.value).replace("'y'", repr(name))
            continue
        fit = alone(formula, data, y, **options)
        assert (many.converged[name], many.nobs[name]) == (fit.converged, fit.nobs)
        assert many.link_status.loc[name].dropna().to_dict() == fit.link_status
        # The steps towards an infinite estimate end wherever rounding lets them.
        rtol = 1e-3 if np.isinf(fit.params).any() else 2e-5
        if fit.converged:
            assert_same(many.params.loc[name], fit.params.rename(name))
            assert_same(many.bse.loc[name], fit.bse.rename(name), rtol)
            assert many.params.loc[name].drop(fit.params.index).isna().all()
        if fit.converged and name in ("cg0", "cg5"):
            assert_same(tests.loc[name], fit.test_terms(), rtol)
            assert_same(impacts.loc[name], fit.impact(pvalues=True), rtol)
            assert_same(loaded[name].predict(interval="delta"), fit.predict(interval="delta"), rtol)
            assert many[name].summary().attrs["notes"] == fit.summary().attrs["notes"]


def test_against_statsmodels(study):
    data, responses = study
    many = bbl.fit_many(FORMULA, data, given := responses(12), **LOGIT, cov_type="observed")
    X = np.column_stack([np.ones(42), data.group == "b", data.group == "c", data.age])
    for name, y in given.items():
        theirs = Statsmodels(y.to_numpy(), X, exog_precision=X[:, :3])
        theirs = theirs.fit(theirs.fit(disp=0, maxiter=500).params, method="newton", disp=0)
        assert_allclose(many.params.loc[name], theirs.params, atol=1e-6)
        assert_allclose(many.bse.loc[name], theirs.bse, rtol=1e-5)


@quietly
def test_qvalues_are_across_the_responses_that_have_a_fit(study):
    data, responses = study
    many = bbl.fit_many(FORMULA, data, responses(15).assign(flat=0.5), **LOGIT)
    for table in (many.test_terms("wald"), many.impact("age", average=True, by="group")):
        assert table.loc["flat"].isna().all(axis=None)
        for _, own in table.drop("flat").groupby(level=table.index.names[1:]):
            assert_allclose(own["qvalue"], multipletests(own["pvalue"], method="fdr_bh")[1])


def test_bad_responses_stop_nothing_and_warn_once(study):
    data, responses = study
    good = responses(3)
    y = good["cg0"]
    bad = {
        "flat": (y * 0 + 0.3, "is 0.3 in every row"),
        "percent": (100 * y, "above 1"),
        "zero": (y.mask(y == y.min(), 0), "1 exact 0"),
        "infinite": (y.mask(y == y.min(), np.inf), r"1 value of 'infinite' is above 1"),
        "empty": (y * np.nan, "missing in every row"),
        "few": (y.where(data.age > 65), "Too few rows|one level"),
        "text": (y.astype(object).mask(y == y.min(), "n.d."), "not numeric.*'n.d.'"),
        "age": (y, "also in the design"),
        "tied": (y.mask(data.group == "c", 0.5), "did not converge|cannot be estimated"),
    }
    given = good.assign(gaps=y.mask(y == y.max()), **{k: v for k, (v, _) in bad.items()})
    with pytest.warns(bbl.BetaLinkWarning, match="of 13 responses.*missing: 1 of 13") as caught:
        many = bbl.fit_many(FORMULA, data, given, **LOGIT)
    assert len(caught) == 1
    assert many.converged.to_dict() == {name: name not in bad for name in given}
    assert many.params.loc[list(bad)].isna().all(axis=None)
    assert many.problems.index.tolist() == list(bad)
    for name, (_, reason) in bad.items():
        assert many.problems["reason"].str.contains(reason)[name], name
    assert_same(many.params, bbl.fit_many(FORMULA, data, good, **LOGIT).params)
    with pytest.raises(bbl.DataError, match=r"'flat' has no fit.*every row"):
        many["flat"]
    with pytest.raises(KeyError, match="Did you mean 'cg1'"):
        many["CG1"]


def test_a_fit_that_does_not_converge_has_no_figures(study):
    data, responses = study
    with pytest.warns(bbl.ConvergenceWarning, match="Not converged.*raise max_steps"):
        many = bbl.fit_many(FORMULA, data, responses(3), max_steps=1)
    assert many.params.isna().all(axis=None)
    assert not many["cg1"].converged
    with pytest.raises(bbl.BetaLinkError, match="No response has a fit"):
        many.test_terms()


@quietly
@pytest.mark.parametrize(("lost", "shown"), [("a", ["age"]), ("c", ["Intercept", "T.b", "age"])])
def test_a_lost_level_never_changes_what_a_column_means(study, lost, shown):
    data, responses = study
    given = responses(2)
    given.loc[data.group == lost, "cg1"] = np.nan
    many, fit = bbl.fit_many("~ group + age", data, given), alone("~ group + age", data, given.cg1)
    found = many.params.loc["cg1"].filter(like="beta").dropna()
    assert len(found) == len(shown)
    assert all(map(str.__contains__, found.index, shown))
    assert_allclose(found, fit.params[found.index], atol=1e-6)
    assert ("cg1" in many.problems.index) == (lost == "a")
    assert_same(many.impact().loc["cg1"], fit.impact(pvalues=True))
    assert_allclose(many["cg1"].params, fit.params, atol=1e-6)


def test_every_form_of_the_responses(study):
    import polars

    data, responses = study
    given = responses(3).astype("float32").astype(float)
    wanted = bbl.fit_many("~ .", data[["age"]], given, **LOGIT).params.to_numpy()
    for frame, form in [
        (data[["age"]], given.to_numpy()),
        (data[["age"]], given.to_numpy("float32")),
        (data[["age"]], given.astype("Float64")),
        (data[["age"]], given.astype(object)),
        (data[["age"]], given.to_numpy().tolist()),
        (data[["age"]], polars.from_pandas(given)),
        ({"age": data.age.to_numpy()}, given),
        (data[["age"]].join(given), list(given)),
        (data[["age"]].join(given), given),
    ]:
        assert_allclose(bbl.fit_many("~ .", frame, form, **LOGIT).params, wanted, rtol=1e-12)


def test_later_changes_to_the_input_change_nothing(study):
    data, responses = study
    many = bbl.fit_many(FORMULA, data, given := np.array(responses(2), order="F"))
    before = many.test_terms()
    given[:], data["age"] = 0.5, 1.0
    assert_frame_equal(many.test_terms(), before)


@pytest.mark.parametrize("name", ["cg 1", "yield", 7, "a`b", "response"])
def test_a_response_keeps_its_name_in_its_fit(study, name, tmp_path):
    data, responses = study
    order = pd.Series(np.arange(42.0), data.index)  # noqa: F841, the formula uses it
    given = responses(1).set_axis([name], axis=1)
    given.iloc[5] = np.nan
    with pytest.warns(bbl.DataWarning):
        fit = bbl.fit_many("~ age + I(age * order)", data, given, **LOGIT)[name]
    assert ("response" if name == "a`b" else str(name)) in repr(fit)
    assert fit.residuals().index.equals(data.index.drop("s5"))
    with pytest.warns(bbl.DataWarning):
        theirs = alone("~ age + z", data.assign(z=data.age * np.arange(42)), given[name], **LOGIT)
    assert_allclose(fit.params, theirs.params, atol=1e-7)
    bbl.fit_many("~ age", data, given.fillna(0.5))[name].save(tmp_path / "one.bbl")
    assert bbl.load(tmp_path / "one.bbl").nobs == 42


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: {"formula": "y ~ age"}, "starts with ~"),
        (lambda y: {"formula": "~ agee"}, "Did you mean 'age'"),
        (lambda y: {"formula": "~ age + I(2 * age)"}, "collinear"),
        (lambda y: {"responses": y.T}, r"Pass responses\.T"),
        (lambda y: {"responses": y[::-1]}, "index of responses differs"),
        (lambda y: {"responses": y[[]]}, "no columns"),
        (lambda y: {"responses": y[["cg0", "cg0"]]}, "Several responses are named cg0"),
        (lambda y: {"responses": ["cg0"]}, "lack a column"),
        (lambda y: {"method": "map"}, "Unknown method"),
        (lambda y: {"link": "logitt"}, "Unknown link"),
        (lambda y: {"trials": y * 0 + 5}, "share one design"),
        (lambda y: {"boundary": "inflated", "zero": "age"}, "no response is 0"),
        (lambda y: {"n_jobs": 0}, "n_jobs=0"),
    ],
)
def test_a_fault_of_the_call_is_raised(study, change, message):
    data, responses = study
    call = {"formula": FORMULA, "data": data, "responses": (y := responses(2))} | change(y)
    with pytest.raises(bbl.BetaLinkError, match=message):
        bbl.fit_many(**call)


def test_a_fault_of_the_question_is_raised(study):
    data, responses = study
    many = bbl.fit_many(FORMULA, data, responses(3), **LOGIT)
    with pytest.raises(bbl.BetaLinkError, match="Unknown statistic"):
        many.test_terms("t")
    with pytest.raises(bbl.BetaLinkError, match="height"):
        many.impact("height")


@pytest.mark.once
@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_any_workers_give_the_same_bits(study, backend, monkeypatch):
    from distributed import Client

    data, responses = study
    monkeypatch.setattr("bayesbetalink.likelihood.fixed._MOST", 12)
    given = responses(30).assign(flat=0.5)
    given.iloc[2, ::4] = np.nan

    def run(n_jobs):
        with warnings.catch_warnings(record=True, action="always") as caught:
            many = bbl.fit_many("~ group + np.log(age)", data, given, n_jobs=n_jobs)
        assert sum(issubclass(each.category, bbl.BetaLinkWarning) for each in caught) == 1
        return many.params, many.bse, many.problems, pickle.loads(pickle.dumps(many)).impact()

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(**cluster) if backend == "dask" else nullcontext(), joblib.parallel_config(backend):
        found = run(2)
    for ours, wanted in zip(found, run(None), strict=True):
        assert_frame_equal(ours, wanted, check_exact=True)


@pytest.mark.once
def test_cost_follows_the_blocks_and_the_results(study, monkeypatch):
    data, responses = study
    calls, evaluate, peaks = [], FixedLikelihood.evaluate, []
    monkeypatch.setattr(FixedLikelihood, "evaluate", lambda *a: calls.append(1) or evaluate(*a))
    bbl.fit_many(FORMULA, data, responses(600), **LOGIT)
    assert len(calls) < 60
    for given in (responses(1000), responses(3000)):
        tracemalloc.start()
        bbl.fit_many(FORMULA, data, given, **LOGIT)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 2000 * 8 * 3 * (42 + 3 * 7)


def test_a_changed_link_is_noticed_on_loading(study, tmp_path, monkeypatch):
    data, responses = study
    bbl.fit_many(FORMULA, data, responses(2), "probit").save(tmp_path / "many.bbl")
    monkeypatch.setattr(bbl.links.Probit, "log_odds", lambda self, eta: 1.7 * eta)
    with pytest.raises(bbl.StorageError, match="does not match"):
        bbl.load(tmp_path / "many.bbl")
