"""Compiled log-likelihoods and their derivatives: arrays in, arrays out.

Throughout, ``spread`` is the SD of a normal biomarker or the shape of a gamma one, errors are SDs, and
``side`` is -1 for a reading below its limit, 0 for a detect and +1 for a reading above its limit.
"""
