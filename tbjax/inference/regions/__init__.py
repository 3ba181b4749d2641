"""Small-area estimates: a country's fit, shared out among its places. Start at `burden.py`."""
