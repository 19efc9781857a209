"""A gamma biomarker with Laplace errors of known size, in the one-pool design.

Run it with ``python models/gamma_laplace.py``. The data are simulated.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import hybrid_pymc as hp

# Standard deviations: √2 times the paper's Laplace scales of 0.02 and 0.03.
MEASUREMENT_SD, POOLING_SD = 0.02 * np.sqrt(2), 0.03 * np.sqrt(2)


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Assay 99 individuals and one pool of 901, with shape 1.5, scale 0.1 and a limit of 0.05."""
    pool_size = np.repeat([1, 901], [99, 1])
    level = rng.gamma(1.5 * pool_size, 0.1 / pool_size)
    reading = level + rng.laplace(0, 0.02, 100) + rng.laplace(0, 0.03, 100) * (pool_size > 1)
    return pd.DataFrame({"pool_size": pool_size, "value": reading.clip(0.05), "below_lod": reading < 0.05})


def build(data: pd.DataFrame) -> pm.Model:
    """Write the model. A non-detect's ``value`` is its limit."""
    pool_size = data["pool_size"].to_numpy()
    # pm.Censored takes any value at its bound as censored, so only the flagged rows get a bound.
    lower = np.where(data["below_lod"], data["value"], -np.inf)
    with pm.Model(coords={"assay": data.index}) as model:
        mean = pm.LogNormal("mean", -2, 1)
        shape = pm.LogNormal("shape", 0, 1)
        scale = pm.Deterministic("scale", mean / shape)
        pooling_sd = POOLING_SD * (pool_size > 1)
        reading = hp.GammaLaplace.dist(shape * pool_size, scale / pool_size, MEASUREMENT_SD, pooling_sd)
        pm.Censored("reading", reading, lower=lower, upper=None, observed=data["value"], dims="assay")
    return model


if __name__ == "__main__":
    with build(simulate(np.random.default_rng(1))):
        posterior = pm.sample(nuts_sampler="nutpie", chains=4, random_seed=1)
    print(az.summary(posterior, var_names=["mean", "shape", "scale"]))
