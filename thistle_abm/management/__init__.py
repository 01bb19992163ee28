"""Choosing between ways to manage an invasion."""
