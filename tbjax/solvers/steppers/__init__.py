"""Runge-Kutta steps, and the loops that take them."""
