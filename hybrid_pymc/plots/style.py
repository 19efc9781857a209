"""What all figures share."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from hybrid_pymc.errors import InputError

# Okabe and Ito's palette, which survives the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None
) -> tuple[Figure, np.ndarray]:
    """Return a figure and a two-dimensional array of its axes. ``size`` is the whole figure's, in inches."""
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=size or (4.4 * columns + 0.6, 3.5 * rows + 0.3),
        layout="constrained",
        squeeze=False,
    )
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_prop_cycle(color=COLOURS)
    return figure, axes


def plain(text: object) -> str:
    """Keep a user's label from being read as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, path: str | Path) -> None:
    """Write a figure, in the format that the file's ending names, and release it."""
    try:
        figure.savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot save the figure to {path}: {error}") from None
    finally:
        plt.close(figure)
