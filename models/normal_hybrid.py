"""A normal biomarker with no errors, in individuals and pools, under a limit of detection.

Run it with ``python models/normal_hybrid.py``. The data are simulated.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Assay 80 individuals and 20 pools of 46, with mean 10, SD 1 and a limit of 9.8."""
    pool_size = np.repeat([1, 46], [80, 20])
    reading = rng.normal(10, 1 / np.sqrt(pool_size))
    return pd.DataFrame({"pool_size": pool_size, "value": reading.clip(9.8), "below_lod": reading < 9.8})


def build(data: pd.DataFrame) -> pm.Model:
    """Write the model. A non-detect's ``value`` is its limit."""
    # pm.Censored takes any value at its bound as censored, so only the flagged rows get a bound.
    lower = np.where(data["below_lod"], data["value"], -np.inf)
    with pm.Model(coords={"assay": data.index}) as model:
        mean = pm.Normal("mean", 10, 10)
        sd = pm.HalfNormal("sd", 5)
        level = pm.Normal.dist(mean, sd / np.sqrt(data["pool_size"].to_numpy()))
        pm.Censored("reading", level, lower=lower, upper=None, observed=data["value"], dims="assay")
    return model


if __name__ == "__main__":
    with build(simulate(np.random.default_rng(1))):
        posterior = pm.sample(nuts_sampler="nutpie", chains=4, random_seed=1)
    print(az.summary(posterior, var_names=["mean", "sd"]))
