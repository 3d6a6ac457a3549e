"""An edited file is refused, an honest one never is, and the format owes nothing to the code."""

import io
import json
import re

import numpy as np
import pandas as pd
import polars
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesbetalink as bbl
from bayesbetalink.results.result import record_of
from tests.storage import editing
from tests.storage.released import make

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")


def released(name):
    return make.HERE / f"{name}.bbl"


def saved_again(name, path):
    bbl.load(released(name)).save(path)
    return path


# Where format 3 has what the first had.
MOVED = {
    r"links\.(\d)": r"submodels.\1.link",
    r"model\.response": "model.response.values",
    r"model\.(support|boundary|weights)": r"model.response.\1",
    "predictors": "submodels",
    r"chains\.": "",
    r"0\.2\.sigma": "0.parameters.sigma",
}


def first(amount):
    def change(values):
        values.flat[0] += amount
        return values

    return change


@pytest.mark.parametrize(
    ("name", "place", "change"),
    [
        ("formula", "model.links.0.name", "probit"),
        ("formula", "model.links.1.name", "cloglog"),
        ("formula", "model.links.0.name", "aranda_ordaz"),
        ("formula", "model.support", [0, 1.0001]),
        ("formula", "model.boundary", "squeeze"),
        ("formula", "fit.llf", lambda llf: llf + 1e-6),
        ("formula", "fit.llf", np.nan),
        ("formula", "fit.llf", np.inf),
        ("formula", "fit.theta", first(1e-3)),
        ("formula", "fit.theta", lambda theta: theta * 1e3),
        ("held", "model.links.0.lam", [2.001]),
        ("bounded", "model.links.0.name", "generalized_logit"),
        ("box_cox", "fit.theta", lambda theta: -9 * theta),
        ("arrays", "model.response", first(1e-6)),
        ("arrays", "model.predictors.0.matrix", first(1e-4)),
        ("offsets", "model.predictors.1.offset", None),
        ("weights", "model.weights", first(1)),
        ("weights", "model.weights", first(1e15)),
        ("weights", "model.weights", None),
        ("map_default", "fit.theta", first(1e-5)),
        ("unconverged", "fit.theta", first(1e-5)),
        ("collapsed", "model.response", first(0.01)),
        ("far_from_zero", "model.links.0.name", "probit"),
        ("posterior_arrays", "model.weights", first(1)),
        ("posterior_arrays", "model.response", first(1e-3)),
        ("posterior_arrays", "posterior.anchors.0.value", 0.31),
        ("posterior_prior_on_b", "model.links.0.name", "probit"),
        ("posterior_prior_on_b", "posterior.priors.0.2.sigma", first(0.1)),
        ("posterior_prior_on_b", "posterior.chains.params", lambda params: params[::-1]),
        ("posterior_prior_on_b", "posterior.chains.points", lambda points: points[..., ::-1]),
        ("posterior_prior_on_b", "posterior.chains.variables.b_mu", lambda b: b + 0.01),
        ("posterior_prior_on_b", "posterior.chains.statistics.lp", lambda lp: lp + 1e-3),
        ("posterior_prior_on_beta", "posterior.priors", []),
    ],
)
@pytest.mark.parametrize("is_old", [True, False])
def test_an_edit_is_refused(name, place, change, is_old, path):
    source = released(name) if is_old else saved_again(name, path)
    for old, new in () if is_old else MOVED.items():
        place = re.sub(old, new, place)
    with pytest.raises(bbl.StorageError, match="log-likelihood does not match"):
        bbl.load(editing.edit(source, path, place, change))


def test_an_edited_formula_column_or_level(path):
    for place, change in [("text", "y ~ z + g | x"), ("columns.1.1.values", first(1e-6))]:
        with pytest.raises(bbl.StorageError, match="other values"):
            bbl.load(editing.edit(released("formula"), path, f"model.formula.{place}", change))
    levels = "model.formula.columns.1.1.categories.values"
    with pytest.warns(bbl.DataWarning, match=r"saved as 'beta\[dose\[T.mid\]\]' is now"):
        bbl.load(editing.edit(released("ordered"), path, levels, ["mid", "low", "high"]))


def hard_fit(seed):
    """Few rows, ties, extreme scales and bounded links, so that many collapse or stop short."""
    rng = np.random.default_rng(seed)
    n = rng.integers(9, 20)
    x, z = rng.normal(size=(2, n)) * 10.0 ** rng.integers(-3, 4, (2, 1))
    y = rng.beta(*10 ** rng.uniform(-1, 2, 2), n).clip(1e-12, 1 - 1e-12)
    y[z > np.quantile(z, rng.choice([0.6, 1]))] = y[0]
    data = pd.DataFrame({"y": y, "x": x + rng.choice([0, 1e8]) * x.std(), "z": z})
    names = ["logit", "cauchit", "aranda_ordaz", "box_cox", "aranda_ordaz_symmetric"]
    links, weights = rng.choice(names, 2).tolist(), rng.integers(1, rng.choice([2, 1000]), n)
    model = bbl.BetaModel("y ~ x | z", data, *links, weights=weights)
    return model.fit("mle", max_steps=int(rng.choice([3, 200])))


@pytest.mark.parametrize("seed", range(25))
def test_an_honest_fit_is_never_refused(seed, path):
    fit = hard_fit(seed)
    fit.save(path)
    assert bbl.load(path).llf == fit.llf


def test_the_order_of_a_record_s_keys_means_nothing(path):
    def backwards(value):
        if isinstance(value, dict):
            return {key: backwards(value[key]) for key in reversed(value)}
        return list(map(backwards, value)) if isinstance(value, list) else value

    saved = editing.read(released("posterior_both_shapes"))
    editing.write(path, backwards(saved))
    bbl.load(path).save(path)
    points = editing.read(path)["posterior"]["points"]
    assert_array_equal(points, saved["posterior"]["chains"]["points"])


def test_points_follow_their_names_whatever_order_a_file_has(path):
    points = record_of(bbl.load(saved_again("posterior_both_shapes", path))).chains.points
    editing.edit(path, path, "posterior.points", lambda points: points[..., ::-1])
    editing.edit(path, path, "posterior.order", lambda order: order[::-1])
    assert_array_equal(record_of(bbl.load(path)).chains.points, points)


def test_other_programs_can_open_every_part(path):
    members = editing.members_of(saved_again("ordered", path))
    document = json.loads(members.pop("result.json"), parse_constant=pytest.fail)
    assert document["format"] == 3
    assert {name.rpartition(".")[2] for name in members} == {"npy", "parquet"}
    data = polars.read_parquet(members["model/formula/data.parquet"])
    assert data["dose"].to_list() == make.DATA["dose"].tolist()
    theta = np.load(io.BytesIO(members["fit/theta.npy"]))
    assert_allclose(theta, bbl.load(path).params[document["labels"]])


def test_a_field_from_a_later_release_is_not_ignored(path):
    editing.edit(saved_again("formula", path), path, "model.response.trials", 3)
    with pytest.raises(bbl.StorageError):
        bbl.load(path)


def test_a_posterior_loads_whatever_pymc_is_doing():
    with pm.Model() as mine, pytensor.config.change_flags(floatX="float32"):
        post = bbl.load(released("posterior_prior_on_beta"))
    assert (len(post.draws), mine.free_RVs) == (60, [])
