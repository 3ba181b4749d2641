"""Several data sets, or places, fitted together. Start at `setup.py`, then `marginal.py`."""
