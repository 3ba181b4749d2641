"""Writing files whole, with users' text kept as text."""
