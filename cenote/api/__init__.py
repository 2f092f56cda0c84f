"""The Python interface: each function builds a job's description, and runs it."""
