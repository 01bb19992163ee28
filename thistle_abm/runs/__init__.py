"""Simulations: one in memory, many on workers, their result folders, and experiments."""
