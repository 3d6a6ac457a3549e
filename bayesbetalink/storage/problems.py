"""A model as plain values, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.data import build
from bayesbetalink.data.design import Design, Predictor
from bayesbetalink.data.groups import MOST_COLUMNS, Grouping
from bayesbetalink.data.response import Scale, to_unit
from bayesbetalink.data.source import Source
from bayesbetalink.errors import (
    BetaLinkError,
    DataError,
    DataWarning,
    FormulaWarning,
    StorageError,
    warn,
)
from bayesbetalink.families import Boundary
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.problem import Problem, likelihood_of
from bayesbetalink.links import Link
from bayesbetalink.links.base import LINKS, has_own_bounds, set_own_bounds
from bayesbetalink.links.holding import at_start
from bayesbetalink.storage.agreement import disagreement
from bayesbetalink.storage.archive import require
from bayesbetalink.storage.fields import Record, array, field, floats, shape_of, texts, whole
from bayesbetalink.storage.values import (
    best_form,
    length_of,
    pack,
    pack_column,
    pack_field,
    pack_index,
    unpack,
    unpack_column,
    unpack_index,
)

_OTHER_VALUES = (
    "The formula now gives other values than when the result was saved. Define the functions that "
    "it uses as they were then. If it uses none, the file was edited."
)


def pack_problem(problem: Problem) -> Record:
    source, design = problem.source, problem.source.design
    packed = {
        "links": [_pack_link(each.link) for each in problem.likelihood.linked],
        "rows": pack_index(source.all_rows),
        "kept": source.kept,
        "missing": source.missing,
        "response_name": source.response_name,
        "response": source.response,
        "support": [source.scale.low, source.scale.high],
        "boundary": source.boundary,
        "weights": design.weights,
        "predictors": [
            {"labels": p.labels, "matrix": p.matrix, "offset": p.offset}
            for p in design.predictors.values()
        ],
    }
    if source.scale.snaps:
        packed["rounded"] = source.rounded
    if Boundary(source.boundary).has_masses:
        packed["masses"] = design.family.masses
    if design.groups:
        packed["groups"] = [_pack_grouping(each) for each in design.groups]
    if source.formula is None:
        return packed
    constants, outside = [], []
    for name, value in source.formula.context.items():
        try:
            pack(value)
            constants.append([name, value])
        except (StorageError, RecursionError):
            outside.append(name)  # a function or a module, which whoever loads must supply
    # A `.` in the formula takes the columns in the data's order.
    order = source.frame if source.data is None else source.data
    columns = [[name, pack_column(source.frame[name])] for name in order if name in source.frame]
    formula = {
        "text": source.formula.text,
        **pack_field("constants", constants),
        "outside": outside,
        "columns": columns,
        "corrected": not source.formula.uncorrected,
    }
    others = {"others": source.formula.others} if "masses" in packed else {}
    return packed | {"formula": formula | others}


def _pack_grouping(grouping: Grouping) -> Record:
    """The levels' own labels are not here, since the formula's columns give them again."""
    return {key: getattr(grouping, key) for key in ("name", "codes", "matrix", "labels", "runs")}


def _unpack_grouping(packed: Record, rows: int) -> Grouping:
    codes, labels = array(packed, "codes", (rows,), "i"), texts(packed, "labels")
    runs, levels = tuple(field(packed, "runs", list)), np.unique(codes)
    require(all(type(run) is int and run > 0 for run in runs), "its groups")
    require(0 < sum(runs) == len(labels) <= MOST_COLUMNS, "its groups")
    require((levels == np.arange(len(levels))).all(), "its groups")
    matrix = floats(packed, "matrix", (rows, len(labels)))
    return Grouping(field(packed, "name", str), pd.Index(levels), codes, matrix, labels, runs)


def _pack_link(link: Link) -> Record:
    return {
        "name": link.name,
        "lam": link.lam,
        "bounds": link.bounds,
        "own_bounds": has_own_bounds(link),
    }


def _unpack_link(packed: Record) -> Link:
    if field(packed, "name", str) not in LINKS:
        raise StorageError(
            f"The result uses the link {packed['name']!r}. Define or import its class, then load "
            "again."
        )
    family = LINKS[packed["name"]]
    lam = tuple(None if each is None else float(each) for each in field(packed, "lam", list))
    bounds = tuple((float(low), float(high)) for low, high in field(packed, "bounds", list))
    if not len(lam) == len(bounds) == len(family.shapes):
        raise disagreement()
    try:
        link = family(lam or None, bounds or None)
    except (BetaLinkError, TypeError):
        # A user's family may take no arguments, or have default bounds that nobody could pass.
        link = family()
        require(bounds == link.bounds and lam in (link.lam, at_start(link).lam), "a link")
        link.lam = lam
    set_own_bounds(link, field(packed, "own_bounds", bool))
    return link


def _scale(packed: Record) -> Scale:
    return replace(Scale.of(field(packed, "support", list)), snaps="rounded" in packed)


def _boundary(packed: Record) -> Boundary:
    boundary = Boundary.of(field(packed, "boundary", str), None)
    return Boundary.of(boundary.name, texts(packed, "masses")) if boundary.has_masses else boundary


def unpack_likelihood(packed: Record) -> Likelihood:
    """The likelihood of the saved matrices, for which no formula is run."""
    (rows,) = shape_of(packed, "response")
    saved = field(packed, "predictors", list)
    shapes = [(rows, len(texts(each, "labels"))) for each in saved]
    require([shape_of(each, "matrix") for each in saved] == shapes, "its matrices")
    require(all(0 < columns <= rows for _, columns in shapes), "its matrices")
    weights = None if packed["weights"] is None else floats(packed, "weights", (rows,))
    require(weights is None or ((weights > 0) & (weights % 1 == 0)).all(), "weights")
    y, family = to_unit(
        floats(packed, "response", (rows,)),
        field(packed, "response_name", str),
        pd.RangeIndex(rows),
        _scale(packed),
        _boundary(packed),
        rows if weights is None else int(weights.sum()),
    )
    require(len(shapes) == len(family.roles), "its matrices")
    built = (
        Predictor.build(
            floats(each, "matrix", shape),
            each["labels"],
            None if each["offset"] is None else floats(each, "offset", (rows,)),
            weights,
        )
        for each, shape in zip(saved, shapes, strict=True)
    )
    mean, dispersion = map(_unpack_link, field(packed, "links", list))
    predictors = dict(zip(family.roles, built, strict=True))
    groups = [_unpack_grouping(each, rows) for each in packed.get("groups", [])]
    return likelihood_of(Design(y, family, predictors, weights, tuple(groups)), mean, dispersion)


def unpack_problem(packed: Record, saved: Likelihood, context: Mapping[str, Any] | None) -> Problem:
    """`saved` is the record's likelihood. `context` holds the caller's names if it is trusted."""
    design, length = saved.design, length_of(packed["rows"]["levels"][0])
    kept = array(packed, "kept", (length,), "b")
    require(kept.sum() == len(design.y), "kept")
    rows, missing = (
        unpack_index(packed["rows"], length),
        whole(packed, "missing", length - len(design.y) + 1),
    )
    index, response = rows[kept], floats(packed, "response", design.y.shape)
    if "formula" in packed:
        source = _first_that_matches(packed, design, response, index, context)
    else:
        matrices = {
            role.name: pd.DataFrame(p.matrix, index, pd.Index(p.labels, object))
            for role, p in design.predictors.items()
        }
        y = pd.Series(response, index, name=packed["response_name"])
        source = build.from_arrays(y, matrices, design.weights, _scale(packed), _boundary(packed))
        require(_is_unchanged(source, design, response), "its matrices")
    source = replace(source, all_rows=rows, kept=kept, missing=missing, data=None)
    if "rounded" in packed:
        source = replace(source, rounded=whole(packed, "rounded", len(design.y) + 1))
    for doubt in source.formula.doubts if source.formula else ():
        warn(doubt, FormulaWarning)
    problem = Problem.of(source, *(each.link for each in saved.linked))
    labels = problem.labels  # as an index, which refuses text that no table could hold
    renamed = [pair for pair in zip(saved.layout.labels, labels, strict=True) if pair[0] != pair[1]]
    if renamed:
        warn(
            f"The parameter saved as {renamed[0][0]!r} is now labelled {renamed[0][1]!r}. The file "
            "was edited, or did not record the type of a factor's levels. Check the labels.",
            DataWarning,
        )
    return problem


def _first_that_matches(
    packed: Record,
    design: Design,
    response: np.ndarray,
    index: pd.Index,
    context: Mapping[str, Any] | None,
) -> Source:
    """The formula must give the matrices that the result was made from."""
    formula, failures = packed["formula"], list[BetaLinkError]()
    lengths = {length_of(column) for _, column in field(formula, "columns", list)}
    require(lengths == {len(index)} and field(formula, "text", str), "its formula")
    formula = formula | {"constants": best_form(formula, "constants")}
    width = max(predictor.size for predictor in design.predictors.values())
    for reading, weights in _readings(formula, design, trusted=context is not None):
        options = weights, _scale(packed), _boundary(packed)
        try:
            source = _from_formula(reading, index, width, options, context)
        except DataError as error:
            failures.append(StorageError(f"{_OTHER_VALUES} {error}"))
        except BetaLinkError as error:
            failures.append(error)
        else:
            if _is_unchanged(source, design, response):
                return source
            failures.append(StorageError(_OTHER_VALUES))
    raise failures[0]


def _readings(formula: Record, design: Design, *, trusted: bool) -> Iterator[tuple[Record, Any]]:
    """The formula's record with the weights, and then guesses at what the file does not say.

    `.` stands for the data's columns in their order, less that of the weights. And a constant
    such as a named tuple is saved as a plain one, for which the caller may have the original.
    """
    yield formula, design.weights
    orders, weights, outside = [formula["columns"]], [design.weights], [formula["outside"]]
    if "." in "".join([formula["text"], *formula.get("others", {}).values()]):
        orders += [
            _in_order_of(each.labels, formula["columns"]) for each in design.predictors.values()
        ]
        if design.weights is not None:
            counts = design.weights.tolist()
            weights += [n for n, c in formula["columns"] if list(unpack_column(c)) == counts][:1]
    if trusted and formula["constants"]:
        outside.append([*formula["outside"], *(name for name, _ in formula["constants"])])
    _, *others = product(orders, weights, outside)
    for columns, frequencies, names in others:
        yield formula | {"columns": columns, "outside": names}, frequencies


def _in_order_of(labels: tuple[str, ...], columns: list[Any]) -> list[Any]:
    names = dict.fromkeys(each.partition("[")[0] for label in labels for each in label.split(":"))
    positions = {name: i for i, name in enumerate(names)}
    return sorted(columns, key=lambda column: positions.get(column[0], len(positions)))


def _from_formula(
    packed: Record,
    index: pd.Index,
    width: int,
    options: tuple[Any, Any, Any],
    context: Mapping[str, Any] | None,
) -> Source:
    from bayesbetalink.data.formula.parsing import parse
    from bayesbetalink.storage.safety import guarded

    frame = pd.DataFrame(
        {name: unpack_column(column).array for name, column in packed["columns"]}, index
    )
    constants = {name: unpack(value) for name, value in packed["constants"]}
    # A stand-in lets an untrusted formula be parsed, so that the refusal can name the function.
    outside = dict.fromkeys(packed["outside"]) if context is None else context
    supplied = {name: outside[name] for name in packed["outside"] if name in outside}
    others = packed.get("others", {})
    formula = parse(packed["text"], frame, constants | supplied, options[0], others)
    formula = replace(formula, uncorrected=packed.get("corrected") is not True, saved_width=width)
    if context is None:
        formula = guarded(formula, constants.keys() - supplied.keys())
    return build.from_parsed(formula, frame, *options)


def _is_unchanged(source: Source, design: Design, response: np.ndarray) -> bool:
    pairs: list[tuple[Any, Any]] = [(source.response, response)]
    for now, then in zip(
        source.design.predictors.values(), design.predictors.values(), strict=True
    ):
        pairs += [(now.matrix, then.matrix), (now.offset, then.offset)]
    if [each.runs for each in source.design.groups] != [each.runs for each in design.groups]:
        return False
    for ours, saved in zip(source.design.groups, design.groups, strict=True):
        pairs += [(ours.matrix, saved.matrix), (ours.codes - saved.codes, 0 * saved.codes)]
    return all(
        np.shape(now) == np.shape(then)
        and (then is None or np.allclose(now, then, 1e-9, 1e-12 * np.abs(then).max(axis=0)))
        for now, then in pairs
    )
