"""Whatever a release saved opens, and gives what that release gave."""

import json

import formulaic
import msgspec
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesbetalink as bbl
from bayesbetalink.design import build
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.families import Boundary
from bayesbetalink.families.roles import MEAN
from bayesbetalink.storage import problems, schema
from bayesbetalink.storage.migration.formulas import _AsIn010
from tests.storage import editing
from tests.storage.format_2 import make as format_2
from tests.storage.released import make

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
VALUES = json.loads((make.HERE / "values.json").read_text())


def check_values(result, name, values=VALUES, new=None):
    now = make.values_of(result, make.CASES[name].new if new is None else new)
    for key, then in values[name].items():
        if key in ("labels", "link_status", "converged", "nobs"):
            assert now[key] == then, key
        else:  # a column near 1e9 leaves η seven digits
            assert_allclose(now[key], then, rtol=1e-6 if "far" in name else 1e-9, err_msg=key)


def opened(name, path=None):
    return make.load(path or make.HERE / f"{name}.bbl", make.CASES[name].trusted)


@pytest.mark.parametrize("name", [name for name in make.CASES if not name.startswith("index")])
def test_a_result_gives_what_it_gave(name, tmp_path):
    result = opened(name)
    check_values(result, name)
    result.save(tmp_path / "again.bbl")
    check_values(opened(name, tmp_path / "again.bbl"), name)


@pytest.mark.parametrize("name", format_2.CASES)
def test_format_2(name, path):
    values = json.loads((format_2.HERE / "values.json").read_text())
    load = format_2.load if name.startswith("constant") else bbl.load
    check_values(result := load(format_2.HERE / f"{name}.bbl"), name, values, make.NEW)
    result.save(path)
    check_values(load(path), name, values, make.NEW)


@pytest.mark.parametrize("name", format_2.INDEXES)
def test_the_rows_keep_their_very_labels(name):
    rows = bbl.load(format_2.HERE / f"index_{name}.bbl").residuals().index
    index = format_2.INDEXES[name]
    assert (type(rows), rows.dtype, list(rows.names)) == (type(index), index.dtype, [*index.names])
    assert list(map(repr, rows)) == list(map(repr, index))
    assert getattr(rows, "freq", None) == getattr(index, "freq", None)


def test_a_zone_that_is_unknown_here(path):
    source = make.HERE / "index_dateutil.bbl"
    editing.edit(source, path, "model.rows.levels.0.zone", "tzfile('/zones/Atlantis')")
    with pytest.warns(bbl.DataWarning, match="Atlantis.*UTC"):
        rows = bbl.load(path).residuals().index
    assert rows.equals(make.INDEXES["dateutil"].tz_convert("UTC"))


@pytest.mark.parametrize(
    "term",
    [
        "I(p + q + r)",
        "I(x * (p + (z > 0.5)))",
        "I(-(p + r) * x + p)",
        "np.add(p, g.isin(['a']))",
        "I(np.exp(p + r) * x)",
        "I(exp10(z) + np.isfinite(x))",
        "np.log(x, z)",
        "I(x + p + q)",
    ],
)
def test_the_first_releases_arithmetic_is_written_out(term):
    """That release ran a factor as formulaic does."""
    saved = schema.Formula(f"y ~ {term}", {}, make.DATA, [], {}, [], {})
    meanings = dict(_AsIn010(problems.parsed(saved, None), saved, False).meanings())
    assert bool(meanings) == (term != "I(x + p + q)")
    formula = problems.parsed(msgspec.structs.replace(saved, meanings=meanings), None)
    ours = build.from_parsed(formula, make.DATA, Measurement(), (0, 1), Boundary("error"))
    theirs = formulaic.model_matrix(term, make.DATA.copy(), context={}).to_numpy(float)
    assert_allclose(ours.design.predictors[MEAN].matrix, theirs, 1e-12)


def test_a_saved_response_near_a_limit_stays_inside():
    fit = make.load(format_2.HERE / "nearly_one.bbl", False)
    assert "with 2 at 0 and 1 at 1" in str(fit.summary())


def as_labels(index):
    """The labels alone, as that release did not record their type or which kind of gap they are."""

    def label(value):
        if isinstance(value, tuple):
            return tuple(map(label, value))
        if isinstance(value, pd.Interval):
            return value.left, value.right, value.closed
        return None if pd.isna(value) else value

    return [label(value) for value in index]


@pytest.mark.parametrize("name", make.INDEXES)
def test_the_rows_keep_their_labels(name):
    fit, index = opened(f"index_{name}"), make.INDEXES[name]
    rows = fit.residuals().index
    assert fit.llf == VALUES[f"index_{name}"]["llf"]
    assert list(rows.names) == list(index.names)
    assert as_labels(rows) == as_labels(index.get_level_values(0) if name == "one_level" else index)
    if isinstance(index, pd.DatetimeIndex):
        assert rows.tz_localize(None).equals(index.tz_localize(None))


def test_the_cases_are_what_their_names_say():
    for status in ("boundary", "runaway", "unidentified"):
        assert status in opened(status).link_status.values()
    assert "is stopped at" in " ".join(opened("capped").summary().attrs["notes"])
    assert "σ collapses on" in " ".join(opened("collapsed").summary().attrs["notes"])
    assert "4 clusters" in str(opened("clustered").summary())
    assert "lambda_mu ~ Gamma(alpha=2, beta=1)" in " ".join(
        opened("map_custom").summary().attrs["notes"]
    )
    assert "Left out for missing values: 2 rows." in opened("missing").summary().attrs["notes"]
    assert not opened("unconverged").converged


def test_the_evidence_for_the_link():
    now = opened("posterior_evidence").link_evidence(progressbar=False).bayes_factors.iloc[0]
    then = VALUES["link_evidence"]
    assert abs(now["log_bf"] - then["log_bf"]) < 4 * np.sqrt(2) * then["mc_error"]
    assert now["mc_error"] < 2 * then["mc_error"]


def test_a_summary_says_where_an_old_meaning_is_kept():
    def notes(name):
        return " ".join(opened(name).summary().attrs["notes"])

    assert "exp10(x / 10) keeps the meaning that it had" in notes("meaning_exp10")
    assert "keeps the meaning" not in notes("meaning_minus_typo")
