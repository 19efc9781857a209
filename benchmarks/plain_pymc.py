"""The normal model as a PyMC user would write it, as a peer.

``python -m benchmarks.plain_pymc FILE`` prints the MAP and its standard errors as JSON.
"""

import json
import sys

import numpy as np
import pandas as pd
import pymc as pm


def plain_model(table: pd.DataFrame, *, flat: bool) -> pm.Model:
    """Write the model of a table with the columns pool_size, value and lod."""
    with pm.Model() as model:
        mean = pm.Flat("mean") if flat else pm.Normal("mean", 0, 10)
        sd = pm.HalfFlat("sd") if flat else pm.HalfNormal("sd", 5)
        level = pm.Normal.dist(mean, sd / np.sqrt(table["pool_size"].to_numpy()))
        lod = table["lod"].to_numpy()
        pm.Censored("reading", level, lower=lod, upper=None, observed=np.maximum(table["value"].to_numpy(), lod))
    return model


if __name__ == "__main__":
    with plain_model(pd.read_csv(sys.argv[1]), flat=True):
        mode = pm.find_MAP(progressbar=False)
        point = {name: mode[name] for name in ("mean", "sd_log__")}
        variances = np.abs(np.diag(np.linalg.inv(pm.find_hessian(point))))
    print(json.dumps({"mean": float(mode["mean"]), "sd": float(mode["sd"]), "mean_se": variances[0] ** 0.5}))
