"""Clocks and agreement checks for `benchmarks.speed`."""

import os
import platform
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Run(NamedTuple):
    """One finished process."""

    seconds: float
    megabytes: float
    stdout: str
    stderr: str


def run(command: Sequence[Any], environment: Mapping[str, str] | None = None) -> Run:
    """Run a whole process, and return its wall time, peak memory and output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=out, stderr=err, env={**os.environ, **(environment or {})}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        out.seek(0)
        err.seek(0)
        if process.returncode:
            raise SystemExit(f"{command[0]} failed:\n{err.read()}")
        return Run(
            seconds,
            usage.ru_maxrss / (2**20 if platform.system() == "Darwin" else 2**10),
            out.read(),
            err.read(),
        )


def alternate(ours: Sequence[Any], peer: Sequence[Any], repeats: int = 7) -> tuple[float, float]:
    """Time two commands in turn, so that a drifting machine slows both; the first turn only fills the caches."""
    turns = [(run(ours).seconds, run(peer).seconds) for _ in range(repeats + 1)][1:]
    return statistics.median(turn[0] for turn in turns), statistics.median(turn[1] for turn in turns)


def seconds_of(work: Callable[[], Any], repeats: int = 5) -> float:
    """Return the median wall time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_r(task: str, tables: Sequence[pd.DataFrame], repeats: int) -> tuple[float, np.ndarray]:
    """Return an R peer's seconds for one study, and its mean and SD for each."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "studies.csv"), Path(folder, "estimates.csv")
        pd.concat([table.assign(study=i) for i, table in enumerate(tables)]).to_csv(given, index=False)
        done = run(["Rscript", Path(__file__).with_name("peers.R"), task, given, found, repeats])
        return float(done.stdout), pd.read_csv(found).to_numpy()


def check_same(ours: Any, theirs: Any, tolerance: float) -> None:
    """Stop unless both sides computed the same thing."""
    gap = float(np.max(np.abs(np.asarray(ours) - np.asarray(theirs))))
    if not gap <= tolerance:
        raise SystemExit(f"The estimates differ by {gap:.3g}, over {tolerance:g}, so the times are not comparable.")


def machine() -> str:
    """Describe the hardware and the main versions."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor())
    software = f"Python {platform.python_version()}, PyMC {version('pymc')}, Numba {version('numba')}"
    return f"{name}, {os.cpu_count()} cores; {software}"
