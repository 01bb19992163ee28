"""The ground: the cells of the map, positions within them, and who counts as a neighbour."""
