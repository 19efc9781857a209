"""Random readings from the model."""

import math

import numpy as np
from numpy.typing import ArrayLike


def draw_readings(
    rng: np.random.Generator,
    size: int,
    pool_size: np.ndarray,
    count: np.ndarray,
    mean: ArrayLike,
    spread: ArrayLike,
    measurement_sd: ArrayLike,
    pooling_sd: ArrayLike,
    *,
    gamma: bool,
    per_reading: bool,
) -> np.ndarray:
    """Draw ``size`` studies of uncensored readings, a row each, with the readings of a sample adjacent.

    ``pool_size`` and ``count`` give each sample's specimens and readings. The four parameters broadcast to
    (size, samples). A pool's level is drawn directly, so the cost does not grow with its size.
    """
    pool_size = np.asarray(pool_size, dtype=float)
    shape = (size, len(pool_size))
    if gamma:
        pool_shape = np.multiply(spread, pool_size)
        level = rng.standard_gamma(pool_shape, shape)
        level *= np.divide(mean, pool_shape)
    else:
        level = rng.standard_normal(shape)
        level *= np.divide(spread, np.sqrt(pool_size))
        level += np.asarray(mean)

    def add_error(target: np.ndarray, sd: np.ndarray) -> None:
        if sd.any():
            noise = rng.laplace(0, math.sqrt(0.5), target.shape) if gamma else rng.standard_normal(target.shape)
            target += sd * noise

    def for_each_reading(values: np.ndarray) -> np.ndarray:
        return values if np.max(count) == 1 else np.repeat(values, count, axis=-1)

    pooling = np.multiply(pooling_sd, pool_size > 1)
    if not per_reading:
        add_error(level, pooling)
    readings = for_each_reading(level)
    if per_reading:
        add_error(readings, for_each_reading(pooling))
    add_error(readings, for_each_reading(np.multiply(measurement_sd, np.ones(len(pool_size)))))
    return readings
