"""A fit's table of smooths, and their rows among the tests of its terms."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.errors import BetaLinkError
from bayesbetalink.frequentist import verdicts
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.hypothesis_tests.smooths import (
    Linearised,
    SmoothTest,
    own_terms,
    small_bases,
)
from bayesbetalink.frequentist.recipe import REGULARISED
from bayesbetalink.likelihood.restricted.penalty import penalty_at
from bayesbetalink.tables import also_noted, noted

METHOD = (
    "A smooth's statistic is its approximate restricted likelihood ratio, whose null lies on a "
    "boundary. Its straight part is tested with it, unless another term holds that."
)


def table(fitted: Fitted) -> pd.DataFrame:
    return _whole(fitted).drop(columns="df_denom")


def _whole(fitted: Fitted) -> pd.DataFrame:
    likelihood, estimate = fitted.likelihood, fitted.estimate
    if not (smooths := likelihood.design.smooths):
        raise BetaLinkError("This model has no smooth. Add one, such as s(x).")
    frame = pd.DataFrame(
        np.nan, [each.title for each in smooths], ["edf", "statistic", "df_denom", "pvalue"]
    )
    if not estimate.converged:
        return noted(frame, [verdicts.NO_INFERENCE])
    layout = likelihood.layout
    slopes = penalty_at(layout, estimate.x, [False] * len(estimate.status)).slopes
    pairs = enumerate(slopes[layout.working_shapes], layout.shapes.start)
    bends = {i: slope**2 * likelihood.is_penalised for i, slope in pairs if fitted.root[i].any()}
    tests = Linearised(fitted.problem, estimate.theta_u, bends).tests()
    frame[:] = [(each.edf, each.statistic, *_pvalue(fitted, each)) for each in tests]
    if fitted.recipe.estimator is REGULARISED:
        return noted(frame.assign(statistic=np.nan, pvalue=np.nan), fitted.uncertainty.notes)
    return noted(frame, [METHOD])


def with_notes(fitted: Fitted) -> pd.DataFrame:
    return also_noted(table(fitted), small_bases(fitted.problem, fitted.estimate.theta_u))


def _pvalue(fitted: Fitted, test: SmoothTest) -> tuple[float, float]:
    """After F's denominator. Half of the time, or a little more, the sd is 0 and adds nothing."""
    degrees, freedom = np.inf, fitted.kenward_roger
    if freedom is not None:
        own = freedom.degrees(fitted.root.T @ test.slopes.T)
        degrees = max(own.min(initial=freedom.most - test.edf), 1.0)
    sizes = (size for size in (len(test.slopes), len(test.slopes) + 1) if size)
    tails = (special.fdtrc(q, min(degrees, 1e9), test.statistic / q) for q in sizes)
    return degrees, sum(tails) / 2 if test.statistic else 1.0


def replaced(fitted: Fitted) -> list[str]:
    """The labels of the terms that are tested as part of a smooth."""
    source = fitted.problem.source
    return [
        f"{smooth.fitted.role.symbol}[{term.label}]"
        for smooth in source.smooth_encoders
        for term in own_terms(source, smooth)
    ]


def among_terms(fitted: Fitted, terms: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Rows of terms, with one for each smooth after the others of its submodel."""
    labels = [f"{each.role.symbol}[{each.name}]" for each in fitted.likelihood.design.smooths]
    own = pd.DataFrame(_whole(fitted)).set_axis(labels).rename(columns={"edf": "df"})
    rows: Any = own[["statistic", "df", *["df_denom"] * fitted.is_reml, "pvalue"]].to_dict("index")
    symbols = [role.symbol for role in fitted.likelihood.family.roles]
    return dict(sorted((terms | rows).items(), key=lambda e: symbols.index(e[0].partition("[")[0])))
