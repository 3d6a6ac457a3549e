"""formulaic's algebra of terms, with a limit on its work and an eye for intended arithmetic."""

from collections.abc import Collection, Iterable
from functools import partial
from itertools import product
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from bayesbetalink.design.formula.aliases import Aliases
from bayesbetalink.errors import FormulaError

MOST_PRODUCTS = 50_000
_ALGEBRA = ("-", "*", ":", "/", "in", "**", "^")


def terms_of(side: str, aliases: Aliases, numeric: Collection[str]) -> tuple[Any, list[str]]:
    """One side's terms, and a remark on each operator that did not do what it seems to."""
    resolver = _Watchful(aliases, numeric)
    terms = formulaic.Formula(side, _parser=DefaultFormulaParser(operator_resolver=resolver))
    return terms, resolver.doubts


def codes_of(terms: Iterable[Any]) -> list[str]:
    """The code of each distinct factor, but for the 1 of an intercept."""
    codes = (factor.expr for term in terms for factor in term.factors)
    return [code for code in dict.fromkeys(codes) if code != "1"]


class _Watchful(DefaultOperatorResolver):
    def __init__(self, aliases: Aliases, numeric: Collection[str]) -> None:
        super().__init__()
        self.aliases, self.numeric = aliases, numeric
        self.doubts: list[str] = []
        self.products = 0

    @property
    def operators(self) -> list[Operator]:
        return [
            Operator(
                each.symbol,
                arity=each.arity,
                precedence=each.precedence,
                associativity=each.associativity,
                fixity=each.fixity,
                to_terms=partial(self._apply, each),
            )
            if each.symbol in _ALGEBRA
            else each
            for each in super().operators
        ]

    def _apply(self, operator: Operator, *operands: Any) -> Any:
        left, right = (OrderedSet(), *operands)[-2:]
        if operator.symbol in ("**", "^"):
            return self._power(left, right, operator.symbol)
        if operator.symbol == "-":
            for term in right:
                if term not in left and str(term) != "1":
                    self._doubt_removal(term)
        else:
            self._spend(left, right)
            self._doubt_product(left, right, operator.symbol)
        return operator.to_terms(*operands)

    def _spend(self, left: Any, right: Any) -> None:
        self.products += len(left) * len(right)
        if self.products > MOST_PRODUCTS:
            raise FormulaError(
                f"The formula multiplies out to over {MOST_PRODUCTS:,} products of terms. Ask for "
                "fewer interactions, as in (a + b + c)**2."
            )

    def _power(self, terms: Any, exponent: Any, symbol: str) -> Any:
        """As formulaic's, whose work grows exponentially even once the terms no longer do."""
        base, power = self._show(terms), self._show(exponent)
        arithmetic = f"I({base}**{power})"
        if not (power.isascii() and power.isdecimal() and len(power) < 99 and int(power)):
            raise FormulaError(
                f"In a formula, {symbol} asks for interactions up to a whole order. For a power, "
                f"write {arithmetic}."
            )
        if len(terms) == 1 and int(power) > 1:
            self.doubts.append(
                f"{base}{symbol}{power} is just {base}, because in a formula {symbol} asks for "
                f"interactions. For the power, write {arithmetic}."
            )
        result = terms
        for _ in range(int(power) - 1):
            self._spend(result, terms)
            previous, result = result, OrderedSet(a * b for a, b in product(result, terms))
            if list(previous) == list(result):
                break
        return result

    def _doubt_removal(self, term: Any) -> None:
        name = self._show([term])
        is_name = name.isidentifier() and str(term) not in self.aliases
        self.doubts.append(
            f"{name!r} is no column and no term, so '- {name}' does nothing. Check its spelling."
            if is_name
            else f"'- {name}' does nothing, because in a formula - removes a term that came before "
            f"it. To subtract, write I(... - {name})."
        )

    def _doubt_product(self, left: Any, right: Any, symbol: str) -> None:
        if len(left) != 1 or len(right) != 1:
            return
        first, second = self._show(left), self._show(right)
        if first == second and symbol in "*:":
            self.doubts.append(
                f"{first}{symbol}{first} is just {first}, because a term does not interact with "
                f"itself. For the square, write I({first}**2)."
            )
        elif symbol == "/" and first in self.numeric and second in self.numeric:
            self.doubts.append(
                f"{first}/{second} is {first} + {first}:{second}, because in a formula / nests. "
                f"For the ratio, write I({first} / {second})."
            )

    def _show(self, terms: Any) -> str:
        text = self.aliases.restore(" + ".join(map(str, terms)))
        return text if len(terms) == 1 else f"({text})"
