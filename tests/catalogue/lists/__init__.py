"""Every check of a reference value, by the kind of computation that gives it."""

from tests.catalogue.lists import growth, optima, simulated, steady

LISTS = {"simulated": simulated, "steady": steady, "growth": growth, "optima": optima}

CHECKS = {kind: module.CHECKS for kind, module in LISTS.items()}
UNCHECKED = [entry for module in LISTS.values() for entry in module.UNCHECKED]
