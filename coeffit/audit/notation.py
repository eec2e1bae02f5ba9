"""What the signs in a transcribed formula mean. Each function here builds one kind of node.

A node takes a scope and returns a value. A scope maps each symbol to its value; a symbol that
takes a subscript is stored with a trailing underscore, as an array or as a function of the indices.
``"sites"`` lists the values of an index, and ``"states"`` lists the spin configurations, each as
its probability and a scope of its own.
"""

import itertools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from coeffit.audit.precision import mp, number

Scope = Mapping[str, Any]
Node = Callable[[Scope], Any]

FUNCTIONS = {"ln": mp.ln, "exp": mp.exp, "tanh": mp.tanh, "artanh": mp.atanh, "abs": abs}
_RELATIONS = {"<": operator.lt, "≠": operator.ne}


def constant(value: Fraction) -> Node:
    """Whole numbers stay integers, so that they can serve as indices."""
    converted = int(value) if value.denominator == 1 else number(value)
    return lambda scope: converted


def symbol(name: str) -> Node:
    return operator.itemgetter(name)


def entry(base: Node, indices: Sequence[Node]) -> Node:
    def evaluate(scope: Scope) -> Any:
        value, place = base(scope), tuple([index(scope) for index in indices])
        return value(*place) if callable(value) else value[place]

    return evaluate


def added(terms: Sequence[Node]) -> Node:
    if not terms:
        return lambda scope: 0
    first, *others = terms
    return lambda scope: sum([term(scope) for term in others], first(scope))


def times(left: Node, right: Node) -> Node:
    return lambda scope: left(scope) * right(scope)


def over(left: Node, right: Node) -> Node:
    return lambda scope: left(scope) / mp.mpf(right(scope))


def power(base: Node, exponent: Node) -> Node:
    def evaluate(scope: Scope) -> Any:
        value = base(scope)
        return (mp.mpf(value) if isinstance(value, int) else value) ** exponent(scope)

    return evaluate


def applied(name: str, argument: Node) -> Node:
    function = FUNCTIONS[name]
    return lambda scope: function(argument(scope))


def trace(body: Node) -> Node:
    return lambda scope: sum(body({**scope, **state}) for _, state in scope["states"])


def average(body: Node) -> Node:
    return lambda scope: sum(p * body({**scope, **state}) for p, state in scope["states"])


def summed(limits: str, body: Node) -> Node:
    """Sum over the indices in ``limits`` that have no value yet.

    ``limits`` is a list such as ``k≠i,l≠j``. In a chain such as ``i<j<k`` or ``i≠j≠k``, the
    relation holds between every two of the indices.
    """
    letters = list(dict.fromkeys(re.findall("[a-z]", limits)))
    conditions = [
        (_RELATIONS[chain[1]], a, b)
        for chain in limits.split(",")
        for a, b in itertools.combinations(chain[::2], 2)
    ]

    def evaluate(scope: Scope) -> Any:
        running = [letter for letter in letters if letter not in scope]
        inner, total = dict(scope), 0
        for sites in itertools.product(scope["sites"], repeat=len(running)):
            inner.update(zip(running, sites, strict=True))
            if all(holds(inner[a], inner[b]) for holds, a, b in conditions):
                total += body(inner)
        return total

    return evaluate
