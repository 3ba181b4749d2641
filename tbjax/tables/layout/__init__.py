"""From a sheet of any layout to a long table."""
