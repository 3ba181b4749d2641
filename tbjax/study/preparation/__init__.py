"""The steps from a study's settings to its case."""
