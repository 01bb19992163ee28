"""Running replicates, here or elsewhere, into a result folder."""
