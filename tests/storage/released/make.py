"""Results of every kind, and the script that saved them with release 0.1.0 (commit 77162aa).

    PYTHONPATH=<a checkout of that commit> python tests/storage/released/make.py

writes each file that is missing, and records in `values.json` what that release gave for it. Run it
under Python 3.13 with PyMC 6, and under 3.11 with PyMC 5: each writes its own share.
"""

import collections
import datetime as dt
import decimal
import json
import sys
import warnings
import zoneinfo
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dateutil import tz

import bayesbetalink as bbl
from bayesbetalink.links import ArandaOrdaz, Link, Pregibon, Shape, ops

HERE = Path(__file__).parent
DOSE = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
PARIS, DATEUTIL_PARIS = zoneinfo.ZoneInfo("Europe/Paris"), tz.gettz("Europe/Paris")


def columns(x, z, k):
    x, k = np.array(x, float), np.array(k)
    days = pd.to_datetime("2021-03-27 12:00") + pd.to_timedelta(k, "D")  # summer time starts
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "k": k,
            "g": np.array(["a", "b", "c"])[k % 3],
            "dose": pd.Categorical.from_codes(np.minimum(x // 4.5, 2).astype(int), dtype=DOSE),
            "p": x > 4,
            "q": x > 8,
            "r": (x < 3) | (x == 6.5),  # true together with p only in a new row
            "day": days.date,
            "time": days.tz_localize(DATEUTIL_PARIS),
        }
    )


Y = [0.12, 0.31, 0.22, 0.18, 0.45, 0.33, 0.41, 0.52, 0.61, 0.48, 0.77, 0.69]
Z = [0.3, 0.9, 0.1, 0.5, 0.7, 0.2, 0.8, 0.4, 0.6, 0.15, 0.95, 0.35]
DATA = columns(range(1, 13), Z, [0, 1, 2, 3] * 3).assign(y=Y)
NEW = columns([2.5, 6.5, 10.5], [0.45, 0.25, 0.65], [3, 1, 2])
WEIGHTS = [2, 0, 1, 3] * 3
X, X_NEW = (np.column_stack([np.ones(len(frame)), frame["x"]]) for frame in (DATA, NEW))
GASOLINE_NEW = {"batch": [1, 7], "temp": [300, 350]}


class Scobit(Link):
    name = "saved_scobit"
    shapes = (Shape(start=1.0, bounds=(0.05, 20.0)),)

    def inverse(self, eta, lam):
        return 1 - (1 + ops.exp(eta)) ** -lam


# What the formulas take from their caller.
def root(x):
    return np.sqrt(x)


def log(x):
    return np.sqrt(x)


SHIFT, KNOTS, POWER, CHOSEN = 2.5, [4, 8], np.array([0.5]), ("a", "c")
SCORES, HUGE, ENDLESS = {"a": 1.0, "b": 4.0, "c": 2.0}, 10**30, float("inf")
NOON, WEEK = pd.Timestamp("2021-03-28 12:00", tz=DATEUTIL_PARIS), dt.timedelta(days=7)
LIMITS = collections.namedtuple("Limits", "low high")(3, 9)


class Case(NamedTuple):
    make: Any
    new: Any = NEW
    trusted: bool = False
    python: str = "3.13"


def model(formula="y ~ x", link="logit", dispersion="logit", data=DATA, **options):
    return bbl.BetaModel(formula, data, link, dispersion, **options)


def of(*arguments, fit=None, new=NEW, trusted=False, python="3.13", **options):
    return Case(
        lambda: model(*arguments, **options).fit(**{"method": "newton"} | (fit or {})),
        new,
        trusted,
        python,
    )


def of_gasoline(*links, **options):
    data = bbl.load_data("gasoline")
    return of("yield ~ C(batch) + temp", *links, data=data, new=GASOLINE_NEW, **options)


def of_arrays(*matrices, new, **options):
    return Case(
        lambda: bbl.BetaModel.from_arrays(*matrices, link="logit", **options).fit("newton"), new
    )


def regularised():
    priors = {"lambda_mu": bbl.Prior("Gamma", alpha=2, beta=1)}
    return model("y ~ x", "aranda_ordaz").fit("map", priors=priors)


TIED = DATA.assign(y=DATA["y"].mask(DATA["g"] == "b", 0.4))
ENDS = DATA.assign(y=[0, *Y[1:-1], 1])
GAPS = DATA.assign(x=DATA["x"].mask(DATA.index == 4), g=DATA["g"].mask(DATA.index == 7))
FOOD = {"data": bbl.load_data("food"), "new": {"income": [40, 70], "persons": [2, 5]}}

