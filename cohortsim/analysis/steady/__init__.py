"""Equilibria of models whose rules do not change with time, and how they gain or lose stability.

`feedback` finds the few numbers through which a model acts on itself, `equation` discretises the
rest on a `mesh` of ages, and `linear` holds the derivatives. On these rest `search` and `newton`
(where the equilibria are), `spectrum` and `invasion` (whether they last), and `continuation` and
`crossings` (how they change with a parameter).
"""
