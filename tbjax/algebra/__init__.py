"""A model's mathematics as SymPy's formulas, each checked against the numerical engine."""
