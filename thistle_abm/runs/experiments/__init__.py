"""Experiment files: a model on a landscape, with its wind, introductions and management."""
