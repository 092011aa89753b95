"""Policies: who is affected, how much, when, and where they go."""

from cohortsim.policies.kinds import (
    KINDS,
    Birth,
    Death,
    Harvest,
    Immigration,
    Policy,
    Predation,
    Transition,
)

__all__ = ["KINDS", "Birth", "Death", "Harvest", "Immigration", "Policy", "Predation", "Transition"]
