"""The result of `Posterior.compare_mle`."""

from typing import Any

import pandas as pd

from bayesbetalink.bayes.posterior import Sampled
from bayesbetalink.design.same_rows import check_same_data
from bayesbetalink.errors import BetaLinkError, check_choice, first_few
from bayesbetalink.estimands.estimand import Estimand
from bayesbetalink.estimands.groups.members import AUTO, CHOICES
from bayesbetalink.estimands.impact import ImpactRequest, impact
from bayesbetalink.estimands.rescaled import Rescaled, RescaledSds
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.inference import coefficients
from bayesbetalink.likelihood.problem import Problem
from bayesbetalink.results.fit import Fit
from bayesbetalink.results.posterior_reports import AS_POSTERIOR, sampler_facts
from bayesbetalink.results.reports import fit_facts, model_facts
from bayesbetalink.results.result import record_of
from bayesbetalink.results.summary import Summary
from bayesbetalink.tables import deliver, notes_of

_MOST_SHIFT, _MOST_RATIO = 0.75, 1.5


class SideBySide(Summary):
    """The MLE beside the posterior: a `Summary` of the parameters, printed above its `impacts`."""

    @property
    def impacts(self) -> Summary:
        """The average impacts under the same columns. Unlike coefficients, they compare across λ.

        If no term has an impact, it has no rows, and its note says why.
        """
        kept = self.attrs["impacts"]
        frame = pd.DataFrame.from_dict(kept["table"], orient="tight")
        return Summary.of(frame, "Average impacts on the mean", {}, kept["notes"])

    def __repr__(self) -> str:
        return "\n\n".join(map(Summary.__repr__, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(Summary._repr_html_, self._tables()))

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """Both tables, as `Summary.to_latex`. With any of pandas' options, only the first."""
        tables = self._tables()[: 1 if options.keys() - {"digits", "labels"} else None]
        return deliver("\n".join(Summary.to_latex(each, **options) or "" for each in tables), buf)

    def _tables(self) -> list[Summary]:
        return [self, self.impacts] if self.attrs["impacts"]["table"]["index"] else [self]


def beside_mle(post: Sampled, fit: Fit, alpha: float, group_effects: str) -> SideBySide:
    if not isinstance(fit, Fit) or _form(record_of(fit).problem) != _form(post.problem):
        raise BetaLinkError(
            "compare_mle needs a fit of the same model. Pass post.model.fit(), or nothing."
        )
    check_choice("group_effects", group_effects, (AUTO, *CHOICES))
    fitted = record_of(fit)
    check_same_data({"the fit": fitted.problem.source, "the posterior": post.problem.source})
    point = fitted.uncertainty.table([coefficients.parameters(fitted)], alpha)
    posterior = post.uncertainty.table([post.parameters], alpha)
    table, noun = _paired(fitted, point, posterior), fitted.recipe.estimator.noun
    rescaled = _rescaled(fitted, post, table["disagree"])
    table.loc[rescaled, "disagree"] = False
    notes = [*fitted.notes, *post.notes, *post.problem.source.notes()]
    if table["disagree"].any():
        notes.append(
            f"disagree: over {_MOST_SHIFT} sd apart, or sd/se beyond a factor of {_MOST_RATIO} or "
            "missing."
        )
    if rescaled:
        notes.append(f"{first_few(rescaled, 2)}: these differ only by λ's scale, and so agree.")
    if fitted.recipe.groups is not None:
        notes.insert(0, "The fit's errors allow for its clusters, and the posterior does not.")
    facts = model_facts(post.problem) | fit_facts(fit) | sampler_facts(post)
    both = SideBySide.of(table, f"The {noun} beside the posterior", facts, notes)
    both.attrs |= {"estimate": noun, "impacts": _impacts(fitted, post, alpha, group_effects)}
    return both


def _form(problem: Problem) -> list[object]:
    return [*problem.labels, *((link.name, link.lam) for link in problem.likelihood.links.values())]


def _paired(fitted: Fitted, point: pd.DataFrame, posterior: pd.DataFrame) -> pd.DataFrame:
    """Two tables of the same estimands as one, with the verdict."""
    name = "reml" if fitted.is_reml else "mle"
    point = point.rename(
        columns={"estimate": name, "lower": f"{name}_lower", "upper": f"{name}_upper"}
    )
    table = pd.concat([point, posterior.rename(columns=AS_POSTERIOR)], axis=1)
    table["shift"] = (table["median"] - table[name]) / table["sd"]
    table["sd_ratio"] = table["sd"] / table["se"]
    table["disagree"] = ~(
        (table["shift"].abs() <= _MOST_SHIFT)
        & table["sd_ratio"].between(1 / _MOST_RATIO, _MOST_RATIO)
    )
    return table


def _rescaled(fitted: Fitted, post: Sampled, disagree: pd.Series) -> list[str]:
    """The parameters that disagree as they stand, and agree under the fit's own λ."""
    if fitted.estimate.capped or not fitted.estimate.converged:
        return []  # σ is collapsing, which is no matter of scale
    estimands: list[Estimand] = [
        Rescaled(fitted.problem, each.role, fitted.estimate.theta)
        for each in fitted.likelihood.submodels
        if each.free and disagree[each.coefficient_labels].any()
    ]
    estimands += [
        RescaledSds(fitted.problem, each.role, fitted.estimate.theta_u)
        for each in fitted.likelihood.submodels
        if each.free and fitted.likelihood.design.has_random_terms(each.role)
    ]
    table = _paired(fitted, *(each.uncertainty.table(estimands, 0.05) for each in (fitted, post)))
    return [label for label in table.index[~table["disagree"]] if disagree[label]]


def _impacts(fitted: Fitted, post: Sampled, alpha: float, group_effects: str) -> dict[str, Any]:
    """As plain lists, since pandas compares `attrs` whenever it joins frames."""
    try:
        point, posterior = (
            impact(
                each.problem,
                each.uncertainty,
                ImpactRequest(None, None, True, alpha, group_effects),
            )
            for each in (fitted, post)
        )
    except BetaLinkError as error:
        return {"table": pd.DataFrame().to_dict("tight"), "notes": [str(error)]}
    notes = list(dict.fromkeys([*notes_of(point), *notes_of(posterior)]))
    return {"table": _paired(fitted, point, posterior).to_dict("tight"), "notes": notes}
