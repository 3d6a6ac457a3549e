"""Whether a formula from a file is mere arithmetic: formulaic would run any Python in it."""

import ast
from collections.abc import Collection

import numpy as np

from ..data.formula import ParsedFormula, is_alias

_NUMPY = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)}
_NUMPY |= {"clip", "where", "round", "digitize", "isin", "pi", "e", "inf"}
_CODINGS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_HARMLESS = {
    *("C", "I", "offset", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
    *("log", "log2", "log10", "exp", "exp2", "exp10", "abs", "int", "float", "str", "bool"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *(f"contr.{name}" for name in _CODINGS),
    *(f"np.{name}" for name in _NUMPY),
}
_PLAIN_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load, ast.Call, ast.keyword),
)


def _first_unsafe(node: ast.AST, constants: Collection[str]) -> str | None:
    if isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        column, _, method = name.partition(".")
        known = (
            name in _HARMLESS
            or name in constants
            or (is_alias(column) and method in ("", "astype", "isin"))
        )
        return None if known else name
    if not isinstance(node, _PLAIN_SYNTAX):
        return ast.unparse(node)
    return next(
        filter(None, (_first_unsafe(child, constants) for child in ast.iter_child_nodes(node))),
        None,
    )


def unsafe_code(formula: ParsedFormula, constants: Collection[str]) -> str | None:
    """The first piece of the formula that is not arithmetic or a known transformation."""
    found = (
        _first_unsafe(ast.parse(code, mode="eval"), constants) for code in formula.expressions()
    )
    return next((formula.restore(code) for code in found if code), None)
