"""Equilibria of models whose rules do not change with time, and how they gain or lose stability.

`feedback` finds the few numbers through which a model acts on itself, `equation` discretises the
rest on a `mesh` of ages, and `linear` holds the `derivatives`. On these rest three layers:

- where the equilibria are: `newton`, `search`, `conserved`, and `equilibrium`, the way in;
- whether they last: `spectrum`, `waves`, `echo`, `stability` and `invasion`;
- how they change with a parameter: `family`, `continuation`, `crossings`, `hopf`, and `diagram`.
"""
