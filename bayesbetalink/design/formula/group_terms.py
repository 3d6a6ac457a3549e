"""Finding group terms, such as `(1 + x | site/plot)`, among a submodel's terms."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from bayesbetalink.design.formula.aliases import Aliases
from bayesbetalink.errors import FormulaError, unknown

_EXAMPLE = "'y ~ x + (1 + x | site) | z'"


class GroupTerm(NamedTuple):
    #: The name of its submodel.
    role: str
    #: The terms whose coefficients vary: as text, until they are parsed.
    terms: Any
    #: The columns whose combinations are the groups.
    factors: tuple[str, ...]
    correlated: bool


def split_off(
    side: str, role: str, aliases: Aliases, columns: list[str]
) -> tuple[str, list[GroupTerm]]:
    """The ordinary terms, and the group terms."""
    rest, found, end = "", [], 0
    for start, bars, stop in _bracketed_bars(side):
        shown = aliases.restore(side[start:stop])
        before, after = side[:start].rstrip(), side[stop:].lstrip()
        is_added = before[-1:] in ("", "+") and after[:1] in ("", "+", "-")
        if not is_added or before.count("(") != before.count(")"):
            raise FormulaError(
                f"The group term {shown} must be added as a term of its own, as in {_EXAMPLE}. "
                "Put any interaction inside it."
            )
        terms, factors = side[start + 1 : bars[0]].strip(), side[bars[-1] + 1 : stop - 1].strip()
        if not (terms and factors and bars[-1] - bars[0] < 2):
            raise FormulaError(
                f"Cannot parse {shown}. Write terms, a bar and a factor, as in (1 + x | site), or "
                "two bars for effects that are not correlated."
            )
        found += [
            GroupTerm(role, terms, each, len(bars) == 1)
            for each in nested(factors, aliases, columns)
        ]
        rest, end = rest + side[end:start].rstrip().removesuffix("+"), stop
    rest = (rest + side[end:]).strip().removeprefix("+") if found else side
    return rest or "1", found


def check_none_in_response(side: str, aliases: Aliases) -> None:
    for start, _, stop in _bracketed_bars(side):
        raise FormulaError(
            f"The group term {aliases.restore(side[start:stop])} is in the response. Move it to "
            f"the right of the ~, as in {_EXAMPLE}."
        )


def _bracketed_bars(side: str) -> Iterator[tuple[int, list[int], int]]:
    """Each pair of plain parentheses that holds bars. In a call, a bar is Python's."""
    opened = list[tuple[int, list[int], bool]]()
    for match in re.finditer(r""""[^"]*"|'[^']*'|\w?[(\[{]|[)\]}|]""", side):
        token = match[0]
        if token[-1] in "([{":
            opened.append((match.start(), [], token != "(" or bool(opened and opened[-1][2])))
        elif token == "|" and opened:
            opened[-1][1].append(match.start())
        elif token in ")]}" and opened:
            start, bars, is_code = opened.pop()
            if bars and not is_code:
                yield start, bars, match.end()


def nested(text: str, aliases: Aliases, columns: list[str]) -> Iterator[tuple[str, ...]]:
    """a/b stands for a, and for a:b."""
    outer: list[str] = []
    for piece in text.split("/"):
        for factor in piece.split(":"):
            name = re.sub(r"^C\((.*)\)$", r"\1", factor.strip()).strip()
            if name.isidentifier() and name not in aliases:
                raise FormulaError(unknown("column", name, columns))
            if name not in aliases.columns:
                raise FormulaError(
                    f"The groups in {aliases.restore(text)!r} must be columns, joined by / for "
                    "nesting or by : for their combinations. Give crossed factors a term each, as "
                    "in (1 | site) + (1 | year), and make a column of anything computed."
                )
            outer.append(aliases.columns[name])
        yield tuple(dict.fromkeys(outer))
