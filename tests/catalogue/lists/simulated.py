"""Values read from a run."""

CHECKS = []

UNCHECKED = []
