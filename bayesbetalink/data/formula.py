"""Parsing `response ~ mean | dispersion`, whatever the columns are called."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import formulaic
from formulaic.transforms import TRANSFORMS

from ..errors import FormulaError, unknown

_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>['"])(?P<quoted>.*?)(?P=quote)\s*\)
    | "[^"]*" | '[^']*'
    | `(?P<ticked>[^`]+)`
    | (?<![\w.])(?P<name>[^\W\d][\w.]*)
    | (?<![\w.)\]])(?P<dot>\.)(?![\w.])""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column(\d+)_")
_CALL_OR_KEYWORD = re.compile(r"\s*(\(|=(?!=))")
_GROUP_TERM = (
    "Group terms such as (1 | batch) are not offered: here `|` starts the dispersion submodel, as "
    "in 'y ~ x | z'. Use C(batch) for fixed effects. For varying intercepts, see the hierarchical "
    "example in notebooks/hierarchical.ipynb."
)


@dataclass(frozen=True)
class ParsedFormula:
    """A formula whose columns go by aliases, since `yield` or `a b` is no name in Python."""

    text: str
    #: The columns that it uses. Column i goes by `alias(i)`.
    columns: tuple[str, ...]
    response: Any
    mean: Any
    dispersion: Any
    #: What it takes from outside the data: the user's functions and constants.
    context: dict[str, Any]

    def restore(self, text: object) -> str:
        """Put the columns' own names back."""
        return _ALIAS.sub(lambda match: self.columns[int(match[1])], str(text))

    def columns_in(self, *pieces: Any) -> list[str]:
        found = {int(i) for piece in pieces for i in _ALIAS.findall(str(piece))}
        return [self.columns[i] for i in sorted(found)]

    def expressions(self) -> list[str]:
        """The code of every factor."""
        parts = self.response, self.mean, self.dispersion
        return [factor.expr for part in parts for term in part for factor in term.factors]

    def declared_factors(self) -> list[str]:
        """The columns that stand directly inside C()."""
        return self.columns_in(*re.findall(r"\bC\((_column\d+_)[,)]", " ".join(self.expressions())))

    def bare_columns(self) -> list[str]:
        """The columns that are terms as they stand, inside no call."""
        return self.columns_in(*filter(_ALIAS.fullmatch, self.expressions()))


def alias(position: int) -> str:
    return f"_column{position}_"


def is_alias(name: str) -> bool:
    return bool(_ALIAS.fullmatch(name))


def is_offset(expression: str) -> bool:
    return expression.startswith("offset(")


def parse(
    text: str, columns: Sequence[str], context: Mapping[str, Any], reserved: Sequence[str] = ()
) -> ParsedFormula:
    """Parse without evaluating anything. `.` stands for the columns not `reserved`."""
    used: list[str] = []
    sides = _split(_with_aliases(text, columns, reserved, used), text)
    parsed = ParsedFormula(text, tuple(used), [], [], [], {})
    try:
        parts = [formulaic.Formula(f"0 + {sides[0]}"), *map(formulaic.Formula, sides[1:])]
    except (SyntaxError, formulaic.errors.FormulaicError) as error:
        cause = "invalid syntax" if isinstance(error, SyntaxError) else str(error).splitlines()[0]
        raise FormulaError(
            f"Cannot parse {text!r}: {parsed.restore(cause).rstrip('.')}. Put arithmetic inside "
            "I(), and a name with spaces or symbols between backticks, as in I(`my column` / 100)."
        ) from None
    parsed = ParsedFormula(text, tuple(used), parts[0], parts[1], parts[2], {})
    _check_structure(parsed, sides)
    parsed.context.update(_outside_names(parsed, columns, context))
    return parsed


