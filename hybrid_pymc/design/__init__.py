"""Planning: designs, their precision under an assumed truth, and the search for the best."""

from hybrid_pymc.design.designs import Design
from hybrid_pymc.design.scenario import Scenario

__all__ = ["Design", "Scenario"]
