"""Least squares and curve fits: a layer on `optimization`. Start at `job.py`."""
