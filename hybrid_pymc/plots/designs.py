"""Variance against the share of assays that are of individuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hybrid_pymc.design.designs import Design
from hybrid_pymc.errors import InputError
from hybrid_pymc.plots.style import COLOURS, new_figure, plain

_MARKERS = "osD^v<>Ph"
_DASHES = ("-", "--", ":", "-.")


def variance(
    *tables: pd.DataFrame,
    parameters: str | Sequence[str] | None = None,
    times_assays: bool = False,
    robust: bool = False,
    unit: str | None = None,
) -> Figure:
    """Plot each parameter's variance against α, with a colour for each scenario.

    Parameters
    ----------
    *tables
        From `asymptotic_variance`, drawn as lines, or from `simulate` or `resample`, drawn as points with two
        Monte Carlo standard errors either side. Give both to see where they part.
    parameters
        The parameters to show, a panel each; by default all.
    times_assays
        Multiply by the number of assays, as the paper does.
    robust
        Draw the points from ``robust_sd`` squared, which a few runaway estimates cannot sway.
    unit
        The biomarker's unit, for the axis labels.

    Returns
    -------
    matplotlib.figure.Figure
    """
    needed = {"design", "alpha", "parameter", "variance"}
    if not tables or not all(isinstance(table, pd.DataFrame) and needed <= set(table) for table in tables):
        raise InputError("Pass one or more tables from asymptotic_variance, simulate or resample.")
    present = list(dict.fromkeys(name for table in tables for name in table["parameter"]))
    names = present if parameters is None else [parameters] if isinstance(parameters, str) else list(parameters)
    if not names or set(names) - set(present):
        raise InputError(f"parameters must be among {', '.join(present)}, not {parameters!r}.")

    sources = dict.fromkeys(table.attrs.get("source", "simulated") for table in tables if "variance_mcse" in table)
    if robust:
        tables = tuple(_robust(table) if "robust_sd" in table else table for table in tables)
    labelled = [table.assign(label=_scenario_labels(table)) for table in tables]
    labels = list(dict.fromkeys(label for table in labelled for label in table["label"]))
    joined = all("variance_mcse" in table for table in tables)
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, axes = new_figure(rows, columns, size=(4.4 * columns + 2.2, 3.5 * rows + 0.3))
    for axis in axes.flat[len(names) :]:
        axis.remove()
    for axis, name in zip(axes.flat, names, strict=False):
        shown = []
        for table in labelled:
            for label, curve in table[table["parameter"] == name].sort_values("alpha").groupby("label"):
                colour, dash, marker = _style(labels.index(label))
                factor = np.array([Design(design).assays for design in curve["design"]]) if times_assays else 1
                variance = (curve["variance"] * factor).replace(np.inf, np.nan)
                shown += variance[variance > 0].tolist()
                if "variance_mcse" in curve:
                    bars = 2 * curve["variance_mcse"] * factor
                    style = {"marker": marker, "markersize": 4, "linestyle": dash if joined else "none"}
                    axis.errorbar(curve["alpha"], variance, bars, color=colour, linewidth=1, **style)
                else:
                    axis.plot(curve["alpha"], variance, color=colour, linestyle=dash)
        if shown and max(shown) > 20 * min(shown):
            axis.set_yscale("log")
            axis.set_ylim(min(shown) / 1.5, max(shown) * 1.5)
        squared = f", ({plain(unit)})²" if unit and name != "shape" else ""
        axis.set_xlabel("α, share of assays on individuals")
        axis.set_ylabel(f"{'n × ' if times_assays else ''}{'robust ' if robust else ''}Var({name}){squared}")

    key = []
    for position, label in enumerate(labels):
        colour, dash, marker = _style(position)
        if label:
            key.append(Line2D([], [], color=colour, linestyle=dash, marker=marker if sources else "", label=label))
    ink = "0.3" if key else COLOURS[0]
    if not joined:
        key.append(Line2D([], [], color=ink, label="large-sample formula"))
    if sources:
        label = f"{' or '.join(sources)}, ± 2 MCSE"
        key.append(Line2D([], [], color=ink, marker="o", markersize=4, linestyle="none", label=label))
    figure.legend(handles=key, loc="outside right upper", frameon=False, fontsize="small")
    return figure


def _robust(table: pd.DataFrame) -> pd.DataFrame:
    sd = table["robust_sd"]
    return table.assign(variance=sd**2, variance_mcse=2 * sd * table["robust_sd_mcse"])


def _style(position: int) -> tuple[str, Any, str]:
    dash = _DASHES[position // len(COLOURS) % len(_DASHES)]
    return COLOURS[position % len(COLOURS)], dash, _MARKERS[position % len(_MARKERS)]


def _scenario_labels(table: pd.DataFrame) -> list[str]:
    """Name each row's scenario by the arguments that vary, which lie between ``scenario`` and ``design``."""
    columns = list(table.columns)
    varied = columns[columns.index("scenario") + 1 : columns.index("design")] if "scenario" in columns else []

    def text(name: str, value: object) -> str:
        return (
            f"no {name}" if pd.isna(value) else f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        )

    return [", ".join(map(text, varied, row)) for row in table[varied].to_numpy(object)]
