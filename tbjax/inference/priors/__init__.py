"""Priors as text, as pytrees and as draws."""
