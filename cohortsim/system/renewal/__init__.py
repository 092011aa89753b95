"""Lotka's renewal equation, read from a compiled system at vanishing density.

`trace` gives the rates, `life` follows a newborn through them, `kernel` counts its offspring,
and `solution` finds the growth rate on a mesh that it fits to the problem. `seasons` goes on
from mean rates to rates that repeat.
"""
