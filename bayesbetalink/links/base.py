"""What every link is, and what a family gets without writing it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesbetalink.autodiff.symbols import Symbol
from bayesbetalink.errors import BetaLinkError, unknown
from bayesbetalink.links import ops
from bayesbetalink.links.implicit import solve
from bayesbetalink.links.jet import Jet
from bayesbetalink.links.penalty import Penalty
from bayesbetalink.precision import in_double

LINKS: dict[str, type[Link]] = {}


@dataclass(frozen=True, kw_only=True)
class Shape:
    """One shape parameter of a link family.

    Parameters
    ----------
    start
        Where the MLE starts; best the value that gives a fixed link.
    bounds
        The default limits of the MLE.
    name
        Its label, in a family with several shapes.
    valid
        The closed range in which the formula holds; `bounds` if omitted.
    prior_bounds, prior_median
        The limits and median of the default prior; `bounds` and `start` if omitted.
    dispersion_prior_bounds
        The prior's limits in the dispersion submodel, if they differ.
    penalty
        That of the default fit. If omitted it is centred on `start`: on the logarithm of a shape
        that cannot be negative and may grow tenfold, and otherwise with an eighth of `bounds` as
        its scale.
    """

    start: float
    bounds: tuple[float, float]
    name: str = ""
    valid: tuple[float, float] | None = None
    prior_bounds: tuple[float, float] | None = None
    prior_median: float | None = None
    dispersion_prior_bounds: tuple[float, float] | None = None
    penalty: Penalty | None = None


class Link:
    """A link g(μ, λ), on NumPy arrays and PyTensor tensors alike.

    A family subclasses this, sets `name` and `shapes`, and writes `inverse` with the functions
    of `bayesbetalink.links.ops`. The link itself and all derivatives are derived from that.

    Parameters
    ----------
    lam
        Holds λ at this value. For several shapes, a tuple, with None for a free one.
    bounds
        (lower, upper) for the MLE of λ and for its default prior. For several shapes, one pair
        for all or a pair for each.

    Examples
    --------
    >>> link = bbl.links.ArandaOrdaz()
    >>> float(link.inverse(0.0, 1.0))
    0.5
    >>> float(link.link(0.5, 2.0).round(4))
    0.4055
    """

    name: ClassVar[str] = ""
    shapes: ClassVar[tuple[Shape, ...]] = ()
    #: The fixed links in the family, by name, with the shapes that give them.
    nests: ClassVar[Mapping[str, tuple[float, ...]]] = {}
    #: The formulas take ψ = λ^power. It is 2 where the link is even in λ, and so flat at 0.
    _power: ClassVar[int] = 1
    #: A loop over hand-derived derivatives, which on arrays is quicker than arithmetic on jets.
    _kernel: ClassVar[Callable[..., None] | None] = None

    def __init_subclass__(cls) -> None:
        if vars(cls).get("name"):
            taken = LINKS.get(cls.name)
            if taken is not None and taken.__module__.startswith(f"{__package__}."):
                raise BetaLinkError(f"{cls.name!r} names a built-in link. Choose another name.")
            LINKS[cls.name] = cls

    def __init__(self, lam: Any = None, bounds: Any = None) -> None:
        family, size = type(self), len(self.shapes)
        if not self.name or (family.inverse is Link.inverse and family.log_odds is Link.log_odds):
            raise BetaLinkError(f"{family.__name__} must set `name` and define `inverse`.")
        self._own_bounds = bounds is not None
        if lam is None and bounds is None:
            self.lam: tuple[float | None, ...] = (None,) * size
            self.bounds = tuple(shape.bounds for shape in self.shapes)
            return
        if not size:
            raise BetaLinkError(f"The {self.name} link has no shape to hold or to bound.")
        try:
            held = [None] * size if lam is None else np.array(lam, object).reshape(size).tolist()
            self.lam = tuple(None if value is None else float(value) for value in held)
            limits = [shape.bounds for shape in self.shapes] if bounds is None else bounds
            pairs = np.broadcast_to(np.array(limits, float), (size, 2))
        except (TypeError, ValueError):
            raise BetaLinkError(
                f"The {self.name} link takes {size} number(s) as lam= and (lower, upper) as "
                f"bounds=, not lam={lam!r}, bounds={bounds!r}."
            ) from None
        self.bounds = tuple((float(low), float(high)) for low, high in pairs)
        self._check()

    def _check(self) -> None:
        for shape, value, (low, high) in zip(self.shapes, self.lam, self.bounds, strict=True):
            least, most = shape.valid or shape.bounds
            if not (least <= low < high <= most and np.isfinite(high - low)):
                raise BetaLinkError(
                    f"The bounds of the {self.name} link must be finite, rising and inside "
                    f"[{least:g}, {most:g}], not ({low:g}, {high:g}). To hold λ, pass lam=."
                )
            if value is not None and not (least <= value <= most and np.isfinite(value)):
                raise BetaLinkError(
                    f"λ of the {self.name} link must be finite and lie in [{least:g}, {most:g}], "
                    f"not {value:g}."
                )

    def inverse(self, eta: Any, *lam: Any) -> Any:
        """μ = g⁻¹(η, λ); NaN outside the link's domain. A held λ is left out of the call."""
        return ops.expit(self._call(self.log_odds, eta, lam))

    def link(self, mu: Any, *lam: Any) -> Any:
        """η = g(μ, λ). A held λ is left out of the call."""
        return self._call(lambda mu, *psi: self.predictor(ops.logit(mu), *psi), mu, lam)

    def _call(self, formula: Callable[..., Any], x: Any, lam: tuple[Any, ...]) -> Any:
        free = len(free_shapes(self))
        if len(lam) not in (free, len(self.shapes)):
            raise BetaLinkError(
                f"The {self.name} link needs {free} value(s) of λ after its first "
                f"argument, not {len(lam)}."
            )
        x, *values = _one_kind(x, *lam)
        with np.errstate(all="ignore"), in_double():
            psi = [value**self._power for value in values]
            return formula(x, *(psi if len(psi) == len(self.shapes) else every_shape(self, psi, x)))

    # The formulas. They work on the log odds, which keep both tails exact, and take every ψ.

    def log_odds(self, eta: Any, *psi: Any) -> Any:
        """logit g⁻¹(η, λ). Write this in place of `inverse` to keep the upper tail exact."""
        return ops.logit(self.inverse(eta, *psi))

    def predictor(self, log_odds: Any, *psi: Any) -> Any:
        """η from the log odds. Solved numerically unless a family writes it."""
        return solve(self.log_odds, log_odds, *psi)

    def _jet(self, eta: Any, *psi: Any) -> Jet:
        """The log odds with their derivatives in η and each ψ."""
        if self._kernel is None or isinstance(eta, Symbol):
            return self.log_odds(*Jet.variables(eta, *psi))
        return Jet.from_kernel(self._kernel, eta, *psi)

    def __repr__(self) -> str:
        def show(values: tuple[Any, ...]) -> str:
            return repr(values[0] if len(values) == 1 else values)

        held = [f"lam={show(self.lam)}"] if len(free_shapes(self)) < len(self.lam) else []
        bounds = [f"bounds={show(self.bounds)}"] if self._own_bounds else []
        arguments = ", ".join(held + bounds)
        return f"{self.name}({arguments})" if arguments else self.name


