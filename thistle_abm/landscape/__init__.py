"""The ground: a grid of cells, how suitable each is, and who counts as a neighbour."""
