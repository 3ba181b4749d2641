"""A country's places: from their table to a stored fit, and from that to a plan."""
