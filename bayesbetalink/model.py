"""The model: data, two submodels and their links."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesbetalink import estimators
from bayesbetalink.design import build
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.errors import DataError, DataWarning, check_alpha, warn
from bayesbetalink.families import Boundary
from bayesbetalink.frequentist.optimise.maximise import MAX_STEPS
from bayesbetalink.frequentist.resampling import simulation, study
from bayesbetalink.frequentist.resampling.replicates import refitting_task
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.links import Link
from bayesbetalink.parallel import Seed, generator, replicate
from bayesbetalink.results.fit import Fit

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes

    from bayesbetalink.bayes.priors.anchors import Anchors
    from bayesbetalink.bayes.priors.specification import Priors
    from bayesbetalink.results.posterior import Posterior

LinkLike = str | Link | type[Link]


class BetaModel:
    """Beta regression with a link of estimated shape for the mean and for the dispersion.

    y has mean μ and variance μ(1 − μ)σ², with g₁(μ, λ₁) = Xβ and g₂(σ, λ₂) = Zγ.

    Parameters
    ----------
    formula
        `"y ~ mean terms | dispersion terms"`, in formulaic's syntax, with `offset(...)` allowed in
        either part. Without `|` the dispersion is constant. Any submodel may have group terms in
        lme4's notation, such as `(1 + x | subject)` or `(1 | site/plot)`; smooths, `s(x)`; and
        series, `ar1(time | subject)`. The response may be `interval(lo, hi)`, for classes and
        limits of detection.
    data
        A pandas or Polars frame, or a dict of columns. Rows with a missing value in a used column
        are left out, with a warning.
    link, dispersion_link
        A name or an object from `links`. A submodel with only an intercept gets no λ.
    weights
        How often each row was observed: a column's name, or whole numbers.
    support
        The limits of the response's scale, such as (0, 100) for percentages.
    boundary
        What to do with responses on those limits. `"error"` refuses them. `"ordered"` gives each
        limit a mass, which follows the mean through a cut. `"inflated"` gives each a mass with a
        regression of its own. `"squeeze"` moves every response to (y·(n − 1) + 0.5)/n, after
        Smithson and Verkuilen (2006).
    zero, one
        For `"inflated"`, the terms of log(P(0)/P(inside)) and log(P(1)/P(inside)).
    masses
        Which limits have a mass, of `"zero"` and `"one"`; by default those that the data reach.
    trials
        The n of which the response is a count: a column's name, whole numbers, or one for all. The
        model is then the beta-binomial, and its means are of the share.
    resolution
        The step to which the response was rounded, in its own units.
    sampling_weights
        A survey's, on any scale: a column's name or numbers. `fit` takes its clusters and strata.

    Examples
    --------
    >>> model = bbl.BetaModel("yield ~ C(batch) + temp", bbl.load_data("gasoline"))
    >>> print(model.fit().params["lambda_mu"].round(2))
    6.25
    >>> print(model.fit("mle").params["lambda_mu"].round(2))
    6.6
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        link: LinkLike = "aranda_ordaz",
        dispersion_link: LinkLike = "aranda_ordaz",
        *,
        weights: Any = None,
        support: tuple[float, float] = (0.0, 1.0),
        boundary: str = "error",
        zero: str = "1",
        one: str = "1",
        masses: Sequence[str] | None = None,
        trials: Any = None,
        resolution: float | None = None,
        sampling_weights: Any = None,
    ) -> None:
        caller = sys._getframe(1)
        context = ChainMap(dict(caller.f_locals), caller.f_globals)
        measurement = Measurement(weights, sampling_weights, trials, resolution)
        options = measurement, support, boundary, zero, one, masses
        self._problem = problem_of(context, formula, data, link, dispersion_link, *options)

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        X: Any,
        Z: Any = None,
        link: LinkLike = "aranda_ordaz",
        dispersion_link: LinkLike = "aranda_ordaz",
        *,
        weights: Any = None,
        support: tuple[float, float] = (0.0, 1.0),
        boundary: str = "error",
        zero: Any = None,
        one: Any = None,
        masses: Sequence[str] | None = None,
        trials: Any = None,
        resolution: float | None = None,
        sampling_weights: Any = None,
    ) -> Self:
        """A model from matrices, to which no intercept is added.

        Columns keep their names, or are called `Intercept`, `x1`, `z1` and so on. Without `Z` the
        dispersion is constant. So is each mass without its matrix, `zero` or `one`. With `y=None`
        the model serves for simulation only.

        Examples
        --------
        >>> X = [[1, 1], [1, 3], [1, 2], [1, 5], [1, 4]]
        >>> bbl.BetaModel.from_arrays([0.1, 0.2, 0.4, 0.5, 0.8], X, link="logit").labels
        ['beta[Intercept]', 'beta[x1]', 'gamma[Intercept]']
        """
        given = {"dispersion": Z, "zero": zero, "one": one}.items()
        matrices = {"mean": X} | {name: each for name, each in given if each is not None}
        ends = Boundary.of(boundary, masses, matrices.keys() - {"mean", "dispersion"})
        measurement = Measurement(weights, sampling_weights, trials, resolution)
        source = build.from_arrays(y, matrices, measurement, support, ends)
        return model_of(_announced(Problem.of(source, link, dispersion_link)), cls)

    def __repr__(self) -> str:
        links = " and ".join(repr(each.link) for each in self._problem.likelihood.linked)
        return f"<BetaModel {self._problem.description}, with links {links}>"

    @property
    def labels(self) -> list[str]:
        """The parameters' labels: β, γ, any masses' coefficients, sds and correlations, then λ."""
        return list(self._problem.likelihood.layout.labels)

    def fit(
        self,
        method: str | None = None,
        *,
        cov_type: str | None = None,
        groups: Any = None,
        strata: Any = None,
        priors: Priors = None,
        anchors: Anchors | Mapping[str, float] | None = None,
        max_steps: int = MAX_STEPS,
    ) -> Fit:
        """Fit the model: by default for inference to publish, or by the paper's maximum likelihood.

        Parameters
        ----------
        method
            `"reml"`, the default, is restricted likelihood with a weak penalty on each free λ. Its
            intervals and tests are t and F, and hold in small samples and with few groups. `"mle"`,
            also called `"newton"`, is the paper's MLE with Wald inference: the maximum nearest to
            the fixed links nested in the families. `"map"` maximises the graph of `to_pymc`
            instead; under flat priors that is the same MLE.
        cov_type
            The MLE's covariance, so that naming one chooses the MLE: `"expected"` (Fisher's
            information, its default), `"observed"`, `"sandwich"` or `"clustered"`. With group
            terms or intervals, the first two both give the observed information.
        groups
            Each row's cluster, for `"clustered"` or a survey: a column's name or an array.
        strata
            Each row's stratum in a survey, likewise.
        priors, anchors
            For `"map"`. `priors="default"`, or a dict as in `sample`, gives a regularised
            estimate, with standard errors from the curvature of the log posterior.
        max_steps
            The most steps to take.

        Warns
        -----
        ConvergenceWarning
            If the fit does not converge. It then gives no interval or p-value.
        LinkWarning
            If the MLE of a λ runs away.
        """
        fitted = estimators.fit(
            self._problem, method, cov_type, groups, strata, priors, anchors, max_steps
        )
        fitted.announce()
        return Fit(self, fitted)

    def sample(
        self,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        *,
        priors: Priors = None,
        anchors: Anchors | Mapping[str, float] | None = None,
        target_accept: float | None = None,
        engine: str = "analytic",
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> Posterior:
        """Sample the posterior of `to_pymc` with NUTS.

        Parameters
        ----------
        draws, tune, chains
            The draws to keep and to tune on in each chain, and the number of chains.
        priors
            A `Prior` for any of `"lambda_mu"`, `"lambda_sigma"`, `"beta"`, `"gamma"`, a label such
            as `"beta[temp]"`, or the standardised `"b0_mu"`, `"b_mu"`, `"b0_sigma"`, `"b_sigma"`.
            A term's own prior refines that of `"beta"` or `"gamma"`, as a group term's
            `"sd[x|g]"` does that of `"sd"`. The rest keep their defaults.
        anchors
            Where the links are standardised, as `{"mean": μ, "dispersion": σ}` on the scale (0, 1).
            Or the `anchors` of another model or posterior, which also freezes the whitening.
        target_accept
            0.98 if the dispersion has a free λ, 0.95 if only the mean has, and otherwise 0.9.
        engine
            `"analytic"` runs nutpie on the analytic score. `"pymc"` runs `pm.sample` on the graph,
            which gives the same posterior after compiling for up to some minutes.
        random_seed, n_jobs, progressbar
            The draws are the same for any `n_jobs`, the number of chains that run at once.

        Warns
        -----
        SamplingWarning, LinkWarning
            For divergences, R̂ above 1.01, a low ESS, or a λ that only its prior holds back.
        """
        from bayesbetalink.bayes.nuts.sampling import Settings, default_target_accept
        from bayesbetalink.bayes.posterior import Sampled
        from bayesbetalink.bayes.priors.specification import specify
        from bayesbetalink.results.posterior import Posterior

        self._problem.source.design.check_not_a_survey("A posterior", "Use fit().")
        if target_accept is None:
            target_accept = default_target_accept(self._problem.likelihood)
        settings, rng = Settings(draws, tune, chains, target_accept), generator(random_seed)
        settings.check()
        specification = specify(self._problem.observed(), priors, anchors)
        sampled = Sampled.of(
            self._problem, specification, settings, engine, rng, n_jobs, progressbar
        )
        sampled.announce()
        return Posterior(self, sampled)

    @property
    def anchors(self) -> Anchors:
        """The anchors and whitening that the default priors take from these data."""
        from bayesbetalink.bayes.priors.anchors import anchors_of

        return anchors_of(self._problem.observed(), None)

    def to_pymc(
        self,
        priors: Priors = None,
        anchors: Anchors | Mapping[str, float] | None = None,
        *,
        outputs: bool = False,
    ) -> pm.Model:
        """The model as a plain `pm.Model`, with a row for each observation.

        Its data are `X`, `Z`, any `offset_mu` and `offset_sigma`, and `y_data` on the scale (0, 1),
        with the ends `lower` and `upper` of intervals; or `y_data` as counts, with their `trials`.
        `pymc_data` gives them for new rows. It records `beta`, `gamma` and each λ, and observes
        `y`. `priors` and `anchors` are as in `sample`, and `priors="flat"` gives the likelihood.
        With `outputs=True` it also records each row's `mu` and `sigma`, on the scale (0, 1);
        and with masses, where `mu` is not E[y], its `mean`, `p_zero` and `p_one`. Random terms add
        `sd`, `corr`, `rho` and their effects.
        """
        from bayesbetalink.bayes.inference_data import row_labels
        from bayesbetalink.bayes.priors.specification import specify
        from bayesbetalink.bayes.pymc_model.graph import build_model

        self._problem.source.design.check_not_a_survey("A PyMC model", "Use fit().")
        specification = specify(self._problem.observed(), priors, anchors)
        expanded = specification._replace(likelihood=self._problem.likelihood.expanded())
        return build_model(expanded, outputs=outputs, labels=row_labels(self._problem.source))

    def pymc_data(self, new: Any) -> dict[str, np.ndarray]:
        """What `pm.set_data` needs for new rows of `to_pymc`. `y_data` is a placeholder."""
        from bayesbetalink.bayes.pymc_model.graph import data_of, group_data_of

        source = self._problem.source
        frame = source.new_frame(new, list(source.encoders))
        for cell in filter(None, source.unestimable(frame, source.encoders)):
            raise DataError(f"No fitted row has {cell}. Leave out the new rows that have.")
        encoded = {role: encoder.encode(frame) for role, encoder in source.encoders.items()}
        groups = [each.in_fitted_levels(frame) for each in source.random_encoders]
        return data_of(encoded, source.placeholder(new, frame.index)) | group_data_of(groups)

    def sample_prior(
        self,
        draws: int = 1000,
        *,
        priors: Priors = None,
        anchors: Anchors | Mapping[str, float] | None = None,
        random_seed: Seed = None,
    ) -> Any:
        """Draws from the prior, as ArviZ's groups `prior`, `prior_predictive` and `observed_data`.

        Under a link with a bounded domain, the prior is cut to where every row lies inside it.
        """
        from bayesbetalink.bayes import inference_data
        from bayesbetalink.bayes.priors import specification

        specified = specification.specify(self._problem.likelihood, priors, anchors)
        return inference_data.of_prior(
            self._problem.source, specified, draws, generator(random_seed)
        )

    def plot_prior(self, draws: int = 200, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the ECDF of prior predictive data sets. The options are those of `sample_prior`."""
        from bayesbetalink.plots import envelopes

        simulated = self.sample_prior(draws, **options).prior_predictive["y"].to_numpy()[0]
        source = self._problem.source
        if (trials := source.measurement.trials) is not None:
            simulated = simulated / trials[source.design.repeats]
        return envelopes.prior_predictive(simulated, self._problem.source, ax)

    def simulate(self, params: Any, *, random_seed: Seed = None) -> pd.Series:
        """Draw a response for each observation, strictly inside the support or at a mass.

        Any groups get new effects. Counts are k, rounded values are rounded, and an interval is
        given by its middle.

        Parameters
        ----------
        params
            A value for each of `labels`: in their order, or as a Series or dict.

        Examples
        --------
        >>> model.simulate(fit.params, random_seed=1).shape
        (32,)
        """
        return simulation.simulate(self._problem, params, generator(random_seed))

    def monte_carlo(
        self,
        params: Any,
        n: int = 1000,
        *,
        alpha: float = 0.05,
        random_seed: Seed = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
    ) -> pd.DataFrame:
        """Study the MLE over `n` responses simulated at `params`, each fitted from scratch.

        It runs on joblib, with the same result for any `n_jobs` or backend.

        Returns
        -------
        pandas.DataFrame
            For each parameter `true`, `mean`, `bias`, `relative_bias` (in percent), `sd`, `mse`
            and the Wald interval's `coverage`, over the fits that converged. Then the share of all
            fits in each link status, and the share that `failed`.

        Examples
        --------
        >>> model.monte_carlo(fit.params, 20, random_seed=1).shape
        (13, 12)
        """
        check_alpha(alpha)
        self._problem.source.design.check_not_a_survey("A study of the MLE", "Leave them out.")
        theta, likelihood = simulation.theta_of(self._problem, params), self._problem.likelihood
        task = refitting_task(likelihood, theta, from_truth=False)
        fits = replicate(
            task, n, "Monte Carlo", random_seed=random_seed, n_jobs=n_jobs, progressbar=progressbar
        )
        return study.summarise(likelihood, theta, fits, alpha)


def problem_of(
    context: Mapping[str, Any],
    formula: str,
    data: Any,
    link: LinkLike,
    dispersion_link: LinkLike,
    measurement: Measurement,
    support: tuple[float, float],
    boundary: str,
    zero: str,
    one: str,
    masses: Sequence[str] | None,
) -> Problem:
    """From `BetaModel`'s arguments, and the names that its formula may use."""
    ends, others = boundary_of(boundary, zero, one, masses)
    source = build.from_formula(formula, others, data, measurement, support, ends, context)
    return _announced(Problem.of(source, link, dispersion_link))


def boundary_of(name: str, zero: str, one: str, masses: Any) -> tuple[Boundary, dict[str, str]]:
    """With the terms of each mass that was given any."""
    given = {"zero": zero, "one": one}.items()
    others = {mass: terms for mass, terms in given if str(terms).strip() != "1"}
    return Boundary.of(name, masses, others), others


def _announced(problem: Problem) -> Problem:
    """Warn if masses were asked for and the model has none."""
    for note in () if problem.likelihood.family.masses else problem.source.mass_notes():
        warn(note, DataWarning)
    return problem


def model_of(problem: Problem, kind: Any = BetaModel) -> Any:
    """The public face of a problem."""
    model = kind.__new__(kind)
    model._problem = problem
    return model
