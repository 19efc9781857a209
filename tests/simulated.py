"""Simulated studies made specimen by specimen, and their likelihood by SciPy: no code shared with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

FITS = Path(__file__).parent / "data/fits"
CASES = {case["file"]: case for case in json.loads((FITS / "cases.json").read_text())}


def study(biomarker, design, *, mean, sd, lod=None, measurement_sd=0, pooling_sd=0, replicates=1, seed=0, **columns):
    """Return a table with a row for each reading. ``design`` maps pool sizes to numbers of samples."""
    rng = np.random.default_rng(seed)
    sizes = np.repeat(list(design), list(design.values()))
    means = np.repeat(np.broadcast_to(mean, sizes.shape), sizes)
    if biomarker == "gamma":
        shape = (np.ravel(mean)[0] / sd) ** 2
        specimens = rng.gamma(shape, means / shape)
    else:
        specimens = rng.normal(means, sd)

    def error(size, count):
        return rng.laplace(0, size / 2**0.5, count) if biomarker == "gamma" else rng.normal(0, size, count)

    levels = np.add.reduceat(specimens, np.cumsum(sizes) - sizes) / sizes + error(pooling_sd, len(sizes)) * (sizes > 1)
    table = pd.DataFrame({"sample": np.arange(len(sizes)), "pool_size": sizes, "value": levels, **columns})
    table = table.loc[table.index.repeat(replicates)].reset_index(drop=True)
    table["value"] += error(measurement_sd, len(table))
    return table if lod is None else table.assign(lod=lod)


def loglik(biomarker, table, mean, sd, measurement_sd=0, pooling_sd=0):
    """Return the log-likelihood of single readings; gamma ones must be free of errors."""
    size, value = table["pool_size"].to_numpy(), table["value"].to_numpy()
    lod = table["lod"].to_numpy() if "lod" in table else np.full(len(table), -np.inf)
    if biomarker == "gamma":
        law, arguments = stats.gamma, ((mean / sd) ** 2 * size, 0, sd**2 / mean / size)
    else:
        law, arguments = (
            stats.norm,
            (mean, np.sqrt(sd**2 / size + measurement_sd**2 + pooling_sd**2 * (size > 1))),
        )
    return np.where(value < lod, law.logcdf(lod, *arguments), law.logpdf(value, *arguments)).sum()


def maximum(function, start):
    """Return the place and height of a maximum, by Nelder and Mead's method."""
    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 20_000}
    found = optimize.minimize(lambda x: -function(*x), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun
