"""A study from end to end: its file, its fit and its result folder."""
