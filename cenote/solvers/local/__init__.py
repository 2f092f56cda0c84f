"""Methods that go downhill from a start."""
