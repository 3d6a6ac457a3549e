"""Cures for a fit that fails. Each is offered only to a model that it can help."""

from bayesbetalink.likelihood.objective import Objective


def simplify(objective: Objective, *others: str) -> str:
    """A sentence. `others` are further cures, of which empty ones are left out."""
    *first, last = filter(None, ["hold λ" * has_shapes(objective), "use fewer terms", *others])
    text = f"{', '.join(first)} or {last}." if first else f"{last}."
    return text[0].upper() + text[1:]


def has_shapes(objective: Objective) -> bool:
    return bool(objective.layout.working_shapes)
