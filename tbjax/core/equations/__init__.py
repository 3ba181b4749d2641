"""The equations that a model's flows and events give, as compiled code takes them."""
