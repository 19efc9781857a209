"""Timings beside peers, and calibration studies. Run each as ``python -m benchmarks.NAME`` from the checkout."""
