"""What an old formula meant, where its file does not say or today's arithmetic differs."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.storage import schema
from bayesbetalink.storage.problems import Context, parsed, source_of, unpack_likelihood

if TYPE_CHECKING:
    from bayesbetalink.design.formula.parsing import ParsedFormula

# These give true or false if all their arguments do, as NumPy's and pandas' operators did.
_LOGICAL = ast.Add | ast.Mult | ast.BitAnd | ast.BitOr | ast.BitXor | ast.USub | ast.Invert
_TESTS = (".isin", ".between", ".isna", ".notna", ".startswith", ".endswith", ".contains")


def settled(model: schema.Model, is_corrected: bool, context: Context) -> schema.Model:
    """With the first reading of its formula that gives the saved matrices."""
    if model.formula is None:
        return model
    readings = list(_readings(model, model.formula, is_corrected, context))
    models = [replace(model, formula=each) for each in readings]
    for each in models if models[1:] else ():
        with suppress(BetaLinkError):
            source_of(each, unpack_likelihood(each).design, context)
            return each
    return models[0]


def _readings(
    model: schema.Model, formula: schema.Formula, is_corrected: bool, context: Context
) -> Iterator[schema.Formula]:
    dots, outside = [formula.dot], [formula.outside]
    if parsed(formula, context).aliases.dot:
        # It stood for the data's columns in their order, less that of the weights.
        dots += [_in_order_of(each.labels, formula.dot) for each in model.submodels]
        weights: Any = model.response.weights
        counts = [name for name in formula.dot if np.array_equal(formula.data[name], weights)][:1]
        dots += [[name for name in dot if name not in counts] for dot in dots if counts]
    if context is not None and formula.constants:
        # A named tuple was saved as a plain one, and the caller may have the original.
        outside.append([*formula.outside, *formula.constants])
    for dot, names in product(dots, outside):
        reading = replace(formula, dot=dot, outside=names)
        if is_corrected:
            yield reading
            continue
        # A function of the user's may give true and false, or numbers.
        for functions_test in (False, True)[: 1 + bool(names)]:
            rewriter = _AsIn010(parsed(reading, context), reading, functions_test)
            yield replace(reading, meanings=dict(rewriter.meanings()))


def _in_order_of(labels: list[str], columns: list[str]) -> list[str]:
    names = dict.fromkeys(each.partition("[")[0] for label in labels for each in label.split(":"))
    positions = {name: i for i, name in enumerate(names)}
    return sorted(columns, key=lambda column: positions.get(column, len(positions)))


class _AsIn010(ast.NodeTransformer):
    """Writes out what release 0.1.0 computed.

    On true and false, + was "or", − was "not", and a function worked in half precision. exp10(x)
    was x¹⁰, and a NumPy function took a spare argument for its output.
    """

    def __init__(
        self, formula: "ParsedFormula", saved: schema.Formula, functions_test: bool
    ) -> None:
        self._formula, self._functions = formula, saved.outside if functions_test else []
        values = {alias: saved.data[name] for alias, name in formula.aliases.columns.items()}
        values |= formula.context
        self._logical = {name for name, v in values.items() if getattr(v, "dtype", 0) == "bool"}

    def meanings(self) -> Iterator[tuple[str, str]]:
        """The label and the code of each factor that has changed."""
        aliases = self._formula.aliases
        spelled = {alias: repr(text) for alias, text in aliases.strings.items()}
        spelled |= {k: f"Q({v!r})" if "`" in v else f"`{v}`" for k, v in aliases.columns.items()}
        for code in self._formula.codes():
            before = ast.unparse(tree := ast.parse(code, mode="eval"))
            if (after := ast.unparse(self.visit(tree))) != before:
                yield (
                    aliases.restore(code),
                    re.sub(r"\w+", lambda w: spelled.get(w[0], w[0]), after),
                )

    def _is_logical(self, node: Any) -> bool:
        match node:
            case ast.BinOp(left, op, right):
                sides = [each for each in (left, right) if not _is_true_or_false(each)]
                return (
                    isinstance(op, _LOGICAL) and bool(sides) and all(map(self._is_logical, sides))
                )
            case ast.UnaryOp(op, operand):
                return isinstance(op, _LOGICAL) and self._is_logical(operand)
            case ast.Call(function, arguments):
                name, ufunc = ast.unparse(function), _ufunc(node)
                if name == "I" or ufunc:  # one that takes floats to true and false is a test
                    types = ufunc.types if ufunc else ["?->?"]
                    keeps = any(set(each) == set("?->") for each in types)
                    is_test = any(re.fullmatch(r"d+->\?", each) for each in types)
                    return is_test or (keeps and all(map(self._is_logical, arguments)))
                is_cast = name.endswith(".astype") and "bool" in ast.unparse(node)
                return is_cast or name.endswith(_TESTS) or name in self._functions
        return isinstance(node, ast.Compare) or getattr(node, "id", None) in self._logical

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add) and self._is_logical(node):
            node.op = ast.BitOr()
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and self._is_logical(node):
            node.op = ast.Invert()
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.func) == "exp10":
            return ast.BinOp(node.args[0], ast.Pow(), ast.Constant(10))
        if ufunc := _ufunc(node):
            del node.args[ufunc.nin :]
            if ufunc in (np.add, np.negative) and all(map(self._is_logical, node.args)):
                name = "np.logical_or" if ufunc is np.add else "np.logical_not"
                node.func = ast.parse(name, mode="eval").body
            elif ufunc.types[0][0] == "e" and all(map(self._is_logical, node.args)):
                node.keywords.append(ast.keyword("dtype", ast.Constant("float16")))
        return node


def _is_true_or_false(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, bool)


def _ufunc(call: ast.Call) -> Any:
    """NumPy's function of this name, as in np.log(x) or log(x); or None."""
    name = ast.unparse(call.func)
    is_numpy = name.startswith("np.") or name in ("log", "log2", "log10", "exp", "exp2")
    found = vars(np).get(name.removeprefix("np.")) if is_numpy else None
    return found if isinstance(found, np.ufunc) else None
