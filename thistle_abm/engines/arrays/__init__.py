"""The array engine: the same process as the agents, drawn a cell or an array at a time."""
