"""The Mesa engine: one agent for every seed and plant."""
