"""The `cohort` engine: the equation's solution in real numbers. docs/numerics.md has the method."""
