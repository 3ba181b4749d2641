"""Where the equations or the state change abruptly: breaks, pulses, switches and events."""
