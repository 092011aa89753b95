"""An equilibrium as users see it: its totals, its ages, and whether it lasts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortsim.analysis.steady.conserved import pins_of
from cohortsim.analysis.steady.equation import NOTHING, Equation, State
from cohortsim.analysis.steady.feedback import BeyondAnalysis, Feedback, is_front
from cohortsim.analysis.steady.invasion import Invasion, invasion
from cohortsim.analysis.steady.newton import Rest, converge, resolved
from cohortsim.analysis.steady.search import Search
from cohortsim.analysis.steady.stability import Stability, judge
from cohortsim.arrays import Array
from cohortsim.formula.expr import Expr, rewrite, walk
from cohortsim.options import round_step
from cohortsim.system import readings
from cohortsim.system.structure import System

#: Trial states lie far outside the range in which a model's rates make sense.
quietly = np.errstate(all="ignore")


@dataclass(frozen=True)
class Equilibrium:
    rest: Rest

    @cached_property
    def totals(self) -> dict[str, float | None]:
        """By column of the totals; None for one that keeps changing, or has no value here."""
        return totals(self.rest.equation, self.rest.state)

    @cached_property
    def births(self) -> dict[str, float | None]:
        populations = self.rest.equation.system.populations
        births = {name: readings.births(x.block, x.rows) for name, x in populations.items()}
        return _values(self.rest.equation, self.rest.state, births)

    @cached_property
    @quietly
    def stability(self) -> Stability:
        return judge(self.rest)

    @property
    def stable(self) -> bool | None:
        return self.stability.stable

    @cached_property
    @quietly
    def invasions(self) -> list[Invasion]:
        found = [invasion(self.rest, modes) for modes in self.stability.invading]
        return sorted((x for x in found if x and x.invader), key=lambda x: x.invader)

    def heads(self, population: str, edges: Array) -> Array:
        """[class, age group]"""
        members = self.rest.equation.system.populations[population]
        mesh, fields = self.rest.equation.meshes[members.block], self.rest.state.fields
        below = mesh.below(fields[members.block][0][:, members.rows], np.asarray(edges, float))
        return np.diff(below, axis=0).T

    def profile(self, population: str) -> tuple[Array, Array, dict[str, Array]]:
        """Round ages that cover all but the rare oldest, and both sides of each jump; the
        densities [age, class] there; and the traits."""
        equation = self.rest.equation
        members = equation.system.populations[population]
        mesh, block = equation.meshes[members.block], equation.blocks[members.block]
        fields = self.rest.state.fields[members.block][0]
        below = mesh.below(fields[:, members.rows], mesh.ages).sum(axis=1)
        oldest = min(mesh.ages[(below >= 0.999 * below[-1]).argmax()] * 1.05, members.max_age)
        oldest = members.max_age if oldest > 0.8 * members.max_age else oldest
        step = round_step(oldest / 200)
        borders = np.array([age for age in block.borders if age < oldest])
        ages = np.round(step * np.arange(math.floor(oldest / step + 1e-9) + 1), 12)
        ages = np.union1d(ages, np.append(borders, borders * (1 + 1e-9)))
        values = mesh.at(fields, ages)
        traits = {x.name: values[:, i] for i, x in enumerate(block.traits, block.classes)}
        densities = values[:, members.rows]
        return ages, np.where(densities > NOTHING, densities, 0), traits

    @quietly
    def under(self, system: System) -> Equilibrium | None:
        """What becomes of it when parameters change a little."""
        equation = rewritten(self.rest.equation, system)
        rest = equation and resolved(converge(equation, moved(self.rest, equation)))
        return Equilibrium(rest) if rest and rest.admissible() else None


@dataclass(frozen=True)
class Found:
    """All equilibria, the emptiest first, and what a reader must know about them."""

    equilibria: list[Equilibrium]
    notes: list[str]
    feedback: Feedback


@quietly
def find(system: System, effort: float = 1.0) -> Found:
    """Raises BeyondAnalysis, with the cause, if the model has no equilibria in this sense."""
    counted = Feedback(system, counted=True)
    pins = pins_of(counted)
    search = Search(Feedback(system) if pins is None else counted, pins, effort)
    rests = search.equilibria()
    if search.unresolved and not any(rest.scalars.any() for rest in rests):
        raise BeyondAnalysis("the age profile at rest could not be resolved.")
    notes = list(_notes(search, rests))
    return Found([Equilibrium(rest) for rest in rests], notes, search.equation.feedback)


def equilibria(system: System) -> list[Equilibrium]:
    return find(system).equilibria


def _notes(search: Search, rests: list[Rest]) -> Iterator[str]:
    feedback = search.equation.feedback
    if feedback.dated:
        yield "The equilibria are those of the rules in force at the end of the run."
    if feedback.system.random:
        yield "Parameters that vary at random are held at their stated values."
    if feedback.jumps:
        yield (
            "A rule turns on and off at a threshold. It may hold the numbers there, which is no "
            "equilibrium of either rule and is not listed."
        )
    if search.equation.pins is not None:
        yield (
            "The model has equilibria at any total. Those listed have the total of the start, "
            "and their stability is for disturbances that keep it."
        )
    if not all(rest.isolated for rest in rests):
        yield "An equilibrium that is not isolated is one of many; the start decides between them."
    if search.unresolved:
        yield "There are signs of a further equilibrium, whose age profile could not be resolved."


def rewritten(equation: Equation, system: System) -> Equation | None:
    """The equation of `system`, on meshes like those of `equation`; None if it has another form."""
    old, new = equation.feedback, Feedback(system, equation.feedback.counted)
    if [x.op for x in new.scalars] != [x.op for x in old.scalars] or new.blocks != old.blocks:
        return None
    meshes = {
        index: mesh.stretched(system.blocks[index].borders, system.blocks[index].top)
        for index, mesh in equation.meshes.items()
    }
    found = Equation(new, meshes, pins=equation.pins and pins_of(new))
    return found if found.widths == equation.widths else None


def moved(rest: Rest, equation: Equation) -> State:
    """A state as a guess for a `rewritten` equation: cell by cell, if it has the same cells."""
    same = all(mesh.cells == rest.equation.meshes[b].cells for b, mesh in equation.meshes.items())
    return rest.state if same else equation.carried_over(rest.state, rest.equation)


def totals(equation: Equation, state: State) -> dict[str, float | None]:
    return _values(equation, state, {x.name: x.value for x in equation.system.columns})


@quietly
def _values(equation: Equation, state: State, formulas: dict[str, Expr]) -> dict[str, float | None]:
    feedback, blocks = equation.feedback, equation.system.blocks

    def unlagged(node: Expr) -> Expr | None:
        source = blocks[node.data[0]].source if node.op == "density" else None
        return source and rewrite(source, unlagged)

    if len(blocks) > len(feedback.blocks):  # lags that only measures read have no profile here
        formulas = {name: rewrite(x, unlagged) for name, x in formulas.items()}
    if any(is_front(x) and x not in feedback.nodes for x in walk(formulas.values())):
        # The mesh was refined only for what acts on the model.
        finer = equation.on({b: mesh.split(slice(None), 32) for b, mesh in equation.meshes.items()})
        equation, state = finer, finer.carried_over(state, equation)
    # What is absent has a trace, from the derivatives, that must not show in a mean.
    fields = {b: np.where(np.abs(u) > 1e-50, u, 0) for b, u in state.fields.items()}
    frame = equation.frame(State(state.scalars, fields))
    found = {
        name: float(np.ravel(frame.value(x))[0]) if feedback.comes_to_rest(x) else math.nan
        for name, x in formulas.items()
    }
    return {name: value + 0.0 if math.isfinite(value) else None for name, value in found.items()}
