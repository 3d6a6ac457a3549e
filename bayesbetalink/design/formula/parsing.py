"""Parsing `response ~ mean | dispersion`, whatever the columns are called."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import pandas as pd
from formulaic.errors import FormulaicError

from bayesbetalink.design.design import check_enough_rows
from bayesbetalink.design.formula import group_terms, random_calls
from bayesbetalink.design.formula.algebra import codes_of, terms_of
from bayesbetalink.design.formula.aliases import Aliases, with_aliases
from bayesbetalink.design.formula.context import outside_names
from bayesbetalink.design.formula.evaluation import Guard
from bayesbetalink.design.formula.group_terms import GroupTerm
from bayesbetalink.design.formula.random_calls import SeriesTerm, SmoothTerm
from bayesbetalink.design.smooths import Basis
from bayesbetalink.errors import BetaLinkError, FormulaError, StorageError, count, silenced, unknown
from bayesbetalink.memory import check_room

MOST_CHARACTERS, MOST_DEPTH = 100_000, 150
# Joins the formula to the other roles' terms, so that a column has one alias in all of them.
_APART = "\0"


@dataclass(frozen=True)
class ParsedFormula:
    """A formula's terms, in which columns and strings go by aliases."""

    text: str
    aliases: Aliases
    response: Any
    #: The terms of each role that was given any, by its name.
    submodels: dict[str, Any]
    #: The text of those that do not stand in the formula itself.
    others: dict[str, str]
    #: What it takes from outside the data: the user's functions and constants.
    context: dict[str, Any]
    #: Where it means something other than it seems to.
    doubts: tuple[str, ...]
    groups: tuple[GroupTerm, ...] = ()
    series: tuple[SeriesTerm, ...] = ()
    smooths: tuple[SmoothTerm, ...] = ()
    #: By a factor's label, code to run in its place: as it was given, and with aliases.
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    #: Checks each operation, if the formula comes from a file that is not trusted.
    guard: Guard | None = None
    #: The number of columns that it gave, if it comes from a file.
    saved_width: float = float("inf")
    #: Then also its smooths' bases, by submodel and name: another machine would find other signs.
    saved_bases: Mapping[tuple[str, str], Basis] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.aliases.columns.values())

    @property
    def has_interval(self) -> bool:
        """Whether the response is one."""
        return str(self.response[0]).startswith("interval(") and "interval" not in self.context

    def columns_in(self, *pieces: object) -> list[str]:
        return list(self.aliases.columns_in(*pieces).values())

    def terms_for(self, role: str) -> Any:
        return (
            self.submodels[role] if role in self.submodels else terms_of("1", self.aliases, ())[0]
        )

    def check_width(self, rows: int, width: int) -> None:
        """Refuse this many columns in one submodel, before they are made."""
        if width > self.saved_width:
            raise StorageError(
                "The formula now gives more columns than when the result was saved. Copy the file "
                "again, or define the functions that it uses as they were then."
            )
        if width > rows:  # whatever the weights: a repeated row tells no more columns apart
            check_enough_rows(rows, width, at_least=True)
        check_room(
            3 * rows * width + 6 * width**2,
            f"A model of {count(rows, 'row')} and {count(width, 'column')}",
            "Use fewer terms, or factors with fewer levels.",
        )

    def codes(self) -> list[str]:
        """The code of every factor."""
        varying = (each.terms for each in self.groups)
        codes = codes_of(chain(self.response, *self.submodels.values(), *varying))
        return list(dict.fromkeys(chain(codes, *(each.codes for each in self.smooths))))

    def grouping_columns(self) -> list[str]:
        """The columns that do nothing but name groups."""
        in_terms = self.columns_in(*self.codes())
        factors = [each.factors for each in self.groups] + [each.factors for each in self.series]
        return [name for name in chain(*factors) if name not in in_terms]

    def declared_factors(self) -> list[str]:
        """The columns that stand directly inside C()."""
        return self.columns_in(*re.findall(r"\bC\((\w+)[,)]", " ".join(self.codes())))

    def bare_columns(self) -> list[str]:
        """The columns that are terms as they stand, inside no call."""
        return self.columns_in(*(code for code in self.codes() if code in self.aliases))


def is_offset(code: str) -> bool:
    return code.startswith("offset(")


