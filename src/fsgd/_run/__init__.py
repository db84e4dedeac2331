"""The state of a `FunctionalSGD`."""
