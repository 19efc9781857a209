"""A normal biomarker with measurement and pooling errors, which three pool sizes tell apart.

Run it with ``python models/normal_three_assay.py``. The data are simulated.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Assay 40 individuals, 40 pools of 5 and 20 of 38, with mean 10, SD 1 and error SDs 0.3 and 0.4."""
    pool_size = np.repeat([1, 5, 38], [40, 40, 20])
    reading = rng.normal(10, np.sqrt(1 / pool_size + 0.3**2 + 0.4**2 * (pool_size > 1)))
    return pd.DataFrame({"pool_size": pool_size, "value": reading.clip(9.5), "below_lod": reading < 9.5})


def build(data: pd.DataFrame) -> pm.Model:
    """Write the model. A non-detect's ``value`` is its limit."""
    pool_size = data["pool_size"].to_numpy()
    # pm.Censored takes any value at its bound as censored, so only the flagged rows get a bound.
    lower = np.where(data["below_lod"], data["value"], -np.inf)
    with pm.Model(coords={"assay": data.index}) as model:
        mean = pm.Normal("mean", 10, 10)
        sd = pm.HalfNormal("sd", 5)
        measurement_sd = pm.HalfNormal("measurement_sd", 1)
        pooling_sd = pm.HalfNormal("pooling_sd", 1)
        variance = sd**2 / pool_size + measurement_sd**2 + pooling_sd**2 * (pool_size > 1)
        reading = pm.Normal.dist(mean, pm.math.sqrt(variance))
        pm.Censored("reading", reading, lower=lower, upper=None, observed=data["value"], dims="assay")
    return model


if __name__ == "__main__":
    with build(simulate(np.random.default_rng(1))):
        # Either error may be near 0, which on PyMC's log scale calls for small steps and more draws.
        posterior = pm.sample(3000, nuts_sampler="nutpie", chains=4, target_accept=0.97, random_seed=1)
    print(az.summary(posterior, var_names=["mean", "sd", "measurement_sd", "pooling_sd"]))
