"""From a census of tagged plants to a model file."""
