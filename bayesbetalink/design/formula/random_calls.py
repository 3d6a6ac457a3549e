"""Finding smooths and series, such as `s(x, by=g)` and `ar1(time | subject)`, among the terms."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import formulaic

from bayesbetalink.design.formula.algebra import codes_of, terms_of
from bayesbetalink.design.formula.aliases import Aliases
from bayesbetalink.design.formula.group_terms import nested
from bayesbetalink.errors import FormulaError, unknown

_NAMES = ("s", "ar1")
_OPTIONS = ("by", "k", "period")


class SmoothTerm(NamedTuple):
    #: The name of its submodel.
    role: str
    label: str
    #: The code of each column that it is a function of, and of each option that was given.
    arguments: tuple[str, ...]
    options: Mapping[str, str]
    #: The factors of each ordinary term that is there only as its unpenalised part.
    implied: tuple[frozenset[str], ...] = ()

    @property
    def codes(self) -> list[str]:
        return [*self.arguments, *self.options.values()]

    @property
    def slopes(self) -> list[tuple[str, ...]]:
        """The terms that the penalty leaves alone, but for a constant."""
        by = [self.options["by"]] if "by" in self.options else []
        return [] if "period" in self.options else [(*by, each) for each in self.arguments]


class SeriesTerm(NamedTuple):
    role: str
    time: str
    #: The columns whose combinations are the subjects.
    factors: tuple[str, ...]


def split_off(
    terms: Any, role: str, aliases: Aliases, columns: list[str], context: Mapping[str, Any]
) -> tuple[Any, list[SmoothTerm], list[SeriesTerm]]:
    """The ordinary terms, with what each smooth leaves unpenalised; the smooths; and the series."""
    plain, smooths, series = [], list[SmoothTerm](), list[SeriesTerm]()
    for term in terms:
        call = ast.parse(str(term.factors[0]), mode="eval").body
        if term.factors[1:] or not (isinstance(call, ast.Call) and _is_ours(call, context)):
            plain.append(term)
        elif ast.unparse(call.func) == "s":
            smooths.append(_smooth(call, role, aliases, columns))
        else:
            series.append(_series(call, role, aliases, columns))
    if not (smooths or series):
        return terms, [], []
    written = [frozenset(codes_of([term])) for term in plain]
    for i, smooth in enumerate(smooths):
        by = [(smooth.options["by"],)] if "by" in smooth.options else []
        text = " + ".join(["0", *map(":".join, by + smooth.slopes)])
        plain += [term for term in terms_of(text, aliases, ())[0] if term not in plain]
        implied = (
            own for own in map(frozenset, smooth.slopes) if not any(own <= w for w in written)
        )
        smooths[i] = smooth._replace(implied=tuple(implied))
    return formulaic.Formula(plain), smooths, series


def check_none_inside(codes: Iterable[str], aliases: Aliases, context: Mapping[str, Any]) -> None:
    for node in (node for code in codes for node in ast.walk(ast.parse(code))):
        if isinstance(node, ast.Call) and _is_ours(node, context):
            raise FormulaError(
                f"{aliases.restore(ast.unparse(node))} must be added as a term of its own. For a "
                "smooth at each level of a factor g, write s(x, by=g)."
            )


def _is_ours(call: ast.Call, context: Mapping[str, Any]) -> bool:
    """A function of the caller's that has the same name keeps its meaning."""
    name = ast.unparse(call.func)
    return name in _NAMES and not callable(context.get(name))


def _smooth(call: ast.Call, role: str, aliases: Aliases, columns: list[str]) -> SmoothTerm:
    shown, options = (
        aliases.restore(ast.unparse(call)),
        {str(k.arg): k.value for k in call.keywords},
    )
    arguments = [_factor(each, aliases, columns) for each in call.args]
    if not 0 < len(arguments) == len({*arguments}) < 3 or options.keys() - {*_OPTIONS}:
        raise FormulaError(
            f"Cannot parse {shown}. A smooth takes one column or two, and the options by=, k= and "
            "period=, as in s(x, k=20)."
        )
    if "period" in options and arguments[1:]:
        raise FormulaError(f"In {shown}, a period needs a smooth of one column. Use two.")
    codes = {name: ast.unparse(node) for name, node in options.items()}
    codes |= {"by": _factor(options["by"], aliases, columns)} if "by" in options else {}
    label = aliases.restore(f"s({', '.join(map(ast.unparse, call.args))})")
    return SmoothTerm(role, label, tuple(arguments), codes)


def _factor(node: ast.expr, aliases: Aliases, columns: list[str]) -> str:
    code = ast.unparse(node)
    if isinstance(node, ast.Name) and code not in aliases:
        raise FormulaError(unknown("column", code, columns))
    if not aliases.columns_in(code):
        raise FormulaError(
            f"A smooth is a function of columns, and {aliases.restore(code)} is none. Name a "
            "column without quotes, and an option as in s(x, k=20)."
        )
    return code if isinstance(node, ast.Name | ast.Call) else f"I({code})"


def _series(call: ast.Call, role: str, aliases: Aliases, columns: list[str]) -> SeriesTerm:
    time, _, subjects = map(str.strip, ", ".join(map(ast.unparse, call.args)).partition("|"))
    if time.isidentifier() and time not in aliases:
        raise FormulaError(unknown("column", time, columns))
    if call.keywords or time not in aliases.columns or "," in subjects:
        raise FormulaError(
            f"Cannot parse {aliases.restore(ast.unparse(call))}. Write a column of numbers or "
            "dates, a bar and a factor, as in ar1(time | subject); or ar1(time) for one series."
        )
    *_, factors = nested(subjects, aliases, columns) if subjects else [()]
    return SeriesTerm(role, aliases.columns[time], factors)
