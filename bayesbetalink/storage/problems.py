"""A model's record, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesbetalink.design import build
from bayesbetalink.design.design import Design, Predictor
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.design.scale import Scale
from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, DataError, FormulaWarning, StorageError, warn
from bayesbetalink.families import Boundary
from bayesbetalink.families.roles import DISPERSION
from bayesbetalink.likelihood.choice import likelihood_of
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import Link
from bayesbetalink.links.base import LINKS, has_own_bounds, set_own_bounds
from bayesbetalink.links.holding import at_start
from bayesbetalink.storage import schema, values
from bayesbetalink.storage.agreement import disagreement
from bayesbetalink.storage.random_terms import arrays_of, pack_term, unpack_terms
from bayesbetalink.storage.schema import floats, require, shaped

if TYPE_CHECKING:
    from bayesbetalink.design.formula.parsing import ParsedFormula

#: The caller's names, if a file is trusted.
Context = Mapping[str, Any] | None

_OTHER_VALUES = (
    "The formula now gives other values than when the result was saved. Define the functions that "
    "it uses as they were then. If it uses none, the file was edited."
)


def pack_problem(problem: Problem) -> schema.Model:
    source, design = problem.source, problem.source.design
    kind: Any = design.response.noun or "proportion"
    resolution = source.measurement.resolution
    response = schema.Response(
        kind=kind,
        name=source.response_label,
        values=source.values,
        **source.measurement._replace(resolution=resolution and float(resolution))._asdict(),
        support=[source.scale.low, source.scale.high],
        boundary=source.boundary,
        masses=list(design.family.masses) if Boundary(source.boundary).has_masses else None,
        rounded=source.rounded if source.scale.snaps else None,
    )
    submodels = [
        schema.Submodel(
            role=each.role.name,
            link=_pack_link(each.link) if each.role.has_link else None,
            labels=list(each.predictor.labels),
            matrix=each.predictor.matrix,
            offset=each.predictor.offset,
        )
        for each in problem.likelihood.submodels
    ]
    return schema.Model(
        rows=values.saveable(source.all_rows),
        kept=source.kept,
        missing=source.missing,
        response=response,
        submodels=submodels,
        random_terms=list(map(pack_term, design.random_terms)),
        formula=None if source.formula is None else _pack_formula(source.formula, source.frame),
    )


def _pack_link(link: Link) -> schema.Link:
    return schema.Link(
        name=link.name,
        lam=[None if each is None else float(each) for each in link.lam],
        bounds=[[float(low), float(high)] for low, high in link.bounds],
        own_bounds=has_own_bounds(link),
    )


def _pack_formula(formula: "ParsedFormula", frame: pd.DataFrame) -> schema.Formula:
    constants = {name: each for name, each in formula.context.items() if values.can_save(each)}
    return schema.Formula(
        text=formula.text,
        others=formula.others,
        data=frame,
        dot=list(formula.aliases.dot),
        constants=constants,
        outside=[name for name in formula.context if name not in constants],
        meanings={label: text for label, (text, _) in formula.meanings.items()},
    )


def unpack_likelihood(saved: schema.Model) -> Likelihood:
    """The likelihood of the saved matrices, for which no formula is run."""
    given, measurement = _values(saved.response), _measurement(saved.response)
    index = pd.RangeIndex(rows := len(given))
    response = measurement.response(given, saved.response.name, index, *_support(saved.response))
    require(saved.response.kind == (response.noun or "proportion"), "its response")
    family, weights, predictors = response.family, response.weights, {}
    for role, each in zip(family.roles, saved.submodels, strict=True):
        require(each.role == role.name and len(each.labels) <= rows, "its submodels")
        matrix = floats(each.matrix, (rows, len(each.labels)))
        offset = None if each.offset is None else floats(each.offset, (rows,))
        require(each.labels or (role is DISPERSION and offset is not None), "its submodels")
        predictors[role] = Predictor.build(matrix, each.labels, offset, weights)
    groups = unpack_terms(saved.random_terms, family.roles, rows)
    mean, dispersion = (_unpack_link(each.link) for each in saved.submodels if each.link)
    return likelihood_of(Design(response, predictors, groups), mean, dispersion)


def _values(saved: schema.Response) -> np.ndarray:
    has_ends = saved.kind == "intervals" and saved.resolution is None
    return floats(saved.values, (*saved.values.shape[:1], 2)[: 1 + has_ends])


def _measurement(saved: schema.Response) -> Measurement:
    rows, given = len(saved.values), (saved.weights, saved.sampling_weights, saved.trials)
    arrays = [each if each is None else floats(each, (rows,)) for each in given]
    require(all(each is None or (each > 0).all() for each in arrays), "weights")
    found = Measurement._make([*arrays, saved.resolution, saved.trials_name])
    return found.by_row(None, pd.RangeIndex(rows))


def _support(saved: schema.Response) -> tuple[Scale, Boundary]:
    scale = replace(Scale.of(saved.support), snaps=saved.rounded is not None)
    return scale, Boundary.of(saved.boundary, saved.masses)


def _unpack_link(saved: schema.Link) -> Link:
    if saved.name not in LINKS:
        raise StorageError(
            f"The result uses the link {saved.name!r}. Define or import its class, then load again."
        )
    family, lam = LINKS[saved.name], tuple(saved.lam)
    bounds = tuple((low, high) for low, high in saved.bounds)
    if not len(lam) == len(bounds) == len(family.shapes):
        raise disagreement()
    try:
        link = family(lam or None, bounds or None)
    except (BetaLinkError, TypeError):
        # A user's family may take no arguments, or have default bounds that nobody could pass.
        link = family()
        require(bounds == link.bounds and lam in (link.lam, at_start(link).lam), "a link")
        link.lam = lam
    set_own_bounds(link, saved.own_bounds)
    return link


def unpack_problem(saved: schema.Model, likelihood: Likelihood, context: Context) -> Problem:
    source = source_of(saved, likelihood.design, context)
    for doubt in source.formula.doubts if source.formula else ():
        warn(doubt, FormulaWarning)
    return Problem.of(source, *(each.link for each in likelihood.linked))


def source_of(saved: schema.Model, design: Design, context: Context) -> Source:
    """Made anew from the saved columns, which must give the saved design."""
    kept, response = shaped(saved.kept, (len(saved.rows),), "b"), saved.response
    index, y = saved.rows[kept], _values(response)
    require(len(index) == len(y) >= (response.rounded or 0), "its rows")
    require(saved.missing <= len(kept) - len(index), "its rows")
    options = _measurement(response), *_support(response)
    if saved.formula is None:
        matrices = {
            role.name: pd.DataFrame(p.matrix, index, pd.Index(p.labels, object))
            for role, p in design.predictors.items()
        }
        source = build.from_arrays(pd.Series(y, index, name=response.name), matrices, *options)
    else:
        width = max(each.size for each in design.predictors.values())
        bases = {(each.role.name, each.name): each.basis for each in design.smooths}
        formula = replace(parsed(saved.formula, context), saved_width=width, saved_bases=bases)
        try:
            source = build.from_parsed(formula, saved.formula.data.set_axis(index), *options)
        except DataError as error:
            raise StorageError(f"{_OTHER_VALUES} {error}") from None
    if not _is_unchanged(source, design, y):
        raise StorageError(_OTHER_VALUES)
    rows: Any = {"all_rows": saved.rows, "kept": kept, "missing": saved.missing}
    return replace(source, **rows, data=None, rounded=response.rounded or 0)


def parsed(saved: schema.Formula, context: Context) -> "ParsedFormula":
    from bayesbetalink.design.formula.parsing import parse
    from bayesbetalink.storage.safety import guarded

    # A stand-in lets an untrusted formula be parsed, so that the refusal can name the function.
    outside = dict.fromkeys(saved.outside, object) if context is None else context
    supplied = {name: outside[name] for name in saved.outside if name in outside}
    others = [name for name in saved.data if name not in saved.dot]
    data, names = saved.data[[*saved.dot, *others]], saved.constants | supplied
    formula = parse(saved.text, data, names, others, saved.others, saved.meanings)
    if context is None:
        return guarded(formula, saved.constants.keys() - supplied.keys())
    return formula


def _is_unchanged(source: Source, design: Design, response: np.ndarray) -> bool:
    pairs: list[tuple[Any, Any]] = [(source.values, response)]
    for now, then in zip(
        source.design.predictors.values(), design.predictors.values(), strict=True
    ):
        pairs += [(now.matrix, then.matrix), (now.offset, then.offset)]
    terms, saved_terms = source.design.random_terms, design.random_terms
    if list(map(arrays_of, terms)) != list(map(arrays_of, saved_terms)):
        return False
    pairs += [(ours.matrix, saved.matrix) for ours, saved in zip(terms, saved_terms, strict=True)]
    return all(
        np.shape(now) == np.shape(then)
        and (then is None or np.allclose(now, then, 1e-9, 1e-12 * np.abs(then).max(axis=0)))
        for now, then in pairs
    )
