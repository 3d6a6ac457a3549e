"""Where the libraries beneath us could work otherwise than we assume."""

import ast
import copy
import inspect
import pickle
import re
import subprocess
import sys
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import arviz as az
import joblib
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytensor.graph.traversal import ancestors
from scipy import special, stats

import bayesbetalink as bbl
from bayesbetalink.autodiff.graphs import INTERPRETED
from bayesbetalink.bayes import compat
from bayesbetalink.bayes.checks import refits
from bayesbetalink.results.result import record_of

ROOT = Path(__file__).parents[1]
GAMMA = bbl.Prior("Gamma", alpha=2, beta=1)


@pytest.mark.parametrize("priors", [None, "flat", {"lambda_mu": GAMMA}])
@pytest.mark.parametrize("link", ["aranda_ordaz", "aranda_ordaz_symmetric", "pregibon"])
def test_every_named_variable_lies_on_the_path_to_y(twelve, link, priors):
    model = bbl.BetaModel("y ~ x + offset(x / 9) | x", twelve, link).to_pymc(priors)
    on_the_path = set(ancestors([model["y"]]))
    assert [name for name, v in model.named_vars.items() if v not in on_the_path] == ["y_data"]


def test_an_intervention_on_the_shape(twelve):
    values = {"beta": np.array([-2, 0.3]), "gamma": np.array([-1.0]), "lambda_mu": np.float64(4)}
    model = pm.do(bbl.BetaModel("y ~ x", twelve).to_pymc(), values)
    mu, phi = 1 - (1 + 4 * np.exp(-2 + 0.3 * twelve.x)) ** -0.25, special.expit(-1) ** -2 - 1
    assert_allclose(
        pm.logp(model["y"], twelve.y.to_numpy()).eval(mode=INTERPRETED),
        stats.beta.logpdf(twelve.y, mu * phi, (1 - mu) * phi),
        rtol=1e-9,
    )


def test_we_work_in_double_precision(twelve):
    model = bbl.BetaModel(
        "y ~ x", twelve.assign(y=twelve.y.mask(twelve.x == 12, 1 - 1e-9)), "logit"
    )

    def outputs():
        priors = {"beta[x]": bbl.Prior("StudentT", nu=3.3, sigma=0.1)}
        link = bbl.links.ArandaOrdaz().inverse(pytensor.tensor.constant(np.float64(0.3)), 0.001)
        density = pm.logp(bbl.BetaMuSigma.dist(0.3, 0.1), pytensor.shared(np.float64(0.31)))
        return np.hstack(
            [
                model.fit("map").params,
                model.fit("map", priors=priors).params,
                model.to_pymc()["y_data"].get_value(),
                *(each.eval(mode=INTERPRETED) for each in (link, density)),
            ]
        )

    with pytensor.config.change_flags(floatX="float32"):
        single = outputs()
        assert pytensor.config.floatX == "float32"
    assert_allclose(single, outputs(), rtol=1e-13)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_any_backend_of_joblib(fit, backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        ours = fit.bootstrap(12, random_seed=0).params
    assert ours.equals(fit.bootstrap(12, random_seed=0).params)


def test_every_table_escapes_text(twelve):
    data = twelve.rename(columns={"x": "dose_mg"}).set_axis([f"[{i}] <5%_a" for i in range(12)])
    fit = bbl.BetaModel("y ~ dose_mg", data, bbl.links.ArandaOrdaz(1.0)).fit("mle")
    bootstrap = fit.bootstrap(39, random_seed=0)
    tables = [
        *(fit.impact(), fit.impact("dose_mg"), fit.mean_curve("dose_mg"), fit.predict()),
        *(fit.conf_int(), fit.cov_params(), fit.envelope(39), fit.summary(), bootstrap.params),
        *(bbl.compare({"a_b": fit}), fit.impact().round(2), fit.summary()[["se"]].T),
    ]
    for table in tables:
        for text in (table.to_latex(), table.to_latex(float_format="%.2f", caption="Fit")):
            assert r"\_" in text
            assert not re.search(r"(?<!\\)[_%]|<|^\[", text, re.MULTILINE)
            assert text.isascii()
        assert r"\caption{Fit}" in text
    assert "dose_mg" in fit.impact().to_latex(escape=False)
    assert "Intercept" not in bootstrap.params.to_latex(columns=["beta[dose_mg]"])


def test_pearson_residuals(fit):
    assert fit.residuals("pearson").equals(fit.residuals("ordinary"))
    assert fit.plot_diagnostics(kind="pearson", n=5)[0, 0].get_ylabel() == "Standardized residual"


def test_what_we_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.split(r"[^\w-]", each)[0].replace("-", "_") for each in project["dependencies"]}
    imported = set()
    for path in (ROOT / "bayesbetalink").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert project["optional-dependencies"]["sklearn"][0].startswith("scikit-learn")
    optional = {"sklearn", "pytz"}  # the second for a saved time zone of its own, with a fallback
    assert imported - sys.stdlib_module_names - declared - optional == {"bayesbetalink", "dateutil"}
    assert {
        "python_dateutil",
        "jinja2",
        "h5netcdf",
        "h5py",
    } <= declared  # the last three for others


