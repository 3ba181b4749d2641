"""A country's places, in tables, sentences, plots and a page."""
