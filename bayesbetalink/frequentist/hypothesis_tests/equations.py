"""Linear equations in the parameters, read from text such as `beta[x] = 2 * beta[z]`.

formulaic's parser would read `a = b = c` as `a - b - c = 0`, so Python's is used.
"""

import ast
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesbetalink.errors import BetaLinkError, unknown

_EXAMPLE = "as in 'beta[x] = 2 * beta[z]', with commas between equations"
# What is left of an equation, as a share of its largest weight, if it repeats the others.
_NOTHING = 1e-10


class Equation(NamedTuple):
    """Σ weight·parameter = value. Once `reduced`, the first has weight 1 and is in no other."""

    weights: dict[str, float]
    value: float = 0.0

    def __str__(self) -> str:
        terms = " + ".join(f"{w:g} * " * (w != 1) + label for label, w in self.weights.items())
        return f"{terms.replace('+ -', '- ').replace('- 1 * ', '- ') or 0} = {self.value + 0:g}"


def parse(text: str, labels: Sequence[str]) -> list[Equation]:
    """An expression without `=` is set to 0."""
    names = sorted(labels, key=len, reverse=True)
    pattern = rf"(?<![\w.])(?:{'|'.join(map(re.escape, names))})(?![\w\[])"
    for rest in re.split(pattern, text):
        if found := re.search(r"(?<![\w.])[^\W\d]\w*(\[(?:[^][]|\[[^][]*\])*\]?)?", rest):
            raise BetaLinkError(unknown("parameter", found[0], labels))
    code = re.sub(pattern, lambda found: f" p{labels.index(found[0])} ", text)
    code = re.sub(r"(?<![<>!=])==?", "==", " ".join(code.replace("−", "-").split()))
    try:
        tree = ast.parse(code.replace(";", ","), mode="eval").body
        with np.errstate(all="ignore"):
            parts = tree.elts if isinstance(tree, ast.Tuple) else [tree]
            rows = [row for part in parts for row in _rows(part, len(labels))]
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        rows = []
    if not rows or not np.isfinite(rows).all():
        raise BetaLinkError(
            f"Cannot read {text[:200]!r} as linear equations. Add, subtract, and multiply or "
            f"divide by numbers, {_EXAMPLE}."
        )
    return [_equation(row, labels) for row in rows]


def _rows(node: ast.expr, size: int) -> list[np.ndarray]:
    """Each holds the weights, and then a constant, of a sum that is 0."""
    if not isinstance(node, ast.Compare):
        return [_form(node, size)]
    if not all(isinstance(each, ast.Eq) for each in node.ops):
        raise ValueError
    return [
        a - b for a, b in pairwise(_form(each, size) for each in [node.left, *node.comparators])
    ]


def _form(node: ast.expr, size: int) -> np.ndarray:
    match node:
        case ast.Name(name):
            return np.eye(1, size + 1, int(name[1:]))[0]
        case ast.Constant(int() | float() as number):
            return np.eye(1, size + 1, size)[0] * float(number)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _form(operand, size) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operator, right):
            a, b = _form(left, size), _form(right, size)
            if isinstance(operator, ast.Add | ast.Sub):
                return a + b if isinstance(operator, ast.Add) else a - b
            if isinstance(operator, ast.Mult | ast.Div) and not b[:-1].any():
                return a * b[-1] if isinstance(operator, ast.Mult) else a / b[-1]
            if isinstance(operator, ast.Mult) and not a[:-1].any():
                return a[-1] * b
    raise ValueError


def _equation(row: np.ndarray, labels: Sequence[str], first: int = 0) -> Equation:
    order = sorted(np.flatnonzero(row[:-1]).tolist(), key=lambda i: i != first)
    return Equation({labels[i]: float(row[i]) for i in order}, float(-row[-1]))


def matrix_of(equations: Iterable[Equation], labels: Sequence[str]) -> np.ndarray:
    rows = [[each.weights.get(label, 0.0) for label in labels] for each in equations]
    return np.reshape(rows, (len(rows), len(labels)))


def labels_in(equations: Iterable[Equation]) -> list[str]:
    return list(dict.fromkeys(label for each in equations for label in each.weights))


def reduced(equations: Sequence[Equation]) -> list[Equation]:
    """The same hypothesis with each equation solved for one parameter, by Gauss and Jordan."""
    labels, pivots = labels_in(equations), []
    rows = np.column_stack([matrix_of(equations, labels), [-each.value for each in equations]])
    scales = np.abs(rows[:, :-1]).max(axis=1, initial=0.0)
    for i, row in enumerate(rows):
        row[:-1][np.abs(row[:-1]) <= _NOTHING * scales[i]] = 0.0
        if not row[:-1].any():
            raise BetaLinkError(
                f"The equation {equations[i]} cannot be tested: it repeats or contradicts the "
                "others, or holds no parameter. Leave it out."
            )
        pivots.append(int(np.abs(row[:-1]).argmax()))
        row /= row[pivots[-1]]
        others = np.arange(len(rows)) != i
        before, change = rows[others], np.outer(rows[others, pivots[-1]], row)
        rows[others] = np.where(
            np.isclose(before, change, rtol=1e-13, atol=0), 0.0, before - change
        )
    return [_equation(row, labels, pivot) for row, pivot in zip(rows, pivots, strict=True)]
