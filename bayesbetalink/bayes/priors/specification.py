"""A likelihood with a prior for everything: the defaults, and what the user put in their place."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy, deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesbetalink.bayes.priors.anchors import ANCHORED, Anchor, Anchors, anchors_of, key_of
from bayesbetalink.bayes.priors.blocks import Block
from bayesbetalink.bayes.priors.defaults import BoundedPrior, NormalPrior
from bayesbetalink.bayes.priors.groups import FactorPriors, suffixes
from bayesbetalink.errors import BetaLinkError, check_choice
from bayesbetalink.likelihood.interface import Likelihood
from bayesbetalink.likelihood.submodel import Submodel
from bayesbetalink.links.base import has_own_bounds

if TYPE_CHECKING:
    from bayesbetalink.bayes.priors.prior import Prior

    Priors = Mapping[str, Prior] | str | None

LEVEL_SD = 2.5


class Replacement(NamedTuple):
    """The user's prior for some of the paper's coefficients."""

    name: str
    columns: list[int]
    prior: Prior


class SubmodelPriors(NamedTuple):
    """One submodel's priors."""

    submodel: Submodel
    anchor: Anchor
    #: The standardised coefficients b.
    blocks: list[Block]
    shapes: list[Prior | BoundedPrior]
    replacements: list[Replacement]

    @property
    def shape_suffixes(self) -> list[str]:
        parameter, several = self.submodel.role.parameter, len(self.submodel.link.shapes) > 1
        return [f"{parameter}_{n}" if several else parameter for n in self.submodel.shape_names]

    @property
    def variables(self) -> list[Block]:
        """b; and each λ, or under its default prior the standard normal z behind it."""
        return self.blocks + [
            Block(f"z_{suffix}", None, NormalPrior(1.0))
            if isinstance(prior, BoundedPrior)
            else Block(f"lambda_{suffix}", None, prior)
            for suffix, prior in zip(self.shape_suffixes, self.shapes, strict=True)
        ]

    @property
    def potential_name(self) -> str:
        role = self.submodel.role
        return f"{role.name if role.term else role.symbol}_prior"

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
        anchors, priors = self.anchors.by_name, self.priors or {}
        return [
            _submodel_priors(s, anchors[s.role.name], priors) for s in self.likelihood.submodels
        ]

    @property
    def group_priors(self) -> list[FactorPriors]:
        anchors, groups = self.anchors.by_name, self.likelihood.design.random_terms
        return [
            FactorPriors(each, suffix, anchors[key_of(each)].whitening, self.priors or {})
            for each, suffix in zip(groups, suffixes(groups), strict=True)
        ]

    @property
    def variables(self) -> list[Block]:
        """The free variables, in the order in which a point holds them. Each factor's v follows."""
        blocks = [block for own in self.submodel_priors for block in own.variables]
        return blocks + [block for own in self.group_priors for block in own.variables]

    @property
    def component_positions(self) -> dict[str, list[int]]:
        """Where the elements of variables such as `sd` and `corr` lie in θ."""
        found: dict[str, list[int]] = {}
        for i, component in self.likelihood.layout.component_at.items():
            found.setdefault(component.symbol, []).append(i)
        return found

    @property
    def coordinates(self) -> dict[str, list[Any]]:
        coords: dict[str, list[Any]] = {}
        for submodel in self.likelihood.submodels:
            coords.setdefault(submodel.role.dimension, []).extend(submodel.terms)
            if submodel.free and len(submodel.link.shapes) > 1:
                coords[f"{submodel.role.name}_shape"] = submodel.shape_names
        for name, positions in self.component_positions.items():
            labels = (self.likelihood.layout.labels[i] for i in positions)
            coords[f"{name}_term"] = [label[len(name) + 1 : -1] for label in labels]
        for own in self.group_priors:
            coords |= own.coordinates
        return coords

    def shape_priors(self) -> dict[str, Prior | BoundedPrior]:
        labels = self.likelihood.layout.shape_labels
        return dict(
            zip(
                labels, (prior for own in self.submodel_priors for prior in own.shapes), strict=True
            )
        )

    def describe(self) -> list[str]:
        """Every prior, with the names that share one listed together, and then the anchors."""
        named: list[tuple[str, Any]] = []
        anchors = []
        for own in self.submodel_priors:
            named += [(block.name, block.prior) for block in own.blocks]
            named += [(each.name, (self.priors or {})[each.name]) for each in own.replacements]
            role, anchor = own.submodel.role, own.anchor
            if role.has_link:
                anchors.append(f"{role.greek} = {anchor.value:.3g}")
            else:
                anchors.append(f"{role.name} = {anchor.log_odds:.3g}")
        named += self.shape_priors().items()
        named += [pair for own in self.group_priors for pair in own.named]
        shared: dict[str, list[str]] = {}
        for name, prior in named:
            shared.setdefault(str(prior), []).append(name)
        listed = "; ".join(f"{', '.join(names)} ~ {prior}" for prior, names in shared.items())
        return [f"Priors: {listed}. b is in logits per sd, from {', '.join(anchors)}."]


