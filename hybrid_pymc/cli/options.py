"""The options that ``fit`` and ``sample`` share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from hybrid_pymc.cli.common_options import biomarker_option, json_option, output_option, pooling_error_option, together
from hybrid_pymc.errors import InputError
from hybrid_pymc.hybrid_model import HybridModel

Options = dict[str, Any]


class ErrorSD(click.ParamType):
    """A standard deviation, or the word estimate."""

    name = "SD|estimate"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        """Parse the option's text."""
        try:
            return value if value == "estimate" else float(value)
        except ValueError:
            self.fail(f"{value!r} is neither a number nor 'estimate'.", param, ctx)


study_options = together(
    click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path)),
    biomarker_option,
    click.option("--measurement-sd", type=ErrorSD(), default=0.0, help="Measurement error [default: none]."),
    click.option("--pooling-sd", type=ErrorSD(), default=0.0, help="Pooling error [default: none]."),
    pooling_error_option,
    click.option("--formula", help='Covariates of the mean, such as "sex + age".'),
    click.option("--group", metavar="COLUMN", help="Compare two groups: difference, ratio, AUC and tests."),
    click.option("--reference", metavar="LABEL", help="The controls [default: control, else first sorted]."),
    click.option("--prior", multiple=True, metavar="NAME=PRIOR", help='Replace a prior: "mean=Normal(10, 2)".'),
    click.option("--lod", type=float, help="Lower limit, for rows that state none."),
    click.option("--ulod", type=float, help="Upper limit, for rows that state none."),
    click.option("--blank", type=click.Choice(["missing", "nondetect"]), help="What a blank value means."),
    click.option("--column", multiple=True, metavar="ROLE=HEADER", help="Name a column, such as value=Result."),
    click.option("--sheet", help="The sheet of a workbook."),
    click.option("--encoding", help="A text file's encoding [default: detected]."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark [default: detected]."),
    click.option("--unit", help="The values' unit, where the file states none."),
    click.option("--level", type=float, default=0.95, show_default=True, help="Level of the intervals."),
    click.option("--percentile", type=float, multiple=True, help="Report this percentile of individuals."),
    click.option("--threshold", type=float, multiple=True, help="Report the share of individuals above this."),
    click.option("--at", multiple=True, metavar="COVARIATE=VALUE", help="Where to report those two."),
    click.option("--check", is_flag=True, help="Check non-detects, pools against individuals, and the family."),
    output_option("--plot", "Save the model-check plots to this file (.png, .pdf or .svg)."),
    output_option("--roc", "With --group, save the ROC curve to this file."),
    json_option,
)


def pairs(flag: str, texts: Iterable[str]) -> list[tuple[str, str]]:
    """Split the texts of a repeated ``NAME=VALUE`` option."""
    split = [text.partition("=") for text in texts]
    for name, sign, value in split:
        if not (name.strip() and value.strip()):
            raise InputError(f"{flag} takes NAME=VALUE, not {name + sign + value!r}.")
    return [(name.strip(), value.strip()) for name, _, value in split]


def single_pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """Split ``NAME=VALUE`` texts in which no name may come twice."""
    split = pairs(flag, texts)
    if len(dict(split)) < len(split):
        raise InputError(f"{flag} gives one name two values. Give each name once.")
    return dict(split)


def reading_options(options: Options) -> Options:
    """Gather the arguments of `read_assays`."""
    columns: dict[str, list[str]] = {}
    for role, header in pairs("--column", options["column"]):
        columns.setdefault(role, []).append(header)
    return {name: options[name] for name in ("lod", "ulod", "blank", "sheet", "encoding", "decimal", "unit")} | {
        "columns": {role: headers if len(headers) > 1 else headers[0] for role, headers in columns.items()} or None
    }


def chosen_model(options: Options) -> HybridModel:
    """Make the model, refusing options that would be ignored or would overwrite the data."""
    from hybrid_pymc.model.priors import parse_prior

    for name in ("reference", "roc"):
        if options[name] and not options["group"]:
            raise InputError(f"--{name} needs --group COLUMN.")
    if options["at"] and not (options["percentile"] or options["threshold"]):
        raise InputError("--at needs --percentile or --threshold.")
    files = [options[name].resolve() for name in ("file", "plot", "roc", "output") if options.get(name)]
    if len(set(files)) < len(files):
        raise InputError("The data file and each file to write must be different files.")
    priors = {name: parse_prior(text) for name, text in single_pairs("--prior", options["prior"]).items()}
    names = ("biomarker", "measurement_sd", "pooling_sd", "pooling_error", "formula", "group")
    return HybridModel(**{name: options[name] for name in names}, priors=priors)
