"""Every public method on every kind of model: a result that an oracle confirms, or a clear refusal.

A new kind joins `reference.kinds.KINDS`. A new method fails each module here until it has a check.
"""

import pytest
from scipy import stats

import bayesbetalink as bbl

QUIET = {"random_seed": 1, "progressbar": False}
SERIAL = {"n_jobs": 1, **QUIET}
Z = stats.norm.ppf(0.975)
MARKS = [
    pytest.mark.filterwarnings("ignore::bayesbetalink.SamplingWarning"),
    pytest.mark.filterwarnings("ignore::bayesbetalink.LinkWarning"),
    pytest.mark.usefixtures("interpreted"),
]


class Case:
    """One kind of model with its data."""

    def __init__(self, kind, data):
        self.kind, self.data, self.new = kind, data, data.iloc[[3, 10, 40]]
        self.low, self.width = kind.support[0], kind.support[1] - kind.support[0]
        self.each = data.loc[data.index.repeat(data.w)]
        self.shares = data.w.to_numpy() / data.w.sum()
        self.masses = [name for name, y in {"zero": 0, "one": 1}.items() if (data.unit == y).any()]


class Checks:
    """A decorator that says which methods a function of a `Case` checks."""

    def __init__(self, *kinds):
        self.kinds, self.names, self._runs = kinds, set(), []

    def __call__(self, *names, first_alone=False):
        """What is slow and the same for every kind is checked for the first alone."""

        def register(check):
            self.names.update(names)
            self._runs += [(kind, check) for kind in self.kinds[: 1 if first_alone else None]]
            return check

        return register

    def parametrize(self):
        """Over `kind` and `check`, a kind at a time, so that a worker makes few cases."""
        runs = sorted(self._runs, key=lambda run: self.kinds.index(run[0]))
        ids = [f"{kind}-{check.__name__}" for kind, check in runs]
        return pytest.mark.parametrize(("kind", "check"), runs, ids=ids)


def public(*faces):
    return {name for face in faces for name in dir(face) if not name.startswith("_")}


def every_method(fit):
    return public(fit.model, fit, fit.bootstrap(2, **SERIAL), bbl.Posterior)
