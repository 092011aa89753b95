"""What formulas ask the model to keep: delay lines, traits, and the density at given ages."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from cohortsim.formula.expr import NOW, ZERO, Expr, number, rewrite
from cohortsim.system import readings
from cohortsim.system.structure import Carried


@dataclass
class Line:
    """A delay line while formulas are still being read."""

    source: Expr
    history: Expr
    kernels: list[Expr] = field(default_factory=list)


class Memory:
    """Lines are numbered as blocks, after the `blocks` that hold populations."""

    #: Stands for a line's number in a kernel that has yet to be given one.
    UNPLACED = -1

    def __init__(self, start: float) -> None:
        self.start = start
        self.blocks = 0
        self.lines: list[Line] = []
        self.borders: dict[int, set[float]] = defaultdict(set)
        self.traits: dict[int, dict[str, Carried | None]] = defaultdict(dict)
        self._line_of: dict[tuple[Expr, Expr | None], int] = {}
        self._trait_of: dict[tuple[int, Expr, Expr | None], str] = {}

    def size(self) -> int:
        return len(self._trait_of) + len(self.lines) + sum(map(len, self.borders.values()))

    def trait_names(self) -> list[str]:
        return [name for traits in self.traits.values() for name in traits]

    def trait(self, block: int, name: str) -> Expr | None:
        names = list(self.traits[block])
        return readings.trait(block, names.index(name)) if name in names else None

    def border(self, block: int, age: float) -> float:
        """Make `age` a border, and return it; or the border that equals it but for rounding."""
        for known in self.borders[block]:
            if abs(known - age) <= 1e-9 * known:
                return known
        self.borders[block].add(age)
        return age

    def density(self, block: int, rows: tuple[int, ...], age: float) -> Expr:
        return readings.density(block, rows, self.border(block, age))

    def lagged(self, source: Expr, lag: float, history: Expr | None) -> Expr:
        return self.density(self._line(source, history), (0,), lag)

    def spread(self, source: Expr, kernel: Expr, history: Expr | None) -> Expr:
        block = self._line(source, history)
        unplaced, age = readings.age(self.UNPLACED), readings.age(block)
        kernel = rewrite(kernel, lambda node: age if node is unplaced else None)
        self.lines[block - self.blocks].kernels.append(kernel)
        return readings.total(block, (0,), kernel)

    def at_birth(self, block: int, source: Expr, history: Expr | None) -> Expr:
        """The value that `source` had when each individual was born."""
        name = self._trait_of.setdefault((block, source, history), f"lag {len(self._trait_of)}")
        self.traits[block][name] = Carried(name, source, ZERO, self._past(block, source, history))
        return readings.trait(block, list(self.traits[block]).index(name))

    def _line(self, source: Expr, history: Expr | None) -> int:
        if (source, history) not in self._line_of:
            block = self._line_of[source, history] = self.blocks + len(self.lines)
            self.lines.append(Line(source, self._past(block, source, history)))
        return self._line_of[source, history]

    def _past(self, block: int, source: Expr, history: Expr | None) -> Expr:
        """The source before the start, by age. With no history, its value at the start."""
        then = number(self.start) - readings.age(block)
        return source if history is None else rewrite(history, lambda x: then if x is NOW else None)
