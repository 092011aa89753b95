"""Scenarios: building them, loading them from files, and running them."""
