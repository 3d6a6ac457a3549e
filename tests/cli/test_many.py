import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink.cli import main


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": [f"s{i}" for i in range(30)], "Group": [*"ab"] * 15})
    data = data.join(pd.DataFrame(rng.beta(5, 9, (30, 4)).round(4)).add_prefix("cg"))
    data = data.assign(cg1=data.cg1 + 0.3 * (data.Group == "b"), cg3=0.5, **{"=cg": data.cg0})
    data.to_csv(tmp_path / "probes.csv", index=False, sep=";", decimal=",")
    return str(tmp_path / "probes.csv"), data


def test_many_columns_of_a_file(table, tmp_path, capsys):
    (path, data), out = table, tmp_path / "out"
    assert main([path, "~ group", "--responses", "CG*", "=cg", "--out", str(out)]) == 0
    printed, warned = capsys.readouterr()
    assert "4 of 5 responses converged" in printed
    assert "beta[group]: q < 0.05 in 1 of 4" in printed
    assert warned.count("warning:") == 1
    assert "many_problems.csv" in warned
    params = pd.read_csv(out / "many_params.csv", index_col=0)
    assert params.index.tolist() == ["cg0", "cg1", "cg2", "cg3", "'=cg"]
    wanted = bbl.BetaModel("cg1 ~ Group", data).fit().params
    assert_allclose(params.loc["cg1"][:-1].astype(float), wanted, atol=1e-7)
    assert_allclose(bbl.load(out / "many.bbl")["cg1"].params, wanted, atol=1e-7)
    assert "every row" in (out / "many_problems.csv").read_text()
    assert "qvalue" in pd.read_csv(out / "many_impacts.csv")
    assert main([path, "cg0 ~ group", "--json", "--out", str(out)]) == 2
    assert "earlier run" in capsys.readouterr().err


def test_as_json(table, capsys):
    assert main([table[0], "~ group", "--responses", "*", "--json", "--method", "mle"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["problems"]) == ["id", "cg3"]
    assert found["params"]["cg3"]["beta[Intercept]"] is None
    assert found["converged"]["cg1"] is True


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["~ group"], 2, "or pass --responses"),
        (["cg0 ~ group", "--responses", "cg1"], 2, "starts with ~"),
        (["~ group", "--responses", "ch*"], 2, "matches no column"),
        (["~ group", "--responses", "cg*", "--sample"], 2, "takes one response"),
        (["~ group", "--responses", "cg3"], 1, "in every row"),
    ],
)
def test_what_goes_wrong(table, capsys, arguments, code, message):
    assert main([table[0], *arguments]) == code
    assert message in capsys.readouterr().err
