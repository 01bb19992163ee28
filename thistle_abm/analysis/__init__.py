"""Deterministic analyses of a life cycle."""
