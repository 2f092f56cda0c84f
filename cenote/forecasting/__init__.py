"""The kind of job that forecasts, by Winters' method. Start at `job.py`."""
