"""What the columns of a long table hold, and which of its records are wanted."""
