"""Methods that leave a local minimum by transforming the function."""
