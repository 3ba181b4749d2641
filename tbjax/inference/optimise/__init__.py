"""Searching for the best fit."""