def parse(
    text: str,
    data: pd.DataFrame,
    context: Mapping[str, Any],
    reserved: Collection[str],
    others: Mapping[str, str],
    meanings: Mapping[str, str],
) -> ParsedFormula:
    """Parse without evaluating anything. `.` leaves out the columns that are `reserved`.

    `others` holds the terms of further roles, and `meanings` what a saved result ran for a factor.
    """
    check_text(text)
    for name, each in others.items():
        if not isinstance(each, str):
            raise FormulaError(f"{name}= takes terms as text, such as 'x + g', not {each!r}.")
    columns = list(data.columns)
    numeric = {name for name, dtype in data.dtypes.items() if dtype.kind in "fiu"}
    _check_length(joined := _APART.join([text, *others.values(), *meanings.values()]))
    aliased, aliases = with_aliases(joined, columns, reserved)
    _check_length(aliased, spare=3)
    aliased, *instead = aliased.rsplit(_APART, len(meanings))
    response_side, sides = _sides(aliased, text, others)
    group_terms.check_none_in_response(response_side, aliases)
    groups, series, smooths = list[GroupTerm](), list[SeriesTerm](), list[SmoothTerm]()
    for name, side in sides.items():
        sides[name], own = group_terms.split_off(side, name, aliases, columns)
        groups += own
    with silenced():  # Python's, of escapes and literals
        response, _ = _terms(f"0 + {response_side}", text, aliases, numeric)
        submodels, doubts = {}, []
        for name, side in sides.items():
            submodels[name], more = _terms(side, others.get(name, text), aliases, numeric)
            doubts += more
        _check_response(response, response_side, aliases)
        for name, side in sides.items():
            _check_terms(submodels[name], side, aliases)
            submodels[name], curves, serial = random_calls.split_off(
                submodels[name], name, aliases, columns, context
            )
            smooths, series = smooths + curves, series + serial
        for i, group in enumerate(groups):
            varying, more = _terms(group.terms, text, aliases, numeric)
            _check_terms(varying, group.terms, aliases)
            groups[i], doubts = group._replace(terms=varying), doubts + more
        terms = list(chain(*submodels.values(), *(each.terms for each in groups)))
        _check_names([*response, *terms], aliases, columns)
        in_smooths = [code for each in smooths for code in each.codes]
        codes = codes_of([*response, *terms]) + in_smooths
        random_calls.check_none_inside(codes, aliases, context)
        doubts += filter(None, (_doubt_caret(code, aliases) for code in codes))
        outside = outside_names(codes, aliases, columns, context)
    is_bare = str(response[0]) in aliases
    in_terms = aliases.columns_in(*codes_of(terms), *in_smooths)
    if response[0] in terms or (is_bare and codes[0] in in_terms):
        doubts.append(
            f"The response {aliases.restore(response[0])!r} is also in a term. Remove it."
        )
    doubts += [
        f"{label} keeps the meaning that it had when this result was saved, {code}, which has "
        "since been corrected. Build the model again for the right one."
        for label, code in meanings.items()
    ]
    remarks = tuple(dict.fromkeys(doubts))
    run = {k: (meanings[k], code.strip()) for k, code in zip(meanings, instead, strict=True)}
    random = tuple(groups), tuple(series), tuple(smooths)
    return ParsedFormula(
        text, aliases, response, submodels, dict(others), outside, remarks, *random, run
    )


def check_text(text: object) -> None:
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be text such as 'y ~ x | z', not {type(text).__name__}. It comes "
            "first, and the data second. For arrays, use BetaModel.from_arrays."
        )
    _check_length(text)


def _check_length(text: str, spare: int = 1) -> None:
    if len(text) > spare * MOST_CHARACTERS:
        raise FormulaError(
            f"The formula, written out, is longer than {MOST_CHARACTERS:,} characters. For so many "
            "columns, use BetaModel.from_arrays."
        )


