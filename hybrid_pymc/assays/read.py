"""Read a plain assay table."""

from typing import Any

import numpy as np
import pandas as pd

from hybrid_pymc.assays.table import Assays

_ROLES = ("value", "pool_size", "lod", "ulod", "below_lod", "sample")


def read_assays(source: Any, *, lod: float | None = None, ulod: float | None = None) -> Assays:
    """Read a CSV file or DataFrame with the standard headers."""
    if isinstance(source, Assays):
        return source
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    n = len(frame)
    text = frame["value"].astype(str)
    below, above = text.str.startswith("<").to_numpy(), text.str.startswith(">").to_numpy()
    value = text.str.lstrip("<>").astype(float).to_numpy()
    lower = np.full(n, -np.inf if lod is None else lod)
    upper = np.full(n, np.inf if ulod is None else ulod)
    if "lod" in frame:
        lower = np.where(frame["lod"].isna(), lower, frame["lod"])
    if "ulod" in frame:
        upper = np.where(frame["ulod"].isna(), upper, frame["ulod"])
    if "below_lod" in frame:
        below = below | (frame["below_lod"] == 1).to_numpy()
    lower = np.where(below & np.isinf(lower), value, lower)
    upper = np.where(above & np.isinf(upper), value, upper)
    below, above = below | (value < lower), above | (value > upper)
    row = np.arange(n) + (1 if frame is source else 2)
    sample, labels = pd.factorize(frame["sample"].to_numpy() if "sample" in frame else row)
    return Assays(
        value=np.where(below, lower, np.where(above, upper, value)),
        censoring=above.astype(np.int8) - below.astype(np.int8),
        lod=lower,
        ulod=upper,
        pool_size=frame["pool_size"].to_numpy(np.int64) if "pool_size" in frame else np.ones(n, np.int64),
        sample=sample,
        sample_labels=labels,
        row=row,
        covariates=frame[[name for name in frame if name not in _ROLES]].reset_index(drop=True),
        columns={role: role for role in _ROLES if role in frame},
    )
