"""What the commands print: results on standard output, and warnings on standard error."""

import io
import json
import math
import sys
from collections.abc import Mapping
from typing import Any

import click

from hybrid_pymc.errors import HybridWarning

# The running command's warnings, for its JSON document.
recorded: list[str] = []


def record_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Stand in for ``warnings.showwarning``: print each warning once, without its source line."""
    text = str(message) if issubclass(category, HybridWarning) else f"{category.__name__}: {message}"
    if text not in recorded:
        recorded.append(text)
        click.echo(f"Warning: {text}", err=True)


def tolerate_any_encoding() -> None:
    """Keep a unit such as µg/L from crashing a console that cannot show it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON, with null for what is not a finite number, and with the command's warnings."""
    warnings = list(dict.fromkeys([*recorded, *document.get("warnings", [])]))
    click.echo(json.dumps(_plain({**document, "warnings": warnings}), indent=2, allow_nan=False))
