"""Results for the terminal, as JSON and CSV, and as pictures."""
