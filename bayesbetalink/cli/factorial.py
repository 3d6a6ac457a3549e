"""What the command line adds for a formula with factors: the tests of terms, and the means."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from bayesbetalink.errors import BetaLinkError, InferenceWarning, warn
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.result import record_of


def tables(fit: Fit, group_effects: str) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each with a name for its file, and a title."""
    source = record_of(fit).problem.source
    if not any(source.is_factor(name) for e in source.encoders.values() for name in e.columns):
        return
    wanted: dict[tuple[str, str], Callable[[], pd.DataFrame]] = {
        ("term_tests", "Tests of the terms"): fit.test_terms
    }
    factors = [name for name in source.mean_columns if source.is_factor(name)]
    for i, name in enumerate(factors, 1):
        title = f"Means of {source.response_name} by {name}, with 95% intervals"
        wanted[f"means_{i}_{name}", title] = partial(fit.means, name, group_effects=group_effects)
        others = {
            other for e in source.mean_encoders(name).values() for other in e.companions(name)
        }
        for other in (each for each in factors[: i - 1] if each in others):
            title = f"Means of {source.response_name} by {other} and {name}, with 95% intervals"
            key = f"means_{factors.index(other) + 1}_{i}_{other}_{name}", title
            wanted[key] = partial(fit.means, [other, name], group_effects=group_effects)
    for (name, title), make in wanted.items():
        try:
            yield name, title, make()
        except BetaLinkError as error:
            warn(f"{title}: left out. {error}", InferenceWarning)
