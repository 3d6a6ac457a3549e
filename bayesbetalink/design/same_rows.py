"""Whether two models are of the same observations, and how those line up."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError


def common_order(source: Source) -> np.ndarray:
    """The order that lines up a result's observations with those of the others."""
    repeats = source.design.repeats
    return np.lexsort((source.design.response.y[repeats], _row_labels(source)[repeats]))


def check_same_data(sources: Mapping[str, Source]) -> None:
    (first, ours), *others = sources.items()
    for each in sources.values():
        each.design.check_not_a_survey("Comparing likelihoods", "Test terms with test_terms().")
    rows, y = _observations(ours)
    for name, theirs in others:
        its_rows, its_y = _observations(theirs)
        if not rows.equals(its_rows):
            raise BetaLinkError(
                f"{first!r} and {name!r} model different rows ({rows.sum():,.0f} and "
                f"{its_rows.sum():,.0f} observations), so their likelihoods cannot be compared. "
                "Give both the same rows, labels and weights, dropping incomplete rows beforehand."
            )
        has_masses = ours.design.family.masses or theirs.design.family.masses
        if has_masses and "squeeze" in (ours.boundary, theirs.boundary):
            raise BetaLinkError(
                f"One of {first!r} and {name!r} squeezes the response, and the other gives its "
                "limits masses. A density and a probability cannot be compared. Compare 'ordered' "
                "with 'inflated', or look at each model's envelope."
            )
        kinds = [each.design.response for each in (ours, theirs)]
        if len({each.noun for each in kinds}) > 1 and any(each.grain.any() for each in kinds):
            ours_are, theirs_are = (each.noun or "exact values" for each in kinds)
            raise BetaLinkError(
                f"{first!r} models {ours_are} and {name!r} {theirs_are}. A probability cannot be "
                "compared with a density, nor with that of another event. Give both the same "
                "trials=, resolution= or interval()."
            )
        is_alike = y.shape == its_y.shape and np.allclose(y, its_y, rtol=1e-12, atol=0)
        if theirs.scale != ours.scale or not is_alike:
            raise BetaLinkError(
                f"{first!r} and {name!r} model different responses, so their likelihoods cannot be "
                "compared. Give both the same response, and the same options for it."
            )


def _row_labels(source: Source) -> np.ndarray:
    return np.array([str(label) for label in source.index])


def _observations(source: Source) -> tuple[pd.Series, np.ndarray]:
    """How often each label was observed; and each label's distinct y, with how often those were."""
    design = source.design
    weights = pd.Series(np.full(design.rows, design.response.frequencies))
    grain = design.response.grain.round(10)
    y = np.where(grain > 0, design.response.data["y_data"], design.response.y)
    times = weights.groupby([_row_labels(source), y, grain]).sum()
    return times.groupby(level=0).sum(), times.reset_index([1, 2]).to_numpy()