FITS = {
    "formula": of("y ~ x + g | z"),
    "formula_3.11": of("y ~ poly(x, 2) + np.log(z) | z", "probit", python="3.11"),
    "arrays": of_arrays(Y, X, X, new=(X_NEW, X_NEW)),
    "arrays_named": of_arrays(
        DATA["y"], GAPS[["x", "z"]].assign(one=1), weights=WEIGHTS, new=NEW[["x", "z"]]
    ),
    "observed": of("y ~ x | z", fit={"cov_type": "observed"}),
    "sandwich": of("y ~ x | z", fit={"cov_type": "sandwich"}),
    "clustered": of(fit={"cov_type": "clustered", "groups": "k"}),
    "map_flat": of_gasoline("aranda_ordaz", fit={"method": "map"}),
    "map_default": of(
        "y ~ x | z", "aranda_ordaz", "aranda_ordaz", fit={"method": "map", "priors": "default"}
    ),
    "map_custom": Case(regularised, python="3.11"),
    "weights": of("y ~ scale(x) | z", weights=WEIGHTS),
    "offsets": of("y ~ x + offset(z / 2) | offset(-z)"),
    "support": of("I(100 * y - 20) ~ x", support=(-20, 80)),
    "squeeze": of(data=ENDS, boundary="squeeze", weights=[1, 2] * 6),
    "missing": of("y ~ x + g", data=GAPS),
    "fixed_links": of("y ~ x | z", "cloglog", "log_precision"),
    "other_fixed_links": of("y ~ x | z", "loglog", "cauchit"),
    "held": of("y ~ x | z", ArandaOrdaz(lam=2.0), ArandaOrdaz(lam=0.0)),
    "bounded": of_gasoline(ArandaOrdaz(bounds=(0.5, 20))),
    "two_shapes": of_gasoline("pregibon"),
    "one_of_two_shapes": of_gasoline(Pregibon(lam=(None, 0.1))),
    "symmetric": of(
        "y ~ x",
        "aranda_ordaz_symmetric",
        data=DATA.assign(y=0.075 * DATA["x"] + DATA["z"] / 50),
    ),
    "box_cox": of_gasoline("box_cox", python="3.11"),
    "gosset": of_gasoline("gosset"),
    "generalized_logit": of_gasoline("generalized_logit"),
    "own_link": of_gasoline(Scobit),
    "boundary": of("y ~ np.log(x)", "aranda_ordaz"),
    "runaway": of(
        "I(food / income) ~ income + persons | persons", "aranda_ordaz", "aranda_ordaz", **FOOD
    ),
    "unidentified": of("y ~ g", "aranda_ordaz"),
    "capped": of("y ~ x | z", "logit", "box_cox"),
    "unconverged": of_gasoline("aranda_ordaz", fit={"max_steps": 2}),
    "collapsed": of("y ~ g | g", data=TIED),
    "collapsed_3.11": of("y ~ g | g", "probit", "log_precision", data=TIED, python="3.11"),
    "far_from_zero": of("y ~ I(x + 1e9) | I(z + 1e6)"),
    "constants": of("y ~ np.log(x + SHIFT) + g.isin(CHOSEN) | I(z ** POWER)"),
    "odd_constants": of("y ~ np.minimum(x, ENDLESS) + I(z * (HUGE / HUGE))"),
    "time_constants": of("y ~ x + I((time - NOON) / WEEK)"),
    "dict_constant": of("y ~ x + g.map(SCORES)", trusted=True),
    "named_tuple_constant": of("y ~ np.clip(x, LIMITS.low, LIMITS.high)", trusted=True),
    "own_function": of("y ~ root(x)", trusted=True),
    "local_hour": of("y ~ x + I(time.dt.hour * z)", trusted=True),
    "splines": of("y ~ bs(x, knots=KNOTS, degree=1) + cr(z, df=3) - 1"),
    "ordered": of("y ~ dose + z"),
    "contrasts": of("y ~ C(dose, contr.poly) + C(g, contr.sum)"),
    "intervals": of(
        "y ~ z + band",
        data=DATA.assign(band=pd.cut(DATA["x"], [0, 4, 8, 12])),
        new=NEW.assign(band=pd.cut(NEW["x"], [0, 4, 8, 12])),
    ),
    "dot": of("y ~ .", data=DATA[["z", "y", "x"]]),
    "dot_after_a_term": of("y ~ I(x**2) + .", data=DATA[["z", "g", "y", "x"]]),
    "dot_with_weights": of(
        "y ~ . | k", data=DATA[["y", "k", "x"]], weights="k", new=NEW[["k", "x"]]
    ),
    # A saved fit keeps the meaning that its formula had, whatever a later release makes of it.
    "meaning_or": of("y ~ I(p + q)"),
    "meaning_or_in_new_rows": of("y ~ I(p + r)"),
    "meaning_and": of("y ~ I(p * q)"),
    "meaning_not": of("y ~ I(-p)"),
    "meaning_exp10": of("y ~ exp10(x / 10)"),
    "meaning_offset_of_text": of("y ~ x + offset(g)"),
    "meaning_dates": of("y ~ x + day"),
    "meaning_minus_typo": of("y ~ x - typo"),
    "meaning_power": of("y ~ x + x**2"),
    "meaning_integer_factor": of("y ~ x + C(k)"),
    "meaning_integer_division": of("y ~ x + I(k // 2)"),
    "meaning_shadowed_log": of("y ~ log(x)"),
}


