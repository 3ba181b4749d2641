"""One study run on every series of a table."""
