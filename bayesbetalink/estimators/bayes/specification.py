"""A likelihood with a prior for everything: the defaults, and what the user put in their place."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.estimators.bayes.anchors import Anchor, Anchors, anchors_of
from bayesbetalink.estimators.bayes.priors import BoundedPrior, Prior, Priors
from bayesbetalink.likelihood.joint import Likelihood
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links.base import has_own_bounds

LEVEL_SD = 2.5


class Block(NamedTuple):
    """Some standardised coefficients b, as one variable. `size` is None for the level b₀."""

    name: str
    size: int | None
    prior: Prior


class Replacement(NamedTuple):
    """The user's prior for some of the paper's coefficients."""

    name: str
    columns: list[int]
    prior: Prior


class SubmodelPriors(NamedTuple):
    """One submodel's priors."""

    submodel: Submodel
    anchor: Anchor
    blocks: list[Block]
    shapes: list[Prior | BoundedPrior]
    replacements: list[Replacement]

    def replaced_geometry(self) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
        """The replaced columns; each b's default sd; and Q, R with whitening·sd = RᵀQᵀ on them."""
        columns = [j for each in self.replacements for j in each.columns]
        sd = np.concatenate(
            [np.full(b.size or 1, b.prior.parameters["sigma"]) for b in self.blocks]
        )
        return columns, sd, *np.linalg.qr((self.anchor.whitening[columns] * sd).T)


class Specification(NamedTuple):
    likelihood: Likelihood
    anchors: Anchors
    #: The priors that replace defaults, by name; None if all are flat.
    priors: Mapping[str, Any] | None

    @property
    def submodel_priors(self) -> list[SubmodelPriors]:
        pairs = zip(self.likelihood.submodels, self.anchors, strict=True)
        return [_submodel_priors(submodel, anchor, self.priors or {}) for submodel, anchor in pairs]

    @property
    def block_sizes(self) -> dict[str, int | None]:
        """The length of each free variable that holds coefficients; None for a scalar."""
        return {block.name: block.size for own in self.submodel_priors for block in own.blocks}

    @property
    def reported(self) -> list[str]:
        """The named variables that make up `params`, in its order."""
        submodels = self.likelihood.submodels
        shapes = [each.shape_symbol for each in submodels if each.free]
        return [each.role.symbol for each in submodels] + shapes

    def shape_priors(self) -> dict[str, Prior | BoundedPrior]:
        labels = self.likelihood.layout.shape_labels
        return dict(
            zip(
                labels, (prior for own in self.submodel_priors for prior in own.shapes), strict=True
            )
        )

    def describe(self) -> list[str]:
        lines = []
        for own in self.submodel_priors:
            named = [(name, prior) for name, _, prior in (*own.blocks, *own.replacements)]
            listed = [*named, *zip(own.submodel.shape_labels, own.shapes, strict=True)]
            anchor = f"{own.submodel.role.greek} = {own.anchor.value:.4g}"
            lines.append(
                f"Priors of the {own.submodel.role.name}, with b in logit units per standard "
                f"deviation at {anchor}: "
                + "; ".join(f"{name} ~ {prior!r}" for name, prior in listed)
                + "."
            )
        return lines


def specify(likelihood: Likelihood, priors: Priors, anchors: Any) -> Specification:
    """Check the user's priors against the model."""
    if isinstance(priors, str):
        check_choice("priors", priors, ("default", "flat"))
        if priors == "flat":  # which has no use for anchors
            return Specification(
                likelihood,
                anchors_of(likelihood, {role.name: 0.5 for role in likelihood.links}),
                None,
            )
        priors = None
    if not isinstance(priors, Mapping | None):
        raise BetaLinkError(
            "priors must be a dict such as {'lambda_mu': bbl.Prior('Gamma', alpha=2, beta=1)}."
        )
    specification = Specification(
        likelihood, anchors_of(likelihood, anchors), deepcopy(dict(priors or {}))
    )
    sizes = _sizes(specification._replace(priors={}))
    for name, prior in (priors or {}).items():
        check_choice("prior", name, sizes)
        if not isinstance(prior, Prior):
            raise BetaLinkError(
                f"The prior of {name} must be a Prior, which can be printed and saved: write "
                "bbl.Prior('Normal', mu=0, sigma=1) for pm.Normal.dist(mu=0, sigma=1)."
            )
        if any(value.shape not in ((), sizes[name]) for value in prior.parameters.values()):
            raise BetaLinkError(
                f"The parameters of {name}'s prior must be numbers or have shape {sizes[name]}."
            )
    for own in specification.submodel_priors:
        _check(own, priors or {})
    return specification


