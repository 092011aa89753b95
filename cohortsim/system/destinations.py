"""Reading a policy's `to`: the states or the population that it leads to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cohortsim.errors import InputError, located
from cohortsim.formula.expr import (
    LOCAL,
    ONE,
    STATE,
    Expr,
    add_all,
    number,
)
from cohortsim.system import readings
from cohortsim.system.breaks import Probe
from cohortsim.system.classes import Members
from cohortsim.system.scope import Context, Scope
from cohortsim.system.structure import Route


class Destinations:
    """For a policy that acts on `rows` of `members`."""

    def __init__(self, scope: Scope, members: Members, rows: tuple[int, ...]) -> None:
        self.scope, self.members, self.rows = scope, members, rows
        self.context = Context.of(members)

    def _place(self, text: str) -> tuple[Members, str | None]:
        """The population and the states that a destination such as "I" or "island.S" names."""
        name, _, states = text.partition(".")
        if not text:  # they stay as they are
            return self.members, None
        if name in self.scope.populations and text not in self.members.axis_of:
            return self.scope.populations[name], states or None
        return self.members, text

    def _shares(self, to: Any) -> dict[str, Expr]:
        """Destinations with their shares, which must add up to 1."""
        if not isinstance(to, Mapping):
            return {to: ONE}
        if any(isinstance(share, Mapping) for share in to.values()):
            raise InputError("expected a share for each state.")
        shares = {key: self.scope.expression(share, self.context) for key, share in to.items()}
        values = [Probe(self.scope.values, ages=0.5).value(share) for share in shares.values()]
        whole = sum(values, number(0).data)
        if (abs(whole - 1) > 1e-6).any():
            raise InputError(f"the shares add up to {whole.max():g}, not 1.")
        if any((v < 0).any() for v, x in zip(values, shares.values(), strict=True)
               if not x.needs & STATE):  # fmt: skip
            raise InputError("a share is below 0.")
        total = add_all(list(shares.values()))
        return {key: share / total for key, share in shares.items()}

    def routes(self, to: Any) -> tuple[tuple[Route, ...], str | None]:
        """A transition's routes, and the other population that they lead to, if any."""
        members = self.members
        if to is None:
            raise InputError('a transition needs a destination, as in to = "I".')
        with located("to"):
            if isinstance(to, Mapping) and to and all(isinstance(x, Mapping) for x in to.values()):
                shares = self._shares_by_origin(to)
            else:
                shares = self._shares(to)
            routes = tuple(Route(self._targets(text), share) for text, share in shares.items())
            entered = {self._place(text)[0].name for text in shares}
            if len(entered) > 1:
                raise InputError("all destinations of one policy must be in one population.")
        return routes, None if entered == {members.name} else entered.pop()

    def _shares_by_origin(self, to: Mapping[str, Any]) -> dict[str, Expr]:
        parts: dict[str, list[Expr]] = {}
        covered: list[int] = []
        for origin, shares in to.items():
            rows = self.members.having([origin])
            covered += rows
            with located(origin):
                for text, share in self._shares(shares).items():
                    member = readings.member(rows, self.members.block_rows)
                    parts.setdefault(text, []).append(member * share)
        if any(covered.count(row) != 1 for row in self.rows):
            raise InputError("give shares once for each state that the policy applies to.")
        return {text: add_all(terms) for text, terms in parts.items()}

    def _targets(self, text: str) -> tuple[int, ...]:
        own = self.members
        targets = list(range(own.block_rows))
        for row, states in own.classes.items():
            if text == "next" and own.axes and "next" not in own.axis_of:
                stages = next(iter(own.axes.values()))
                following = stages[min(stages.index(states[0]) + 1, len(stages) - 1)]
                targets[row] = own.row(following, like=states)
            else:
                members, named = self._place(text)
                targets[row] = members.row(named, like=states)
        return tuple(targets)

    def newborn(self, to: Any) -> dict[str, Any]:
        """The fields of `Births` that say where the young go."""
        shares = self._shares(to or self.members.name)
        places = [self._place(text) for text in shares]
        if len({members for members, _ in places}) > 1:
            raise InputError("all newborns of one policy must join one population.")
        if any(share.needs & LOCAL for share in shares.values()):
            raise InputError("shares cannot depend on the parent. Write one birth policy for each.")
        rows = [members.row(states) for members, states in places]
        nursery = places[0][0]
        newborn = tuple(zip(rows, shares.values(), strict=True))
        return {"nursery": nursery.block, "population": nursery.name, "newborn": newborn}
