"""Checking the engines against theory, for any model."""
