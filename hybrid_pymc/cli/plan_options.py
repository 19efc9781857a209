"""Options that the planning commands share."""

from collections.abc import Callable
from typing import Any

import click

from hybrid_pymc.cli.common_options import Command, biomarker_option, json_option, pooling_error_option, together
from hybrid_pymc.design import Scenario


class NumberOrRange(click.ParamType):
    """A number, or ``LOW:HIGH``."""

    name = "X[:X]"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | tuple[float, ...]:
        """Return a float, or a pair of them."""
        try:
            ends = tuple(float(end) for end in str(value).split(":"))
        except ValueError:
            ends = ()
        if len(ends) not in (1, 2):
            self.fail(f"{value!r} is neither a number nor a range such as 0.5:2.", param, ctx)
        return ends if len(ends) == 2 else ends[0]


def truth_options(number: Any) -> Callable[[Command], Command]:
    """Add the arguments of `Scenario`, with numbers of the given click type."""
    return together(
        biomarker_option,
        click.option("--mean", type=number, required=True, help="Assumed mean of individuals."),
        click.option("--sd", type=number, required=True, help="Assumed SD of individuals."),
        click.option("--lod", type=number, help="Lower limit of detection."),
        click.option("--ulod", type=number, help="Upper limit of detection."),
        click.option("--measurement-sd", type=number, default=0.0, help="SD of the measurement error."),
        click.option("--pooling-sd", type=number, default=0.0, help="SD of the pooling error."),
        click.option("--estimate-errors", is_flag=True, help="The analysis must estimate each error above 0."),
        pooling_error_option,
    )


search_options = together(
    click.option("--max-pool-size", type=int, help="Largest pool that the lab can make."),
    click.option("--max-replicates", type=int, default=1, help="Consider up to this many readings of a sample."),
    click.option("--assay-cost", type=float, help="Price of one reading."),
    click.option("--specimen-cost", type=float, help="Price of one specimen."),
)

run_options = together(
    click.option("--seed", "random_seed", type=int, help="One seed gives the same numbers on any number of cores."),
    click.option("--workers", type=int, help="Threads to simulate on.  [default: all cores]"),
    json_option,
)


def take_truth(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the arguments of `Scenario` from a command's options, and return them."""
    return {name: options.pop(name) for name in Scenario.__dataclass_fields__ if name in options}
