"""Who counts as the population, and making it follow given figures."""
