"""Files and pandas objects as sheets of cells."""