def _sides(aliased: str, text: str, others: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The response, and the terms of each role."""
    formula, *rest = aliased.split(_APART)
    marks, sides = _cut(formula)
    if marks not in ("~", "~|") or not all(sides) or len(rest) != len(others):
        raise FormulaError(
            f"Cannot parse {text!r}. Write 'response ~ mean terms' or "
            "'response ~ mean terms | dispersion terms', with 1 for a constant."
        )
    found = dict(zip(("mean", "dispersion"), [*sides[1:], "1"], strict=False))
    for (name, given), piece in zip(others.items(), rest, strict=True):
        marks, (found[name], *_) = _cut(piece.strip().removeprefix("~"))
        if marks or not found[name]:
            raise FormulaError(
                f"Cannot parse {name}={given!r}. Write terms alone, such as 'x + g', or 1 for a "
                "constant."
            )
    return sides[0], found


def _cut(aliased: str) -> tuple[str, list[str]]:
    """Each `~` and `|` that lies outside all brackets, and the pieces between them."""
    cuts, depth = [], 0
    for match in re.finditer(r""""[^"]*"|'[^']*'|[(\[{)\]}~|]""", aliased):
        if match[0] in "([{":
            depth += 1
        elif match[0] in ")]}":
            depth = max(depth - 1, 0)
        elif match[0] in "~|" and not depth:
            cuts.append(match)
        if depth >= MOST_DEPTH:
            raise FormulaError(f"The formula's brackets lie over {MOST_DEPTH} deep. Simplify it.")
    edges = [-1, *(cut.start() for cut in cuts), len(aliased)]
    return "".join(cut[0] for cut in cuts), [aliased[a + 1 : b].strip() for a, b in pairwise(edges)]


def _terms(
    side: str, text: str, aliases: Aliases, numeric: Collection[str]
) -> tuple[Any, list[str]]:
    try:
        terms, doubts = terms_of(side, aliases, numeric)
        codes_of(terms)  # fails on the nested parts that formulaic makes of [a ~ b]
    except BetaLinkError:
        raise
    except Exception as error:  # formulaic lets many kinds through on text that it does not expect
        cause = (
            str(error).splitlines()[0] if isinstance(error, FormulaicError) else "invalid syntax"
        )
        raise FormulaError(
            f"Cannot parse {text!r}: {aliases.restore(cause).rstrip('.')}. Put arithmetic inside "
            "I(), and a name with spaces or symbols between backticks, as in I(`my column` / 100)."
        ) from None
    return terms, doubts


def _check_response(terms: Any, side: str, aliases: Aliases) -> None:
    if len(terms) != 1 or len(codes_of(terms)) != 1 or re.search(r"^[^({]*[-+*/^:]", side):
        response = " ".join(aliases.restore(side).split())
        raise FormulaError(
            f"The response {response!r} is not one column. Put arithmetic inside I(), as in "
            f"I({response.replace('^', '**')}), and a name with symbols between backticks."
        )


def _check_terms(terms: Any, side: str, aliases: Aliases) -> None:
    offsets = [term for term in terms if any(map(is_offset, codes_of([term])))]
    in_interaction = any(len(term.factors) > 1 for term in offsets)
    if in_interaction or len(offsets) != len(re.findall(r"\boffset\(", side)):
        raise FormulaError(
            "An offset must be added once, as a term of its own. Put any sign or product "
            "inside it, as in '+ offset(-2 * x)'."
        )
    for term in terms:
        if any(f.eval_method.value == "literal" for f in term.factors) and str(term) != "1":
            raise FormulaError(f"Put the arithmetic in {aliases.restore(term)!r} inside I().")


def _check_names(terms: list[Any], aliases: Aliases, columns: Collection[str]) -> None:
    """Only code inside a call may use the caller's names, or a string."""
    for factor in (factor for term in terms for factor in term.factors):
        if factor.expr in aliases.strings:
            raise FormulaError(
                f"{aliases.restore(factor.expr)} is a string, and no term. Put a column's name "
                "between backticks."
            )
        if factor.eval_method.value == "lookup" and factor.expr not in aliases:
            raise FormulaError(unknown("column", aliases.restore(factor.expr), columns))


def _doubt_caret(code: str, aliases: Aliases) -> str | None:
    """Between whole numbers ^ gives no error, and 10^3 is 9."""
    for node in ast.walk(ast.parse(code)):
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if is_caret and re.search(r"\^ [-(]*\d|\b\d+ \^", ast.unparse(node)):
            return caret_hint(aliases.restore(code))
    return None


def caret_hint(code: str) -> str:
    return f"In {code}, ^ is Python's exclusive or. For a power, write {code.replace(' ^ ', '**')}."
