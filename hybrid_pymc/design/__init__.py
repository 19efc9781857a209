"""Planning: designs, their precision under an assumed truth, and the search for the best."""

from hybrid_pymc.design.asymptotic import asymptotic_variance
from hybrid_pymc.design.comparison import power
from hybrid_pymc.design.comparison_search import recommend_comparison
from hybrid_pymc.design.designs import Design
from hybrid_pymc.design.posteriors import simulate_posteriors
from hybrid_pymc.design.recommendation import recommend
from hybrid_pymc.design.resampling import resample
from hybrid_pymc.design.scenario import Scenario
from hybrid_pymc.design.simulation import simulate

__all__ = [
    "Design",
    "Scenario",
    "asymptotic_variance",
    "power",
    "recommend",
    "recommend_comparison",
    "resample",
    "simulate",
    "simulate_posteriors",
]
