"""Write a coefficient table. The same expansion always gives the same bytes.

The terms are cut into parts. A task writes the text of one part and compresses it on its own,
and the parts are joined into one gzip stream.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cache
from typing import Any

import numpy as np

from coeffit.diagrams.canonical import vertex_pairs
from coeffit.diagrams.diagram import DIGITS, TIE
from coeffit.expansion.expansion import Expansion
from coeffit.expansion.terms import Block, Packed, Whole
from coeffit.runtime.batch import Batch
from coeffit.runtime.files import PathLike, atomic_output
from coeffit.runtime.numbers import Bytes

Part = list[Any]
"""Deflated text, its CRC-32, its length and, if it was just derived, its number of terms."""

FORMATS = {"ising": 1, "potts": 2}
OWN_KEYS = ("format", "model", "magnetization", "basis", "order", "method", "terms")
_TERMS_PER_PART = 10_000
_GZIP_HEAD = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # no name, no time, and no operating system
_CRC_POLYNOMIAL = 0xEDB88320
_CRC_ONE = 1 << 31  # a CRC's polynomials have their constant term in the highest bit
_SYMBOLS = np.frombuffer(DIGITS.encode() + b"|", np.uint8)


def save(
    expansion: Expansion,
    path: PathLike,
    *,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
) -> None:
    """Write a table atomically: JSON with one term a line, gzipped if the name ends in ``.gz``.

    A long table is written in parts. The keywords are those of ``derive``, and say where that work
    runs and where compressed parts are kept. They do not change the file.
    """
    compress, count = _is_gzipped(path), len(expansion.terms)
    total = max(1, -(-count // _TERMS_PER_PART))
    batch = Batch(jobs, checkpoint if compress else None, scheduler) if total > 1 else Batch(jobs)
    head, labels = table_head(expansion)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for part in range(total):
            blocks, at = [], part * _TERMS_PER_PART
            for block in expansion.terms.blocks:
                if -_TERMS_PER_PART < at < len(block):
                    blocks.append(block[max(at, 0) : at + _TERMS_PER_PART].pack())
                at -= len(block)
            yield "" if part else head, labels, blocks, part == total - 1, *[0] * (not compress)

    with (
        batch,
        closing(batch.map(gzipped_text, tasks(), "writing", total=total, threads=True)) as parts,
    ):
        write_deflated(path, parts)


def table_head(expansion: Expansion) -> tuple[str, str]:
    """Return a table's text up to its first term, and what stands beside the edges of a term."""
    potts = expansion.model == "potts"
    keys = {
        "format": FORMATS[expansion.model],
        **({"model": "potts"} if potts else {"magnetization": expansion.magnetization}),
        "basis": expansion.basis,
        "order": expansion.order,
        "method": expansion.method,
        **{key: value for key, value in expansion.details.items() if key not in OWN_KEYS},
    }
    labels = "spins" if potts else "powers" if expansion.magnetization == "general" else ""
    return json.dumps(keys)[:-1] + ',\n "terms": [', labels


def gzipped_text(head: str, labels: str, blocks: list[Packed], last: bool, level: int = 6) -> Part:
    """Return one part of a table that is held in memory: one task."""
    return deflated(head, labels, map(Block.unpack, blocks), last=last, level=level)[:3]


def deflated(
    head: str, labels: str, blocks: Iterable[Block], *, last: bool, level: int = 6
) -> Part:
    """Write some terms and compress them. Only a table's first part has a ``head``."""
    deflate, data, crc, size, count = zlib.compressobj(level, wbits=-15), [], 0, 0, 0

    def write(text: bytes) -> None:
        nonlocal crc, size
        data.append(deflate.compress(text))
        crc, size = zlib.crc32(text, crc), size + len(text)

    write(head.encode())
    for block in blocks:
        for start in range(0, len(block), _TERMS_PER_PART):
            part = block[start : start + _TERMS_PER_PART]
            write(term_lines(part, labels)[bool(head and not count) :])  # no comma before the first
            count += len(part)
    write(b"]}\n" * last)
    data.append(deflate.flush(zlib.Z_FINISH if last else zlib.Z_SYNC_FLUSH))
    return [b"".join(data), crc, size, count]


def write_deflated(path: PathLike, parts: Iterable[Part]) -> int:
    """Write the parts as one gzip stream, or as plain text. Return the terms that they count."""
    gzipped, crc, size, count = _is_gzipped(path), 0, 0, 0
    with atomic_output(path) as file:
        file.write(_GZIP_HEAD * gzipped)
        for data, part_crc, part_size, *terms in parts:
            crc, size = _shifted(crc, 8 * part_size) ^ part_crc, size + part_size
            file.write(data if gzipped else zlib.decompressobj(-15).decompress(data))
            count += sum(terms)
        file.write(struct.pack("<II", crc, size % 2**32) * gzipped)
    return count


def _is_gzipped(path: PathLike) -> bool:
    return os.fspath(path).lower().endswith(".gz")


def _shifted(crc: int, bits: int) -> int:
    """Multiply a CRC by ``x^bits``, which is what it adds to the CRC of a text that much longer.

    >>> _shifted(zlib.crc32(b"ab"), 24) ^ zlib.crc32(b"cde") == zlib.crc32(b"abcde")
    True
    """
    for place in range(bits.bit_length()):
        crc = _product(crc, _power(place)) if bits >> place & 1 else crc
    return crc


@cache
def _power(place: int) -> int:
    """Return x to the power ``2^place``."""
    return _product(_power(place - 1), _power(place - 1)) if place else _CRC_ONE >> 1


def _product(a: int, b: int) -> int:
    total = 0
    for power in range(32):
        total ^= b * (a >> (31 - power) & 1)
        b = b >> 1 ^ _CRC_POLYNOMIAL * (b & 1)
    return total


def term_lines(block: Block, labels: str) -> bytes:
    """Return a comma, a line end and the text of each term.

    ``labels`` says what stands beside the edges: ``"spins"``, ``"powers"``, or nothing but the
    powers that are not all zero. Each field of the text is an array of bytes with one row a term,
    padded with zeros. The fields are set side by side, and the padding is dropped.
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
