"""Options that fitting and planning commands both take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]

biomarker_option = click.option(
    "--biomarker", type=click.Choice(["normal", "gamma"]), required=True, help="The family of true levels."
)
pooling_error_option = click.option(
    "--pooling-error",
    type=click.Choice(["per-pool", "per-reading"]),
    default="per-pool",
    show_default=True,
    help="Whether replicates of a pool share its pooling error.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def _output_path(_ctx: click.Context, _param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not path.absolute().parent.is_dir():
        raise click.BadParameter(f"the folder {str(path.parent)!r} does not exist.")
    return path


def output_option(flag: str, text: str, **more: Any) -> Callable[[Command], Command]:
    """Declare a file to write, checked before any slow work."""
    kind = click.Path(dir_okay=False, writable=True, path_type=Path)
    return click.option(flag, type=kind, callback=_output_path, help=text, **more)


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Make one decorator of several options, which keep their order in the help."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate
