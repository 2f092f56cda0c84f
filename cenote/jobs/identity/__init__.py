"""Deciding whether a job is the one that a file holds. Start at `review.py`.

Descriptions are compared key by key. A certain change is refused. If the comparison of code or
files is inconclusive, two recorded points are evaluated again, and their values decide.
"""
