"""With masses, counts or classes, only some rows inform the beta. There must be enough of them."""

from collections.abc import Callable

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import DataError, count
from bayesbetalink.families.roles import DISPERSION, Role


def check_some_inside(design: Design, parameters: int) -> None:
    """For every estimator: with no more rows than the beta part has parameters, σ can be 0."""
    inside = design.response.places.inside
    if inside.all() or not design.response.is_observed:
        return
    if not inside.any():
        raise DataError(
            "Every response lies at a limit, so there is no beta part to fit. Model which limit "
            "with a logistic regression."
        )
    rows = int(np.sum(design.response.copies * inside))
    if rows <= parameters:
        raise DataError(
            f"Too few rows inside the limits: {count(rows, 'observation')} cannot determine the "
            f"beta part's {parameters} parameters. Use fewer terms or fixed links, or model only "
            "whether y reaches a limit, with a logistic regression."
        )
    if np.ptp(design.response.y[inside]) == 0:
        raise DataError(
            "Every response inside the limits has the same value, so the beta part has no spread. "
            "With three distinct values, use an ordinal regression."
        )


def check_determined(design: Design, name_rows: Callable[[np.ndarray], str] = str) -> None:
    """What the MLE needs: it has no prior to place a coefficient that no row informs."""
    _check_spread_shows(design, name_rows)
    roles = design.family.inside_roles
    if not roles or (inside := design.response.places.inside).all():
        return
    for role in roles:
        moves = _uninformed(design, role, inside)
        if moves.any():
            raise DataError(
                f"Only the rows inside the limits inform the {role.name}, and too few stand behind "
                f"its terms for {name_rows(moves)}. Merge levels, drop the "
                "term, or use model.sample(), whose priors place it."
            )


def _uninformed(design: Design, role: Role, rows: np.ndarray) -> np.ndarray:
    """Which rows' η these leave open."""
    basis = design.predictors[role].basis
    values, axes = np.linalg.eigh(basis[:, rows] @ basis[:, rows].T)
    moves = np.linalg.norm(axes[:, values <= 1e-13 * values.max(initial=0)].T @ basis, axis=0)
    return moves > 1e-5 * moves.max()


def _check_spread_shows(design: Design, name_rows: Callable[[np.ndarray], str]) -> None:
    telling = design.response.shows_spread
    if not telling.all() and (rows := _uninformed(design, DISPERSION, telling)).any():
        where = "" if rows.all() else f" for {name_rows(rows)}"
        raise DataError(
            f"The dispersion cannot be estimated{where}: with one trial, or one cut between two "
            "classes, a response is only a yes or a no. Use a logistic regression, or for some "
            "rows, fewer terms in the dispersion."
        )
