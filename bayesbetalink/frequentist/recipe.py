"""How a point estimate was made."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from bayesbetalink.design.source import Source
from bayesbetalink.errors import BetaLinkError, DataError, check_choice
from bayesbetalink.frequentist import survey
from bayesbetalink.likelihood.choice import restricted
from bayesbetalink.likelihood.clusters import Clusters
from bayesbetalink.likelihood.covariance import COV_TYPES, ROBUST
from bayesbetalink.likelihood.interface import Likelihood


class Estimator(NamedTuple):
    #: Its name in `fit(method=)`, and its summary's title.
    method: str
    title: str
    #: What it is called in a sentence.
    noun: str = "MLE"
    #: What it makes of a model's likelihood, to maximise that.
    likelihood: Callable[[Likelihood], Likelihood] = attrgetter("plain")

    @property
    def is_mle(self) -> bool:
        return self.noun == "MLE"

    def __reduce__(self) -> str:
        """It is pickled as its name here, so that `is` still tells which estimator it is."""
        return next(name for name, value in globals().items() if value is self)


MLE = Estimator("mle", "Beta regression by maximum likelihood")
#: Behind a REML fit. Without groups it is the MLE.
CORRECTED = MLE._replace(likelihood=attrgetter("plain.corrected"))
FLAT_MAP = Estimator("map", "Beta regression by maximum likelihood (MAP under flat priors)")
REGULARISED = Estimator(
    "map",
    "Beta regression, regularised: the posterior mode (MAP), not the MLE",
    "regularised estimate",
)
REML = Estimator(
    "reml",
    "Beta regression by restricted likelihood (REML)",
    "REML estimate",
    lambda likelihood: restricted(likelihood.plain.corrected),
)


class Recipe(NamedTuple):
    estimator: Estimator = MLE
    cov_type: str = "expected"
    groups: Clusters | None = None
    #: What the estimator has to say of itself, such as its priors.
    remarks: tuple[str, ...] = ()
    #: Whether version 0.1 saved it. REML then had no penalty, and a sandwich no degrees of freedom.
    is_from_0_1: bool = False
    #: Whether it goes without its estimator's correction of Laplace's error.
    is_rough: bool = False

    def likelihood(self, of_model: Likelihood) -> Likelihood:
        own = self.estimator.likelihood(of_model)
        return own.rough if self.is_rough else own


def available(likelihood: Likelihood, cov_type: str) -> str:
    """The MLE's covariance, where a family has no expected information."""
    return "observed" if cov_type == "expected" and not likelihood.family.has_expected else cov_type


def check_request(source: Source, cov_type: str, groups: Any, strata: Any) -> Clusters | None:
    """Check the choice of covariance, and return the clusters if it needs them."""
    check_choice("cov_type", cov_type, COV_TYPES)
    if source.design.response.is_survey:
        if cov_type not in ROBUST:
            source.design.check_not_a_survey(f"cov_type={cov_type!r}", "Leave it out.")
        return survey.clusters_of(source, groups, strata)
    if strata is not None:
        raise BetaLinkError(
            "strata= is part of a survey's design. Give the model sampling_weights=, which may all "
            "be 1."
        )
    if source.design.random_terms and (cov_type in ROBUST or groups is not None):
        raise BetaLinkError(
            "A sandwich needs a score for each row or cluster, and random terms tie the rows "
            "together. Leave out cov_type= and groups=, or else the groups and smooths."
        )
    if (cov_type == "clustered") == (groups is None):
        raise BetaLinkError("cov_type='clustered' and groups= go together. Pass both or neither.")
    if groups is None:
        return None
    if (clusters := Clusters(source.levels_of("groups", groups, sort=False)[0])).size < 2:
        raise DataError("groups holds a single cluster. Clustered errors need many.")
    return clusters
