"""What gets evaluated: formulas, Python functions, programs and the catalogue."""
