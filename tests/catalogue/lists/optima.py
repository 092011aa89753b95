"""Best policies and critical quotas."""

CHECKS = []

UNCHECKED = []
