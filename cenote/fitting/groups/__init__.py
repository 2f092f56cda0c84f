"""One curve for each group of rows, with or without shared parameters."""
