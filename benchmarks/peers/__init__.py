"""tbjax beside other tools, on the same problems at the same checked accuracy."""
