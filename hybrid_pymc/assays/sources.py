"""A path or DataFrame opened as a table with headers."""

import os
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from hybrid_pymc.assays.grid import MAX_FILE_BYTES, Grid, grid_from_frame
from hybrid_pymc.assays.layout import extract_table
from hybrid_pymc.assays.messages import option
from hybrid_pymc.assays.text_files import read_text
from hybrid_pymc.errors import InputError


def open_table(
    source: object, *, sheet: str | None, encoding: str | None, named: Collection[str], keep_gaps: bool
) -> Grid:
    """Return the rows of data. `named` holds the headers that the user mentioned, in lower case."""
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        if sheet is not None or encoding is not None:
            raise InputError("sheet and encoding apply to files, not to a DataFrame. Leave them out.")
        return _frame_table(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected the path of a file or a pandas DataFrame, not {type(source).__name__}. "
            "For plain numbers, pass pd.DataFrame({'value': numbers})."
        )
    from hybrid_pymc.assays.workbooks import is_workbook, read_workbook

    data = _read_bytes(Path(source))
    if is_workbook(data):
        grid = read_workbook(data, sheet, named)
    elif sheet is not None:
        raise InputError(f"{option('sheet')} applies to workbooks, and this is a text file. Leave it out.")
    else:
        grid = read_text(data, encoding, named)
    del data
    return extract_table(grid, named, keep_gaps=keep_gaps)


def _frame_table(frame: pd.DataFrame) -> Grid:
    grid = grid_from_frame(frame)
    if len(grid.columns) > 1:
        empty = np.logical_and.reduce([column.empty for column in grid.columns])
        if empty.any():
            grid = grid.take(~empty)
    if not grid.columns or not len(grid.row):
        raise InputError("The table is empty. It needs one row for each reading and a column named value.")
    return grid


def _read_bytes(path: Path) -> bytes:
    try:
        path = path.expanduser()
        size = path.stat().st_size
        data = b""
        if size <= MAX_FILE_BYTES:
            with path.open("rb") as stream:
                # A pipe has no size, so it is read up to the limit.
                data = stream.read(size or MAX_FILE_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(path)[:300]!r}: {reason}. Check the path.") from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(
            f"The file is larger than {MAX_FILE_BYTES // 10**6} MB, which is the limit. "
            "Remove the rows and columns that you do not need, or split it by analyte."
        )
    return data
