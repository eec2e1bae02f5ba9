"""A formula of the paper, transcribed as text. The text that a reader sees is what is evaluated.

Factors stand side by side, ``/`` divides by the next factor only, and ``Σ_{i<j}`` sums the rest of
its term. ``⟨…⟩`` is an average and ``Tr`` a sum over the spin configurations. A name with spaces or
signs in it is written in braces. ``O(…)`` is the remainder.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from types import MappingProxyType
from typing import Any

from coeffit.audit import notation
from coeffit.audit.notation import Node, Scope

_TOKEN = re.compile(
    r"""Σ?_(?:\{[^}]*\}|[a-z0-9]+)    # a sum with its limits, or a subscript
      | \{[^}]*\} | O\( | \d+
      | [-+/^=<()\[\]⟨⟩]
      | [^-+/^=<()\[\]⟨⟩\s_{}]+       # a name
      | \S""",
    re.VERBOSE,
)
_CLOSING = {"(": ")", "[": "]", "⟨": "⟩"}
_AFTER_TERM = {"+", "-", "=", "<", "", *_CLOSING.values()}


class Formula:
    """A chain of equalities, whose coefficients and powers are named data.

    >>> formula = Formula("y = x - 2/3 x^3")
    >>> {name: str(value) for name, value in formula.coefficients.items()}
    {'x': '1', 'power of x': '3', 'x^3': '-2/3'}
    >>> formula.changed("x^3", Fraction(1)).value({"x": 2})
    mpf('10.0')
    """

    def __init__(self, text: str, changes: Mapping[str, Fraction] | None = None) -> None:
        parser = _Parser(text, changes or {})
        self.text = text
        self._sides, self._relations = parser.chain()
        self.coefficients: Mapping[str, Fraction] = MappingProxyType(parser.coefficients)
        self.remainder: Node | None = parser.remainder
        subscripts = re.findall(r"_([a-z]+)\b(?![^{]*\})", re.split("[=Σ]", text)[0])
        self._free = sorted(set("".join(subscripts)))

    def changed(self, name: str, value: Fraction) -> "Formula":
        """Return the formula with another value for one of its ``coefficients``."""
        return Formula(self.text, {**self.coefficients, name: value})

    def value(self, scope: Scope) -> Any:
        """Return the value of the last side, without the remainder."""
        return self._sides[-1](scope)

    def gaps(self, scope: Scope) -> Iterator[tuple[Any, Any, Any]]:
        """Yield (size of the disagreement, left value, right value) for each relation.

        Indices on the left that the scope leaves open run over all distinct sites.
        """
        free = [letter for letter in self._free if letter not in scope]
        for sites in itertools.permutations(scope.get("sites", ()), len(free)):
            inner = {**scope, **dict(zip(free, sites, strict=True))}
            values = itertools.pairwise([side(inner) for side in self._sides])
            for relation, (left, right) in zip(self._relations, values, strict=True):
                yield (abs(left - right) if relation == "=" else max(left - right, 0)), left, right


class _Parser:
    """Recursive descent. Every number, and every sign that stands for ±1, gets a name."""

    def __init__(self, text: str, changes: Mapping[str, Fraction]) -> None:
        self._text, self._changes = text, changes
        self._tokens = list(_TOKEN.finditer(text))
        self._place = 0
        self.coefficients: dict[str, Fraction] = {}
        self.remainder: Node | None = None

    def chain(self) -> tuple[list[Node], list[str]]:
        sides, relations = [self._expression()], []
        while self._next() in ("=", "<"):
            relations.append(self._take())
            sides.append(self._expression(named=True))
        self._expect("")
        return sides, relations

    def _expression(self, *, named: bool = False) -> Node:
        terms: list[Node] = []
        while not terms or self._next() in ("+", "-"):
            sign = self._take() if self._next() in ("+", "-") else ""
            if self._next() == "O(":
                self._take()
                self.remainder = self._factor()
                self._expect(")")
                break
            terms.append(self._term(sign, named))
        return notation.added(terms)

    def _term(self, sign: str, named: bool) -> Node:
        written = self._fraction()
        start = self._place
        body = None if self._next() in _AFTER_TERM else self._product()
        if body and written is None and not (sign or named or self._next() in ("+", "-")):
            return body
        if body is None and written is None:
            raise ValueError(f"a term is missing in {self._text!r}")
        size = Fraction(1) if written is None else written
        coefficient = self._named(self._since(start) or "constant", -size if sign == "-" else size)
        return notation.times(coefficient, body) if body else coefficient

    def _fraction(self) -> Fraction | None:
        if not self._next().isdecimal() or self._next(1) == "^":
            return None
        value = Fraction(self._take())
        if self._next() == "/" and self._next(1).isdecimal():
            self._take()
            value /= int(self._take())
        return value

    def _product(self) -> Node:
        node = notation.constant(Fraction(1)) if self._next() == "/" else self._factor()
        while self._next() not in _AFTER_TERM:
            if self._next() == "/":
                self._take()
                node = notation.over(node, self._factor())
            else:
                node = notation.times(node, self._factor())
        return node

    def _factor(self) -> Node:
        if self._next().startswith("Σ"):
            return notation.summed(self._take()[2:].strip("{}"), self._product())
        start = self._place
        node = self._atom("number")
        if self._next().startswith("_"):
            node = notation.entry(node, _indices(self._take()))
        if self._next() == "^":
            name = f"power of {self._since(start)}"
            self._take()
            node = notation.power(node, self._atom(name))
        return node

    def _atom(self, name: str) -> Node:
        token = self._take()
        if token in _CLOSING:
            node = self._expression()
            self._expect(_CLOSING[token])
            return notation.average(node) if token == "⟨" else node
        if token.isdecimal():
            return self._named(name, Fraction(token))
        if token == "Tr":
            return notation.trace(self._atom(name))
        if token in notation.FUNCTIONS:
            return notation.applied(token, self._atom(name))
        return notation.symbol(token + "_" if self._next().startswith("_") else token)

    def _named(self, name: str, printed: Fraction) -> Node:
        names = itertools.chain([name], (f"{name} ({n})" for n in itertools.count(2)))
        unused = next(candidate for candidate in names if candidate not in self.coefficients)
        self.coefficients[unused] = self._changes.get(unused, printed)
        return notation.constant(self.coefficients[unused])

    def _next(self, ahead: int = 0) -> str:
        place = self._place + ahead
        return self._tokens[place].group() if place < len(self._tokens) else ""

    def _take(self) -> str:
        self._place += 1
        return self._next(-1)

    def _expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise ValueError(f"expected {token!r} but found {found!r} in {self._text!r}")

    def _since(self, start: int) -> str:
        if start == self._place:
            return ""
        return self._text[self._tokens[start].start() : self._tokens[self._place - 1].end()]


def _indices(subscript: str) -> list[Node]:
    """Read ``_ij`` or ``_{i,i+1}``."""
    parts = subscript[2:-1].split(",") if subscript[1] == "{" else list(subscript[1:])
    return [notation.symbol(part) if part.isalpha() else Formula(part).value for part in parts]
