"""Facts about a system that are read from the shape of its expressions."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from cohortsim.errors import InputError
from cohortsim.formula.expr import LOCAL, STATE, Expr, rewrite, walk
from cohortsim.formula.operations import BRANCH, OPERATIONS
from cohortsim.system.structure import Births, Column, Removal, System

_HEADS = ("total", "births", "density", "taken", "flow")


def counts_heads(expr: Expr, stocks: Collection[int] = ()) -> bool:
    """Whether `expr` is a sum of numbers of individuals, so that it grows with the scale.

    The `stocks` count as such numbers.
    """
    heads: dict[Expr, bool] = {}
    for node in walk([expr]):
        live = [arg for arg in node.args if arg.needs & STATE]
        if node.op in ("add", "sub", "neg"):
            heads[node] = all(heads[arg] for arg in node.args)
        elif node.op == "mul" or (node.op == "div" and live == [node.args[0]]):
            heads[node] = len(live) == 1 and heads[live[0]]
        else:
            heads[node] = node.op in _HEADS or (node.op == "stock" and node.data in stocks)
    return heads[expr]


def as_reported(expr: Expr, columns: list[Column], stocks: Collection[int], scale: float) -> Expr:
    """`expr`, with each column and each number of individuals in it as large as results give it."""
    known = {column.value: column.heads for column in columns}

    def change(node: Expr) -> Expr | None:
        if known.get(node, counts_heads(node, stocks)):
            return node * scale
        return node if node in known or node.op not in OPERATIONS else None

    return rewrite(expr, change)


def switches(system: System) -> tuple[Expr, ...]:
    """The nodes that make a continuous rate jump or bend when the state passes a threshold."""
    roots = [*system.rates(pulsed=False), *([system.stop] if system.stop else [])]
    return tuple(
        node
        for node in walk(roots)
        if node.op in BRANCH and node.needs & STATE and not node.needs & LOCAL
    )


def implicit_births(system: System) -> frozenset[Expr]:
    """The `births` readings that depend on themselves. Any other circle is refused."""
    roots = [*system.rates(), *(column.value for column in system.columns)]
    implicit = {
        node for node in walk(roots) if node.op == "births" and _circular(system, node, set())
    }
    for node in walk(roots):
        if node.op == "flow" and _circular(system, node, implicit):
            raise InputError(f"flow({node.data}) is defined in terms of itself.")
    return frozenset(implicit)


def _circular(system: System, start: Expr, solved: set[Expr]) -> bool:
    seen, waiting = set(solved), list(_inputs(system, start))
    while waiting:
        node = waiting.pop()
        if node is start:
            return True
        if node not in seen:
            seen.add(node)
            waiting += _inputs(system, node)
    return False


def _inputs(system: System, node: Expr) -> Iterator[Expr]:
    """What a frame evaluates in order to evaluate `node`."""
    yield from node.args
    steady = [flow for flow in system.flows if flow.times is None] if node.op in _FLOWS else []
    for flow in steady:
        if node.op == "births" and isinstance(flow, Births) and flow.nursery == node.data[0]:
            if any(row in node.data[1] for row, _ in flow.newborn):
                yield from (flow.heads, *(share for _, share in flow.newborn))
        elif node.op == "flow" and node.data in (flow.name, flow.kind):
            yield flow.heads
        elif node.op == "heads" and node.data == flow.index and isinstance(flow, Births):
            yield flow.recruits or flow.eggs
        elif node.op in ("heads", "eggs") and node.data == flow.index:
            yield flow.rate
            earlier = system.flows[: flow.index] if flow.at_ages else ()
            yield from (f.rate for f in earlier if f.at_ages and isinstance(f, Removal))


_FLOWS = ("births", "flow", "heads", "eggs")
