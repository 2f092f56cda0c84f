"""The kind of job that forecasts, by exponential smoothing. Start at `job.py`."""
