"""Run nutpie, compiling each structure of model once a process.

The sampler's model has the parameters and priors of `build_model` and the same log density. Its likelihood
comes straight from the kernels, with identical samples counted once, and holds no study's size or numbers.
"""

import dataclasses
import sys
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from hybrid_pymc.model import compat

# isort: split
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from hybrid_pymc.errors import InputError
from hybrid_pymc.model.build import add_parameters, parameter_numbers, shared
from hybrid_pymc.model.layout import distinct_samples
from hybrid_pymc.model.ops import SampleTerms
from hybrid_pymc.model.priors import Parameter
from hybrid_pymc.model.spec import ModelSpec
from hybrid_pymc.model.study import Study

MODELS_KEPT = 32

_compiled: OrderedDict[Hashable, Any] = OrderedDict()
_compiling = threading.Lock()


def sampler_model(
    spec: ModelSpec, parameters: Sequence[Parameter], arrays: Mapping[str, np.ndarray]
) -> pm.Model:
    """Build the model that nutpie compiles."""
    data = shared(arrays)
    coords = {each.dim: range(len(each.labels)) for each in parameters if each.dim}
    with pm.Model(coords=coords, check_bounds=False) as model:
        by_sample = add_parameters(spec, parameters, data, data.get("matrix"), flat=False)
        vectors = (pt.full_like(data["weight"], each) for each in by_sample)
        terms = SampleTerms(gamma=spec.is_gamma, per_reading=spec.per_reading)
        logp, _ = terms(data["value"], data["censoring"], data["count"], data["pool_size"], *vectors)
        pm.Potential("reading", (data["weight"] * logp).sum())
    return model


def run_sampler(
    study: Study, parameters: Sequence[Parameter], *, seed: int, progressbar: bool, **settings: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the posterior draws, among them nutpie's own variables, and the sampler's statistics."""
    arrays = distinct_samples(study)[0] | parameter_numbers(study, parameters)
    if len(study.spec.estimated_errors) == 2:
        del arrays["known_errors"]  # nutpie refuses data that the graph does not use
    model = _compile(study.spec, parameters, arrays, announce=progressbar).with_data(**arrays)

    # Left to block, nutpie would answer an interrupt with a half-filled trace.
    running = nutpie.sample(
        model, seed=seed, progress_bar=progressbar, save_warmup=False, blocking=False, **settings
    )
    try:
        trace = running.wait()
    except RuntimeError as error:
        raise InputError(
            "The sampler found no starting point at which these data are possible. Check the priors "
            f"against the data's units, and see whether fit() names a cause. (nutpie: {str(error).splitlines()[0]})"
        ) from error
    except KeyboardInterrupt:
        running.cancel()
        raise
    return compat.group(trace, "posterior"), compat.group(trace, "sample_stats")


def _compile(
    spec: ModelSpec, parameters: Sequence[Parameter], arrays: Mapping[str, np.ndarray], *, announce: bool
) -> Any:
    structure = [
        (
            each.name,
            each.dim,
            len(each.labels),
            each.intercept,
            *((i, p.signature) for i, p in each.given.items()),
        )
        for each in parameters
    ]
    key = (spec.biomarker, spec.per_reading, *structure)
    with _compiling:
        if key not in _compiled:
            if announce:
                print("Compiling the model for the sampler...", file=sys.stderr, flush=True)
            with compat.quiet():
                model = nutpie.compile_pymc_model(sampler_model(spec, parameters, arrays))
            _compiled[key] = dataclasses.replace(model, initial_point_func=_jitter(model.n_dim))
            if len(_compiled) > MODELS_KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        return _compiled[key]


def _jitter(size: int) -> Any:
    """Start chains around 0, which is every study's starting values; nutpie would keep the first study's."""
    return lambda seed: np.random.default_rng(seed).uniform(-1, 1, size)
