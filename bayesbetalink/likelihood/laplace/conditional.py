"""The rows' likelihood at one working vector, as a function of what the effects add to each η."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.families.interface import Terms
from bayesbetalink.families.roles import Role
from bayesbetalink.likelihood.fixed import FixedLikelihood
from bayesbetalink.links.jet import Jet
from bayesbetalink.memory import blocks

_BLOCK = 16_384


class Local(NamedTuple):
    """Each row's weighted ℓ, with its derivatives. The moving η are the first coordinates."""

    llf: np.ndarray
    #: In every η and shape.
    score: np.ndarray
    #: The observed information between each moving η and each of those.
    observed: np.ndarray
    #: The expected information among the moving η, and the slope of each one's output in it.
    expected: np.ndarray
    slope: np.ndarray

    @property
    def W(self) -> np.ndarray:
        return self.observed[:, : len(self.observed)]


class Conditional:
    """The η of `roles` move, and the first is the mean. `offsets` add to any."""

    def __init__(
        self,
        fixed: FixedLikelihood,
        roles: Sequence[Role],
        x: np.ndarray,
        offsets: Mapping[Role, Any] = {},
    ) -> None:
        self.fixed, self._moving = fixed, [fixed.family.roles.index(role) for role in roles]
        pairs = list(zip(fixed.submodels, fixed.layout.in_working.values(), strict=True))
        self._psi = [x[at.shapes] for _, at in pairs]
        etas = [each.eta(x[at.coefficients]) + offsets.get(each.role, 0.0) for each, at in pairs]
        self.eta = np.array([etas[k] for k in self._moving])
        self._still = {
            k: each.jet(etas[k], self._psi[k])
            for k, (each, _) in enumerate(pairs)
            if k not in self._moving
        }
        #: Each coordinate's submodel, and its place in that one's jet.
        every = [(k, i) for k, (each, _) in enumerate(pairs) for i in range(1 + len(each.free))]
        self._coordinates = sorted(every, key=lambda own: own[0] not in self._moving or own[1] > 0)

    def __call__(self, shift: np.ndarray) -> Local:
        (moving, rows), size = shift.shape, len(self._coordinates)
        shapes = (), (size,), (moving, size), (moving, moving), (moving,)
        local = Local(*(np.empty((*shape, rows)) for shape in shapes))
        for block in blocks(rows, _BLOCK):
            jets, (llf, u, W) = self._terms(block, shift[:, block])
            local.llf[block] = llf
            for a, (m, i) in enumerate(self._coordinates):
                local.score[a, block] = u[m] * jets[m].first[i]
                for r, k in enumerate(self._moving):
                    both = jets[k].first[0] * jets[m].first[i]
                    bend = u[k] * jets[k].second[i][0] if k == m else 0.0
                    local.observed[r, a, block] = W[1, k, m] * both - bend
                    if a < moving:
                        local.expected[r, a, block] = W[0, k, m] * both
                        local.slope[r, block] = jets[k].first[0]
        if (weights := self.fixed.response.weights) is not None:
            for each in local[:-1]:
                each *= weights
        if moving > 1 and not self.fixed.family.has_expected:  # whose estimate may be negative
            own = local.expected[1, 1]
            own[:] = own.clip(0) * (max(own.sum(), 0) / own.clip(1e-300).sum())
            local.expected[0, 1] = local.expected[1, 0] = 0.0
        return local

    def scores(self, rows: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """The weighted ℓ above the score, for any rows, which may come again."""
        jets, (llf, u, _) = self._terms(rows, shift)
        found = np.array([llf, *(u[m] * jets[m].first[i] for m, i in self._coordinates)])
        weights = self.fixed.response.weights
        return found if weights is None else found * weights[rows]

    def _terms(self, rows: Any, shift: np.ndarray) -> tuple[list[Jet], Terms]:
        jets = {k: _taken(jet, rows) for k, jet in self._still.items()}
        for k, eta, own in zip(self._moving, self.eta, shift, strict=True):
            jets[k] = self.fixed.submodels[k].jet(eta[rows] + own, self._psi[k])
        ordered, prepared = [jets[k] for k in sorted(jets)], self.fixed.response.prepared[..., rows]
        return ordered, self.fixed.family.terms([jet.value for jet in ordered], prepared)

    def gaps(self) -> np.ndarray:
        """What would take each row's μ to about its y."""
        design, found = self.fixed.design, np.zeros(self.eta.shape)
        guess = design.family.guess(design.response.rough, [], design.response.average, True)
        found[0] = self.fixed.submodels[0].eta_for(guess, self._psi[0]) - self.eta[0]
        return found

    def summed(self, by_row: np.ndarray) -> np.ndarray:
        """A gradient in the working vector, from one in each row's coordinates."""
        return np.hstack([*self._sums(by_row)])

    def _sums(self, by_row: np.ndarray) -> Iterator[Any]:
        for (k, i), rows in sorted(zip(self._coordinates, by_row, strict=True), key=lambda p: p[0]):
            yield rows.sum() if i else self.fixed.submodels[k].predictor.basis @ rows


def _taken(jet: Jet, rows: Any) -> Jet:
    """To the first order, which is all that is needed of a submodel that stands still."""
    return Jet(jet.value[rows], [each[rows] if np.ndim(each) else each for each in jet.first], [])
