"""A problem of optimal control, and its costs."""
