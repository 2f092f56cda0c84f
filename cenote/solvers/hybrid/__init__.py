"""The default method, composed of the others."""
