"""A population that follows given figures."""
