"""Least squares: methods that see each residual, and not only the sum. Start at `descent.py`."""
