"""Branch and bound over boxes, which proves a global minimum."""
