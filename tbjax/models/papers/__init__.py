"""The small models of published papers."""
