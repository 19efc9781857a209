"""Model options, priors, PyMC distributions and the ``pm.Model``.

Nothing is imported here: maximum likelihood uses `spec` and `study` without loading PyMC.
"""