def specify(likelihood: Likelihood, priors: Priors, anchors: Any) -> Specification:
    """Check the user's priors against the model."""
    if isinstance(priors, str):
        check_choice("priors", priors, ("default", "flat"))
        if priors == "flat":  # which has no use for anchors
            return Specification(
                likelihood,
                anchors_of(likelihood, dict.fromkeys(ANCHORED, 0.5)),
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
    terms = likelihood.design.random_terms
    structures = [(term.prefix + each.symbol, each) for term in terms for each in term.structures]
    for name, prior in (priors or {}).items():
        for structure in (each for symbol, each in structures if str(name).startswith(symbol)):
            raise BetaLinkError(
                f"Correlations always have the prior {structure.prior}. Leave {name!r} out. To "
                "hold a group term's at 0, write (… || group)."
            )
        check_choice("prior", name, sizes)
        _check_form(name, prior, sizes[name])
    for own in specification.submodel_priors:
        _check(own, priors or {})
    for factor in specification.group_priors:
        for j, prior in factor.own.items():
            _check_positive(factor.sd_labels[j], prior)
    return specification


def require_proper(specification: Specification) -> None:
    if specification.priors is None:
        raise BetaLinkError("Flat priors cannot be sampled: λ would run away. Leave priors= out.")


def _sizes(specification: Specification) -> dict[str, tuple[int, ...]]:
    """Everything that can be given a prior, with its shape."""
    sizes: dict[str, tuple[int, ...]] = {}
    for submodel, _, blocks, *_ in specification.submodel_priors:
        sizes |= {block.name: block.shape for block in blocks}
        sizes |= {submodel.role.symbol: () if submodel.role.term else (submodel.predictor.size,)}
        sizes |= dict.fromkeys(
            [submodel.shape_symbol] * bool(submodel.free) + submodel.shape_labels, ()
        )
    sizes |= {own.sd_name: () for own in specification.group_priors}
    layout = specification.likelihood.layout
    correlations = [each.label for each in layout.component_at.values() if not each.is_sd]
    return sizes | {label: () for label in layout.labels if label not in correlations}


def _check_form(name: str, prior: Any, shape: tuple[int, ...]) -> None:
    from bayesbetalink.bayes.priors.prior import Prior  # here, since it loads PyMC

    if not isinstance(prior, Prior):
        raise BetaLinkError(
            f"The prior of {name} must be a Prior, which can be printed and saved: write "
            "bbl.Prior('Normal', mu=0, sigma=1) for pm.Normal.dist(mu=0, sigma=1)."
        )
    if any(value.shape not in ((), shape) for value in prior.parameters.values()):
        raise BetaLinkError(
            f"The parameters of {name}'s prior must be numbers or have shape {shape}."
        )


def _check(own: SubmodelPriors, priors: Mapping[str, Prior]) -> None:
    submodel, role = own.submodel, own.submodel.role
    if own.replacements and any(block.name in priors for block in own.blocks):
        raise BetaLinkError(
            f"The {role.name} has priors on both b and {role.symbol}. Keep one kind."
        )
    for i, label, prior in zip(submodel.free, submodel.shape_labels, own.shapes, strict=True):
        shape = submodel.link.shapes[i]
        if not isinstance(prior, BoundedPrior) and (shape.valid or shape.bounds)[0] >= 0:
            _check_positive(label, prior)


def _check_positive(label: str, prior: Prior) -> None:
    if prior.draw((4000,), 0).min() < 0:
        raise BetaLinkError(
            f"{label} cannot be negative, but {prior!r} can. Choose a positive prior."
        )


def _submodel_priors(
    submodel: Submodel, anchor: Anchor, priors: Mapping[str, Any]
) -> SubmodelPriors:
    suffix, size = submodel.role.parameter, submodel.predictor.size
    blocks = [Block(f"b0_{suffix}", None, NormalPrior(LEVEL_SD))] if anchor.centred else []
    if size > len(blocks):
        blocks.append(Block(f"b_{suffix}", size - len(blocks), NormalPrior(submodel.role.slope_sd)))
    blocks = [block._replace(prior=priors.get(block.name, block.prior)) for block in blocks]
    shapes = [
        priors.get(label) or priors.get(submodel.shape_symbol) or default_shape_prior(submodel, i)
        for i, label in zip(submodel.free, submodel.shape_labels, strict=True)
    ]
    return SubmodelPriors(submodel, anchor, blocks, shapes, _replacements(submodel, priors))


def _replacements(submodel: Submodel, priors: Mapping[str, Any]) -> list[Replacement]:
    """A term's own prior takes the place of one on all the coefficients."""
    symbol, labels = submodel.role.symbol, submodel.coefficient_labels
    single = [
        Replacement(name, [j], priors[name]) for j, name in enumerate(labels) if name in priors
    ]
    rest = [j for j, name in enumerate(labels) if name not in priors]
    if symbol not in priors or not rest:
        return single
    whole = copy(priors[symbol])
    whole.parameters = {
        k: each[rest] if each.ndim else each for k, each in whole.parameters.items()
    }
    return [Replacement(symbol, rest, whole), *single]


def default_shape_prior(submodel: Submodel, i: int) -> BoundedPrior:
    link, shape = submodel.link, submodel.link.shapes[i]
    special = shape.dispersion_prior_bounds if submodel.role.can_collapse else None
    low, high = (
        link.bounds[i] if has_own_bounds(link) else special or shape.prior_bounds or shape.bounds
    )
    median = shape.start if shape.prior_median is None else shape.prior_median
    return BoundedPrior(low, high, median if low < median < high else (low + high) / 2)