def _with_aliases(
    text: str, columns: Sequence[str], reserved: Sequence[str], used: list[str]
) -> str:
    def rename(name: str) -> str:
        if name not in columns:
            raise FormulaError(unknown("column", name, columns))
        if name not in used:
            used.append(name)
        return alias(used.index(name))

    def substitute(match: re.Match[str]) -> str:
        if match["dot"]:
            tokens = _TOKEN.finditer(text.partition("~")[0])
            taken = {*reserved, *(t["quoted"] or t["ticked"] or t["name"] for t in tokens)}
            return "(" + " + ".join(rename(name) for name in columns if name not in taken) + ")"
        if match["quoted"] or match["ticked"]:
            return rename(match["quoted"] or match["ticked"])
        name = match["name"] or ""
        if name in columns and not _CALL_OR_KEYWORD.match(text, match.end()):
            return rename(name)
        head, dot, attribute = name.partition(".")
        if dot and head in columns and head not in ("np", "contr"):
            return f"{rename(head)}.{attribute}"
        return match[0]

    return _TOKEN.sub(substitute, text)


def _split(aliased: str, text: str) -> list[str]:
    """The response, the mean and the dispersion, cut at `~` and `|` outside all brackets."""
    cuts, in_code = [], list[bool]()
    for match in re.finditer(r""""[^"]*"|'[^']*'|\w?[(\[{]|[)\]}~|]""", aliased):
        token = match[0]
        if token[-1] in "([{":
            in_code.append(token != "(")
        elif token in ")]}":
            in_code = in_code[:-1]
        elif token in "~|" and not in_code:
            cuts.append(match)
        elif token == "|" and not any(in_code):
            raise FormulaError(_GROUP_TERM)
    edges = [-1, *(cut.start() for cut in cuts), len(aliased)]
    sides = [aliased[a + 1 : b].strip() for a, b in pairwise(edges)]
    if "".join(cut[0] for cut in cuts) not in ("~", "~|") or not all(sides):
        raise FormulaError(
            f"Cannot parse {text!r}. Write 'response ~ mean terms' or "
            "'response ~ mean terms | dispersion terms', with 1 for a constant."
        )
    return [*sides, "1"][:3]


def _check_structure(parsed: ParsedFormula, sides: list[str]) -> None:
    if (
        len(parsed.response) != 1
        or len(parsed.response[0].factors) != 1
        or re.search(r"^[^({]*[-+*/]", sides[0])
    ):
        response = parsed.restore(sides[0])
        raise FormulaError(
            f"The response {response!r} is not one column. Put arithmetic inside I(), as in "
            f"I({response}), and a name with symbols between backticks."
        )
    for side, terms in zip(sides[1:], (parsed.mean, parsed.dispersion), strict=True):
        offsets = [t for t in terms if len(t.factors) == 1 and is_offset(t.factors[0].expr)]
        in_interaction = any(
            is_offset(f.expr) for t in terms if t not in offsets for f in t.factors
        )
        if in_interaction or len(offsets) != len(re.findall(r"\boffset\(", side)):
            raise FormulaError(
                "An offset must be added once, as a term of its own. Put any sign or product "
                "inside it, as in '+ offset(-2 * x)'."
            )
        for term in terms:
            if any(f.eval_method.value == "literal" for f in term.factors) and str(term) != "1":
                raise FormulaError(f"Put the arithmetic in {parsed.restore(term)!r} inside I().")


def _outside_names(
    parsed: ParsedFormula, columns: Sequence[str], context: Mapping[str, Any]
) -> dict[str, Any]:
    """Look up each name that is no column. Only code inside a call may use the caller's names."""
    found = {}
    for part in (parsed.response, parsed.mean, parsed.dispersion):
        for factor in (factor for term in part for factor in term.factors):
            if factor.eval_method.value == "lookup" and not is_alias(factor.expr):
                raise FormulaError(unknown("column", factor.expr, columns))
            nodes = list(ast.walk(ast.parse(factor.expr)))
            called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
            for node in (node for node in nodes if isinstance(node, ast.Name)):
                name = node.id
                if is_alias(name) or name in TRANSFORMS or name == "offset":
                    continue
                if name in context:
                    found[name] = context[name]
                elif id(node) not in called and name not in ("int", "float", "str", "bool"):
                    raise FormulaError(unknown("column", name, columns))
                elif not hasattr(builtins, name):
                    raise FormulaError(
                        f"Unknown function {name!r} in the formula. NumPy's are written as "
                        "np.sqrt(x); one of your own must be defined before the model is."
                    )
    return found
