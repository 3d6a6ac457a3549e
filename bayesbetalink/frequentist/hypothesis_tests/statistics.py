"""The likelihood ratio, Wald, score and gradient tests."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesbetalink.frequentist import sandwich
from bayesbetalink.frequentist.hypothesis_tests import mixture
from bayesbetalink.frequentist.hypothesis_tests.hypotheses import Null
from bayesbetalink.frequentist.hypothesis_tests.wald import UNDEFINED, Distance, Row, quadratic
from bayesbetalink.frequentist.optimise.maximise import Restricted, link_status, restrict
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import ROBUST
from bayesbetalink.likelihood.estimate import INTERIOR, LIMITS, UNIDENTIFIED
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.tables import noted

NAMES = ["lr", "wald", "score", "gradient"]
# Two maxima that are one differ by no more than this.
_ROUNDING = 1e-7
NOTHING_TO_TEST = "The data do not identify the tested λ, so there is nothing to test."
_CLUSTERED = "They are left out; the Wald and score tests allow for the clusters."


class Statistics(NamedTuple):
    values: np.ndarray
    df: int
    #: The weights of χ² on …, df − 1, df degrees of freedom.
    weights: np.ndarray
    restricted: Restricted
    #: Under a sandwich, Wald's p-value, which is not from χ².
    by_sandwich: float | None = None


def statistics(
    null: Null, cov_type: str = "expected", groups: Clusters | None = None
) -> Statistics:
    """The four statistics. Wald's uses `cov_type`; with clusters, the score's does too."""
    likelihood, estimate, held, *_ = null
    restricted = restrict(likelihood, null.start, held)
    status = dict(
        zip(
            range(likelihood.layout.shapes.start, likelihood.layout.size),
            estimate.status,
            strict=True,
        )
    )
    tested = [i for i in held if status.get(i) != UNIDENTIFIED]
    lr = 2 * (estimate.llf - restricted.estimate.llf)
    if bounds_a_component(null):
        # With an sd go its correlations. Half the weight of any such mixture lies on odd degrees of
        # freedom, so this one is exact for one sd, and conservative for several.
        df = len({*tested, *unidentified_correlations(null)})
        values = np.array([lr * (abs(lr) >= _ROUNDING), np.nan, np.nan, np.nan])
        return Statistics(values, df, np.full(2, 0.5), restricted)
    sides = np.array([side(likelihood, i, held[i]) for i in tested])
    distance = (estimate.theta - restricted.theta)[tested]

    free = np.ones(likelihood.layout.size, bool)
    free[list(held)] = False
    free[free] = restricted.estimate.regular
    moving = _moving(likelihood, free, tested)
    score, at_null, robust = likelihood.score_at(
        restricted.theta, restricted.estimate, moving, tested, groups
    )
    # With clusters this is the generalised score test of Boos (1992).
    step, at_null = at_null @ score, robust

    # An estimate on the null's own boundary is at distance 0, and still has a Wald test.
    on_null = [i for i, way, gap in zip(tested, sides, distance, strict=True) if way and not gap]
    statuses = tuple(INTERIOR if i in on_null else value for i, value in status.items())
    for_errors = estimate._replace(status=statuses)
    root = likelihood.covariance(for_errors, cov_type, groups).root
    wald = Distance(distance, root[tested].T)

    rao = score @ step if groups is None else quadratic(step, at_null)
    rao, weights = one_sided(rao, step, at_null, sides)
    values = np.array([lr, wald.statistic, rao, score @ distance])
    if estimate.infinite.keys() & held.keys():  # the distance to the null is then no number
        values[[1, 3]] = np.nan
    values[np.abs(values) < _ROUNDING] = 0.0
    if cov_type not in ROBUST or sides.any():
        return Statistics(values, len(tested), weights, restricted)
    pvalue = sandwich.pvalue(likelihood, for_errors, root, groups, values[1], wald.loadings)
    return Statistics(values, len(tested), weights, restricted, pvalue)


def one_sided(
    statistic: float, step: np.ndarray, covariance: np.ndarray, sides: np.ndarray
) -> tuple[float, np.ndarray]:
    """A score statistic with the weights of its mixture, if the null may lie on bounds."""
    if not sides.any():
        return statistic, np.ones(1)
    if not np.isfinite(statistic):
        return statistic, np.full(np.count_nonzero(sides) + 1, np.nan)
    bound = np.flatnonzero(sides)
    weights = mixture.weights((covariance * sides * sides[:, None])[np.ix_(bound, bound)])
    return mixture.one_sided(step, covariance, sides), weights


def bounds_a_component(null: Null) -> bool:
    components = null.likelihood.layout.component_at
    return any(i in components and value in components[i].limits for i, value in null.held.items())


def unidentified_correlations(null: Null) -> list[int]:
    """Those that the null itself leaves without a meaning."""
    layout = null.likelihood.layout
    theta = np.zeros(layout.size)
    theta[layout.components] = [component.is_sd for component in layout.component_at.values()]
    theta[list(null.held)] = list(null.held.values())
    return [i for i, means in null.likelihood.singular(theta).items() if not means]


def side(likelihood: Likelihood, i: int, value: float) -> float:
    """+1 if the parameter can only rise from this value, −1 if it can only fall, and else 0."""
    if i < likelihood.layout.shapes.start:
        return 0.0
    low, high = likelihood.layout.shape_bounds[:, i - likelihood.layout.shapes.start]
    return float(value == low) - float(value == high)


def _moving(likelihood: Likelihood, regular: np.ndarray, tested: list[int]) -> list[int]:
    """The elements of x, but for the shapes that are neither regular nor tested."""
    shapes = enumerate(likelihood.layout.working_shapes, likelihood.layout.shapes.start)
    fixed = [j for i, j in shapes if not regular[i] and i not in tested]
    return [j for j in range(likelihood.layout.size) if j not in fixed]


def p_values(result: Statistics) -> np.ndarray:
    """NaN for a statistic that is negative or undefined, or rests on a failed restricted fit."""
    usable = (result.values >= 0) & (result.df > 0)
    same_maximum = result.restricted.estimate.converged and result.values[0] >= 0
    usable &= [name == "wald" or same_maximum for name in NAMES]
    pairs = zip(result.values, usable, strict=True)
    found = [mixture.tail(v, result.df, result.weights) if ok else np.nan for v, ok in pairs]
    if result.by_sandwich is not None:
        found[NAMES.index("wald")] = result.by_sandwich
    return np.array(found)


class Tests(NamedTuple):
    """A table before pandas has it, which would take as long as the tests."""

    columns: dict[str, Any]
    attrs: dict[str, Any]

    def row(self, name: str) -> Row:
        statistic, df, pvalue = (self.columns[each] for each in Row._fields)
        return Row(statistic[NAMES.index(name)], df[0], pvalue[NAMES.index(name)])

    def table(self) -> pd.DataFrame:
        return noted(pd.DataFrame(self.columns, NAMES), **self.attrs)


def tests(null: Null, cov_type: str, groups: Clusters | None, shown: Collection[str]) -> Tests:
    """The tests, with all that must be said of those `shown`. `doubts` spoil a p-value."""
    estimate, result = null.estimate, statistics(null, cov_type, groups)
    notes = list(null.notes)
    labels = link_status(null.likelihood, estimate).items()
    tested = [null.likelihood.layout.labels[i] for i in null.held]
    fixed = [label for label, status in labels if status in LIMITS and label not in tested]
    if fixed and "wald" in shown:
        notes.append(f"Wald's test is conditional on {' and '.join(fixed)}, held at the estimate.")
    doubts = _doubts(result, null, shown)
    pvalues = np.where(estimate.converged, p_values(result), np.nan)
    if groups is not None:
        left_out = sandwich.ignoring_clusters("The likelihood ratio and gradient tests", _CLUSTERED)
        notes += [left_out] * ("lr" in shown)
        result.values[[0, 3]] = pvalues[[0, 3]] = np.nan
    elif cov_type not in ("expected", null.likelihood.information):
        notes.append(f"Only Wald's test uses the {cov_type} covariance.")
    columns = {"statistic": result.values, "df": [result.df] * len(NAMES), "pvalue": pvalues}
    attrs = {
        "notes": [*doubts, *_remarks(result, null, shown), *notes],
        "doubts": doubts,
        "restricted_llf": result.restricted.estimate.llf,
        "link_status": result.restricted.link_status,
        "weights": result.weights.tolist(),
    }
    return Tests(columns, attrs)


def _doubts(result: Statistics, null: Null, shown: Collection[str]) -> list[str]:
    (lr, _, _, gradient), estimate = result.values, null.estimate
    restricted, doubts = result.restricted.estimate, []
    shapes = enumerate(estimate.status, null.likelihood.layout.shapes.start)
    has_free = any(i not in null.held and status != UNIDENTIFIED for i, status in shapes)
    cure = " Pass hold_links=True to test with λ held at its estimate." * has_free
    if not result.df:
        return [NOTHING_TO_TEST]
    if not estimate.converged:
        return ["The full fit did not converge, so no test has a p-value."]
    if lr < 0:
        doubts.append(
            f"The restricted fit climbed another hill: a local maximum at ℓ = "
            f"{restricted.llf:.3f}, above the full fit's {estimate.llf:.3f}. The likelihood ratio "
            f"is negative, and only Wald has a p-value.{cure}"
        )
    if not restricted.converged:
        doubts.append(f"The restricted fit did not converge, so only Wald has a p-value.{cure}")
    if gradient < 0 <= lr and "gradient" in shown:
        doubts.append(
            "The gradient statistic is negative, because ℓ is far from quadratic between the two "
            "fits, and has no p-value. Use another of the four."
        )
    return doubts


def on_a_boundary(weights: np.ndarray, df: int) -> list[str]:
    terms = " + ".join(f"{w:.3f}·χ²({j})" for j, w in enumerate(weights, df - len(weights) + 1))
    return [
        "The null lies on a boundary. The statistics are one-sided, and the p-values come from the "
        f"mixture {terms}."
    ] * (len(weights) > 1)


def _remarks(result: Statistics, null: Null, shown: Collection[str]) -> list[str]:
    remarks = on_a_boundary(result.weights, result.df)
    if bounds_a_component(null):
        remarks.append(
            "Only the likelihood ratio holds there. With few groups, or several parameters on a "
            "boundary, it rejects too seldom: bootstrap().test is more exact."
        )
    elif null.estimate.infinite.keys() & null.held.keys() and "gradient" in shown:
        remarks.append("There is no Wald or gradient test: a tested coefficient is not finite.")
    elif np.isnan(result.values[1]) and "wald" in shown:
        remarks.append(UNDEFINED)
    if np.isnan(result.values[2]) and "score" in shown and not bounds_a_component(null):
        fault = "singular" if null.likelihood.information == "expected" else "not positive definite"
        remarks.append(f"There is no score test: the information is {fault} under the null.")
    status = result.restricted.link_status
    if any(value in LIMITS for value in status.values()):
        listed = ", ".join(f"{label} is {value}" for label, value in status.items())
        remarks.append(f"In the restricted fit, {listed}.")
    return remarks
