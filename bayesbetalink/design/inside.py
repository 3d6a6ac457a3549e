"""With masses, the beta part rests on the rows inside the limits. There must be enough of them."""

from collections.abc import Callable

import numpy as np

from bayesbetalink.design.design import Design
from bayesbetalink.errors import DataError, count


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
    rows = int(np.sum(design.response.frequencies * inside))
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
    roles = design.family.inside_roles
    if not roles or (inside := design.response.places.inside).all():
        return
    for role in roles:
        basis = design.predictors[role].basis
        values, axes = np.linalg.eigh(basis[:, inside] @ basis[:, inside].T)
        moves = np.linalg.norm(axes[:, values < 1e-13 * values[-1]].T @ basis, axis=0)
        if moves.any():
            raise DataError(
                f"Only the rows inside the limits inform the {role.name}, and too few stand behind "
                f"its terms for {name_rows(moves > 1e-5 * moves.max())}. Merge levels, drop the "
                "term, or use model.sample(), whose priors place it."
            )
