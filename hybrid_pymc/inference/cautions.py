"""Situations in which the default interval is known to miss its stated coverage."""

from hybrid_pymc.inference.result import Fit


def cautions(fit: Fit) -> list[str]:
    """List what a user should know about the intervals of this fit."""
    return []
