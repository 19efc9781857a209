"""The package's one exception and one warning."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Data or options that cannot give a trustworthy answer. The message names the cause and a remedy."""


class HybridWarning(UserWarning):
    """A result was computed, but there is something to know before relying on it."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the caller of a public function."""
    for message in messages:
        warnings.warn(message, HybridWarning, stacklevel=3)
