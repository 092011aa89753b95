"""Formula text to a syntax tree, by precedence climbing.

Python's own parser would not do: `lambda` and `yield` are everyday names in this field.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Literal, NamedTuple

from cohortsim.errors import InputError
from cohortsim.limits import check_limit

NAME = r"[^\W\d]\w*"
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME}(?:\.\w+)*)|(?P<symbol>\*\*|[<>=!]=|\S))"
)
# What word processors put in place of the signs that were typed.
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_POWER = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
_POWER |= dict.fromkeys(_COMPARISONS, 4)
_HINTS = {"=": "Compare with ==.", "&": "Write 'and'.", "|": "Write 'or'.", "[": "Use ( and )."}


@dataclass(frozen=True)
class Syntax:
    """A number, a name, a function call or an operator, before its names mean anything."""

    kind: Literal["number", "name", "call", "operator"]
    text: str
    args: tuple[Syntax, ...] = ()
    depth: int = 1


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Syntax:
    check_limit("formula_length", len(text), "the formula is too long")
    return _parse(text)


def quoted(text: str) -> str:
    """A formula as messages show it."""
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= 120 else f'"{text[:117]}..."'


@lru_cache(maxsize=2048)
def _parse(text: str) -> Syntax:
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("")
    return tree


def _node(kind: Literal["call", "operator"], text: str, *args: Syntax) -> Syntax:
    depth = 1 + max((arg.depth for arg in args), default=0)
    check_limit("formula_depth", depth, "the formula is nested too deeply")
    return Syntax(kind, text, args, depth)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.nesting = 0
        self.tokens = [_Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text.rstrip()))):
            kind = str(match.lastgroup)
            word = _SPELLINGS.get(match[kind], match[kind])
            self.tokens.append(
                _Token("symbol" if word in KEYWORDS else kind, word, match.start(kind))
            )

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def accept(self, text: str) -> bool:
        if self.next.text != text:
            return False
        self.tokens.pop()
        return True

    def expect(self, text: str) -> None:
        token = self.next
        if self.accept(text):
            return
        if token.kind in ("name", "number") or token.text == "(":
            raise self.error(token, "Is an operator missing? Write 2 * a for a product.")
        if token.text == ",":
            raise self.error(token, "Decimals take a point, and thousands no mark: 0.5, 1000.")
        raise self.error(token, "A ')' is missing." if token.kind == "end" else "")

    def error(self, token: _Token, hint: str) -> InputError:
        found = (
            "end" if token.kind == "end" else f"{token.text!r} at character {token.position + 1}"
        )
        hint = _HINTS.get(token.text, hint)
        return InputError(f"unexpected {found} of {quoted(self.text)}. {hint}".rstrip())

    def expression(self, weakest: int) -> Syntax:
        self.nesting += 1
        check_limit("formula_depth", self.nesting, "the formula is nested too deeply")
        left = self.operand()
        while (power := _POWER.get(self.next.text, 0)) > weakest:
            if self.next.text in _COMPARISONS:
                left = self.comparisons(left)
            elif self.next.text in ("+", "-"):
                left = self.terms(left)
            else:
                sign = self.tokens.pop().text
                right = self.expression(power - 1 if sign == "^" else power)
                left = _node("operator", sign, left, right)
        self.nesting -= 1
        return left

    def comparisons(self, first: Syntax) -> Syntax:
        """`1 <= a < 3` means both comparisons, as on paper."""
        signs, sides = [], [first]
        while self.next.text in _COMPARISONS:
            signs.append(self.tokens.pop().text)
            sides.append(self.expression(_POWER["<"]))
        tests = [
            _node("operator", s, *pair) for s, pair in zip(signs, pairwise(sides), strict=True)
        ]
        return reduce(lambda x, y: _node("operator", "and", x, y), tests)

    def terms(self, first: Syntax) -> Syntax:
        rest = []
        while self.next.text in ("+", "-"):
            rest.append((self.tokens.pop().text, self.expression(_POWER["+"])))
        if len(rest) < 8:
            return reduce(lambda left, term: _node("operator", term[0], left, term[1]), rest, first)
        signed = [x if sign == "+" else _node("operator", "negate", x) for sign, x in rest]
        return _node("operator", "sum", first, *signed)

    def operand(self) -> Syntax:
        token = self.tokens.pop()
        if token.kind == "number":
            return Syntax("number", token.text)
        if token.kind == "name":
            return self.call(token.text) if self.accept("(") else Syntax("name", token.text)
        if token.text == "(":
            inside = self.expression(0)
            self.expect(")")
            return inside
        if token.text == "not":
            return _node("operator", "not", self.expression(3))
        if token.text in ("+", "-"):
            value = self.expression(7)
            return value if token.text == "+" else _node("operator", "negate", value)
        raise self.error(token, "A number or a name belongs here.")

    def call(self, name: str) -> Syntax:
        args = [self.expression(0)]
        while self.accept(","):
            args.append(self.expression(0))
        self.expect(")")
        return _node("call", name, *args)
