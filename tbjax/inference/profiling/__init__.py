"""The parts of a profile likelihood: the quantity, its path, and the interval that it gives."""
