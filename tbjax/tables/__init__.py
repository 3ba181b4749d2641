"""Reading users' and publishers' tables."""
