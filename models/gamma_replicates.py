"""A gamma biomarker read in duplicate, which is how both Laplace errors get estimated.

Each sample's true level is a variable here, so that it is easy to build on. The package integrates it out.
Run it with ``python models/gamma_replicates.py``. The data are simulated.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import hybrid_pymc as hp


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    """Read 40 individuals and 40 pools of 10 twice, with shape 3, scale 0.07 and error SDs 0.03 and 0.05."""
    pool_size = np.repeat([1, 10], 40)
    level = rng.gamma(3 * pool_size, 0.07 / pool_size) + rng.laplace(0, 0.05 / np.sqrt(2), 80) * (pool_size > 1)
    sample = np.repeat(np.arange(80), 2)
    reading = level[sample] + rng.laplace(0, 0.03 / np.sqrt(2), 160)
    columns = {"sample": sample, "pool_size": pool_size[sample]}
    return pd.DataFrame({**columns, "value": reading.clip(0.08), "below_lod": reading < 0.08})


def build(data: pd.DataFrame) -> pm.Model:
    """Write the model, with one pooling error for each pool. A non-detect's ``value`` is its limit."""
    sizes = data.groupby("sample")["pool_size"].first()
    individuals, pools = sizes.index[sizes == 1], sizes.index[sizes > 1]
    pool_size = sizes[pools].to_numpy()
    sample_of_reading = individuals.append(pools).get_indexer(data["sample"])
    # pm.Censored takes any value at its bound as censored, so only the flagged rows get a bound.
    lower = np.where(data["below_lod"], data["value"], -np.inf)
    with pm.Model(coords={"assay": data.index, "individual": individuals, "pool": pools}) as model:
        mean = pm.LogNormal("mean", -2, 1)
        shape = pm.LogNormal("shape", 0, 1)
        measurement_sd = pm.HalfNormal("measurement_sd", 0.1)
        pooling_sd = pm.HalfNormal("pooling_sd", 0.1)
        alone = pm.Gamma("individual_level", shape, shape / mean, dims="individual")
        pool_shape = shape * pool_size
        mixed = hp.GammaLaplace("pool_level", pool_shape, mean / pool_shape, 0, pooling_sd, dims="pool")
        level = pm.math.concatenate([alone, mixed])
        reading = pm.Laplace.dist(level[sample_of_reading], measurement_sd / np.sqrt(2))
        pm.Censored("reading", reading, lower=lower, upper=None, observed=data["value"], dims="assay")
    return model


if __name__ == "__main__":
    with build(simulate(np.random.default_rng(1))):
        posterior = pm.sample(nuts_sampler="nutpie", chains=4, target_accept=0.9, random_seed=1)
    print(az.summary(posterior, var_names=["mean", "shape", "measurement_sd", "pooling_sd"]))
