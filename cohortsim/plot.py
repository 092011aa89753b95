"""Figures of results. Each takes an `ax`, or makes one, and returns it."""

from cohortsim.report.compare_figures import strategies, trade_off
from cohortsim.report.converge_page import convergence, narrowing
from cohortsim.report.figures import ledger, lexis, phase, pyramid, risk, totals
from cohortsim.report.lifelines import lifelines
from cohortsim.report.optimize_page import search
from cohortsim.report.sensitivity_page import sensitivity
from cohortsim.report.sweep_page import sweep

__all__ = [
    "convergence",
    "ledger",
    "lexis",
    "lifelines",
    "narrowing",
    "phase",
    "pyramid",
    "risk",
    "search",
    "sensitivity",
    "strategies",
    "sweep",
    "totals",
    "trade_off",
]
