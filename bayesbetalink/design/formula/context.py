"""The names that a formula takes from its caller, fixed as they were when the model was made."""

import ast
import builtins
import copy
import math
import types
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
from scipy import special

from bayesbetalink.design.formula.aliases import Aliases
from bayesbetalink.design.formula.evaluation import BUILT_IN, YIELDING
from bayesbetalink.errors import FormulaError, unknown

_FORMULAS = ("formulaic", "patsy")


def outside_names(
    codes: Iterable[str], aliases: Aliases, columns: Collection[str], context: Mapping[str, Any]
) -> dict[str, Any]:
    """A copy of each of the caller's values that this code uses."""
    uses: dict[str, bool] = {}  # whether the name is only ever called
    for code in codes:
        nodes = list(ast.walk(ast.parse(code)))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            if isinstance(node, ast.Name) and node.id not in aliases:
                uses[node.id] = uses.get(node.id, True) and id(node) in called
    for name in YIELDING:
        if uses.get(name) and not callable(context.get(name)):
            del uses[name]
    for name, is_called in uses.items():
        if name in BUILT_IN:
            _check_not_shadowed(name, context.get(name))
        elif name in context:
            continue
        elif not is_called and name not in ("int", "float", "str", "bool"):
            raise FormulaError(unknown("column", name, columns))
        elif not hasattr(builtins, name):
            raise FormulaError(
                f"Unknown function {name!r} in the formula. NumPy's are written as "
                "np.sqrt(x); one of your own must be defined before the model is."
            )
    return {
        name: snapshot(context[name]) for name in uses if name in context and name not in BUILT_IN
    }


def _check_not_shadowed(name: str, theirs: Any) -> None:
    """A library's function of that name is one that a star import left lying about."""
    is_theirs = any(theirs is getattr(each, name, None) for each in (math, np, special))
    package = str(getattr(theirs, "__module__", "")).partition(".")[0]
    if callable(theirs) and not (is_theirs or theirs is BUILT_IN[name] or package in _FORMULAS):
        raise FormulaError(
            f"{name} is built into formulas, and would hide the function of that name that you "
            "defined. Give yours another name."
        )


def snapshot(value: Any) -> Any:
    """A copy that later changes do not reach; the value itself if it cannot be copied."""
    if isinstance(value, types.FunctionType) and not vars(value):
        return _Function(value)
    return _copied(value)


def _copied(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception:  # a module, a lock, or whatever a user's class raises
        return value


class _Function:
    """A function with its own copy of the variables that it reads. It pickles as the original."""

    def __init__(self, original: types.FunctionType) -> None:
        self._original = original
        self._detached = _detach(original, original.__globals__, {})

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._detached(*arguments, **options)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any]]:
        return _Function, (self._original,)


def _detach(value: Any, home: dict[str, Any], done: dict[int, Any]) -> Any:
    """Copy a value. Functions of the module `home` are followed, and libraries' are not."""
    if not isinstance(value, types.FunctionType) or value.__globals__ is not home:
        return _copied(value)
    if id(value) not in done:
        cells = tuple(types.CellType() for _ in value.__closure__ or ())
        twin = done[id(value)] = types.FunctionType(value.__code__, dict(home), closure=cells)
        vars(twin).update(vars(value))
        twin.__defaults__, twin.__kwdefaults__ = _copied((value.__defaults__, value.__kwdefaults__))
        for name in _names_in(value.__code__) & home.keys():
            twin.__globals__[name] = _detach(home[name], home, done)
        for cell, original in zip(cells, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                cell.cell_contents = _detach(original.cell_contents, home, done)
    return done[id(value)]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))
