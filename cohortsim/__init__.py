"""Age-structured populations: one model, run as equation, random cohorts or individuals."""

from __future__ import annotations

import warnings
from importlib import import_module

from cohortsim.version import __version__

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cohortsim import plot as plot
    from cohortsim.analysis.analyze import analyze as analyze
    from cohortsim.analysis.bifurcate import bifurcate as bifurcate
    from cohortsim.analysis.convergence import converge as converge
    from cohortsim.analysis.cycles import measure_cycle as measure_cycle
    from cohortsim.analysis.fit import fit as fit
    from cohortsim.analysis.leslie import leslie_matrix as leslie_matrix
    from cohortsim.cohort import Cohort as Cohort
    from cohortsim.errors import InputError as InputError
    from cohortsim.errors import ModelWarning as ModelWarning
    from cohortsim.errors import RunError as RunError
    from cohortsim.model import CohortModel as CohortModel
    from cohortsim.policies import Birth as Birth
    from cohortsim.policies import Death as Death
    from cohortsim.policies import Harvest as Harvest
    from cohortsim.policies import Immigration as Immigration
    from cohortsim.policies import Policy as Policy
    from cohortsim.policies import Predation as Predation
    from cohortsim.policies import Transition as Transition
    from cohortsim.policies.actions import Contracept as Contracept
    from cohortsim.policies.actions import Cull as Cull
    from cohortsim.policies.actions import Move as Move
    from cohortsim.policies.actions import Release as Release
    from cohortsim.policies.actions import Sterilise as Sterilise
    from cohortsim.policies.actions import Vaccinate as Vaccinate
    from cohortsim.population import Population as Population
    from cohortsim.population import Stock as Stock
    from cohortsim.report.answers import compare as compare
    from cohortsim.report.answers import optimize as optimize
    from cohortsim.report.answers import sensitivity as sensitivity
    from cohortsim.report.answers import sweep as sweep
    from cohortsim.report.store import read as read
    from cohortsim.report.store import save as save
    from cohortsim.results.result import Result as Result
    from cohortsim.scenario.loader import load as load
    from cohortsim.scenario.scenario import Scenario as Scenario
    from cohortsim.system.python import Cohorts as Cohorts
    from cohortsim.system.python import World as World
    from cohortsim.tables import read_life_table as read_life_table
    from cohortsim.tables import read_matrix as read_matrix

# Each name is imported on first use: Mesa alone takes a second, and `--help` should not.
_PUBLIC = {
    "analysis.analyze": ["analyze"],
    "analysis.bifurcate": ["bifurcate"],
    "analysis.convergence": ["converge"],
    "analysis.cycles": ["measure_cycle"],
    "analysis.fit": ["fit"],
    "analysis.leslie": ["leslie_matrix"],
    "cohort": ["Cohort"],
    "errors": ["InputError", "ModelWarning", "RunError"],
    "model": ["CohortModel"],
    "policies": ["Birth", "Death", "Harvest", "Immigration", "Policy", "Predation", "Transition"],
    "policies.actions": ["Contracept", "Cull", "Move", "Release", "Sterilise", "Vaccinate"],
    "population": ["Population", "Stock"],
    "report.answers": ["compare", "optimize", "sensitivity", "sweep"],
    "report.store": ["read", "save"],
    "results.result": ["Result"],
    "scenario.loader": ["load"],
    "scenario.scenario": ["Scenario"],
    "system.python": ["Cohorts", "World"],
    "tables": ["read_life_table", "read_matrix"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = ["__version__", "plot"]
__all__ += sorted(_HOME)


def __getattr__(name: str) -> Any:
    # In a notebook without widgets, importing Mesa would greet the user with this.
    warnings.filterwarnings("ignore", "IProgress not found")
    if name == "plot":
        return import_module("cohortsim.plot")
    if name not in _HOME:
        raise AttributeError(f"module 'cohortsim' has no attribute {name!r}")
    return getattr(import_module(f"cohortsim.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
