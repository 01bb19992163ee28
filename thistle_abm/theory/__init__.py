"""Deterministic theory of a life cycle: its matrix, λ, c*, equilibria, selection, uncertainty."""