# What the rest of the package may ask of a link. These are functions, so that the class shows users
# only what is theirs to call or to write.


def free_shapes(link: Link) -> list[int]:
    return [i for i, value in enumerate(link.lam) if value is None]


def power_of(link: Link) -> int:
    return link._power


def penalty_of(shape: Shape) -> Penalty:
    if shape.penalty is not None:
        return shape.penalty
    low, high = shape.bounds
    if low >= 0 and 0 < 10 * shape.start <= high:
        return Penalty(shape.start, 1.5, shift=shape.start / 4)
    return Penalty(shape.start, (high - low) / 8)


def has_own_bounds(link: Link) -> bool:
    return link._own_bounds


def set_own_bounds(link: Link, own: bool) -> None:
    link._own_bounds = own


def every_shape(link: Link, free: Any, like: Any = None) -> list[Any]:
    """Every ψ, from the free ones; as tensors if `like` is one."""
    if not link.lam:
        return []
    psi: list[Any] = [
        None if lam is None else np.float64(lam) ** power_of(link) for lam in link.lam
    ]
    for position, i in enumerate(free_shapes(link)):
        psi[i] = free[position]
    return _one_kind(like, *psi)[1:] if like is not None and ops.is_tensor(like) else psi


def jet_of(link: Link, eta: Any, free: Any) -> Jet:
    """The log odds, with their derivatives in η and the free shapes."""
    jet = link._jet(eta, *every_shape(link, free))
    if len(free) == len(link.shapes):
        return jet
    return jet.select([0, *(i + 1 for i in free_shapes(link))])


def _one_kind(*values: Any) -> list[Any]:
    """All as double-precision tensors if any is a tensor, and otherwise all as arrays."""
    if ops.is_tensor(*values):
        import pytensor.tensor as pt

        return [pt.cast(v if ops.is_tensor(v) else np.asarray(v, float), "float64") for v in values]
    return [np.asarray(value, float) for value in values]


def resolve(link: str | Link | type[Link]) -> Link:
    """The link that a name, a family or an instance stands for, as a copy of our own."""
    if isinstance(link, Link):
        return copy.copy(link)
    if isinstance(link, type) and issubclass(link, Link):
        return link()
    if not isinstance(link, str) or link not in LINKS:
        raise BetaLinkError(unknown("link", link, LINKS))
    return LINKS[link]()
