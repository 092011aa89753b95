"""Policies: who is affected, how much, when, and where they go."""

from cohortsim.policies import actions, kinds
from cohortsim.policies.actions import Contracept, Cull, Move, Release, Sterilise, Vaccinate
from cohortsim.policies.kinds import (
    Birth,
    Death,
    Harvest,
    Immigration,
    Policy,
    Predation,
    Transition,
)

#: The class for each `kind` in a scenario file.
KINDS = kinds.KINDS | actions.ACTIONS

__all__ = [
    "KINDS",
    "Birth",
    "Contracept",
    "Cull",
    "Death",
    "Harvest",
    "Immigration",
    "Move",
    "Policy",
    "Predation",
    "Release",
    "Sterilise",
    "Transition",
    "Vaccinate",
]
