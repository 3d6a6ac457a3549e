"""The factorial trial of `reference/questions.R`, and fits that R has too."""

import json
from pathlib import Path

import pandas as pd
import pytest

import bayesbetalink as bbl


@pytest.fixture(scope="session")
def r():
    """What tests/reference/questions.R computed."""
    return json.loads((Path(__file__).parent / "reference/questions.json").read_text())


@pytest.fixture(scope="session")
def r_contrasts():
    """What tests/reference/contrasts.R computed."""
    return json.loads((Path(__file__).parent / "reference/contrasts.json").read_text())


@pytest.fixture(scope="session")
def r_responses():
    """What tests/reference/responses.R computed."""
    return json.loads((Path(__file__).parent / "reference/responses.json").read_text())


@pytest.fixture
def uncorrected(monkeypatch):
    """REML on Laplace's own ℓ, as R's packages have it."""
    monkeypatch.setattr("bayesbetalink.likelihood.laplace.marginal.cells_of", lambda design: [])


@pytest.fixture(scope="session")
def trial(r):
    return pd.DataFrame(r["data"])


@pytest.fixture(scope="session")
def logit(trial):
    def fit(formula, data=trial, fitting=None, **options):
        return bbl.BetaModel(formula, data, "logit", "log_precision", **options).fit(
            "mle", **fitting or {}
        )

    return fit


@pytest.fixture(scope="session")
def factorial(logit):
    return logit("y ~ a * b + b * x + c | b")


@pytest.fixture(scope="session")
def drawn(factorial):
    quiet = {"random_seed": 1, "progressbar": False, "n_jobs": 1}
    return factorial.model.sample(**quiet), factorial.bootstrap(999, **quiet)


@pytest.fixture(scope="session")
def batches(logit):
    return logit("yield ~ C(batch) + temp", bbl.load_data("gasoline"))


@pytest.fixture(scope="session")
def investing(logit):
    formula = "invest ~ age * arrangement + male | arrangement"
    return logit(formula, bbl.load_data("loss_aversion"), boundary="squeeze")
