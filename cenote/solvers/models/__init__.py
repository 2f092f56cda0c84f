"""Methods for costly, rough or noisy objectives, which fit a model to all that is known."""
