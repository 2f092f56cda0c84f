"""The kind of job that minimizes, maximizes or finds roots. Start at `description.py`."""
