"""Takes runs through their requests: budgets, replay, workers and interrupts."""
