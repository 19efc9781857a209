"""Numba compilation, with a disk cache that cannot go stale."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_SOURCES = [*sorted((_PACKAGE / "likelihood").glob("*.py")), *(_PACKAGE / "inference").glob("newton_step.py")]

# Numba notices a change only in the file of the cached function, not in the kernels that it calls.
# So each state of the kernels' source gets a folder of its own.
FINGERPRINT = hashlib.sha256(
    b"".join([numba.__version__.encode(), *(path.read_bytes() for path in _SOURCES)])
).hexdigest()[:16]


def _cache_folder() -> str | None:
    """Find a writable folder outside the package, which may be installed read-only."""
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("hybrid_pymc", appauthor=False))
    folder = root / f"kernels-{FINGERPRINT}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


_CACHE = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile a function on first use. It releases the GIL, and dividing by zero gives inf or NaN."""
    # Numba reads its cache setting while decorating; other libraries' kernels keep theirs.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE or ""
    try:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=_CACHE is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = previous


def specialise(closure: Function, part: Callable[..., Any]) -> Function:
    """Compile a closure over ``part`` under a name of its own, so that its variants are cached apart.

    ``part`` must be a ``register_jitable`` function: a closure over a kernel never matches its cached copy.
    """
    closure.__qualname__ = f"{closure.__name__}_{part.__name__}"
    return kernel(closure)


class _CompileNotice(event.Listener):
    """Explain the wait, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        if not self.said and str(compilation.data["dispatcher"].py_func.__module__).startswith("hybrid_pymc"):
            self.said = True
            later = "later runs skip this" if _CACHE else "set NUMBA_CACHE_DIR to a writable folder to keep it"
            print(f"Compiling the likelihood ({later})...", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
