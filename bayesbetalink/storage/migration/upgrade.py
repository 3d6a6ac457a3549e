"""An old document as a record of today's."""

import json
import re
from typing import Any

import msgspec
import numpy as np

from bayesbetalink.families import Boundary
from bayesbetalink.links.base import LINKS
from bayesbetalink.storage import schema
from bayesbetalink.storage.archive import Archive
from bayesbetalink.storage.migration import formulas, values
from bayesbetalink.storage.problems import Context

Old = dict[str, Any]


def upgraded(archive: Archive, context: Context) -> schema.Result:
    def decode(value: Old) -> Any:
        return archive.array(value["$array"]) if value.keys() == {"$array"} else value

    old = json.loads(archive.text, object_hook=decode)
    new = {"labels": None, "model": _model(old["model"])}
    if "fit" in old:
        new["fit"] = _fit(old["fit"])
    else:
        new["posterior"] = _posterior(old["posterior"], old["model"])
    result = msgspec.convert(new, schema.Result)
    is_corrected = old["model"].get("formula", {}).get("corrected") is True
    return msgspec.structs.replace(
        result, model=formulas.settled(result.model, is_corrected, context)
    )


def _only(old: Old, *keys: str) -> Old:
    return {key: old[key] for key in keys}


def _model(old: Old) -> Old:
    roles = Boundary.of(old["boundary"], old.get("masses")).family(None).roles
    links = iter(_only(each, "name", "lam", "bounds", "own_bounds") for each in old["links"])
    submodels = [
        _only(each, "labels", "matrix", "offset")
        | {"role": role.name, "link": next(links) if role.has_link else None}
        for role, each in zip(roles, old["predictors"], strict=True)
    ]
    response = _only(old, "weights", "support", "boundary") | {
        "kind": "proportion",
        "name": old["response_name"],
        "values": old["response"],
        "masses": old.get("masses"),
        "rounded": old.get("rounded"),
    }
    random_terms = [
        _only(each, "name", "codes", "labels", "matrix")
        | {"blocks": [{"structure": "unstructured", "size": size} for size in each["runs"]]}
        | {"kind": "groups", "submodel": "mean"}
        for each in old.get("groups", [])
    ]
    return _only(old, "kept", "missing") | {
        "rows": values.unpack_index(old["rows"]),
        "response": response,
        "submodels": submodels,
        "random_terms": random_terms,
        "formula": _formula(old["formula"]) if "formula" in old else None,
    }


def _formula(old: Old) -> Old:
    data = values.unpack_frame(old["columns"])
    return _only(old, "text", "outside") | {
        "others": old.get("others", {}),
        "data": data,
        "dot": list(data),
        "constants": dict(values.unpack(values.best_form(old, "constants"))),
        "meanings": {},
    }


def _fit(old: Old) -> Old:
    freedom = None
    if old["method"] == "reml":
        freedom = _only(old, "shares", "changes")
        freedom |= {"errors": old["variance_errors"], "most": old["most_degrees"]}
    same = "cov_type", "priors", "theta", "root", "llf", "converged", "steps", "capped", "status"
    return _only(old, *same) | {
        "method": "mle" if old["method"] == "newton" else old["method"],
        "clusters": old["groups"],
        "inference": old.get("inference", "0.1"),
        "effects": old.get("effects", np.empty(0)),
        "freedom": freedom,
        "cut_short": old.get("cut_short") is not False,
    }


def _posterior(old: Old, model: Old) -> Old:
    keys, chains = ("on", "distribution", "parameters"), old["chains"]
    return _only(chains, "params", "variables", "points", "statistics") | {
        "anchors": [_only(a, "value", "whitening", "constant", "labels") for a in old["anchors"]],
        "priors": [dict(zip(keys, each, strict=True)) for each in old["priors"]],
        "settings": _only(old["settings"], "draws", "tune", "chains", "target_accept"),
        "seed": old["seed"],
        "order": [name for name in _order(model) if name in chains["variables"]],
    }


def _order(model: Old) -> list[str]:
    """That in which every variable that a model might have would lie along `points`."""
    order = []
    for suffix, link in zip(("mu", "sigma"), model["links"], strict=True):
        shapes = LINKS[link["name"]].shapes if link["name"] in LINKS else ()
        tails = [f"_{shape.name or i}" for i, shape in enumerate(shapes)] if shapes[1:] else [""]
        order += [f"b0_{suffix}", f"b_{suffix}"]
        order += [f"{each}_{suffix}{tail}" for tail in tails for each in ("z", "lambda")]
    order += [f"{b}_{mass}" for mass in ("zero", "one", "cut_zero", "cut_one") for b in ("b0", "b")]
    groups = model.get("groups", [])
    plain = [re.sub(r"\W", "_", each["name"]) for each in groups]
    for k, (name, each) in enumerate(zip(plain, groups, strict=True)):
        suffix = name if len({*plain}) == len(plain) else f"{name}_{k}"
        sds = (f"sd{j}" for j in range(len(each["labels"])))
        order += [f"{variable}_{suffix}" for variable in ("s", *sds, "r")]
    return order
