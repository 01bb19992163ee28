"""The expected numbers of a run, from the integrodifference equation."""
