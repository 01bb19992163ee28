"""Reading users' maps."""
