"""Equilibria, eigenvalues, thresholds, Hopf points and folds."""

CHECKS = []

UNCHECKED = []
