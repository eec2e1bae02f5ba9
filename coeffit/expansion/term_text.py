"""Write a block of terms as the lines of a table, all at once.

Each field is an array of bytes with one row a term, padded with zeros. The fields are set side by
side, and the padding is dropped.
"""

from functools import cache

import numpy as np

from coeffit.diagrams.canonical import Bytes, vertex_pairs
from coeffit.diagrams.diagram import DIGITS, TIE
from coeffit.expansion.blocks import Block, Whole

_SYMBOLS = np.frombuffer(DIGITS.encode() + b"|", np.uint8)


def term_lines(block: Block, labels: str) -> bytes:
    """Return a comma, a line end and the text of each term.

    ``labels`` says what stands beside the edges: ``"spins"``, ``"powers"``, or nothing but the
    powers that are not all zero.
    """
    lines = block.triangles & np.uint8(TIE - 1)
    fields: list[bytes | Bytes] = [b',\n  {"edges": [', _edges(lines, block), b"], "]
    name = [_name(lines, block)]
    if labels == "spins":
        spins = _spins(block)
        fields.append(_list("spins", spins))
        tied = (block.triangles == TIE).any(axis=1)
        name.append(_beside([b"/", _SYMBOLS[spins]], len(block)) * tied[:, None])
    elif labels:
        fields.append(_list("powers", block.powers))
    elif block.powers.any():
        fields.append(_list("powers", block.powers) * block.powers.any(axis=1, keepdims=True))
    below = _numbers(block.denominators, "/") * (block.denominators != 1)[:, None]
    fields += [b'"coefficient": "', _numbers(block.numerators), below, b'", "name": "', *name]
    fields += [b'", "symmetry": ', _numbers(block.symmetries), b"}"]
    return _beside(fields, len(block)).tobytes().translate(None, b"\0")


def _beside(fields: list[bytes | Bytes], rows: int) -> Bytes:
    arrays = [np.frombuffer(x, np.uint8) if isinstance(x, bytes) else x for x in fields]
    return np.concatenate([np.broadcast_to(x, (rows, x.shape[-1])) for x in arrays], axis=1)


def _looked_up(words: Whole, codes: Whole) -> Bytes:
    text: Bytes = words.take(codes).view(np.uint8).reshape(len(codes), -1)
    return text


def _numbers(numbers: Whole, before: str = "") -> Bytes:
    distinct, codes = np.unique(numbers, return_inverse=True)
    return _looked_up(np.array([f"{before}{x}" for x in distinct.tolist()], np.bytes_), codes)


def _list(key: str, rows: Bytes) -> Bytes:
    items = _looked_up(np.array([f", {x}" for x in range(int(rows.max()) + 1)], np.bytes_), rows)
    return _beside([f'"{key}": ['.encode(), items[:, 2:], b"], "], len(rows))


@cache
def _edge_words(vertices: int, most: int) -> Whole:
    words = [f", [{i}, {j}, {k}]" * (k > 0) for i, j in vertex_pairs(vertices) for k in range(most)]
    return np.array(words, np.bytes_)


def _edges(lines: Bytes, block: Block) -> Bytes:
    most, joined = int(lines.max()) + 1, lines != 0
    counts = np.count_nonzero(joined, axis=1)
    codes = np.zeros((len(lines), counts.max()), np.int16)
    every = lines + np.arange(0, lines.shape[1] * most, most, dtype=np.int16)
    codes[np.arange(codes.shape[1]) < counts[:, None]] = every.ravel().compress(joined.ravel())
    return _looked_up(_edge_words(block.vertices, most), codes)[:, 2:]


def _name(lines: Bytes, block: Block) -> Bytes:
    """Repeat the digit of each pair's second vertex, and close each vertex's list with a bar."""
    ends = np.cumsum(np.arange(block.vertices)[::-1])
    symbols = _SYMBOLS[np.insert(np.triu_indices(block.vertices, 1)[1], ends, -1)]
    repeats = np.insert(lines, ends, 1, axis=1)
    return np.tile(symbols, len(lines)).repeat(repeats.ravel()).reshape(len(lines), -1)


def _spins(block: Block) -> Bytes:
    first = ((block.matrices() == TIE) | np.eye(block.vertices, dtype=bool)).argmax(axis=2)
    opened = np.cumsum(first == np.arange(block.vertices), axis=1, dtype=np.uint8)
    return np.take_along_axis(opened - np.uint8(1), first, axis=1)
