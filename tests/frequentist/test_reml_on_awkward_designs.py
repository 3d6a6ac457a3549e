"""In the normal limit, the tests of terms are pbkrtest's and car's, on awkward designs too."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl

R = json.loads((Path(__file__).parents[1] / "reference/designs.json").read_text())


@pytest.mark.parametrize("formula", R["cases"])
def test_f_and_its_degrees_of_freedom(formula):
    fit = bbl.BetaModel(formula, pd.DataFrame(R["data"]), "logit", support=(-4000, 4000)).fit()
    theirs = R["cases"][formula]
    assert ("boundary" in str(fit.summary())) == theirs["singular"]
    ours = fit.test_terms().loc[[f"beta[{term}]" for term in theirs["term"]]]
    assert_allclose(ours[["df", "df_denom", "statistic", "pvalue"]], theirs["rows"], 2e-3, 1e-6)
