"""Maximum likelihood for one study, by the compiled kernels."""

from hybrid_pymc.errors import InputError
from hybrid_pymc.inference.cautions import LARGE_POOLS, cautions
from hybrid_pymc.inference.compiled import ONLY_STUDY, CompiledLikelihood
from hybrid_pymc.inference.estimate import check_interval, estimate
from hybrid_pymc.inference.result import Fit, make_fit, with_warnings
from hybrid_pymc.inference.surface import Peak, Surface
from hybrid_pymc.likelihood.totals import CENTRAL, NO_HESSIAN
from hybrid_pymc.model.study import Study


def fit_study(study: Study, *, interval: str = "profile", level: float = 0.95) -> Fit:
    """Find the maximum-likelihood estimates, their covariance and their intervals."""
    check_interval(interval, level)
    likelihood = CompiledLikelihood.of(study)
    parameters = likelihood.parameters(study.coefficients, study.groups)
    surface = Surface(
        objective=likelihood.derivatives,
        height=lambda point: float(likelihood.derivatives(point[None], ONLY_STUDY, NO_HESSIAN)[0][0]),
        hessian=lambda point: likelihood.derivatives(point[None], ONLY_STUDY, CENTRAL)[2][0],
        names=parameters.names,
        natural=parameters.at,
        jacobian=parameters.jacobian,
        start=likelihood.starts[0][0],
        width=likelihood.width[0],
        reach=likelihood.reach,
        restarts=[start[0] for start in likelihood.starts] if len(likelihood.starts) > 1 else [],
        signed=likelihood.signed,
        edges=lambda _: [(int(i), 0.0) for i in likelihood.signed[::-1]],
    )
    point, value, status = likelihood.best(ONLY_STUDY)
    found = estimate(surface, Peak(point[0], float(value[0]), int(status[0])), interval, level)
    fit = make_fit(found, parameters.names, found.peak.value, "ml", interval, level, study)
    if not fit.converged:
        return fit
    estimates, standard_errors = (
        dict(zip(parameters.names, values, strict=True))
        for values in (found.values, found.covariance.diagonal() ** 0.5)
    )
    return with_warnings(fit, after=cautions(study, estimates, standard_errors))


def large_pool_warnings(study: Study) -> list[str]:
    """Return the warning about a few large pools near a limit, which holds for a posterior's intervals too."""
    try:
        return [text for text in fit_study(study, interval="wald").warnings if text.startswith(LARGE_POOLS)]
    except InputError:
        return []
