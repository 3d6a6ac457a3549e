"""A random term's record, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesbetalink.design.random_terms import MOST_COLUMNS, Groups, RandomTerm
from bayesbetalink.design.series import Series, steps_of
from bayesbetalink.design.smooths import MOST_SIZE, Basis, Smooth
from bayesbetalink.families.roles import Role
from bayesbetalink.storage import schema
from bayesbetalink.storage.schema import floats, require, shaped
from bayesbetalink.structures import STRUCTURES, Unstructured

_WHAT = "its random terms"


def pack_term(term: RandomTerm) -> schema.RandomTerm:
    own: dict[str, Any] = {"kind": "groups", "codes": getattr(term, "codes", None)}
    if isinstance(term, Series):
        columns = list(term.levels.names)
        own |= {
            "kind": "series",
            "columns": columns,
            "subjects": term.subjects,
            "times": term.times,
        }
    if isinstance(term, Smooth):
        own |= {"kind": "smooth", "basis": schema.Basis(*term.basis, term.absorbs_link)}
    return schema.RandomTerm(
        submodel=term.role.name,
        name=term.name,
        labels=list(term.labels),
        matrix=term.matrix,
        blocks=[schema.Block(structure=each.name, size=each.size) for each in term.structures],
        **own,
    )


def unpack_terms(
    saved: list[schema.RandomTerm], roles: Sequence[Role], rows: int
) -> tuple[RandomTerm, ...]:
    by_name, is_smooth = (
        {r.name: r for r in roles if not r.term},
        [e.kind == "smooth" for e in saved],
    )
    require(all(e.submodel in by_name for e in saved) and is_smooth == sorted(is_smooth), _WHAT)
    order = [list(by_name).index(each.submodel) for each in saved if each.kind == "smooth"]
    require(order == sorted(order), _WHAT)
    kinds = {"groups": _groups, "series": _series, "smooth": _smooth}
    return tuple(kinds[each.kind](each, by_name[each.submodel], rows) for each in saved)


def _codes(saved: schema.RandomTerm, rows: int) -> tuple[np.ndarray, int]:
    """With the number of levels."""
    levels = np.unique(codes := shaped(np.asarray(saved.codes), (rows,), "i"))
    require((levels == np.arange(len(levels))).all(), _WHAT)
    return codes, len(levels)


def _groups(saved: schema.RandomTerm, role: Role, rows: int) -> Groups:
    (codes, levels), size = _codes(saved, rows), len(saved.labels)
    require(all(each.structure in STRUCTURES and each.size for each in saved.blocks), _WHAT)
    require(0 < sum(each.size for each in saved.blocks) == size <= MOST_COLUMNS, _WHAT)
    structures = tuple(STRUCTURES[each.structure](each.size) for each in saved.blocks)
    matrix = floats(saved.matrix, (rows, size))
    return Groups(
        role, saved.name, pd.RangeIndex(levels), matrix, (*saved.labels,), structures, codes
    )


def _series(saved: schema.RandomTerm, role: Role, rows: int) -> Series:
    (codes, size), names = _codes(saved, rows), saved.columns or []
    subjects = shaped(np.asarray(saved.subjects), (size,), "i")
    times, steps = floats(np.asarray(saved.times), (size,)), np.diff(subjects, prepend=-1)
    is_sorted = np.isin(steps, (0, 1)).all() and (np.diff(times)[steps[1:] == 0] > 0).all()
    require(is_sorted and 0 == subjects[0] <= subjects[-1] < size - 1, _WHAT)
    require(len(saved.labels) == 1 <= len(names) <= MOST_COLUMNS, _WHAT)
    levels = pd.MultiIndex.from_arrays([*[subjects] * (len(names) - 1), times], names=names)
    own = floats(saved.matrix, (rows, 1)), (*saved.labels,), (steps_of(subjects, times)[1],)
    return Series(role, saved.name, levels, *own, codes, subjects, times)


def _smooth(saved: schema.RandomTerm, role: Role, rows: int) -> Smooth:
    own: Any = saved.basis
    require(own and own.knots.ndim == own.weights.ndim == 2 and len(saved.labels) == 1, _WHAT)
    (knots, width), (raw, size) = own.knots.shape, own.weights.shape
    require(width in (1, 2) and 0 < size <= MOST_SIZE and knots <= 3 * MOST_SIZE, _WHAT)
    require(raw == (knots + 1 + width if knots else size + 1), _WHAT)
    arrays = zip(
        (own.centre, own.scale, own.knots, own.weights),
        [(width,), (width,), (knots, width), (raw, size)],
        strict=True,
    )
    basis, matrix = Basis(*(floats(*each) for each in arrays)), floats(saved.matrix, (rows, size))
    parts = pd.RangeIndex(size), matrix, (*saved.labels,), (Unstructured(1),)
    return Smooth(role, saved.name, *parts, basis, own.absorbs_link)


def arrays_of(term: RandomTerm) -> list[Any]:
    """All that its share of the likelihood rests on, but for its matrix."""
    arrays = (getattr(term, name, np.empty(0)).tolist() for name in ("codes", "subjects", "times"))
    return [type(term), term.role, term.structures, getattr(term, "absorbs_link", None), *arrays]
