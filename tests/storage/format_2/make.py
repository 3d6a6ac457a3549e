"""Results of the release with format 2 (commit 86d0ba6), and the script that saved them.

    PYTHONPATH=<a checkout of that commit>:. python -P -m tests.storage.format_2.make

writes each file that is missing, and records in `values.json` what that release gave for it. It
wrote format 1, with further fields, unless a result had masses or groups or was REML's.
"""

import collections
import datetime as dt
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import tz

import bayesbetalink as bbl
from tests.storage.released import make as released
from tests.storage.released.make import DATA, NEW, PARIS, arrow, days, objects, values_of

HERE = Path(__file__).parent
ENDS = DATA.assign(y=[0, *DATA.y[1:3], 0, *DATA.y[4:9], 1, *DATA.y[10:]])
SLOPES = DATA.assign(y=DATA.y * (0.3 + 0.3 * (DATA.k % 3)))
SHORT = {"draws": 20, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}
INDEXES = released.INDEXES | {
    "offset_named_as_a_zone": days(dt.timezone(dt.timedelta(hours=1), "CET")),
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
    "intervals_of_dateutil": pd.IntervalIndex.from_breaks(
        days(released.DATEUTIL_PARIS, periods=13)
    ),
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

# A term, and its constant c.
CONSTANTS = [
    ("I((time - c) / pd.Timedelta(1, 'D'))", released.NOON),
    ("I(x * (pd.Timedelta(1, 'D') / c))", np.timedelta64(10**14, "ns")),
    ("I(time > c)", released.NOON.to_pydatetime()),
    ("I(time.dt.tz_convert(c.tz).dt.hour * x)", pd.Timestamp(0, tz="America/Lima")),
    ("I(x * (c * c))", np.float32(0.1)),
    ("I(x * (2 * c)[1])", np.array([1, 2.5], object)),
    ("I(x * len(c))", "\udce9\0"),
    ("np.fmin(x, c)", np.nan),
    ("g.map(c)", collections.defaultdict(float, a=2.0)),
]


def model(formula, data=DATA, link="logit", **options):
    return bbl.BetaModel(formula, data, link, "logit", **options)


def with_constant(term, c):
    return bbl.BetaModel(f"y ~ {term}", DATA, "logit").fit("newton")


def with_index(index):
    return bbl.BetaModel.from_arrays(pd.Series(released.Y, index), released.X, None, "logit")


def load(path):
    """With trust, and with pandas but no c among the caller's names."""
    return bbl.load(path, trusted=True)


def with_priors_on_groups():
    priors = {"sd[z|g]": bbl.Prior("Exponential", lam=2)}
    terms = "y ~ x + (1 | k) + (1 + z | g)"
    twice = model(
        terms, pd.concat([ENDS, SLOPES]), "generalized_logit", boundary="inflated", one="z"
    )
    return twice.sample(**SHORT, priors=priors)


CASES = {
    "ordered": lambda: model("y ~ x", ENDS, boundary="ordered").fit("newton"),
    # Inside the limits when it was saved, and at one in a new model.
    "nearly_one": lambda: model(
        "y ~ x", ENDS.assign(y=ENDS.y.replace(0.61, 0.7 + 0.2 + 0.1)), boundary="ordered"
    ).fit("newton"),
    "inflated": lambda: model("y ~ x", ENDS, boundary="inflated", zero="x").fit("newton"),
    "groups": lambda: model("y ~ x + (1 + z | g)", SLOPES).fit("newton"),
    "reml": lambda: model("y ~ x | z", link="aranda_ordaz").fit("reml"),
    "reml_groups": lambda: model("y ~ x + (1 | g)", SLOPES).fit("reml"),
    "posterior": lambda: model("y ~ x + (1 + z | g)", ENDS, boundary="ordered").sample(**SHORT),
    "posterior_priors": with_priors_on_groups,
    "sum": lambda: model("y ~ I(p + q) + exp10(z)").fit("newton"),
    "dot_with_weights": lambda: model("y ~ x:z + . | k", DATA[[*"zykx"]], weights="k").fit(),
    "saved_again": lambda: bbl.load(released.HERE / "meaning_or.bbl"),
}
CASES |= {f"constant_{i}": partial(with_constant, *each) for i, each in enumerate(CONSTANTS)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = HERE / "values.json"
    values = json.loads(path.read_text()) if path.exists() else {}
    for name in CASES.keys() - values.keys():
        (result := CASES[name]()).save(HERE / f"{name}.bbl")
        values[name] = values_of(result, NEW)
    path.write_text(json.dumps(values, sort_keys=True) + "\n")
    for name, index in INDEXES.items():
        if not (path := HERE / f"index_{name}.bbl").exists():
            with_index(index).fit("newton").save(path)
