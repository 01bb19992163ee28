"""The three engines, which do not import each other: agents, arrays and expected numbers."""
