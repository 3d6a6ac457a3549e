"""Levels and constants come back as they were, and so do row labels, or else as text."""

import enum
import itertools
import uuid
import warnings

import numpy as np
import pandas as pd
import pytest

import bayesbetalink as bbl
from tests.storage.format_2 import make as format_2
from tests.storage.released import make
from tests.storage.released.make import DATA, NEW, model, objects

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")


class Dose(enum.Enum):
    LOW = 1


INDEXES = format_2.INDEXES | {
    "identifiers": objects(uuid.UUID(int=1)),
    "members": objects(Dose.LOW),
    "odd_name": pd.RangeIndex(12, name=frozenset()),
}
ORDINARY = (
    *("range", "integers", "floats", "booleans", "text", "text_objects", "dates", "datetimes"),
    *("zoneinfo", "utc", "offset", "timedeltas", "months", "intervals", "categories", "levels"),
    *("nullable_integers", "nullable_text", "arrow_text", "business_days", "one_level"),
)


def again(fit, path, **options):
    fit.save(path)
    return bbl.load(path, **options)


def spelled(index):
    levels = (index.get_level_values(i) for i in range(index.nlevels))
    return [[str(each).encode(errors="backslashreplace") for each in level] for level in levels]


@pytest.mark.parametrize("name", INDEXES)
def test_row_labels_come_back_or_the_user_is_told_that_they_are_text(name, path):
    index = INDEXES[name]
    fit = format_2.with_index(index).fit("mle")
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = again(fit, path).residuals().index
    if caught:
        assert name not in ORDINARY
        assert ["saved as text" in str(each.message) for each in caught] == [True]
        assert spelled(rows) == spelled(index)
    else:
        assert (rows.nlevels, list(rows.names)) == (index.nlevels, list(index.names))
        for i in range(index.nlevels):
            ours, theirs = (each.get_level_values(i) for each in (rows, index))
            assert ours.isna().tolist() == theirs.isna().tolist()
            assert ours.dropna().tolist() == theirs.dropna().tolist()


LEVELS = (
    *("text", "mixed_numbers", "huge_integers", "decimals", "dates", "dateutil", "timedeltas"),
    *("weeks", "intervals_of_time", "intervals_of_dateutil", "far_years"),
    *("nullable_integers", "arrow_text", "arrow_times"),
)


@pytest.mark.parametrize("name", LEVELS)
def test_levels(name, path):
    distinct = INDEXES[name].dropna().unique()
    column = pd.Categorical.from_codes([0, 1] * 6, distinct[[-1, 0]])
    data = DATA.assign(level=column)
    fit = model("y ~ x + level", data=data).fit("mle")
    loaded = again(fit, path)
    assert loaded.model.labels == fit.model.labels
    assert loaded.predict(data[::-1]).equals(fit.predict(data[::-1]))


@pytest.mark.parametrize("levels", [[(1, "a"), (2, "b")], [1, "a"]], ids=range(2))
def test_levels_that_parquet_cannot_hold(levels, path):
    data = DATA.assign(level=objects(*levels))
    fit = model("y ~ x + C(level)", data=data).fit("mle")
    assert again(fit, path).predict(data[::-1]).equals(fit.predict(data[::-1]))


@pytest.mark.parametrize(("term", "c"), format_2.CONSTANTS)
def test_constants(term, c, path):
    fit = bbl.BetaModel(f"y ~ {term}", DATA, "logit").fit("mle")
    del c  # so the file must hold it
    fit.save(path)
    assert bbl.load(path, trusted=True).predict().equals(fit.predict())


@pytest.mark.parametrize("formula", ["y ~ x:z + .", "y ~ x + .:z | ."])
def test_a_dot_keeps_the_order_of_its_columns(formula, path):
    for order in itertools.permutations(["x", "z", "y"]):
        fit = model(formula, data=DATA[list(order)]).fit("mle")
        assert again(again(fit, path), path).predict(NEW).equals(fit.predict(NEW))


def test_levels_that_cannot_come_back_are_refused(path):
    path.write_text("old")
    data = DATA.assign(level=pd.Categorical.from_codes([0, 1] * 6, [Dose.LOW, "b"]))
    with pytest.raises(bbl.StorageError, match="Cannot save a Dose"):
        model("y ~ level", data=data).fit("mle").save(path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_a_formula_that_never_repeats_is_refused(path):
    noise = np.random.default_rng(0).normal  # noqa: F841, the formula uses it
    with pytest.raises(bbl.StorageError, match=r"would not load again.*other values"):
        bbl.BetaModel("y ~ I(x + noise(size=12))", DATA, "logit").fit("mle").save(path)


def test_a_link_under_another_link_s_name_is_refused(path):
    class Steeper(bbl.links.Logit):
        def log_odds(self, eta):
            return 2 * eta

        _jet = bbl.links.Link._jet

    with pytest.raises(bbl.StorageError, match="a name of its own"):
        model(link=Steeper).fit("mle").save(path)


def test_a_link_with_endless_bounds(path):
    class Endless(make.Scobit):
        name = "saved_endless"
        shapes = (bbl.links.Shape(start=1.0, bounds=(0.05, np.inf)),)

    fit = model("y ~ x", Endless, Endless).fit("mle")
    assert str(again(fit, path).summary()) == str(fit.summary())
