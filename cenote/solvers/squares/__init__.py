"""Least squares: methods that see each residual. Start at `levenberg_marquardt.py`."""
