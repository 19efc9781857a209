"""The package's one exception and one warning."""

import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Data or options that cannot give a trustworthy answer. The message names the cause and a remedy."""


class HybridWarning(UserWarning):
    """A result was computed, but there is something to know before relying on it."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the user's own line."""
    frame, depth = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).startswith("hybrid_pymc."):
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, HybridWarning, stacklevel=depth)
