"""Signs that the data contradict the model, which every fit and every posterior looks for."""

import math

import numpy as np
from scipy.special import log_ndtr

from hybrid_pymc.display import counted, significant
from hybrid_pymc.errors import InputError
from hybrid_pymc.inference.checks import DISAGREEMENT, check_pools
from hybrid_pymc.inference.derived import error_sds, mean_and_spread, parameter_draws
from hybrid_pymc.inference.result import Fit
from hybrid_pymc.likelihood.gamma_laplace import ABOVE, BELOW, log_terms
from hybrid_pymc.model.study import Study

# At most about this share of sound studies has a reading that counts as too far out.
OUTLYING = 0.002


def misfit_warnings(study: Study, fit: Fit | None) -> list[str]:
    """Check a study against its converged maximum-likelihood fit, if it has one."""
    found = _pools_disagree(study, fit), _outliers(study, fit) if fit else None
    return [warning for warning in found if warning]


def _pools_disagree(study: Study, fit: Fit | None) -> str | None:
    try:
        check = check_pools(study, null_loglik=fit.loglik if fit else None)
    except InputError:
        return None
    return check.sentence if check.p_value < DISAGREEMENT else None


def _outliers(study: Study, fit: Fit) -> str | None:
    side, log_chance = _tail_chances(study, fit)
    # Bonferroni's bound, over both tails of every reading.
    outlying = log_chance < math.log(OUTLYING / (2 * len(side)))
    if not outlying.any():
        return None
    worst = int(np.argmin(np.where(outlying, log_chance, 0.0)))
    reading = {-1: "<", 0: "", 1: ">"}[int(study.censoring[worst])] + significant(study.value[worst], 3)
    others = int(outlying.sum()) - 1
    return (
        f"Row {study.assays.row[study.order[worst]]} ({reading}) is far {'higher' if side[worst] > 0 else 'lower'} "
        f"than the fitted {study.spec.biomarker} model allows"
        + (f", with {counted(others, 'more reading')} far out" if others else "")
        + ". Look for an error in the data. If there is none, the tail is longer than the model's or a covariate is "
        "missing: the SD and percentiles then mislead, and the intervals may be too narrow. See the model-check plots."
    )


def _tail_chances(study: Study, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the side of its mean that each reading lies on, and the log of the fitted chance of lying so far out."""
    draws = parameter_draws(fit, None)
    mean, spread = (study.by_reading(each[0]) for each in mean_and_spread(study, draws, study.matrix, study.group))
    size = study.by_reading(study.pool_size)
    measurement, pooling = (sd.item() for sd in error_sds(study, draws))
    errors = np.full(len(size), measurement), np.where(size > 1, pooling, 0.0)
    side = np.where(study.censoring, study.censoring, np.where(study.value > mean, ABOVE, BELOW))
    if not study.spec.is_gamma:
        sd = np.sqrt(spread**2 / size + errors[0] ** 2 + errors[1] ** 2)
        return side, log_ndtr(side * (mean - study.value) / sd)
    log_chance = np.empty(len(side))
    for tail in (BELOW, ABOVE):
        rows = side == tail
        shape = (spread * size)[rows]
        log_chance[rows] = log_terms(tail, study.value[rows], shape, mean[rows] / shape, *(e[rows] for e in errors))[
            :, 0
        ]
    return side, log_chance
