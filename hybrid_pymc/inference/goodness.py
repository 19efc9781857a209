"""The observed and the fitted distribution of readings, for plots that set one against the other."""

import numpy as np
from scipy import special

from hybrid_pymc.inference.derived import error_sds, mean_and_spread, parameter_draws
from hybrid_pymc.inference.result import Fit, study_of
from hybrid_pymc.likelihood.gamma_laplace import BELOW, log_terms

# A mixture over more distinct samples than this is thinned evenly.
MAX_COMPONENTS = 100


def observed_cdf(value: np.ndarray, censoring: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Estimate the readings' distribution without a model, keeping the censored ones.

    This is Turnbull's self-consistent estimate, which is Kaplan and Meier's when one side is censored.
    (SciPy's ``ecdf`` takes censoring on the right only.)

    Returns
    -------
    values, below, up_to : ndarray
        Each distinct value or limit, the share of readings under it, and the share at or under it.
    """
    values, position = np.unique(value, return_inverse=True)
    # Mass can lie just under a limit, at a detect, or just over a limit: three slots for each value.
    counts = np.bincount(3 * position + 1 + censoring, minlength=3 * len(values)).astype(float)
    kind = np.tile([-1, 0, 1], len(values))
    mass = counts / counts.sum()
    for _ in range(5000):
        left, right = np.cumsum(mass), np.cumsum(mass[::-1])[::-1]
        from_left = np.divide(counts, left, out=np.zeros_like(mass), where=(kind < 0) & (counts > 0))
        from_right = np.divide(counts, right, out=np.zeros_like(mass), where=(kind > 0) & (counts > 0))
        shared = np.cumsum(from_left[::-1])[::-1] + np.cumsum(from_right)
        mass, before = (counts * (kind == 0) + mass * shared) / counts.sum(), mass
        if np.abs(mass - before).sum() < 1e-9:
            break
    cumulative = np.minimum(np.cumsum(mass), 1.0)
    return values, cumulative[0::3], cumulative[1::3]


def fitted_cdf(fit: Fit, readings: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the fitted chance of a reading under ``x``, averaged over ``readings`` (a mask, sorted by sample)."""
    study, draws = study_of(fit), parameter_draws(fit, None)
    mean, spread = mean_and_spread(study, draws, study.matrix, study.group)
    measurement, pooling = (float(sd[0, 0]) for sd in error_sds(study, draws))
    rows = study.by_reading(np.column_stack([mean[0], spread[0], study.pool_size]))[readings]
    components, weights = np.unique(rows, axis=0, return_counts=True)
    if len(components) > MAX_COMPONENTS:
        middles = (np.arange(MAX_COMPONENTS) + 0.5) / MAX_COMPONENTS * weights.sum()
        components, weights = (
            components[np.searchsorted(np.cumsum(weights), middles)],
            np.ones(MAX_COMPONENTS, int),
        )
    total = np.zeros(len(x))
    for (centre, width, size), weight in zip(components, weights, strict=True):
        own_pooling = pooling if size > 1 else 0.0
        if study.spec.is_gamma:
            columns = (
                np.full(len(x), each) for each in (width * size, centre / (width * size), measurement, own_pooling)
            )
            total += weight * np.exp(log_terms(BELOW, np.array(x, dtype=float), *columns)[:, 0])
        else:
            total += weight * special.ndtr((x - centre) / np.sqrt(width**2 / size + measurement**2 + own_pooling**2))
    return total / weights.sum()


def fitted_quantiles(fit: Fit, readings: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Invert `fitted_cdf` by bisection, on a scale that also resolves the tiny quantiles of a skewed gamma."""
    study = study_of(fit)
    unit = 1e-9 * study.width
    reach = np.arcsinh((abs(study.centre) + 1e6 * study.width) / unit)
    low, high = np.full(len(shares), -reach), np.full(len(shares), reach)
    for _ in range(40):
        middle = 0.5 * (low + high)
        under = fitted_cdf(fit, readings, unit * np.sinh(middle)) < shares
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return unit * np.sinh(0.5 * (low + high))
