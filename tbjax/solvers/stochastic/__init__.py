"""Running a model in whole people, as a Markov jump process. Start at `simulate.py`."""
