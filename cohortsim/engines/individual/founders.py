"""The individuals at the start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cohortsim.arrays import Array
from cohortsim.errors import InputError
from cohortsim.formula.expr import walk
from cohortsim.limits import check_limit
from cohortsim.quadrature import gauss
from cohortsim.system.breaks import Probe, distinct
from cohortsim.system.structure import Block, Founding, System

_STRETCHES = 2048


class People(NamedTuple):
    """Individuals apart from any kernel. `together` marks those born at an instant."""

    number: Array
    block: Array
    row: Array
    born: Array
    together: Array
    traits: Array


class _Part(NamedTuple):
    """`below` is the heads expected under each of `ages`."""

    block: int
    founding: Founding
    ages: Array
    below: Array


class Founders:
    """The numbers expected are rounded at random along their running sum, and ages spread evenly
    along it. So a whole total is met exactly, and no fraction of an individual is lost."""

    def __init__(self, system: System, scale: float) -> None:
        self.system, self.scale = system, scale
        self.blocks = [block for block in system.blocks if block.source is None]
        exprs = [x for b in self.blocks for f in b.founders for x in (f.density, f.total) if x]
        self._names = [node.data for node in walk(exprs) if node.op == "parameter"]
        self._values: list[float] | None = None
        self._parts: list[_Part] = []

    def draw(self, parameters: Mapping[str, Any], offsets: Array) -> People:
        """`offsets` are uniform numbers, one for each block."""
        if (values := [parameters[name] for name in self._names]) != self._values:
            self._values, self._parts = values, self._expected(parameters)
        running = np.zeros(len(self.blocks))
        fields: list[tuple[Array, ...]] = [(np.zeros(0),) * 4]
        for block, founding, ages, below in self._parts:
            before, running[block] = running[block], _tidy(running[block] + below[-1])
            places = np.arange(*np.ceil(np.array([before, running[block]]) - offsets[block]))
            age = np.interp(places + offsets[block] - before, below, ages)
            labels = (block, founding.row, founding.age is not None)
            fields.append((*(np.full(len(age), x) for x in labels), self.system.start - age))
        block_of, row, together, born = map(np.concatenate, zip(*fields, strict=True))
        number = np.arange(1, len(born) + 1)
        return People(number, block_of, row, born, together, np.zeros((len(born), 0)))

    def _expected(self, parameters: Mapping[str, Any]) -> list[_Part]:
        parts = []
        for index, block in enumerate(self.blocks):
            for founding in block.founders:
                ages, below = _cumulated(block, founding, parameters, self.system.start)
                parts.append(_Part(index, founding, ages, below * self.scale))
        check_limit("individuals", sum(part.below[-1] for part in parts), "too many at the start")
        return parts


def _tidy(heads: float) -> float:
    return float(round(heads)) if abs(heads - round(heads)) <= 1e-10 * heads else heads


def _cumulated(
    block: Block, founding: Founding, parameters: Mapping[str, Any], start: float
) -> tuple[Array, Array]:
    total = founding.total and float(Probe(parameters, start).value(founding.total))
    if founding.density is None:
        return np.full(2, founding.age), np.array([0, total])
    shares = np.append(np.linspace(0, 1, _STRETCHES + 1), np.geomspace(1e-9, 1, _STRETCHES))
    edges = distinct([*block.reach * shares, *block.founding_breaks, *block.borders])
    edges, rule = edges[edges <= block.reach], gauss(3)
    ages = edges[:-1, None] + np.diff(edges)[:, None] * rule.points
    density = Probe(parameters, start, ages.ravel()).value(founding.density)
    density = (density + np.zeros((1, ages.size))).reshape(ages.shape)
    place, wrong = f"population.{block.name}.initial", ~(np.isfinite(density) & (density >= 0))
    if wrong.any():
        raise InputError(
            f"{place}: the density is {density[wrong][0]:g} at age {ages[wrong][0]:.4g}."
        )
    below = np.cumsum([0, *density @ rule.weights * np.diff(edges)])
    if total is None:
        return edges, below
    if not below[-1] > 0:
        raise InputError(f"{place}: the shape is zero at every age, so it cannot hold the total.")
    return edges, below * (total / below[-1])