def require_proper(specification: Specification) -> None:
    if specification.priors is None:
        raise BetaLinkError("Flat priors cannot be sampled: λ would run away. Leave priors= out.")


def _sizes(specification: Specification) -> dict[str, tuple[int, ...]]:
    """Everything that can be given a prior, with its shape."""
    sizes: dict[str, tuple[int, ...]] = {}
    for submodel, _, blocks, *_ in specification.submodel_priors:
        sizes |= {block.name: () if block.size is None else (block.size,) for block in blocks}
        sizes |= {submodel.role.symbol: (submodel.predictor.size,)}
        sizes |= dict.fromkeys(
            [submodel.shape_symbol] * bool(submodel.free) + submodel.shape_labels, ()
        )
    return sizes | dict.fromkeys(specification.likelihood.layout.labels, ())


def _check(own: SubmodelPriors, priors: Mapping[str, Prior]) -> None:
    submodel, role = own.submodel, own.submodel.role
    if own.replacements and any(block.name in priors for block in own.blocks):
        raise BetaLinkError(
            f"The {role.name} has priors on both b and {role.symbol}. Keep one kind."
        )
    if submodel.role.symbol in priors and len(own.replacements) > 1:
        raise BetaLinkError(
            f"{role.symbol} has a prior as a whole and for a single term. Give each term its "
            "own, or give the whole a prior with an array of parameters."
        )
    for i, label, prior in zip(submodel.free, submodel.shape_labels, own.shapes, strict=True):
        shape = submodel.link.shapes[i]
        if (
            isinstance(prior, Prior)
            and (shape.valid or shape.bounds)[0] >= 0 > prior.draw((4000,), 0).min()
        ):
            raise BetaLinkError(
                f"{label} cannot be negative, but {prior!r} can. Choose a positive prior."
            )


@cache
def _normal(sd: float) -> Prior:
    return Prior("Normal", mu=0, sigma=sd)


def _submodel_priors(
    submodel: Submodel, anchor: Anchor, priors: Mapping[str, Any]
) -> SubmodelPriors:
    suffix, size = submodel.role.parameter, submodel.predictor.size
    blocks = [Block(f"b0_{suffix}", None, _normal(LEVEL_SD))] if anchor.centred else []
    if size > len(blocks):
        blocks.append(Block(f"b_{suffix}", size - len(blocks), _normal(submodel.role.slope_sd)))
    blocks = [block._replace(prior=priors.get(block.name, block.prior)) for block in blocks]
    shapes = [
        priors.get(label) or priors.get(submodel.shape_symbol) or default_shape_prior(submodel, i)
        for i, label in zip(submodel.free, submodel.shape_labels, strict=True)
    ]
    columns = {submodel.role.symbol: list(range(size))}
    columns |= {label: [j] for j, label in enumerate(submodel.coefficient_labels)}
    replacements = [
        Replacement(name, at, priors[name]) for name, at in columns.items() if name in priors
    ]
    return SubmodelPriors(submodel, anchor, blocks, shapes, replacements)


def default_shape_prior(submodel: Submodel, i: int) -> BoundedPrior:
    link, shape = submodel.link, submodel.link.shapes[i]
    special = shape.dispersion_prior_bounds if submodel.role.can_collapse else None
    low, high = (
        link.bounds[i] if has_own_bounds(link) else special or shape.prior_bounds or shape.bounds
    )
    median = shape.start if shape.prior_median is None else shape.prior_median
    return BoundedPrior(low, high, median if low < median < high else (low + high) / 2)
