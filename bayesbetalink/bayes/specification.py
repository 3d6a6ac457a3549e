"""A likelihood with a prior for everything: the defaults, and what the user put in their place."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..data.source import PARTS
from ..errors import BetaLinkError, check_choice
from ..likelihood.joint import Likelihood
from ..likelihood.submodel import Submodel
from .anchors import Anchor, Anchors, anchors_of
from .priors import BoundedPrior, Prior, Priors

LEVEL_SD, MEAN_SLOPE_SD, DISPERSION_SLOPE_SD = 2.5, 1.5, 1.0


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


class Part(NamedTuple):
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
    def parts(self) -> list[Part]:
        pairs = zip(self.likelihood.submodels, self.anchors, strict=True)
        return [_part(submodel, anchor, self.priors or {}) for submodel, anchor in pairs]

    def shape_priors(self) -> dict[str, Prior | BoundedPrior]:
        labels = self.likelihood.labels[self.likelihood.shapes]
        return dict(
            zip(labels, (prior for part in self.parts for prior in part.shapes), strict=True)
        )

    def describe(self) -> list[str]:
        lines = []
        for part in self.parts:
            named = [(name, prior) for name, _, prior in (*part.blocks, *part.replacements)]
            listed = [*named, *zip(part.submodel.shape_labels, part.shapes, strict=True)]
            anchor = f"{'μ' if part.submodel.is_mean else 'σ'} = {part.anchor.value:.4g}"
            lines.append(
                f"Priors of the {part.submodel.name}, with b in logit units per standard deviation "
                f"at {anchor}: " + "; ".join(f"{name} ~ {prior!r}" for name, prior in listed) + "."
            )
        return lines


def specify(likelihood: Likelihood, priors: Priors, anchors: Any) -> Specification:
    """Check the user's priors against the model."""
    if isinstance(priors, str):
        check_choice("priors", priors, ("default", "flat"))
        if priors == "flat":  # which has no use for anchors
            return Specification(
                likelihood, anchors_of(likelihood, dict.fromkeys(PARTS, 0.5)), None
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
    for part in specification.parts:
        _check(part, priors or {})
    return specification


def require_proper(specification: Specification) -> None:
    if specification.priors is None:
        raise BetaLinkError("Flat priors cannot be sampled: λ would run away. Leave priors= out.")


def _sizes(specification: Specification) -> dict[str, tuple[int, ...]]:
    """Everything that can be given a prior, with its shape."""
    sizes: dict[str, tuple[int, ...]] = {}
    for submodel, _, blocks, *_ in specification.parts:
        sizes |= {block.name: () if block.size is None else (block.size,) for block in blocks}
        sizes |= {submodel.symbol: (submodel.predictor.size,)}
        sizes |= dict.fromkeys(
            [submodel.shape_symbol] * bool(submodel.free) + submodel.shape_labels, ()
        )
    return sizes | dict.fromkeys(specification.likelihood.labels, ())


def _check(part: Part, priors: Mapping[str, Prior]) -> None:
    submodel = part.submodel
    if part.replacements and any(block.name in priors for block in part.blocks):
        raise BetaLinkError(
            f"The {submodel.name} has priors on both b and {submodel.symbol}. Keep one kind."
        )
    if submodel.symbol in priors and len(part.replacements) > 1:
        raise BetaLinkError(
            f"{submodel.symbol} has a prior as a whole and for a single term. Give each term its "
            "own, or give the whole a prior with an array of parameters."
        )
    for i, label, prior in zip(submodel.free, submodel.shape_labels, part.shapes, strict=True):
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


def _part(submodel: Submodel, anchor: Anchor, priors: Mapping[str, Any]) -> Part:
    suffix, size = submodel.suffix, submodel.predictor.size
    slope_sd = MEAN_SLOPE_SD if submodel.is_mean else DISPERSION_SLOPE_SD
    blocks = [Block(f"b0_{suffix}", None, _normal(LEVEL_SD))] if anchor.centred else []
    if size > len(blocks):
        blocks.append(Block(f"b_{suffix}", size - len(blocks), _normal(slope_sd)))
    blocks = [block._replace(prior=priors.get(block.name, block.prior)) for block in blocks]
    shapes = [
        priors.get(label) or priors.get(submodel.shape_symbol) or default_shape_prior(submodel, i)
        for i, label in zip(submodel.free, submodel.shape_labels, strict=True)
    ]
    columns = {submodel.symbol: list(range(size))}
    columns |= {label: [j] for j, label in enumerate(submodel.coefficient_labels)}
    replacements = [
        Replacement(name, at, priors[name]) for name, at in columns.items() if name in priors
    ]
    return Part(submodel, anchor, blocks, shapes, replacements)


def default_shape_prior(submodel: Submodel, i: int) -> BoundedPrior:
    link, shape = submodel.link, submodel.link.shapes[i]
    special = None if submodel.is_mean else shape.dispersion_prior_bounds
    low, high = (
        link.bounds[i] if link._own_bounds else special or shape.prior_bounds or shape.bounds
    )
    median = shape.start if shape.prior_median is None else shape.prior_median
    return BoundedPrior(low, high, median if low < median < high else (low + high) / 2)
