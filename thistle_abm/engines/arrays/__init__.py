"""The array engine: the same process as the agents, drawn a square or an array at a time."""
