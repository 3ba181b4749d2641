"""Plots. Each function gives a matplotlib `Figure`."""
