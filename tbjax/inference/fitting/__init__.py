"""What a search for the best values leaves: a `Fit`, with its checks."""
