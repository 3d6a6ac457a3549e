"""Cost follows the data, and what cannot be done is refused before it is tried."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayesbetalink as bbl
from bayesbetalink.design.formula.terms import FormulaEncoder

LOGIT = ("logit", "logit")


def peak_of_refusal(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(bbl.BetaLinkError, match=message):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "terms",
    ["x + id", "x | id", "C(x)", "a:b", "a * b", "bs(x, df=10**6)", "poly(x, 99999, raw=True)"],
)
def test_more_columns_than_rows_are_refused_at_once(terms):
    rows = np.arange(8000)
    labels = {"id": rows, "a": rows % 400, "b": rows // 20}
    data = pd.DataFrame({name: [f"s{each}" for each in values] for name, values in labels.items()})
    data = data.assign(x=rows / 7, y=np.random.default_rng(0).beta(2, 3, 8000))
    bbl.BetaModel("y ~ x", data, *LOGIT)  # so that imports are not counted
    assert peak_of_refusal(lambda: bbl.BetaModel(f"y ~ {terms}", data), "Too few rows") < 2e7


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.bootstrap(),
        lambda fit: fit.envelope(),
        lambda fit: fit.model.simulate(fit.params),
        lambda fit: fit.model.monte_carlo(fit.params),
    ],
)
def test_huge_weights_meet_a_stated_limit(twelve, call):
    fit = bbl.BetaModel("y ~ np.log(x)", twelve, *LOGIT, weights=np.full(12, 1e11)).fit("mle")
    assert peak_of_refusal(lambda: call(fit), "1,200,000,000,000 observations.*GiB") < 2e7


def test_huge_weights_cost_nothing_elsewhere(twelve):
    fits = {
        terms: bbl.BetaModel(f"y ~ {terms}", twelve, *LOGIT, weights=np.full(12, 1e11)).fit("mle")
        for terms in ("np.log(x)", "x")
    }
    assert list(bbl.compare(fits).index) == ["x", "np.log(x)"]
    assert fits["x"].impact()["se"].item() < 1e-7
    with pytest.raises(bbl.BetaLinkError, match=r"scale\(x\).*beforehand"):
        bbl.BetaModel("y ~ scale(x)", twelve, *LOGIT, weights=np.full(12, 1e11))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the cap from /proc")
def test_the_limit_follows_a_cap_on_memory():
    script = (
        "import resource; from bayesbetalink.memory import check_room;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31));"
        "check_room(2**24, 'Little', ''); check_room(2**28, 'Much', '')"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Much would take about 2.0 GiB" in ran.stderr


@pytest.mark.parametrize("term", ["x{}", "log(x{})", "C(x{} > 1.5)", "f{}"])
def test_impacts_encode_each_column_a_few_times(monkeypatch, term):
    rng, made = np.random.default_rng(0), []
    data = pd.DataFrame(1 + rng.random((200, 30))).add_prefix("x")
    data = data.join((data > 1.5).rename(columns=lambda name: f"f{name[1:]}"))
    formula = "y ~ x29 + " + " + ".join(map(term.format, range(29)))
    fit = bbl.BetaModel(formula, data.assign(y=rng.beta(2, 3, 200)), *LOGIT).fit("mle")
    multiply = FormulaEncoder._multiply

    def counted(*arguments):
        made.append(multiply(*arguments))
        return made[-1]

    monkeypatch.setattr(FormulaEncoder, "_multiply", counted)
    assert np.isfinite(fit.impact()).all(axis=None)
    assert sum(matrix.size for matrix, _ in made) <= 200 * 30