def relabelled(post, data, draws=1000):
    """The posterior's first draws, as those of the same model under other row labels."""
    record = record_of(post)
    model, (params, points, *named) = bbl.BetaModel(record.problem.description, data), record.chains
    cut = [{name: values[:1, :draws] for name, values in each.items()} for each in named]
    chains = type(record.chains)(params[:1, :draws], points[:1, :draws], *cut)
    return bbl.Posterior(model, replace(record, problem=model._problem, chains=chains))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(32),
        pd.Index([f"run {i}" for i in range(32)]),
        pd.Index([*range(31), "last"]),
        pd.period_range("2020-01", periods=32, freq="M"),
        pd.date_range("2020-01-01", periods=32, tz="Europe/Paris"),
    ],
)
def test_idata_goes_to_netcdf(post, gasoline, index, tmp_path):
    idata = relabelled(post, gasoline.set_axis(index), 30).idata
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    with xr.open_dataset(tmp_path / "draws.nc", group="posterior") as saved:
        assert_allclose(saved["beta"], idata.posterior["beta"])


@pytest.mark.filterwarnings("ignore:Pareto k is above")
@pytest.mark.parametrize("method", ["loo", "loo_pit"])
def test_loo_of_very_few_draws(post, gasoline, method):
    # A warning under ArviZ 0, which pytest makes an error here.
    with pytest.raises((bbl.BetaLinkError, bbl.SamplingWarning), match=r"needs 25 draws.*are 20"):
        getattr(relabelled(post, gasoline, 20), method)()


def test_a_refit_that_diverges_is_not_called_good(post, monkeypatch):
    diverging = record_of(post).chains.statistics | {
        "diverging": np.arange(4000).reshape(4, -1) < 43
    }
    chains = record_of(post).chains._replace(statistics=diverging)
    monkeypatch.setattr(refits, "run_nuts", lambda *_: chains)
    monkeypatch.setattr(refits, "_SMALL_ERROR", np.inf)
    message = r"refits without \d+ observations? \(row.*43 draws of 4,000 diverged"
    with pytest.warns(bbl.SamplingWarning, match=message):
        result = post.loo(refit=True, random_seed=99, progressbar=False)
    assert result.warning
    assert compat.read_loo(result).pareto_k.max() > 0.7


def test_a_fit_can_be_pickled(gasoline):
    fit = bbl.BetaModel("yield ~ C(batch, contr.sum) + bs(temp, df=3)", gasoline, "logit").fit()
    again = pickle.loads(pickle.dumps(fit))
    assert_allclose(again.predict(gasoline[:3]), fit.predict(gasoline[:3]))
    assert_allclose(again.impact(), fit.impact())


@pytest.mark.parametrize("options", [{}, {"method": "mle"}, {"method": "map", "priors": "default"}])
def test_a_pickled_or_copied_fit_is_the_same_estimators(twelve, options):
    data = twelve.assign(y=twelve.y.where(twelve.x != 4, 0.0))
    with warnings.catch_warnings(action="ignore", category=bbl.BetaLinkWarning):
        fit = bbl.BetaModel("y ~ x + (1 | g)", data, boundary="ordered").fit(**options)
        for again in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
            assert str(again.summary()) == str(fit.summary())
            assert str(again.impact()) == str(fit.impact())
            assert "priors" in options or str(again.test_links()) == str(fit.test_links())


def test_loo_is_of_arvizs_own_class(gasoline):
    quiet = {"random_seed": 1, "progressbar": False}
    models = (bbl.BetaModel(f"yield ~ {x} + (1 | batch)", gasoline, "logit") for x in ("temp", 1))
    with warnings.catch_warnings(action="ignore", category=bbl.SamplingWarning):
        a, b = (each.sample(200, 200, 2, **quiet).loo(refit=False) for each in models)
    assert type(a).__module__.startswith("arviz")
    assert "new rows of the fitted groups" in a.notes[0]
    with warnings.catch_warnings(action="ignore"):
        assert list(az.compare({"b": b, "a": a}).index) == ["a", "b"]


def test_the_graphs_rows_have_the_labels_of_idata(twelve):
    with pytest.warns(bbl.DataWarning):
        model = bbl.BetaModel("y ~ x", twelve.assign(x=twelve.x.mask(twelve.index == 2)), "logit")
    graph = model.to_pymc()
    assert list(graph.coords["obs"]) == model.sample_prior(5).observed_data["obs"].values.tolist()
    assert 2 not in graph.coords["obs"]
    pm.set_data(model.pymc_data({"x": [1, 2, 3]}), graph)
    assert list(graph.coords["obs"]) == [0, 1, 2]


def test_a_table_goes_to_parquet(fit, gasoline, tmp_path):
    table = fit.impact("temp", at={"batch": gasoline["batch"].iloc[5]})
    table.to_parquet(tmp_path / "impact.parquet")
    assert pd.read_parquet(tmp_path / "impact.parquet").attrs["held"] == table.attrs["held"]


@pytest.mark.once
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_again(tmp_path, suffix):
    (tmp_path / "loops.py").write_text("def double(x):\n    x[0] *= 2\n")
    code = (
        "import numpy, loops; from bayesbetalink.kernels import Kernel; "
        "Kernel(loops.double)(x := numpy.ones(10**6)); assert x[0] == 2"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    (cached,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:40])
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert cached.stat().st_size > 40


def test_progress_is_ours(twelve, monkeypatch, capsys):
    if "progress_callback" not in inspect.signature(nutpie.sample).parameters:
        pytest.skip("this nutpie shows only its own bar")
    monkeypatch.setattr("bayesbetalink.progress._DELAY", -1.0)
    with warnings.catch_warnings(action="ignore", category=bbl.SamplingWarning):
        bbl.BetaModel("y ~ x", twelve, "logit").sample(100, 100, 2, random_seed=1)
    assert re.search(r"NUTS: +\d+%", capsys.readouterr().err)
