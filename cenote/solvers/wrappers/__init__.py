"""Generators around a solver, each of the form `wrapper(solver, task, **settings)`.

A wrapper changes the task that the solver sees, or the answers that it gets. Their order is in
`optimization/wrapping.py`.
"""
