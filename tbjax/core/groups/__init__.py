"""Arrays that hold a value for each group of a model's strata."""
