"""The part of a job's box that may be evaluated. Each is a `Region` of the solvers' protocol.

`ruled.py` finds its points from rules. `listed.py` has them all, as the rows of a table.
"""
