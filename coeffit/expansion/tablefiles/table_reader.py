"""Read anybody's coefficient table, whole or in parts, or name the place of its fault.

The text is streamed, so a table is never held as JSON lists. Its terms are parsed one at a time, in
a way that names any fault. In a long list, each run of terms that are written in the usual way goes
to the compiled scanner instead. Either way, every diagram is numbered afresh, and none may repeat.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from coeffit.diagrams.canonical import canonical_forms, from_triangles, upper_triangles
from coeffit.diagrams.diagram import MAX_LINES, MAX_VERTICES, TIE, checked_graph
from coeffit.diagrams.family import checked_order
from coeffit.errors import Refused, within
from coeffit.expansion.expansion import Expansion
from coeffit.expansion.tablefiles.json_stream import JsonStream
from coeffit.expansion.tablefiles.table_writer import FORMATS, OWN_KEYS
from coeffit.expansion.terms import Block, Terms, Whole, whole_numbers
from coeffit.runtime.files import PathLike
from coeffit.runtime.numbers import Bytes

NAMES = ("zero-irreducible", "general-irreducible", "zero-full", "general-full", "potts")
MAX_KEYS = 1000
MAX_TERMS = 50_000_000  # that are held at once
TERMS_PER_PART = 1 << 15
_BYTES_WORTH_PARTS = 1 << 22
_FRACTION = re.compile(r"[+-]?[0-9]{1,1000}(?:\s*/\s*[0-9]{1,1000}|\.[0-9]{1,1000})?")
_TERMS_PER_BATCH = 20_000
_TERMS_BEFORE_SCANNING = 2000  # plain Python reads these in less time than Numba takes to load
_SHORT_RUN = 50  # a scan that stops this soon is not tried again at once

Numbers = NDArray[np.int64]  # the places of terms in the file, counted from 1
Batches = Iterator[tuple[Numbers, Block]]
Parts = Callable[[], Iterator[Block]]
Result = TypeVar("Result")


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
        whole = _read_whole(table, most_lines, is_sorted=False)
    else:
        raise Refused(f"{table}: no such file; the shipped tables are {', '.join(NAMES)}")
    return whole if order is None else whole.truncated(order)


def in_parts(table: Expansion | PathLike, work: Callable[[Expansion, Parts], Result]) -> Result:
    """Return ``work(head, parts)``, with no more than a part of a long table in memory.

    ``head`` is the table without its terms. Each call of ``parts`` yields the terms in order, in
    blocks of one size that do not depend on the layout of the file.

    A long file is read as the work goes on, and is always read to its end. If its terms turn out
    not to be in the order that ``save`` writes, it is loaded whole, and the work starts again.
    """
    if not isinstance(table, Expansion):
        is_file = table not in NAMES and os.path.isfile(table)
        if is_file and os.path.getsize(table) > _BYTES_WORTH_PARTS:
            with suppress(_OutOfOrder), closing(_SortedFile(table)) as file:
                result = work(file.head, file.parts)
                file.finish()
                return result
        table = load(table)
    return work(replace(table, terms=Terms([])), partial(_evenly_cut, table.terms.blocks))


def shipped_path(name: str) -> Path:
    """Return a named table's file: in the package if installed, else in the checkout's results."""
    package = Path(__file__).resolve().parents[2]
    folder = package if (package / "tables").is_dir() else package.parent / "results"
    return folder / "tables" / f"{name}.json.gz"


@lru_cache(maxsize=4)
def _load_shipped(name: str, most_lines: int) -> Expansion:
    return _read_whole(shipped_path(name), most_lines, is_sorted=True)


def _read_whole(path: PathLike, most_lines: int, is_sorted: bool) -> Expansion:
    """Keep the terms of up to ``most_lines`` lines. A sorted file is read only that far."""
    keys: dict[str, Any] = {}
    by_size: dict[tuple[int, int], list[tuple[Numbers, Block]]] = {}
    count, blocks = 0, []
    with JsonStream.opened(path) as stream:
        for numbers, block in _read_table(stream, keys, most_lines if is_sorted else MAX_LINES):
            if block.lines <= most_lines:
                by_size.setdefault((block.lines, block.vertices), []).append((numbers, block))
                if (count := count + len(block)) > MAX_TERMS:
                    raise Refused(
                        f"it has more than {MAX_TERMS:,} terms, the limit for a table in memory; "
                        "ask for a lower order"
                    )
        for size in sorted(by_size):
            numbered = sorted(by_size.pop(size), key=lambda part: part[1][:1].sort_keys()[0])
            numbers = np.concatenate([part[0] for part in numbered])
            block = Block.joined([part[1] for part in numbered])
            del numbered
            blocks.append(_without_zeros(_in_order(numbers, block)[1]))
        return _assembled(keys, blocks)


class _OutOfOrder(Exception):
    """The file is not laid out as ``save`` writes it, so it cannot be read in parts."""


class _SortedFile:
    """A table's file whose keys come before its terms, and whose terms are in order."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._passes = path, list[Any]()
        keys: dict[str, Any] = {}
        with JsonStream.opened(path) as stream:
            next(_read_table(stream, keys, MAX_LINES), None)
        try:
            self.head = _assembled(keys, [])
        except Refused:  # a key may follow the terms
            raise _OutOfOrder from None

    def parts(self) -> Iterator[Block]:
        """Read the terms from the start."""
        self._passes.append(self._blocks())
        return _evenly_cut(self._passes[-1])

    def finish(self) -> None:
        """Read the first pass to its end. Until then, any term may still be out of order."""
        for _ in self._passes[0] if self._passes else self._blocks():
            pass

    def close(self) -> None:
        """Close the file."""
        for blocks in self._passes:
            blocks.close()

    def _blocks(self) -> Iterator[Block]:
        keys: dict[str, Any] = {}
        before = (0, 0, b"")
        with JsonStream.opened(self._path) as stream:
            for _, block in _read_table(stream, keys, MAX_LINES):
                size = (block.lines, block.vertices)
                sort_keys = block[np.array([0, -1])].sort_keys()
                if (*size, sort_keys[0]) <= before:
                    raise _OutOfOrder
                before, block = (*size, sort_keys[1]), _without_zeros(block)
                _assembled(keys, [block])  # refuses a diagram of another model
                yield block


