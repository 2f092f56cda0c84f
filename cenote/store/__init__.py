"""Job files: append-only, checksummed msgpack."""
