"""What every family provides. `outputs` holds an array for each of its roles, in their order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesbetalink.families.roles import Role

Outputs = Sequence[Any]
#: The mean over observations of one value a row, shaped to broadcast against the rows.
Average = Callable[[np.ndarray], Any]


class Terms(NamedTuple):
    """Each row's ℓ and its derivatives in the K outputs. The last axis runs over the rows."""

    llf: np.ndarray
    #: u, of shape (K, n).
    score: np.ndarray
    #: The expected and the observed W, of shape (2, K, K, n).
    information: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        return self.information[0]


class Quantity(NamedTuple):
    """Something to predict: a function of the outputs of these roles, between 0 and `high`."""

    roles: tuple[Role, ...]
    value: Callable[..., Any]
    high: float = 1.0
    #: The power of the response's units that it is in. At 1 it is a point on the response's scale.
    units: int = 0


class Family(ABC):
    """The distribution of a response on the scale 0 to 1. The first role is the mean's."""

    roles: tuple[Role, ...]
    #: What to tell the user about responses that it does not allow.
    refusal: str
    #: The limits at which y has a mass, of "zero" and "one".
    masses: tuple[str, ...] = ()
    #: The roles of which a row at a mass says nothing.
    inside_roles: tuple[Role, ...] = ()
    #: Whether the chances of the masses depend on μ.
    mean_moves_masses = False
    #: Whether a row may have a probability in place of a density. ℓ can then level off at infinity.
    has_atoms = False
    #: Whether σ may be 0, since the rows would vary even then.
    can_vanish = False
    #: Whether the first of its two informations is the expected one, and not an estimate of that.
    has_expected = True

    @abstractmethod
    def allows(self, y: np.ndarray) -> np.ndarray:
        """Which responses it has a density or a mass for."""

    # Fitting.

    @abstractmethod
    def prepare(self, y: np.ndarray) -> np.ndarray:
        """What `terms` needs of y, with a last axis over the rows."""

    @abstractmethod
    def terms(self, outputs: Outputs, prepared: np.ndarray) -> Terms:
        """ℓ is −∞ where an output is NaN or beyond floating point."""

    @abstractmethod
    def score(self, outputs: Outputs, prepared: Any) -> tuple[Any, list[Any]]:
        """ℓ and u from ufuncs and `np.where` alone, so that the sampler can record them."""

    def llf(self, outputs: Outputs, prepared: np.ndarray) -> np.ndarray:
        return self.terms(outputs, prepared).llf

    @abstractmethod
    def guess(self, y: np.ndarray, earlier: Outputs, average: Average, by_row: bool) -> np.ndarray:
        """A rough output for the next role, to regress on its columns, given the earlier roles'.

        `by_row` says whether there are rows enough to let a noisy guess vary.
        """

    @abstractmethod
    def constant_outputs(self, y: np.ndarray, average: Average) -> Outputs:
        """A rough fit with no covariates."""

    @abstractmethod
    def rough_information(self, outputs: Outputs) -> Outputs:
        """In proportion to what each row says of each output: weights for matching another fit."""

    def moderated(self, outputs: Outputs) -> Outputs:
        """Another fit's outputs as a start, without any that were on their way to infinity."""
        return outputs

    @abstractmethod
    def observe(self, name: str, outputs: Outputs, **options: Any) -> Any:
        """The PyMC variable, from tensors. It is the definition that the rest is tested against."""

    # After a fit. The arguments broadcast.

    @property
    @abstractmethod
    def quantities(self) -> Mapping[str, Quantity]:
        """By `kind`, all but quantiles. `"mean"` is E[y], written with `ops` so as to take jets."""

    @abstractmethod
    def log_variance(self, outputs: Outputs) -> np.ndarray: ...

    @abstractmethod
    def quantile(self, q: Any, outputs: Outputs) -> np.ndarray: ...

    @abstractmethod
    def cdf(self, y: np.ndarray, outputs: Outputs) -> np.ndarray: ...

    @abstractmethod
    def normal_score(self, y: np.ndarray, outputs: Outputs, uniform: Any) -> np.ndarray:
        """Φ⁻¹ of the CDF at y. Where that jumps, `uniform` says how far up the jump."""

    @abstractmethod
    def draw(self, outputs: Outputs, rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def chance_of_rounding(self, outputs: Outputs) -> np.ndarray:
        """The probability that a draw must be moved, since no double holds it."""

    @abstractmethod
    def widened(self, outputs: Outputs, variance: np.ndarray) -> Outputs:
        """The outputs for a new y, if the first is known only with this variance."""

    def quantity(self, kind: str, outputs: Outputs) -> Any:
        """One of `quantities`, from the outputs of all the roles."""
        quantity, by_role = self.quantities[kind], dict(zip(self.roles, outputs, strict=False))
        return quantity.value(*(by_role[role] for role in quantity.roles))

    def mean(self, outputs: Outputs) -> np.ndarray:
        return self.quantity("mean", outputs)

    @np.errstate(all="ignore")
    def log_density(self, prepared: np.ndarray, outputs: Outputs) -> np.ndarray:
        every = np.broadcast_arrays(*outputs[: len(self.roles)], *prepared)
        flat = [each.flatten() for each in every]
        found = self.llf(flat[: len(self.roles)], np.array(flat[len(self.roles) :]))
        return found.reshape(every[0].shape)


def score_within(below: Any, at: Any, above: Any, uniform: Any) -> np.ndarray:
    """Φ⁻¹ of a CDF that jumps by `at`, from whichever tail has the digits."""
    below, above = below + uniform * at, above + (1 - uniform) * at
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))
