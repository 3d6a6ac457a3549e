"""How a point estimate was made."""

from typing import NamedTuple

import numpy as np


class Estimator(NamedTuple):
    #: Its name in `fit(method=)`, and its summary's title.
    method: str
    title: str
    #: What it is called in a sentence.
    noun: str = "MLE"
    #: Why ℓ-based tests, profiles and refits do not apply, if they do not.
    why_not_mle: str = ""
    cure: str = ""

    @property
    def is_mle(self) -> bool:
        return not self.why_not_mle


MLE = Estimator("mle", "Beta regression by maximum likelihood")
FLAT_MAP = Estimator("map", "Beta regression by maximum likelihood (MAP under flat priors)")
REGULARISED = Estimator(
    "map",
    "Beta regression, regularised: the posterior mode (MAP), not the MLE",
    "regularised estimate",
    "regularised by priors",
    "Use model.fit(), or model.sample() for inference under the priors.",
)
REML = Estimator(
    "reml",
    "Beta regression by restricted likelihood (REML)",
    "REML estimate",
    "adjusted for a small sample",
    "The restricted likelihood has no maximum in β or λ. Use model.fit() for this.",
)


class Recipe(NamedTuple):
    estimator: Estimator = MLE
    cov_type: str = "expected"
    #: Each row's cluster, numbered from 0.
    groups: np.ndarray | None = None
    #: What the estimator has to say of itself, such as its priors.
    remarks: tuple[str, ...] = ()
