"""Growth rates, Lotka's roots, periodic states, cycles and fits."""

CHECKS = []

UNCHECKED = []