def _evenly_cut(blocks: Iterable[Block]) -> Iterator[Block]:
    for _, alike in groupby(filter(len, blocks), lambda block: (block.lines, block.vertices)):
        waiting: list[Block] = []
        for block in alike:
            waiting.append(block)
            while sum(map(len, waiting)) >= TERMS_PER_PART:
                joined = Block.joined(waiting)
                yield joined[:TERMS_PER_PART]
                waiting = [joined[TERMS_PER_PART:]]
        yield from filter(len, [Block.joined(waiting)])


def _read_table(stream: JsonStream, keys: dict[str, Any], most_lines: int) -> Batches:
    """Yield the terms in batches, and fill ``keys`` with the rest of the table as it comes.

    Stop at the first term with more than ``most_lines`` lines.
    """
    longest = (0, 0)  # the most lines in a term, and minus the number of that term

    def check_longest() -> None:
        lines, order = longest[0], checked_order(keys.get("order", MAX_LINES - 1))
        if lines > order + 1:
            raise Refused(
                f"term {-longest[1]}: it has {lines} lines, and order {order} allows {order + 1}"
            )

    for count, _ in enumerate(stream.items("{}", "a table, which is a JSON object")):
        key = stream.key()
        if key in keys and key in OWN_KEYS:
            raise Refused(f"the key {key!r} is given twice")
        if count >= MAX_KEYS:
            raise Refused(f"it has more than {MAX_KEYS} keys, the limit for a table")
        keys[key] = None if key == "terms" else stream.value()
        if key == "format" and (keys[key] not in FORMATS.values() or keys[key] is True):
            raise Refused(f"format is {keys[key]!r:.40}, and this version reads only 1 and 2")
        for numbers, block in _read_terms(stream, most_lines) if key == "terms" else ():
            if block.lines > most_lines:
                return
            longest = max(longest, (block.lines, -int(numbers.min())))
            check_longest()
            yield numbers, block
    stream.end()
    check_longest()
    _assembled(keys, [])


def _assembled(keys: dict[str, Any], blocks: list[Block]) -> Expansion:
    if "lattice" in keys and "terms" not in keys:
        raise Refused("it holds the series of a lattice; `coeffit lattice --format` exports those")
    model = "potts" if keys.get("format") == FORMATS["potts"] else "ising"
    if model == "potts" or keys.get("model") == "potts":
        if keys.get("model") != model:
            raise Refused(
                f"format is {keys.get('format')} and model is {keys.get('model')!r:.40}; "
                "a Potts table, and no other, has format 2 and model 'potts'"
            )
        keys = {"magnetization": "general"} | keys
    for key in OWN_KEYS:
        if key not in keys and key not in ("method", "model"):
            raise Refused(f"the key {key!r} is missing, so this is not a coefficient table")
    method = keys.get("method", "")
    if not isinstance(method, str):
        raise Refused(f"method must be text, not {method!r:.40}")
    details = {key: value for key, value in keys.items() if key not in OWN_KEYS}
    kind = keys["magnetization"], keys["basis"], keys["order"]
    return Expansion(*kind, Terms(blocks), method, details, model)


