"""Labels, levels and constants come back as they were, or are refused before anything is lost."""

import collections
import datetime as dt
import enum
import itertools
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz

import bayesbetalink as bbl
from tests.storage import editing
from tests.storage.released import make
from tests.storage.released.make import DATA, NEW, PARIS, arrow, days, model, objects

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")

INDEXES = make.INDEXES | {
    "offset_with_a_zone's_name": days(dt.timezone(dt.timedelta(hours=1), "CET")),
    "offset_with_any_name": days(dt.timezone(dt.timedelta(hours=5), "the office")),
    "local_zone": days(tz.tzlocal()),
    "dateutil_three_parts": days("dateutil/America/Argentina/Salta"),
    "repeated_hour": objects(*days(PARIS, "2021-10-31 01:00", 4, freq="h").to_pydatetime()),
    "gaps": objects(None, pd.NA, pd.NaT, np.nan, (pd.NA, np.nan)),
    "numpy_scalars": objects(np.float32(0.1), np.datetime64("2020-01-01"), np.timedelta64(5, "ns")),
    "far_moments": objects(pd.Timestamp(np.datetime64("12345-01-01")), pd.Timestamp(1)),
    "far_durations": objects(pd.Timedelta(np.timedelta64(-(10**14) - 1, "s")), pd.Timedelta(1)),
    "far_years": pd.PeriodIndex.from_ordinals(range(-8000, 16000, 2000), freq="Y-JUN"),
    "far_weeks": pd.PeriodIndex.from_ordinals(range(-300_000, 900_000, 100_000), freq="W-WED"),
    "business_days": pd.bdate_range("2021-01-01", periods=12),
    "intervals_of_dateutil": pd.IntervalIndex.from_breaks(days(make.DATEUTIL_PARIS, periods=13)),
    "intervals_with_gaps": pd.IntervalIndex.from_tuples([(0, 1), None] * 6),
    "intervals_of_durations": pd.interval_range(pd.Timedelta(0), periods=12),
    "long_nullable_integers": pd.Index([2**62 + 1, None] * 6, "Int64"),
    "nullable_floats": pd.Index([0.1, np.inf, None] * 4, "Float32"),
    "arrow_durations": arrow([dt.timedelta(1), None, dt.timedelta(-2)] * 4, pa.duration("s")),
    "arrow_naive_times": arrow(days(), pa.timestamp("us")),
    "complex": pd.Index(np.arange(12) * 1j),
    "odd_levels": pd.MultiIndex(
        [objects("caf\udce9", 1)[:2], pd.Index([7, 3], "Int8")], [[0, 1, -1] * 4, [1, 0] * 6]
    ),
}


def again(fit, path, **options):
    fit.save(path)
    return bbl.load(path, **options)


@pytest.mark.parametrize("name", INDEXES)
def test_row_labels(name, path):
    index = INDEXES[name]
    fit = bbl.BetaModel.from_arrays(pd.Series(make.Y, index), make.X, None, "logit").fit("mle")
    rows = again(fit, path).residuals().index
    assert (type(rows), rows.dtype, list(rows.names)) == (type(index), index.dtype, [*index.names])
    assert list(map(repr, rows)) == list(map(repr, index))
    assert getattr(rows, "freq", None) == getattr(index, "freq", None)


LEVELS = (
    *("text", "mixed_numbers", "huge_integers", "decimals", "dates", "dateutil", "timedeltas"),
    *("offset_in_seconds", "weeks", "intervals_of_time", "intervals_of_dateutil", "far_years"),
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


@pytest.mark.parametrize(
    ("term", "c"),
    [
        ("I((time - time.min()) / c)", np.timedelta64(10**14, "ns")),
        ("I(time > c)", make.NOON.to_pydatetime()),
        ("I(time.dt.tz_convert(c.tz).dt.hour * x)", pd.Timestamp(0, tz="America/Lima")),
        ("I(x * (c * c))", np.float32(0.1)),
        ("I(x * (2 * c)[1])", np.array([1, 2.5], object)),
        ("I(x * len(c))", "\udce9\0"),
        ("np.fmin(x, c)", np.nan),
        ("g.map(c)", collections.defaultdict(float, a=2.0)),
    ],
)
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


def test_a_zone_that_is_unknown_here(path):
    source = make.HERE / "index_dateutil.bbl"
    editing.edit(source, path, "model.rows.levels.0.zone", "tzfile('/zones/Atlantis')")
    with pytest.warns(bbl.DataWarning, match="Atlantis.*UTC"):
        rows = bbl.load(path).residuals().index
    assert rows.equals(INDEXES["dateutil"].tz_convert("UTC"))


class Dose(enum.Enum):
    LOW = 1


@pytest.mark.parametrize(
    "index",
    [
        objects(uuid.UUID(int=1)),
        objects(Dose.LOW),
        objects(b"bytes"),
        objects(10**5000),
        objects("\ud83d\ude00"),  # two halves, which JSON joins
        pd.RangeIndex(12, name=frozenset()),
    ],
    ids=range(6),
)
def test_what_cannot_come_back_is_refused(index, path):
    path.write_text("old")
    with pytest.raises(bbl.StorageError, match="Cannot save"):
        model(data=DATA.set_axis(index)).fit("mle").save(path)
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
