"""From observations to estimates and their uncertainty."""
