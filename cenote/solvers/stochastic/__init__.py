"""Methods that sample at random."""
