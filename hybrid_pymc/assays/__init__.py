"""Files and DataFrames, as labs save them, turned into a checked table of readings."""

from hybrid_pymc.assays.read import read_assays, read_panel
from hybrid_pymc.assays.table import Assays

__all__ = ["Assays", "read_assays", "read_panel"]
