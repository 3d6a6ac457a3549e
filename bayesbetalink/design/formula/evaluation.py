"""Running the code of one factor, such as `I(p + q)` or `bs(x, df=4)`.

Every operator and call in it goes through `Interpreter.apply`, which is where true and false
become numbers, transformations get what they learned, and impossible work is refused.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from types import CodeType
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from scipy import special

from bayesbetalink.errors import FormulaError, silenced


def _offset(values: Any) -> Any:
    return values


def _interval(lower: Any, upper: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(lower, upper))


#: These give way to a function of the caller's that has the same name.
YIELDING = {"interval": _interval}
# formulaic's own exp10 is x¹⁰.
BUILT_IN = {**TRANSFORMS, "exp10": special.exp10, "offset": _offset}

_OPERATORS = {
    "Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "Div": operator.truediv,
    "FloorDiv": operator.floordiv, "Mod": operator.mod, "Pow": operator.pow, "USub": operator.neg,
    "MatMult": operator.matmul, "LShift": operator.lshift, "RShift": operator.rshift,
    "BitAnd": operator.and_, "BitOr": operator.or_, "BitXor": operator.xor, "UAdd": operator.pos,
    "Invert": operator.invert, "Not": operator.not_,
}  # fmt: skip
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
# On true and false, NumPy takes these for logic or refuses them.
_COUNTING = (
    *(_OPERATORS[name] for name in ("Add", "Sub", "Div", "FloorDiv", "Mod", "USub")),
    *(np.add, np.subtract, np.negative),
)
# The transformations that make many columns, and the position of each argument that says how many.
_WIDTHS = {
    BUILT_IN["poly"]: {"degree": 1},
    BUILT_IN["bs"]: {"df": 1, "knots": 2, "degree": 3},
    BUILT_IN["cr"]: {"df": 1, "knots": 2},
    BUILT_IN["cc"]: {"df": 1, "knots": 2},
    BUILT_IN["hashed"]: {"levels": 1},
    BUILT_IN["C"]: {"levels": 2},
}
_MOST_BITS = 10_000

#: Raises for a function and arguments that are not allowed.
Guard = Callable[[Any, tuple[Any, ...], dict[str, Any]], None]


class _ThroughApply(ast.NodeTransformer):
    """Turns `a + b` into `apply(place, False, Add, a, b)`, and `f(a)` likewise."""

    def __init__(self) -> None:
        self.places = 0

    def _routed(self, function: ast.expr, arguments: list[ast.expr], *keywords: Any) -> ast.Call:
        self.places += 1
        head = [ast.Constant(self.places), ast.Constant(False), function]
        return ast.Call(ast.Name("__apply__", ast.Load()), [*head, *arguments], list(keywords))

    def _operation(self, op: ast.AST, *operands: ast.expr) -> ast.Call:
        routed = list(map(self.visit, operands))
        for before, after in zip(operands, routed, strict=True):
            if isinstance(op, _LOGICAL) and isinstance(before, ast.BinOp | ast.UnaryOp):
                after.args[1] = ast.Constant(True)  # in (p + q) & r, the sum is true or false
        return self._routed(ast.Name(f"__{type(op).__name__}__", ast.Load()), routed)

    def visit_BinOp(self, node: ast.BinOp) -> ast.Call:
        return self._operation(node.op, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.Call:
        return self._operation(node.op, node.operand)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        return self._routed(node.func, node.args, *node.keywords)


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    tree = _ThroughApply().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


@dataclass(frozen=True)
class Interpreter:
    #: The formula's strings, and the caller's functions and constants.
    names: Mapping[str, Any]
    #: Raises for a number of columns that the model cannot have.
    check_width: Callable[[int], None]
    guard: Guard | None = None

    def run(self, code: str, columns: Mapping[str, Any], learned: dict[int, Any]) -> Any:
        """The factor's value. `learned` is filled on the first run, and read on later ones."""
        names: dict[str, Any] = {f"__{name}__": function for name, function in _OPERATORS.items()}
        names |= {
            **BUILT_IN,
            **YIELDING,
            **self.names,
            **columns,
            "__apply__": partial(self.apply, learned),
        }
        # Undefined values get an error of our own, which names the rows.
        with silenced(), np.errstate(all="ignore"):
            return eval(_compiled(code), names)

    def apply(
        self,
        learned: dict[int, Any],
        place: int,
        is_logic: bool,
        function: Any,
        /,
        *arguments: Any,
        **options: Any,
    ) -> Any:
        _check_whole_numbers(function, arguments)
        for width in _widths_asked(function, arguments, options):
            self.check_width(width - 1)  # one column may give way to the intercept
        if self.guard is not None:
            self.guard(function, arguments, options)
        if getattr(function, "__is_stateful_transform__", False):
            options["_state"] = learned.setdefault(place, {})
        if not is_logic:
            arguments = _corrected(function, arguments)
        return function(*arguments, **options)


def is_expansion(function: Any) -> bool:
    """Whether it makes many columns of one."""
    return any(function is each for each in _WIDTHS)


def _widths_asked(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> list[int]:
    """The numbers of columns that a transformation's arguments ask for."""
    positions = next((at for each, at in _WIDTHS.items() if each is function), {})
    values = (arguments[i] if i < len(arguments) else options.get(k) for k, i in positions.items())
    return [np.size(each) if np.ndim(each) else int(each) for each in values if each is not None]


def _check_whole_numbers(function: Any, arguments: tuple[Any, ...]) -> None:
    """Python would work out 9**9**9 to its last digit."""
    if len(arguments) != 2 or not all(isinstance(each, int) for each in arguments):
        return
    first, second = arguments
    bits = first.bit_length() + second.bit_length()
    if function is operator.pow or function is pow:
        bits = max(first.bit_length() - 1, 0) * second
    elif function is operator.lshift:
        bits += second
    if bits > _MOST_BITS:
        raise FormulaError("A constant in it is too large for floating point. Use a smaller one.")


def _corrected(function: Any, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Arguments on which the function does the arithmetic that it seems to."""
    is_ufunc = isinstance(function, np.ufunc)
    if is_ufunc and len(arguments) > function.nin:
        raise FormulaError(
            f"{function.__name__} takes {function.nin} argument(s), and would overwrite the next. "
            "Nest the calls, or divide by the logarithm of a base."
        )
    if any(function is each for each in _COUNTING):
        return tuple(_cast(each, "b", int) for each in arguments)
    if function is operator.pow or function is np.power:  # whose integers would wrap round
        return tuple(_cast(each, "biu", float) for each in arguments)
    if is_ufunc and function.types[0][0] in "ef":  # which would work in half precision
        return tuple(_cast(each, "b", float) for each in arguments)
    return arguments


def _cast(values: Any, kinds: str, to: type) -> Any:
    matches = hasattr(values, "astype") and getattr(values, "dtype", np.dtype("O")).kind in kinds
    return values.astype(to) if matches else values
