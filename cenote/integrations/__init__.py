"""cenote inside other libraries. Each module needs its library, and stands on a `Stepper`."""
