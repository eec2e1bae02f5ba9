"""Read anybody's coefficient table, or name the place of its fault.

The terms are parsed one at a time, so that a table of a million terms is never held as JSON lists.
"""

import json
import os
import re
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from coeffit.diagrams.canonical import from_triangles
from coeffit.diagrams.diagram import MAX_LINES, TIE, Diagram, checked_graph, diagrams_from
from coeffit.diagrams.family import checked_order
from coeffit.errors import Refused
from coeffit.expansion.expansion import Expansion
from coeffit.expansion.json_stream import JsonStream
from coeffit.expansion.shipped import NAMES, shipped_path
from coeffit.expansion.table_writer import FORMATS, OWN_KEYS
from coeffit.runtime.reading import PathLike

MAX_TERMS = 50_000_000
MAX_KEYS = 1000
_FRACTION = re.compile(r"[+-]?[0-9]{1,1000}(?:\s*/\s*[0-9]{1,1000}|\.[0-9]{1,1000})?")
_TERMS_PER_BATCH = 20_000


def load(table: PathLike, order: int | None = None) -> Expansion:
    """Read a table from a file, or a shipped table by name, up to ``order`` if one is given.

    The names are ``zero-irreducible``, ``general-irreducible``, ``zero-full``, ``general-full``
    and ``potts``.

    >>> load("zero-irreducible", order=7)["1122|22||"]
    Fraction(-1, 1)
    """
    most_lines = MAX_LINES if order is None else checked_order(order) + 1
    if isinstance(table, str) and table in NAMES:
        whole = _load_shipped(table, most_lines)
    elif os.path.lexists(table):
        whole = _read(table, _Terms(MAX_LINES, is_sorted=False))
    else:
        raise Refused(f"{table}: no such file; the shipped tables are {', '.join(NAMES)}")
    return whole if order is None else whole.truncated(order)


@lru_cache(maxsize=4)
def _load_shipped(name: str, most_lines: int) -> Expansion:
    return _read(shipped_path(name), _Terms(most_lines, is_sorted=True))


class _Terms:
    """Collects the terms, and names their diagrams a batch at a time."""

    def __init__(self, most_lines: int, is_sorted: bool) -> None:
        self.most_lines, self.is_sorted = most_lines, is_sorted
        self.table: dict[Diagram, Fraction] = {}
        self.longest = (0, 0)  # the most lines in a term, and minus the number of that term
        self._waiting: dict[int, list[tuple[int, bytes, tuple[int, ...], Fraction]]] = {}

    def read(self, stream: JsonStream) -> bool:
        """Read the list of terms, and tell whether it was read to its end."""
        for number, _ in enumerate(stream.items("[]", "a list of terms"), 1):
            if number > MAX_TERMS:
                raise Refused(f"it has more than {MAX_TERMS:,} terms, the limit for a table")
            triangle, powers, value = _in_term(number, _checked_term, stream.value())
            if self.is_sorted and sum(triangle) % TIE > self.most_lines:
                self._name_waiting()
                return False
            self.longest = max(self.longest, (sum(triangle) % TIE, -number))
            self._waiting.setdefault(len(powers), []).append((number, triangle, powers, value))
            if number % _TERMS_PER_BATCH == 0:
                self._name_waiting()
        self._name_waiting()
        return True

    def _name_waiting(self) -> None:
        for vertices, terms in self._waiting.items():
            matrices = from_triangles([term[1] for term in terms], vertices)
            powers = np.array([term[2] for term in terms], np.uint8)
            try:
                diagrams = diagrams_from(matrices, powers)
            except Refused:
                for n, term in enumerate(terms):
                    _in_term(term[0], diagrams_from, matrices[n : n + 1], powers[n : n + 1])
                raise
            for diagram, (number, _, _, value) in zip(diagrams, terms, strict=True):
                if diagram in self.table:
                    raise Refused(f"term {number}: an earlier term is also {diagram.label}")
                self.table[diagram] = value
        self._waiting.clear()


def _read(path: PathLike, terms: _Terms) -> Expansion:
    head: dict[str, Any] = {}
    with JsonStream.opened(path) as stream:
        for count, _ in enumerate(stream.items("{}", "a table, which is a JSON object")):
            key = stream.key()
            if key in head and key in OWN_KEYS:
                raise Refused(f"the key {key!r} is given twice")
            if count >= MAX_KEYS:
                raise Refused(f"it has more than {MAX_KEYS} keys, the limit for a table")
            head[key] = None if key == "terms" else stream.value()
            if key == "format" and (head[key] not in FORMATS.values() or head[key] is True):
                raise Refused(f"format is {head[key]!r:.40}, and this version reads only 1 and 2")
            if key == "terms" and not terms.read(stream):
                head["order"] = terms.most_lines - 1
                break
        else:
            stream.end()
        return _assemble(head, terms)


def _assemble(head: dict[str, Any], terms: _Terms) -> Expansion:
    model = "potts" if head.get("format") == FORMATS["potts"] else "ising"
    if model == "potts" or head.get("model") == "potts":
        if head.get("model") != model:
            raise Refused(
                f"format is {head.get('format')} and model is {head.get('model')!r:.40}; "
                "a Potts table, and no other, has format 2 and model 'potts'"
            )
        head.setdefault("magnetization", "general")
    for key in OWN_KEYS:
        if key not in head and key not in ("method", "model"):
            raise Refused(f"the key {key!r} is missing, so this is not a coefficient table")
    order, (lines, number) = checked_order(head["order"]), terms.longest
    if lines > order + 1:
        raise Refused(f"term {-number}: it has {lines} lines, and order {order} allows {order + 1}")
    method = head.get("method", "")
    if not isinstance(method, str):
        raise Refused(f"method must be text, not {method!r:.40}")
    details = {key: value for key, value in head.items() if key not in OWN_KEYS}
    kind = head["magnetization"], head["basis"], order
    return Expansion(*kind, terms.table, method, details, model)


def _in_term(number: int, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Refused as error:
        raise Refused(f"term {number}: {error}") from None


def _checked_term(term: Any) -> tuple[bytes, tuple[int, ...], Fraction]:
    if not isinstance(term, dict):
        raise Refused("it must be an object with 'edges' and 'coefficient'")
    if not isinstance(term.get("edges"), list):
        raise Refused("'edges' must be a list of [i, j, multiplicity]")
    if "coefficient" not in term:
        raise Refused("the key 'coefficient' is missing")
    value = term["coefficient"]
    text = value if isinstance(value, str) else str(value) if type(value) is int else ""
    if (fraction := _fraction(text)) is None:
        shown = json.dumps(value)[:40]
        raise Refused(f'the coefficient must be an exact fraction such as "-1/6", not {shown}')
    return *checked_graph(term["edges"], term.get("powers"), term.get("spins")), fraction


@lru_cache(maxsize=1 << 14)
def _fraction(text: str) -> Fraction | None:
    text = text.strip().replace("−", "-")
    try:
        return Fraction("".join(text.split())) if _FRACTION.fullmatch(text) else None
    except ZeroDivisionError:
        return None
