"""How a point estimate was made."""

from typing import NamedTuple

import numpy as np


class Estimator(NamedTuple):
    #: Its name in `fit(method=)`, and its summary's title.
    method: str
    title: str
    #: What it is called in a sentence.
    noun: str = "MLE"

    @property
    def is_mle(self) -> bool:
        return self.noun == "MLE"

    def __reduce__(self) -> str:
        """It is pickled as its name here, so that `is` still tells which estimator it is."""
        return next(name for name, value in globals().items() if value is self)


MLE = Estimator("mle", "Beta regression by maximum likelihood")
FLAT_MAP = Estimator("map", "Beta regression by maximum likelihood (MAP under flat priors)")
REGULARISED = Estimator(
    "map",
    "Beta regression, regularised: the posterior mode (MAP), not the MLE",
    "regularised estimate",
)
REML = Estimator("reml", "Beta regression by restricted likelihood (REML)", "REML estimate")


class Recipe(NamedTuple):
    estimator: Estimator = MLE
    cov_type: str = "expected"
    #: Each row's cluster, numbered from 0.
    groups: np.ndarray | None = None
    #: What the estimator has to say of itself, such as its priors.
    remarks: tuple[str, ...] = ()
    #: Whether version 0.1 saved it. REML then had no penalty, and a sandwich no degrees of freedom.
    is_from_0_1: bool = False
