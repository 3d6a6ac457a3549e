"""What the family can predict of any rows, and a new response in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesbetalink.data.response import Scale
from bayesbetalink.differences import central
from bayesbetalink.errors import (
    BetaLinkError,
    DataWarning,
    check_alpha,
    check_choice,
    count,
    name_rows,
    warn,
)
from bayesbetalink.estimands.estimand import Estimand, central_interval, critical_value
from bayesbetalink.estimands.rows import Rows
from bayesbetalink.estimands.uncertainty import INTERVAL, Uncertainty, Wald
from bayesbetalink.families.interface import Family, Quantity
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.memory import blocks_across, check_room
from bayesbetalink.tables import noted, notes_of

# In the outputs, which are logarithms and so have a natural scale.
_STEP = 1e-5
# An output's standard error that says nothing, and log odds near enough to a limit to round.
_OPEN, _FLAT = 100.0, 15.0
_IN_PARTS = "Pass fewer rows at a time."


@dataclass(frozen=True, eq=False)
class Prediction(Estimand):
    """A quantity in each row, on the scale (0, 1). The paper's interval takes λ as known."""

    rows: Rows
    quantity: Quantity
    as_in_paper: bool = False

    @property
    def index(self) -> Any:
        return self.rows.index

    def pieces(self, draws: int) -> Iterator[Estimand]:
        return (
            replace(self, rows=self.rows.take(b)) for b in blocks_across(len(self.index), draws)
        )

    def value(self, theta: np.ndarray) -> np.ndarray:
        return self.quantity.value(*self.rows.outputs(theta, self.quantity.roles))

    def wald_limits(self, theta: np.ndarray, root: np.ndarray, alpha: float) -> np.ndarray:
        if len(self.quantity.roles) == 1:
            limits = self._through_link(theta, root, critical_value(alpha))
        elif self.as_in_paper:
            raise BetaLinkError(
                "The paper gives intervals for the beta's mean and dispersion only. Use "
                "interval='delta'."
            )
        else:
            limits = self._through_log_odds(theta, root, critical_value(alpha))
        return _around(self.value(theta), limits)

    def _through_link(self, theta: np.ndarray, root: np.ndarray, z: float) -> np.ndarray:
        """η ± z·se through the fitted link. The delta method adds what λ does, in units of η."""
        rows, (role,) = self.rows, self.quantity.roles
        eta, psi = rows.arguments(role, theta)
        if self.as_in_paper:
            coefficients = rows.likelihood.layout.in_theta[role].coefficients
            loadings = rows.encoded[role].matrix @ root[coefficients]
        else:
            slopes = rows.jet(role, theta).first
            loadings = rows.gradient(role, [each / slopes[0] for each in slopes]).T @ root
        margin = z * np.linalg.norm(loadings, axis=1)
        ends = np.array([rows.at_eta(role, eta + side * margin, psi) for side in (-1, 1)])
        return np.sort(self.quantity.value(ends), axis=0)

    def _through_log_odds(self, theta: np.ndarray, root: np.ndarray, z: float) -> np.ndarray:
        """The delta method on the log odds of a quantity that depends on several submodels."""
        _, value, high, _ = self.quantity

        def log_odds(outputs: np.ndarray) -> np.ndarray:
            share = np.clip(value(*outputs) / high, np.finfo(float).tiny, np.nextafter(1.0, 0.0))
            return special.logit(share)

        centre, margin = self._margin(log_odds, theta, root, z)
        return high * special.expit(centre + np.array([-margin, margin]))

    def _margin(
        self, function: Callable[..., np.ndarray], theta: np.ndarray, root: np.ndarray, z: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log odds that are a function of the quantity's outputs, and z times their error."""
        rows, roles = self.rows, self.quantity.roles
        outputs = np.array(rows.outputs(theta, roles))
        slopes = central(function, outputs, _STEP * np.eye(len(roles))[..., None]) / _STEP
        loadings = [root.T @ rows.gradient(r, rows.jet(r, theta).first) for r in roles]
        total = np.sum([each * slope for each, slope in zip(loadings, slopes, strict=True)], 0)
        centre, margin = function(outputs), z * np.linalg.norm(total, axis=0)
        # Behind an infinite coefficient a share rounds to 0 or 1, and its slope is lost with it.
        is_open = np.max([np.linalg.norm(each, axis=0) for each in loadings], axis=0) > _OPEN
        return centre, np.where(is_open & (np.abs(centre) > _FLAT), np.inf, margin)


@dataclass(frozen=True, eq=False)
class QuantileWithMasses(Prediction):
    """On a mass a quantile has no slope, so its limits come from the CDF's (Woodruff, 1952)."""

    q: float = 0.5

    def wald_limits(self, theta: np.ndarray, root: np.ndarray, alpha: float) -> np.ndarray:
        if self.as_in_paper:
            return super().wald_limits(theta, root, alpha)
        family, estimate = self.rows.likelihood.family, self.value(theta)
        y = np.minimum(estimate, np.nextafter(1.0, 0.0))

        def log_odds(outputs: np.ndarray) -> np.ndarray:
            return special.logit(np.clip(family.cdf(y, list(outputs)), 1e-300, 1 - 1e-12))

        _, margin = self._margin(log_odds, theta, root, critical_value(alpha))
        levels = special.expit(special.logit(self.q) + np.array([-margin, margin]))
        limits = family.quantile(levels, self.rows.outputs(theta, family.roles))
        return _around(estimate, np.where(margin == np.inf, [[0.0], [1.0]], limits))


class NewResponse(Prediction):
    """The mean, with limits for a new y that allow for the mean's own uncertainty."""

    def wald_limits(self, theta: np.ndarray, root: np.ndarray, alpha: float) -> np.ndarray:
        rows, family = self.rows, self.rows.likelihood.family
        loadings = rows.gradient(family.roles[0], rows.jet(family.roles[0], theta).first).T @ root
        outputs = family.widened(rows.outputs(theta, family.roles), (loadings**2).sum(axis=1))
        levels = np.array([[alpha / 2], [1 - alpha / 2]])
        return _around(self.value(theta), family.quantile(levels, outputs))

    def draw_limits(
        self, theta: np.ndarray, values: np.ndarray, estimate: np.ndarray, alpha: float
    ) -> np.ndarray:
        family = self.rows.likelihood.family
        # One stratified set of probabilities serves every row, so that no row depends on another.
        levels = (np.random.default_rng(0).permutation(len(theta))[:, None] + 0.5) / len(theta)
        responses = family.quantile(levels, self.rows.outputs(theta, family.roles))
        return _around(estimate, central_interval(responses, alpha))


def _around(estimate: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Widen the limits to hold the estimate: a very skewed y has its mean in a tail."""
    return np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def predict(
    problem: Problem,
    uncertainty: Uncertainty,
    new: Any,
    kind: str,
    interval: str | None,
    q: float | None,
    alpha: float,
) -> pd.DataFrame:
    """A frame of `estimate`, and with an interval `lower` and `upper`, on the user's scale."""
    family = problem.likelihood.family
    quantity = _quantity(family, kind, q)
    check_alpha(alpha)
    own = [] if isinstance(uncertainty, Wald) else ["credible", "percentile"]
    check_choice("interval", interval, [None, *own, "delta", "paper", "prediction"])
    is_new = interval == "prediction"
    if is_new and kind != "mean":
        raise BetaLinkError("interval='prediction' is for a new y. Use it with kind='mean'.")
    index, complete, rows = _encode(problem, new, family.roles if is_new else quantity.roles)
    wanted = INTERVAL if interval else INTERVAL[:1]
    columns = uncertainty.columns(wanted)
    check_room(3 * len(index) * len(columns), f"Predicting {len(index):,} rows", _IN_PARTS)
    values, notes = np.full((len(index), len(columns)), np.nan), list[str]()
    if rows is not None:
        estimand = (NewResponse if is_new else Prediction)(rows, quantity, interval == "paper")
        if q is not None and family.masses:
            estimand = QuantileWithMasses(rows, quantity, interval == "paper", q)
        table = uncertainty.table([estimand], alpha, wanted)
        values[complete], notes = table.to_numpy(), notes_of(table)
    values = _to_user(values, quantity, problem.source.scale)
    return noted(pd.DataFrame(values, index, list(columns)), notes)


def responses(
    problem: Problem, theta: np.ndarray, new: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """A simulated y on the user's scale, with a row for each θ and a column for each new row."""
    family = problem.likelihood.family
    index, complete, rows = _encode(problem, new, family.roles)
    check_room(3 * len(index) * len(theta), f"Simulating {len(index):,} rows", _IN_PARTS)
    values = np.full((len(theta), len(index)), np.nan)
    if rows is not None:
        for block in blocks_across(len(rows.index), len(theta)):
            drawn = family.draw(rows.take(block).outputs(theta, family.roles), rng)
            values[:, np.flatnonzero(complete)[block]] = problem.source.scale.draws_to_user(drawn)
    return pd.DataFrame(values, columns=index)


def _quantity(family: Family, kind: str, q: float | None) -> Quantity:
    check_choice("kind", kind, [*family.quantities, "quantile"])
    if kind != "quantile":
        if q is not None:
            raise BetaLinkError(
                f"q has no meaning for kind={kind!r}. Pass kind='quantile' with it."
            )
        return family.quantities[kind]
    if not (isinstance(q, float | np.floating) and 0 < q < 1):
        raise BetaLinkError(f"kind='quantile' needs one q between 0 and 1, such as 0.9, not {q!r}.")
    return Quantity(family.roles, lambda *outputs: family.quantile(q, outputs), units=1)


def _to_user(values: np.ndarray, quantity: Quantity, scale: Scale) -> np.ndarray:
    return scale.to_user(values) if quantity.units == 1 else values * scale.width**quantity.units


def _encode(
    problem: Problem, new: Any, roles: tuple[Role, ...]
) -> tuple[pd.Index, np.ndarray, Rows | None]:
    """The labels of the rows, which of them are complete, and those, if any are."""
    source = problem.source
    if new is None:
        return source.index, np.ones(len(source.index), bool), Rows.of(problem, None, roles)
    frame = source.new_frame(new, roles)
    complete = frame.notna().all(axis=1).to_numpy()
    if not complete.all():
        gaps = ", ".join(map(repr, frame.columns[frame.isna().any()]))
        warn(
            f"No prediction for {count(int((~complete).sum()), 'row')} with missing values in "
            f"{gaps} ({name_rows(frame.index[~complete])}). Fill them in to get one.",
            DataWarning,
        )
    return (
        frame.index,
        complete,
        Rows.of(problem, frame[complete], roles) if complete.any() else None,
    )
