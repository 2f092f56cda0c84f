"""The kind of job that forecasts, by exponential smoothing. Start at `forecast_job.py`."""
