"""Least squares and curve fits: a layer on `optimization`. Start at `fit_job.py`."""
