"""Cures for a fit that fails. Each is offered only to a model that it can help."""

from bayesbetalink.likelihood.interface import Likelihood


def simplify(likelihood: Likelihood, *others: str) -> str:
    """A sentence. `others` are further cures, of which empty ones are left out."""
    *first, last = filter(None, ["hold λ" * has_shapes(likelihood), "use fewer terms", *others])
    text = f"{', '.join(first)} or {last}." if first else f"{last}."
    return text[0].upper() + text[1:]


def has_shapes(likelihood: Likelihood) -> bool:
    return bool(likelihood.layout.working_shapes)
