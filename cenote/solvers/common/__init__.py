"""The parts that the families of methods share."""
