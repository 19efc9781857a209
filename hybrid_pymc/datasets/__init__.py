"""Real data that ship with the package."""

from hybrid_pymc.datasets.nhanes import NHANES_LOD, NHANES_UNITS, load_nhanes

__all__ = ["NHANES_LOD", "NHANES_UNITS", "load_nhanes"]
