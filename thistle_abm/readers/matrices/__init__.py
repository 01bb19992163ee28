"""Projection matrices that users bring, and the model files that they become."""