def objects(*values):
    return pd.Index([values[i % len(values)] for i in range(12)], object, tupleize_cols=False)


def days(zone=None, start="2021-03-22", periods=12, **options):
    return pd.date_range(start, periods=periods, tz=zone, **options)


def arrow(values, kind):
    return pd.Index(pd.array(list(values), pd.ArrowDtype(kind)))


GAP = [*range(11), None]
INDEXES = {
    "range": pd.RangeIndex(5, 29, 2, name="row"),
    "integers": pd.Index(np.arange(12, dtype="uint8")[::-1], name=7),
    "floats": pd.Index([np.nan, np.inf, -np.inf, -0.0, *np.arange(8) / 3], name=("a", 1)),
    "booleans": pd.Index([True, False] * 6),
    "text": pd.Index(["ü", "NA", "", "$array", "a\0", None] * 2, name="run"),
    "text_objects": objects("a", "b", None),
    "surrogates": objects("caf\udce9", "b").rename("\udcff"),
    "mixed": objects(1, "a", 2.5, None, (1, ("b", None)), True, np.nan),
    "mixed_numbers": objects(1, 2.5, 2**53 + 1),
    "huge_integers": objects(10**400, -1, 2**64),
    "tuples": objects((1, "a"), (2, "b")),
    "decimals": objects(decimal.Decimal("1.10"), decimal.Decimal("1e-30")),
    "dates": objects(dt.date(1, 1, 1), dt.date(2021, 3, 28)),
    "times": objects(dt.time(1, 2, 3, 4), dt.time(5, tzinfo=dt.UTC)),
    "datetimes": days(unit="s"),
    "datetime_objects": objects(
        dt.datetime(1, 2, 3), dt.datetime(9999, 1, 1), dt.datetime(1890, 1, 1, tzinfo=PARIS), NOON
    ),
    "zoneinfo": days(PARIS, unit="ns").insert(3, pd.NaT)[:12],
    "utc": days("UTC"),
    "dateutil": days("dateutil/Europe/Paris"),
    "dateutil_utc": days(tz.tzutc()),
    "dateutil_offset": days(tz.tzoffset("BRST", -10800)),
    "offset": days(dt.timezone(-dt.timedelta(hours=3, minutes=30))),
    "offset_in_seconds": days(dt.timezone(dt.timedelta(seconds=561))),
    "timedeltas": pd.timedelta_range("-3 days", periods=12, freq="25h"),
    "timedelta_objects": objects(
        dt.timedelta(hours=-1), dt.timedelta.max, dt.timedelta(1, 2, 3), pd.Timedelta(-1)
    ),
    "months": pd.period_range("2020-01", periods=11, freq="M").insert(2, pd.NaT),
    "weeks": pd.period_range("2020-01-01", periods=12, freq="W-WED"),
    "fiscal_quarters": pd.period_range("2020Q1", periods=12, freq="Q-MAR"),
    "early_years": pd.PeriodIndex.from_ordinals(range(-1965, -1953), freq="Y"),
    "early_days": pd.PeriodIndex.from_ordinals(range(-715000, -714988), freq="D"),
    "intervals": pd.IntervalIndex.from_breaks([-np.inf, *range(11), np.inf], closed="left"),
    "intervals_of_time": pd.IntervalIndex.from_breaks(days(PARIS, periods=13)),
    "categories": pd.CategoricalIndex(["mid", None, "low"] * 4, dtype=DOSE),
    "categories_of_time": pd.CategoricalIndex(days(DATEUTIL_PARIS)),
    "nullable_integers": pd.Index(GAP, "Int16"),
    "nullable_booleans": pd.Index([True, False, None] * 4, "boolean"),
    "nullable_text": pd.Index(["a", "b", None] * 4, "string[python]"),
    "arrow_integers": arrow(GAP, pa.int32()),
    "arrow_text": arrow(["a", "b", None] * 4, pa.string()),
    "arrow_decimals": arrow(map(decimal.Decimal, range(12)), pa.decimal128(5, 2)),
    "arrow_dates": arrow(days().date, pa.date32()),
    "arrow_times": arrow(days(PARIS), pa.timestamp("ms", "Europe/Paris")),
    "levels": pd.MultiIndex.from_arrays(
        [days(DATEUTIL_PARIS), ["a", None] * 6, GAP], names=["when", None, 2]
    ),
    "one_level": pd.MultiIndex.from_arrays([range(12)], names=["i"]),
}
FITS |= {
    f"index_{name}": of(data=DATA.set_axis(index), python="3.11" if i % 4 == 3 else "3.13")
    for i, (name, index) in enumerate(INDEXES.items())
}


