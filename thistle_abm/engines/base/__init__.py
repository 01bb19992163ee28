"""What the engines share: the set-up of a run, random streams, limits and the census."""
