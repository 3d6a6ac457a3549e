"""What the docstrings' examples and the tests share."""

import gc
import json
import os
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesbetalink as bbl

plt.switch_backend("Agg")
# Recording where each of a graph's variables was made takes a fifth of the time of building it.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")
# The libraries hold millions of objects, which each full collection would walk.
gc.set_threshold(100_000)


# Slow checks of our own arithmetic. The other tests run the same code under every Python.
ONCE = (
    *("tests/estimands/", "tests/frequentist/", "tests/likelihood/", "tests/structures/"),
    *(
        "tests/every_method/test_reml",
        "tests/every_method/test_with_groups",
        "tests/every_method/test_random_terms",
        "tests/cli/test_folder",
    ),
    *("tests/families/test_counts", "tests/families/test_intervals"),
    *(
        "tests/links/test_every_link.py::test_score_and_hessian",
        "tests/links/test_every_link.py::test_information",
        "tests/links/test_every_link.py::test_the_samplers_density_is_the_graphs[pregibon]",
        "tests/links/test_every_link.py::test_the_samplers_density_is_the_graphs[gosset]",
    ),
    *("tests/design/test_variances", "tests/test_whole_designs", "tests/test_cost"),
    *("tests/design/test_series", "tests/design/test_smooths"),
)


def pytest_itemcollected(item):
    if item.nodeid.startswith(ONCE):
        item.add_marker(pytest.mark.once)


def shared(name):
    path = Path(__file__).parents[1] / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not part of the package, and is absent")
    return path


@pytest.fixture(autouse=True)
def _examples(doctest_namespace, _default_fit):
    names = {"fit": _default_fit, "model": _default_fit.model}
    doctest_namespace.update(names, bbl=bbl, gasoline=bbl.load_data("gasoline"))
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def _gasoline_fit():
    return bbl.BetaModel("yield ~ C(batch) + temp", bbl.load_data("gasoline")).fit("mle")


@pytest.fixture(scope="session")
def _default_fit(_gasoline_fit):
    return _gasoline_fit.model.fit()


@pytest.fixture
def fit(_gasoline_fit):
    return _gasoline_fit


@pytest.fixture(scope="session")
def post(_gasoline_fit):
    with warnings.catch_warnings(action="ignore", category=bbl.SamplingWarning):
        return _gasoline_fit.model.sample(random_seed=1, progressbar=False)


@pytest.fixture
def interpreted():
    """For graphs with inner graphs, which PyTensor compiles in its default mode."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture
def gasoline():
    return bbl.load_data("gasoline")


@pytest.fixture
def food():
    return bbl.load_data("food").assign(y=lambda d: d["food"] / d["income"])


@pytest.fixture
def twelve():
    """Twelve rows, small enough to check by hand."""
    y = [0.12, 0.31, 0.22, 0.18, 0.45, 0.33, 0.41, 0.52, 0.61, 0.48, 0.77, 0.69]
    return pd.DataFrame({"y": y, "x": np.arange(1, 13), "g": list("abc") * 4})


@pytest.fixture
def stress():
    return bbl.load_data("stress")


@pytest.fixture(scope="session")
def atheists():
    raw = bbl.read_data(shared("data/atheists-data.txt"))
    columns = {"y": raw["god"] / 100, "IQ": raw["IQ"], "INCOME": raw["ppp"] / 1000}
    columns |= {"MUSL": (raw["mulculmano"] >= 50) * 1.0, "logOPEN": np.log(raw["trade"])}
    return pd.DataFrame(columns).set_axis(raw.index + 1)


@pytest.fixture(scope="session")
def paper(atheists):
    mean = "y ~ IQ + I(IQ**2) + INCOME + MUSL + logOPEN"
    return bbl.BetaModel(f"{mean} | IQ + MUSL + logOPEN + MUSL:INCOME", atheists).fit("mle")


@pytest.fixture(scope="session")
def betareg():
    return json.loads(shared("reference/betareg.json").read_text())["cases"]


@pytest.fixture(scope="session")
def simulated():
    """Makes a frame of y, x and z, with both submodels depending on both columns."""

    def make(n=200, link="aranda_ordaz", params=(-0.5, 3, -2, -1.5, -1, 1.5, 3, 2), seed=0):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame({"x": rng.random(n), "z": rng.random(n)})
        matrix = np.column_stack([np.ones(n), frame])
        model = bbl.BetaModel.from_arrays(None, matrix, matrix, link, link)
        return frame.assign(y=model.simulate(params, random_seed=rng))

    return make