def sample(make_model, priors=None, draws=30, **options):
    chosen = {key: bbl.Prior(name, **values) for key, (name, values) in (priors or {}).items()}
    return make_model().sample(
        draws, 300, 2, priors=chosen, random_seed=1, progressbar=False, **options
    )


def posterior(*arguments, priors=None, draws=30, python="3.13", **options):
    return Case(
        partial(sample, partial(model, *arguments, **options), priors, draws), python=python
    )


def of_arrays_posterior():
    arrays = partial(bbl.BetaModel.from_arrays, Y, X, weights=WEIGHTS)
    return sample(arrays, anchors={"mean": 0.3})


BOTH = "y ~ x | z", "aranda_ordaz", "aranda_ordaz"
POSTERIORS = {
    "posterior_evidence": posterior("y ~ x", "aranda_ordaz", draws=250),
    "posterior_3.11": posterior("y ~ x + g", "aranda_ordaz", data=GAPS, python="3.11"),
    "posterior_arrays": Case(of_arrays_posterior, X_NEW),
    "posterior_both_shapes": posterior(*BOTH),
    "posterior_prior_on_lambda": posterior(
        *BOTH, priors={"lambda_mu": ("Gamma", {"alpha": 2, "beta": 1})}, python="3.11"
    ),
    "posterior_prior_on_b": posterior(
        "y ~ x + z",
        priors={
            "b_mu": ("HalfNormal", {"sigma": [1, 2]}),
            "b0_sigma": ("Uniform", {"lower": -3, "upper": 1}),
        },
    ),
    "posterior_prior_without_parameters": posterior(priors={"b_mu": ("Normal", {})}),
    "posterior_prior_on_beta": posterior(
        "y ~ x + offset(z / 2)",
        "aranda_ordaz",
        priors={"beta[x]": ("StudentT", {"nu": 4, "mu": 0, "sigma": 0.5})},
        python="3.11",
    ),
    "posterior_symmetric": posterior(
        "y ~ 0 + x | z", "aranda_ordaz_symmetric", "log_precision", data=ENDS, boundary="squeeze"
    ),
    "posterior_two_shapes": posterior(
        "y ~ x", "pregibon", priors={"lambda_mu[a]": ("Normal", {"mu": 0, "sigma": 0.3})}
    ),
}
CASES = FITS | POSTERIORS


def load(path, trusted):
    """Load from here, where the names that the formulas use are defined."""
    return bbl.load(path, trusted=trusted)


def values_of(result, new):
    """What is pinned of a result, as plain values."""
    values = {"labels": result.model.labels}
    if isinstance(result, bbl.Fit):
        values |= {
            "params": result.params.tolist(),
            "bse": result.bse.tolist(),
            "llf": result.llf,
            "nobs": result.nobs,
            "converged": result.converged,
            "link_status": result.link_status,
        }
        interval = "delta" if result.converged else None
        for kind in ("mean", "dispersion"):
            values[kind] = result.predict(new, kind, interval).to_numpy().tolist()
        return values
    return values | {
        "draws": [len(result.draws), *result.draws.iloc[-1]],
        "means": result.draws.mean().tolist(),
        "sds": result.draws.std().tolist(),
        "anchors": [result.anchors.mean.value, result.anchors.dispersion.value],
        "mean": result.predict(new)["estimate"].tolist(),
    }


def main():
    warnings.simplefilter("ignore")
    record = HERE / "values.json"
    values = json.loads(record.read_text()) if record.exists() else {}
    for name, case in CASES.items():
        path = HERE / f"{name}.bbl"
        if path.exists() or not sys.version.startswith(case.python):
            continue
        result = case.make()
        values[name] = values_of(result, case.new)
        if name == "posterior_evidence":
            factors = result.link_evidence(progressbar=False).bayes_factors
            values["link_evidence"] = factors.iloc[0].to_dict()
        result.save(path)
        lines = (f"{json.dumps(key)}: {json.dumps(values[key])}" for key in sorted(values))
        record.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
