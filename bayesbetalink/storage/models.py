"""A model as plain values, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import build
from ..data.source import Source
from ..errors import StorageError
from ..links import Link
from ..links.base import FAMILIES
from ..model import BetaModel
from .values import pack, pack_column, pack_index, unpack, unpack_column, unpack_index


def pack_model(model: BetaModel) -> dict[str, Any]:
    source, design = model._source, model._source.design
    packed = {
        "links": [_pack_link(part.link) for part in model._likelihood.submodels],
        "rows": pack_index(source.all_rows),
        "kept": source.kept,
        "missing": source.missing,
        "response_name": source.response_name,
        "response": source.response,
        "support": [source.scale.low, source.scale.high],
        "boundary": source.boundary,
        "weights": design.weights,
        "predictors": [
            {"labels": p.labels, "matrix": p.matrix, "offset": p.offset} for p in design.predictors
        ],
    }
    if source.formula is None:
        return packed
    constants, outside = {}, []
    for name, value in source.formula.context.items():
        try:
            constants[name] = pack(value)
        except StorageError:
            outside.append(name)  # a function or a module, which whoever loads must supply
    columns = [[name, pack_column(column)] for name, column in source.frame.items()]
    formula = {
        "text": source.formula.text,
        "constants": list(constants.items()),
        "outside": outside,
        "columns": columns,
        "corrected": not source.formula.uncorrected,
    }
    return packed | {"formula": formula}


def _pack_link(link: Link) -> dict[str, Any]:
    return {
        "name": link.name,
        "lam": link.lam,
        "bounds": link.bounds,
        "own_bounds": link._own_bounds,
    }


def _unpack_link(packed: dict[str, Any]) -> Link:
    if packed["name"] not in FAMILIES:
        raise StorageError(
            f"The result uses the link {packed['name']!r}. Define or import its class, then load "
            "again."
        )
    link = FAMILIES[packed["name"]](packed["lam"] or None, packed["bounds"] or None)
    link._own_bounds = packed["own_bounds"]
    return link


def unpack_model(packed: dict[str, Any], context: Mapping[str, Any] | None) -> BetaModel:
    """`context` holds the caller's names if the file is trusted."""
    rows = unpack_index(packed["rows"])
    options = packed["weights"], packed["support"], packed["boundary"]
    index = rows[packed["kept"]]
    if "formula" in packed:
        width = max(p["matrix"].shape[1] for p in packed["predictors"]) + 1  # and an offset
        source = _from_formula(packed["formula"], index, width, options, context)
    else:
        X, Z = (pd.DataFrame(p["matrix"], index, p["labels"]) for p in packed["predictors"])
        source = build.from_arrays(
            pd.Series(packed["response"], index, name=packed["response_name"]), X, Z, *options
        )
    _check_unchanged(source, packed)
    source = replace(
        source, all_rows=rows, kept=packed["kept"], missing=packed["missing"], data=None
    )
    return BetaModel._of(source, *map(_unpack_link, packed["links"]))


def _from_formula(
    packed: dict[str, Any],
    index: pd.Index,
    width: int,
    options: tuple[Any, Any, Any],
    context: Mapping[str, Any] | None,
) -> Source:
    from ..data.formula.parsing import parse
    from .safety import guarded

    frame = pd.DataFrame(
        {name: unpack_column(column).array for name, column in packed["columns"]}, index
    )
    constants = {name: unpack(value) for name, value in packed["constants"]}
    # A stand-in lets an untrusted formula be parsed, so that the refusal can name the function.
    outside = dict.fromkeys(packed["outside"]) if context is None else context
    supplied = {name: outside[name] for name in packed["outside"] if name in outside}
    formula = parse(
        packed["text"],
        list(frame),
        constants | supplied,
        numeric=list(frame.select_dtypes("number")),
    )
    formula = replace(formula, uncorrected=not packed.get("corrected", False), saved_width=width)
    if context is None:
        formula = guarded(formula, constants.keys() - supplied.keys())
    return build.from_parsed(formula, frame, *options)


def _check_unchanged(source: Source, packed: dict[str, Any]) -> None:
    """The formula must give the matrices that the result was made from."""
    pairs: list[tuple[Any, Any]] = [(source.response, packed["response"])]
    for predictor, saved in zip(source.design.predictors, packed["predictors"], strict=True):
        pairs += [(predictor.matrix, saved["matrix"]), (predictor.offset, saved["offset"])]
    for now, then in pairs:
        if np.shape(now) != np.shape(then) or (
            then is not None
            and not np.allclose(now, then, rtol=1e-9, atol=1e-12 * np.abs(then).max(axis=0))
        ):
            raise StorageError(
                "The formula now gives other values than when the result was saved. Define the "
                "functions that it uses as they were then."
            )
