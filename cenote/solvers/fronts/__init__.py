"""Searching for the front of several objectives."""
