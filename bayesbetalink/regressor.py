"""The model as an estimator of scikit-learn's, which is an optional extra."""

import inspect
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesbetalink.design.columns import as_frame, select
from bayesbetalink.design.measurement import Measurement
from bayesbetalink.errors import FormulaError
from bayesbetalink.model import LinkLike, model_of, problem_of

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError:
    if not TYPE_CHECKING:  # `from bayesbetalink import *` must work without it

        class RegressorMixin:
            def __new__(cls, *args: Any, **options: Any) -> Self:
                raise ImportError(
                    "BetaRegressor needs scikit-learn 1.6 or later. Install it with: pip install "
                    "'bayesbetalink[sklearn]'"
                )

        BaseEstimator = object

_BETWEEN = ("bayesbetalink", "sklearn", "joblib")


class BetaRegressor(RegressorMixin, BaseEstimator):
    """Beta regression for scikit-learn's pipelines, searches and cross-validation.

    Parameters
    ----------
    link, dispersion_link, support, boundary, zero, one, masses, resolution
        As in `BetaModel`. With 0s or 1s, give `masses`, so that each fold has the same model.
    formula
        The right side of a formula, such as `"x + C(g) + (1 | site) | z"`, in the columns of X.
        Those of an array are `x0`, `x1` and so on. By default the mean is linear in every column,
        with an intercept, and the dispersion is constant.
    method
        As in `BetaModel.fit`.
    trials
        The column of X that holds each row's n, or one n for all. y is then the share k/n, which
        is what `predict` gives.

    Attributes
    ----------
    fit_ : Fit
        The fit itself, for its summary, tests and intervals.
    intercept_, coef_
        The mean's coefficients, on the scale of the fitted link.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> X, y = gasoline[["temp", "pressure"]], gasoline["yield"]
    >>> regressor = bbl.BetaRegressor(link="logit")
    >>> scores = cross_val_score(regressor, X, y, scoring=bbl.BetaRegressor.log_score)
    >>> scores.shape
    (5,)
    """

    def __init__(
        self,
        link: LinkLike = "aranda_ordaz",
        dispersion_link: LinkLike = "aranda_ordaz",
        *,
        formula: str | None = None,
        support: tuple[float, float] = (0.0, 1.0),
        boundary: str = "error",
        zero: str = "1",
        one: str = "1",
        masses: Sequence[str] | None = None,
        method: str = "reml",
        trials: str | int | None = None,
        resolution: float | None = None,
    ) -> None:
        self.link, self.dispersion_link, self.formula = link, dispersion_link, formula
        self.support, self.boundary = support, boundary
        self.zero, self.one, self.masses, self.method = zero, one, masses, method
        self.trials, self.resolution = trials, resolution
        self._context: dict[str, Any] = {}

    def _words(self) -> set[str]:
        return set(re.findall(r"[^\W\d]\w*", f"{self.formula} {self.zero} {self.one}"))

    def __sklearn_clone__(self) -> Self:
        """A clone may be fitted in another process, where its caller's functions are not."""
        clone: Self = super().__sklearn_clone__()
        found = _callers_values(self._words()).items()
        clone._context = self._context | {k: v for k, v in found if inspect.isfunction(v)}
        return clone

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. Weights are frequencies, and rows match y by position."""
        if self.formula is None:
            X, y = validate_data(
                self, X, y, accept_sparse=True, y_numeric=True, ensure_min_samples=2
            )
        else:
            validate_data(self, X, y, skip_check_array=True)
        frame, response = self._frame(X), "y"
        while response in frame or response in self._words():
            response += "_"
        if "~" in (self.formula or ""):
            raise FormulaError("formula= is the right side alone, such as 'x + z'. y goes to fit.")
        terms = self.formula or " + ".join(f"`{name}`" for name in frame if name != self.trials)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        problem = problem_of(
            self._context | _callers_values(self._words() - {*frame}),
            f"{response} ~ {terms}",
            frame.assign(**{response: self._counted(frame, y)}),
            self.link,
            self.dispersion_link,
            Measurement(weights, None, self.trials, self.resolution),
            **{key: getattr(self, key) for key in ("support", "boundary", "zero", "one", "masses")},
        )
        self.fit_ = model_of(problem).fit(self.method)
        beta = self.fit_.params[self.fit_.params.index.str.startswith("beta[")]
        self.intercept_ = float(beta.get("beta[Intercept]", 0.0))
        self.coef_ = beta.drop("beta[Intercept]", errors="ignore").to_numpy()
        return self

    def predict(self, X: Any) -> np.ndarray:
        """E[y] in each row, as a flat array."""
        new = self._new(X)
        return self.fit_.predict(new)["estimate"].to_numpy(copy=True)

    def log_score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean of `Fit.log_density`. Pass `scoring=BetaRegressor.log_score` to score by it.

        It also takes a pipeline that ends in a `BetaRegressor`, or a fitted search, as `self`.
        """
        last: Any = self
        while hasattr(last, "steps") or hasattr(last, "best_estimator_"):
            if hasattr(last, "steps"):
                X, last = last[:-1].transform(X) if len(last) > 1 else X, last[-1]
            else:
                last = last.best_estimator_
        new = last._new(X)
        densities = last.fit_.log_density(new, last._counted(new, y))
        return float(np.average(densities, weights=sample_weight))

    def _counted(self, frame: pd.DataFrame, y: Any) -> np.ndarray:
        trials = self.trials
        trials = select(frame, [trials])[trials].to_numpy() if isinstance(trials, str) else trials
        return column_or_1d(y) if trials is None else column_or_1d(y) * trials

    def _new(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self, "fit_")
        if self.formula is None:
            return self._frame(validate_data(self, X, reset=False, accept_sparse=True))
        return self._frame(validate_data(self, X, reset=False, skip_check_array=True))

    def _frame(self, X: Any) -> pd.DataFrame:
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        names = [name.replace("`", "'") for name in names]  # a formula could not quote it
        if hasattr(X, "columns"):
            return as_frame(X).set_axis(names, axis=1)
        dense = X.toarray() if hasattr(X, "toarray") else X
        return pd.DataFrame(dense, columns=names).infer_objects()


def _callers_values(names: set[str]) -> dict[str, Any]:
    """What these names mean in the first code outside the libraries that lie between."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame = frame.f_back
    scope = {} if frame is None else frame.f_globals | dict(frame.f_locals)
    return {name: scope[name] for name in names & scope.keys()}
