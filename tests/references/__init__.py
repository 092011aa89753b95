"""Solutions that owe nothing to the package: closed forms, reductions and separate solvers."""
