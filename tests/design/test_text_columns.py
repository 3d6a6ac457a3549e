"""Text whose levels nobody meant is refused as a term, unless the user says that they are."""

import numpy as np
import pandas as pd
import pytest

import bayesbetalink as bbl
from bayesbetalink.cli import main

Y = np.random.default_rng(0).beta(4, 6, 12).round(3)


def model(terms, values):
    data = pd.DataFrame({"y": Y, "g": np.resize(np.array(values, object), 12)})
    return bbl.BetaModel(f"y ~ {terms}", data, "logit")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["ctl"] * 6 + ["trt"] * 5 + ["Ctl"], r"both 'ctl' and 'Ctl' \(row 11\)"),
        (["ctl", "ctl ", "trt"], "spell them alike"),
        (["ctl", "ctl.", "trt"], "spell them alike"),
        (["ctl", "ｃｔｌ", "trt"], "spell them alike"),
        (["None", "10", "20"], r"also the text 'None' \(rows 0, 3, 6, 9\).*missing="),
        (["1.1", "1.2", "1.10"], "codes such as"),
        (["$5", "$7", "(3.5)"], r"also the text '\$5'"),
        (["2024-01-02", "2024-01-05"], "dates or times"),
        (["31/01/2024", "1/2/2024"], "dates or times"),
        (["31.01.24", "01.02.24"], "dates or times"),
        (["31 Jan 2024", "1-Feb-24"], "dates or times"),
        (["2024-01-02 03:04:05", "2024-01-02T04:00"], "dates or times"),
    ],
)
def test_it_is_refused_unless_declared(values, message):
    with pytest.raises(bbl.DataError, match=message):
        model("g", values)
    assert len(model("C(g)", values).fit("mle").params) == len(set(values)) + 1


@pytest.mark.parametrize("values", [["6-8", "10-12", "3"], ["1:10", "1:20"], ["1.1.1", "1.1.2"]])
def test_other_text_is_a_factor(values):
    assert len(model("g", values).fit("mle").params) == len(values) + 1


def test_a_categorical_says_that_case_matters_in_a_group():
    values = ["AA", "Aa", "aa"]
    with pytest.raises(bbl.DataError, match="they are two, make it a pandas Categorical"):
        model("(1 | g)", values)
    data = pd.DataFrame({"y": Y, "g": pd.Categorical(values * 4)})
    assert len(bbl.BetaModel("y ~ (1 | g)", data, "logit").fit("mle").group_effects("g")) == 3


def test_the_command_stops_only_for_a_column_that_it_uses(tmp_path, capsys):
    rows = (
        f"{y}\t{dose}\t{i}\n"
        for i, (y, dose) in enumerate(zip(Y, ["900", "1.200"] * 6, strict=True))
    )
    (path := tmp_path / "trial.txt").write_text("Y\tdose\tDay\n" + "".join(rows))
    assert main([str(path), "y ~ day", "--link", "logit"]) == 0
    assert "beta[day]" in capsys.readouterr().out
    assert main([str(path), "y ~ dose"]) == 2
    assert "--decimal ','" in capsys.readouterr().err
