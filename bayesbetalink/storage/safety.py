"""Holding a formula from an untrusted file to arithmetic, of a size that follows the file's."""

import ast
import operator
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from bayesbetalink.design.formula.evaluation import BUILT_IN, is_expansion
from bayesbetalink.design.formula.parsing import ParsedFormula
from bayesbetalink.errors import StorageError

_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {"clip", "where", "round", "digitize", "isin", "pi", "e", "inf"}
_CODINGS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_HARMLESS = {
    *(
        "C",
        "I",
        "offset",
        "interval",
        "center",
        "scale",
        "standardize",
        "poly",
        "bs",
        "cr",
        "cs",
        "cc",
    ),
    *("log", "log2", "log10", "exp", "exp2", "exp10", "abs", "int", "float", "str", "bool"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in _CODINGS),
    *(f"np.{name}" for name in _NUMPY),
}
_PLAIN_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load, ast.Call, ast.keyword),
)
_CURE = "If you trust the file, define any function that it uses and pass trusted=True."
# On text, lists or Python's own integers these can make far more than they are given.
_GROWING = (operator.mul, operator.pow, operator.lshift, operator.mod, operator.matmul)
_COMPARING = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal, np.add)
_MOST_ITEMS, _MOST_BYTES_AN_ITEM = 10_000, 1024


def guarded(formula: ParsedFormula, constants: Collection[str]) -> ParsedFormula:
    """The formula, if its syntax is harmless, with a check on each operation that it will do."""
    # A constant is known only if the formula reads it, and not a built-in of the same name.
    known = {*formula.aliases.strings, *(formula.context.keys() & constants)}
    for code in [*formula.codes(), *(code for _, code in formula.meanings.values())]:
        if unsafe := _first_unsafe(ast.parse(code, mode="eval"), formula.aliases.columns, known):
            raise StorageError(
                f"The formula {formula.text!r} would run code: {formula.aliases.restore(unsafe)}. "
                f"{_CURE}"
            )
    return replace(formula, guard=_check_operation)


def _first_unsafe(tree: ast.AST, columns: Collection[str], known: Collection[str]) -> str | None:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name | ast.Attribute):
            name = ast.unparse(node)
            column, _, method = name.partition(".")
            is_column = column in columns and method in ("", "astype", "isin")
            if not (name in _HARMLESS or name in known or is_column):
                return name
        elif not isinstance(node, _PLAIN_SYNTAX) or _reaches_inside(node):
            return ast.unparse(node)
        else:
            waiting += reversed(list(ast.iter_child_nodes(node)))
    return None


def _reaches_inside(node: ast.AST) -> bool:
    """A string with no alias, or a keyword that writes to an array or to private state."""
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str | bytes)
    return isinstance(node, ast.keyword) and (
        node.arg in (None, "out", "signature") or str(node.arg).startswith("_")
    )


def _check_operation(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
    values = [*arguments, *options.values()]
    is_ufunc = isinstance(function, np.ufunc)
    if any(function is each for each in _GROWING) or (is_ufunc and function not in _COMPARING):
        _check_numeric(function, arguments)
    if is_ufunc and len(arguments) > function.nin:
        raise StorageError(f"It writes to an array. {_CURE}")
    if is_expansion(function) and (isinstance(values[0], dict) or np.ndim(values[0]) != 1):
        raise StorageError(f"It expands what is not one column. {_CURE}")
    if function is not BUILT_IN["C"]:
        _check_broadcast(function, [np.shape(each) for each in values])
    if "dtype" in options or getattr(function, "__name__", "") == "astype":
        with suppress(TypeError):  # a type of pandas'
            if np.dtype(options.get("dtype", values[0])).itemsize > _MOST_BYTES_AN_ITEM:
                raise StorageError(f"It asks for a type that is no number or short text. {_CURE}")


def _check_numeric(function: Any, arguments: tuple[Any, ...]) -> None:
    for value, other in zip(arguments, reversed(arguments), strict=True):
        if isinstance(value, int) and not isinstance(function, np.ufunc):
            continue  # the interpreter bounds these
        is_repeated = function is operator.mul and isinstance(value, list | tuple)
        if np.asarray(value).dtype.kind not in "biufmM" or (
            is_repeated and np.ndim(other) == 0 and np.size(value) * int(other) > _MOST_ITEMS
        ):
            raise StorageError(f"It does arithmetic on text, or makes a long list. {_CURE}")


def _check_broadcast(function: Any, shapes: list[tuple[int, ...]]) -> None:
    """A column against a row is a table of their product, however few numbers each holds."""
    shapes, size = [shape for shape in shapes if shape], 0.0
    if len(shapes) < 2:
        return
    with suppress(ValueError):
        size = prod(np.broadcast_shapes(*shapes))
    if function is operator.matmul or getattr(function, "signature", None):
        size = prod(map(prod, shapes)) / max(shapes[0][-1], 1) ** 2
    if size > max(_MOST_ITEMS, *map(prod, shapes), *(100 * shape[0] for shape in shapes)):
        raise StorageError(f"It multiplies arrays out to {size:,.0f} numbers. {_CURE}")
