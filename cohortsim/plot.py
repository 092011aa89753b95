"""Figures of results. Each takes an `ax`, or makes one, and returns it."""

from cohortsim.report.analyze_page import eigenvalues, profile
from cohortsim.report.bifurcate_page import bifurcation
from cohortsim.report.compare_figures import strategies, trade_off
from cohortsim.report.converge_page import convergence, narrowing
from cohortsim.report.cycle_page import cycle
from cohortsim.report.figures import ledger, lexis, phase, pyramid, risk, totals
from cohortsim.report.fit_page import fitted, residuals
from cohortsim.report.growth_page import reproductive_value, stable_ages
from cohortsim.report.lifelines import lifelines
from cohortsim.report.optimize_page import search
from cohortsim.report.sensitivity_page import sensitivity
from cohortsim.report.sweep_page import sweep

__all__ = [
    "bifurcation",
    "convergence",
    "cycle",
    "eigenvalues",
    "fitted",
    "ledger",
    "lexis",
    "lifelines",
    "narrowing",
    "phase",
    "profile",
    "pyramid",
    "reproductive_value",
    "residuals",
    "risk",
    "search",
    "sensitivity",
    "stable_ages",
    "strategies",
    "sweep",
    "totals",
    "trade_off",
]
