"""WHO's and the World Bank's files, read as a databook's entries."""
