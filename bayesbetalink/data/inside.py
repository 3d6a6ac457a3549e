"""With masses, the beta part rests on the rows inside the limits. There must be enough of them."""

import numpy as np

from bayesbetalink.data.design import Design, Predictor
from bayesbetalink.errors import DataError, count
from bayesbetalink.families.masses.shares import places


def check_some_inside(design: Design, parameters: int) -> None:
    """For every estimator: with no more rows than the beta part has parameters, σ can be 0."""
    inside = places(design.y).inside
    if inside.all() or np.isnan(design.y[0]):
        return
    if not inside.any():
        raise DataError(
            "Every response lies at a limit, so there is no beta part to fit. Model which limit "
            "with a logistic regression."
        )
    rows = int(np.sum(design.frequencies * inside))
    if rows <= parameters:
        raise DataError(
            f"Too few rows inside the limits: {count(rows, 'observation')} cannot determine the "
            f"beta part's {parameters} parameters. Use fewer terms or fixed links, or model only "
            "whether y reaches a limit, with a logistic regression."
        )
    if np.ptp(design.y[inside]) == 0:
        raise DataError(
            "Every response inside the limits has the same value, so the beta part has no spread. "
            "With three distinct values, use an ordinal regression."
        )


def check_determined(design: Design) -> None:
    """What the MLE needs: it has no prior to place a coefficient that no row informs."""
    roles = design.family.inside_roles
    if not roles or (inside := places(design.y).inside).all():
        return
    for role in roles:
        own = design.predictors[role]
        try:
            Predictor.build(own.matrix[inside], own.labels, None, None, role.name)
        except DataError as error:
            raise DataError(
                f"Only the rows inside the limits inform the {role.name}, and a term has none to "
                f"stand on, as when a level is all 0s or 1s. Among those rows: {error} Or use "
                "model.sample(), whose priors place it."
            ) from None
