"""What the command line adds for a formula with factors: the tests of terms, and the means."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, warn
from bayesbetalink.estimands import subgroups
from bayesbetalink.estimands.target import Target
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import Result, record_of


class Asked(NamedTuple):
    """The options that say what the means and impacts are about."""

    group_effects: str
    by: list[str]

    def check(self, fit: Fit) -> None:
        target, by = Target(record_of(fit).problem), subgroups.names_in(self.by, "--by")
        subgroups.of(target, by, None, (), [], own_rows=True)

    def impacts(self, result: Result[Any]) -> pd.DataFrame:
        return result.impact(group_effects=self.group_effects, by=self.by)


class Means(NamedTuple):
    """A table and its figure."""

    name: str
    title: str
    table: Callable[[], pd.DataFrame]
    figure: Callable[[], Any]


def means(result: Result[Any], asked: Asked) -> Iterator[Means]:
    """Those of each factor, and of each two that interact."""
    target = Target(record_of(result).problem)
    source, options = target.source, dict[str, Any](group_effects=asked.group_effects)
    factors = [name for name in target.columns if source.is_factor(name)]
    for i, name in enumerate(factors, 1):
        by = [each for each in asked.by if each != name]
        partners = {other for e in target.encoders(name).values() for other in e.companions(name)}
        earlier = [each for each in factors[: i - 1] if each in partners and each not in by]
        for others in [[], *([each] for each in earlier if name not in asked.by)]:
            names = [*others, name]
            places = "_".join(str(factors.index(each) + 1) for each in names)
            where = f" in each {' and '.join(by)}" if by else ""
            title = f"Means of {source.response_name} by {' and '.join(names)}{where}"
            # A column that is set in every row, as in the table of the cells, and chooses none.
            at = {each: source.levels(each) for each in others}
            yield Means(
                f"means_{places}_{'_'.join(names)}",
                f"{title}, with 95% intervals",
                partial(result.means, names, by=by, **options),
                partial(_figure, result, name, by, at, options),
            )


def _figure(result: Result[Any], name: str, by: list[str], at: Any, options: Any) -> Any:
    facet, *colours = by if len([*by, *at]) > 1 else [None, *by]
    return result.plot_mean(name, by=[*colours, *at], facet=facet, at=at, **options)


def has_factors(fit: Fit) -> bool:
    source = record_of(fit).problem.source
    return any(source.is_factor(name) for e in source.encoders.values() for name in e.columns)


def tables(fit: Fit, asked: Asked) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each with its title."""
    wanted: dict[str, Any] = {"Tests of the terms": fit.test_terms} if has_factors(fit) else {}
    for title, make in (wanted | {each.title: each.table for each in means(fit, asked)}).items():
        try:
            yield title, make()
        except BetaLinkError as error:
            warn(f"{title}: left out. {error}", InferenceWarning)
