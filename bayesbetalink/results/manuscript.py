"""The attributes through which the maketables package sets several results side by side."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayesbetalink.families.roles import MEAN
from bayesbetalink.frequentist.fitted import Fitted
from bayesbetalink.frequentist.recipe import REGULARISED
from bayesbetalink.likelihood.estimate import INTERIOR
from bayesbetalink.likelihood.interface import Likelihood

# maketables gives one label to Word, HTML and LaTeX alike, and does not escape it for LaTeX.
_IN_WORDS = {"%": " percent", "&": " and ", "#": "no. ", "$": " dollar ", "~": "-", "^": "**"}
_HARMLESS = str.maketrans(_IN_WORDS | {"{": "(", "}": ")", "\\": "/"})
_NAMES = {
    "links": "Links",
    "estimator": "Estimator",
    "groups": "Groups",
    "r2": "Generalized R²",
    "caveat": "Caveat",
}


def _harmless(text: str) -> str:
    return " ".join(text.translate(_HARMLESS).replace("_", " ").split())


def _row_names(likelihood: Likelihood, plain: list[str]) -> list[str]:
    """The mean's terms stand bare, as maketables expects them. It relabels the `plain` columns."""
    names = []
    for submodel in likelihood.submodels:
        for term in submodel.terms:
            if submodel.role is MEAN:
                kept = (_with_column_kept(each, plain) for each in term.split(":"))
                names.append("(Intercept)" if term == "Intercept" else ":".join(kept))
            else:
                names.append(_harmless(f"({submodel.role.name.partition('_')[0]}) {term}"))
    for component in likelihood.layout.component_at.values():
        kind, _, inside = component.label[:-1].partition("[")
        terms, _, factor = inside.rpartition("|")
        names.append(_harmless(f"{kind}({terms} by {factor})" if terms else f"{kind}({factor})"))
    for submodel in likelihood.submodels:
        for name in submodel.shape_names:
            which = f" {name}" * (len(submodel.link.shapes) > 1)
            names.append(_harmless(f"({submodel.role.name} link) lambda{which}"))
    repeats = pd.Series(names).groupby(names).cumcount()
    return [name + "'" * times for name, times in zip(names, repeats, strict=True)]


def _with_column_kept(factor: str, plain: list[str]) -> str:
    """A column keeps its name, for `labels=` and `keep=` to find it by."""
    for start in (each for name in plain for each in (name, f"C({name})")):
        if factor == start or (factor.startswith(f"{start}[") and factor.endswith("]")):
            return start + _harmless(factor[len(start) :])
    return _harmless(factor)


class _PlugIn:
    """A result's plug-in attributes and nothing else."""

    def __init__(self, result: Tabulated) -> None:
        self._result = result

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__maketables_"):
            raise AttributeError(name)
        return getattr(self._result, name)


class Tabulated:
    """For a `Fit` or a `Posterior`."""

    _record: Any
    summary: Any

    def to_list(self) -> list[Any]:
        """For maketables, which calls this. It would otherwise take a fit for statsmodels'."""
        return [_PlugIn(self)]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """A posterior gives its medians and standard deviations, and no p-values."""
        wide, narrow = (pd.DataFrame(self.summary(alpha)) for alpha in (0.05, 0.1))
        names = {"estimate": "b", "median": "b", "sd": "se", "z": "t", "pvalue": "p"}
        table = wide.rename(columns=names).reindex(columns=["b", "se", "t", "p"])
        table[["ci95l", "ci95u"]] = wide[["lower", "upper"]]
        table[["ci90l", "ci90u"]] = narrow[["lower", "upper"]]
        rows = _row_names(self._record.problem.likelihood, list(self.__maketables_var_labels__))
        return table.set_axis(pd.Index(rows, name="Coefficient"))

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        source = self._record.problem.source
        names = [*source.frame.columns, source.response_name]
        return {name: _harmless(name) for name in names if name == name.translate(_HARMLESS)}

    @property
    def __maketables_depvar__(self) -> str:
        return _with_column_kept(
            self._record.problem.source.response_name, list(self.__maketables_var_labels__)
        )

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        record = self._record
        kind = record.recipe.cov_type if isinstance(record, Fitted) else "posterior sd"
        return {"vcov_type": kind, "clustervar": None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return _NAMES

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        keys = ["N", "groups", "links", "estimator", "ll", "aic", "caveat"]
        return [key for key in keys if self.__maketables_stat__(key) is not None]

    def __maketables_stat__(self, key: str) -> Any:
        record = self._record
        likelihood, attributes = record.problem.likelihood, {"ll": "llf", "pseudo_r2": "r2"}
        if key in ("ll", "aic", "bic", "r2", "pseudo_r2"):
            # Side by side they invite a comparison, which holds only between maxima.
            whose = record.for_criteria if isinstance(record, Fitted) else None
            is_mle = whose is not None and whose.recipe.estimator.is_mle
            return getattr(self, attributes.get(key, key)) if is_mle else None
        groups = (f"{each.count:,} ({each.title})" for each in likelihood.design.groups)
        links = (
            each.link.name + "".join(f" ({lam:g})" for lam in each.link.lam if lam is not None)
            for each in likelihood.linked
        )
        method = [record.recipe.estimator.noun.split()[0]] if isinstance(record, Fitted) else []
        texts = {"groups": groups, "links": links, "estimator": method, "caveat": _caveats(record)}
        if key in texts:
            return _harmless(", ".join(texts[key])) or None
        if key == "n_clusters" and isinstance(record, Fitted) and record.recipe.groups is not None:
            return record.recipe.groups.size
        return likelihood.nobs if key == "N" else None


def _caveats(record: Any) -> list[str]:
    """A table has no room for the notes, but must not look better than the fit is."""
    if not isinstance(record, Fitted):
        return ["posterior medians and sds", *["see its summary"] * bool(record.notes)]
    estimate = record.estimate
    found = [f"lambda {status}" for status in dict.fromkeys(estimate.status) if status != INTERIOR]
    found += ["not converged"] * (not estimate.converged)
    found += ["on a boundary"] * bool(estimate.infinite or estimate.singular)
    if record.recipe.estimator is REGULARISED:
        found.append(REGULARISED.noun)
    return found
