"""Optima, Hessians, intervals, posteriors and model checks.

Nothing is imported here, so that a maximum-likelihood fit does not load PyMC.
"""
