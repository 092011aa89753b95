"""Figures of results. Each takes an `ax`, or makes one, and returns it."""

from cohortsim.report.converge_page import convergence, narrowing
from cohortsim.report.figures import ledger, lexis, phase, pyramid, risk, totals

__all__ = [
    "convergence",
    "ledger",
    "lexis",
    "narrowing",
    "phase",
    "pyramid",
    "risk",
    "totals",
]
