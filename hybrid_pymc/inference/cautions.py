"""Situations in which a 95% profile interval covers under 93% or over 97% of the time."""

import math

import numpy as np

from hybrid_pymc.display import counted
from hybrid_pymc.model.spec import ERRORS
from hybrid_pymc.model.study import Study

# For normal data the profile interval of a mean covers 93.3% with 12 samples, and less with fewer. Each further
# coefficient needs about 8 more samples to keep that.
FEW_SAMPLES, SAMPLES_PER_COEFFICIENT = 13, 8
FEW_DETECTS = 5
FEW_POOLS = 5
LARGE_POOLS = "Most specimens are in"


def cautions(study: Study, estimates: dict[str, float], standard_errors: dict[str, float]) -> list[str]:
    """List what a user should know about the intervals of a maximum-likelihood fit."""
    found = (
        _little_data(study),
        _negative_concentrations(study, estimates),
        _few_large_pools_near_a_limit(study, estimates, standard_errors),
        _weak_errors(study, estimates, standard_errors),
    )
    return [caution for caution in found if caution]


def _little_data(study: Study) -> str | None:
    samples = int(np.bincount(study.group).min())
    detects = int(np.bincount(study.by_reading(study.group), study.censoring == 0).min())
    extra = len(study.coefficients) - 1 if study.spec.formula else 0
    if samples < FEW_SAMPLES + SAMPLES_PER_COEFFICIENT * extra:
        scarce = counted(samples, "sample") + (f" for {extra + 1} coefficients" if extra else "")
    elif detects < FEW_DETECTS:
        scarce = counted(detects, "detect")
    else:
        return None
    return (
        f"With only {scarce}{' in a group' if study.groups else ''}, the intervals may be too narrow and the spread "
        "too small. The posterior (sample) allows for that better."
    )


def _negative_concentrations(study: Study, estimates: dict[str, float]) -> str | None:
    if study.spec.is_gamma or study.value.min() < 0:
        return None
    means = study.matrix @ [estimates[name] for name in study.coefficients]
    sds = np.array([estimates[f"sd[{label}]"] for label in study.groups] or [estimates["sd"]])
    # One SD above 0 leaves 16% below it.
    if np.median(means - sds[study.group]) >= 0:
        return None
    return (
        "No reading is negative, yet the fitted normal distribution puts over a sixth of individuals below 0. If "
        "these are concentrations, the estimates and intervals mislead: use the gamma family."
    )


def _few_large_pools_near_a_limit(
    study: Study, estimates: dict[str, float], standard_errors: dict[str, float]
) -> str | None:
    if study.spec.formula or study.pool_size.max() == 1:
        return None
    for code, end in enumerate([f"[{label}]" for label in study.groups] or [""]):
        size = np.where(study.group == code, study.pool_size, 0)
        large = size > size.max() / 2
        if np.count_nonzero(large) > FEW_POOLS or size[large].sum() < size.sum() / 2:
            continue
        errors = [estimates.get(name, known) for name, known in zip(ERRORS, study.spec.known_errors, strict=True)]
        scatter = math.hypot(estimates["sd" + end] / math.sqrt(size.max()), *errors)
        # Errors can leave even a huge pool saying less about the mean than the other samples do.
        if scatter**2 * size[~large].sum() > np.count_nonzero(large) * estimates["sd" + end] ** 2:
            continue
        limits = np.array(study.assays.assumed_limits())[:, study.order[study.by_reading(large)]]
        if (np.abs(limits - estimates["mean" + end]) < 2 * (scatter + standard_errors["mean" + end])).any():
            return (
                f"{LARGE_POOLS} {counted(int(large.sum()), 'large pool')}, and the mean is close to a limit of "
                "detection. Whether so few readings are censored decides much of the result, so the mean's interval "
                "may be too narrow or too wide, and its standard error misleads."
            )
    return None


def _weak_errors(study: Study, estimates: dict[str, float], standard_errors: dict[str, float]) -> str | None:
    # An SD within 4 standard errors of 0 is a variance within 2.
    weak = [name for name in study.spec.estimated_errors if not estimates[name] > 4 * standard_errors[name]]
    if not weak:
        return None
    return (
        f"The data can hardly tell {' or '.join(weak)} from 0. In that case the profile intervals of the errors and "
        "of the spread tend to be wider than they need be, and their standard errors are rough."
    )
