"""Write a coefficient table. The same expansion always gives the same bytes."""

import gzip
import json
import os
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice

from coeffit.expansion.expansion import Expansion
from coeffit.runtime.reading import PathLike
from coeffit.runtime.writing import atomic_output

FORMATS = {"ising": 1, "potts": 2}
OWN_KEYS = ("format", "model", "magnetization", "basis", "order", "method", "terms")
_TERMS_PER_WRITE = 4096


def save(expansion: Expansion, path: PathLike) -> None:
    """Write a table atomically: JSON with one term a line, gzipped if the name ends in ``.gz``."""
    compress = os.fspath(path).lower().endswith(".gz")
    parts = _text(expansion)
    with (
        atomic_output(path) as file,
        gzip.GzipFile("", "wb", 6, file, mtime=0) if compress else nullcontext(file) as stream,
    ):
        while text := "".join(islice(parts, _TERMS_PER_WRITE)):
            stream.write(text.encode())


def _text(expansion: Expansion) -> Iterator[str]:
    potts = expansion.model == "potts"
    head = {
        "format": FORMATS[expansion.model],
        **({"model": "potts"} if potts else {"magnetization": expansion.magnetization}),
        "basis": expansion.basis,
        "order": expansion.order,
        "method": expansion.method,
        **{key: value for key, value in expansion.details.items() if key not in OWN_KEYS},
    }
    yield json.dumps(head)[:-1] + ',\n "terms": ['
    general, separator = expansion.magnetization == "general", "\n"
    for diagram, value in expansion.terms.items():
        edges = ", ".join([f"[{i}, {j}, {k}]" for i, j, k in diagram.edges])
        powers = f'"powers": {list(diagram.powers)}, ' if general or any(diagram.powers) else ""
        if potts:
            powers = f'"spins": {list(diagram.spins)}, '
        yield (
            f'{separator}  {{"edges": [{edges}], {powers}"coefficient": "{value}", '
            f'"name": "{diagram.name}", "symmetry": {diagram.symmetry}}}'
        )
        separator = ",\n"
    yield "]}\n"
