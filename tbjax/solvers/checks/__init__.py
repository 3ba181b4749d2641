"""Checks of a model's values before a solve, and of its results after."""
