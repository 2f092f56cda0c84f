"""Methods for constraints."""