def _read_terms(stream: JsonStream, most_lines: int) -> Batches:
    """Yield the list of terms in batches of one size. They are in order if the list is."""
    waiting: dict[tuple[int, int], list[Any]] = {}
    count, next_scan = 0, _TERMS_BEFORE_SCANNING

    def waited() -> Batches:
        for (_, vertices), terms in sorted(waiting.items()):
            numbers, triangles, powers, values = zip(*terms, strict=True)
            above, below = zip(*map(Fraction.as_integer_ratio, values), strict=True)
            graphs = from_triangles(triangles, vertices), np.array(powers, np.uint8)
            yield _named(np.array(numbers), *graphs, whole_numbers(above), whole_numbers(below))
        waiting.clear()

    for parsed, _ in enumerate(stream.items("[]", "a list of terms"), 1):
        count += 1
        term = stream.value()
        with within(f"term {count}"):
            triangle, powers, value = _checked_term(term)
        lines = sum(triangle) % TIE
        waiting.setdefault((lines, len(powers)), []).append((count, triangle, powers, value))
        if lines > most_lines or parsed >= next_scan or parsed % _TERMS_PER_BATCH == 0:
            yield from waited()
        if parsed >= next_scan:
            start = count
            for numbers, block in _scanned(stream, start + 1, most_lines):
                count += len(block)
                yield numbers, block
            next_scan = parsed + _TERMS_BEFORE_SCANNING * (count - start < _SHORT_RUN)
    yield from waited()


def _scanned(stream: JsonStream, first: int, most_lines: int) -> Batches:
    from coeffit.expansion.tablefiles.term_scanner import scan_terms

    text = np.frombuffer(stream.ahead() + b"\0\0", np.uint8)
    room = min(_TERMS_PER_BATCH, len(text) // 100 + 1)
    matrices = np.zeros((room, MAX_VERTICES, MAX_VERTICES), np.uint8)
    powers, facts = np.zeros((room, MAX_VERTICES), np.uint8), np.zeros((room, 4), np.int64)
    count, end = scan_terms(text, most_lines, matrices, powers, facts)
    stream.skip(end)
    sizes = facts[:count, 0] * TIE + facts[:count, 1]
    for size in np.unique(sizes).tolist():
        (rows,), v = np.nonzero(sizes == size), size % TIE
        fractions = facts[rows, 2:].T // np.gcd(facts[rows, 2], facts[rows, 3])
        yield _named(first + rows, matrices[rows, :v, :v], powers[rows, :v], *fractions)


def _named(
    numbers: Numbers, matrices: Bytes, powers: Bytes, *fractions: Whole
) -> tuple[Numbers, Block]:
    """Put terms of one size into Nickel numbering, and sort them."""
    compiled = bool(numbers[-1] >= _TERMS_BEFORE_SCANNING)
    try:
        matrices, powers, symmetries = canonical_forms(matrices, powers, compiled)
    except Refused:
        for n, number in enumerate(numbers):
            with within(f"term {number}"):
                canonical_forms(matrices[n, None], powers[n, None], compiled)
        raise
    return _in_order(numbers, Block(upper_triangles(matrices), powers, symmetries, *fractions))


def _without_zeros(block: Block) -> Block:
    return block if block.numerators.all() else block[block.numerators != 0]


def _in_order(numbers: Numbers, block: Block) -> tuple[Numbers, Block]:
    """Sort terms, and refuse a diagram that is given twice."""
    keys = block.sort_keys()
    if (keys[:-1] < keys[1:]).all():
        return numbers, block
    order = np.argsort(keys, kind="stable")
    keys, numbers, block = keys[order], numbers[order], block[order]
    for row in np.flatnonzero(keys[:-1] == keys[1:])[:1]:
        second, label = np.sort(numbers[keys == keys[row]])[1], block[row:][:1].diagrams()[0].label
        raise Refused(f"term {second}: an earlier term is also {label}")
    return numbers, block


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
