"""Winters' method, and the reading of tables."""
