"""``derive``: list the irreducible multigraphs, weigh them in parallel, and build the table."""

from fractions import Fraction
from functools import lru_cache
from math import factorial, prod

import numpy as np

from coeffit.diagrams.canonical import from_triangles, pack
from coeffit.diagrams.diagram import Diagram, diagrams_from
from coeffit.diagrams.family import Family, checked_order
from coeffit.diagrams.growth import chunks, grow
from coeffit.errors import CheckFailed, Refused
from coeffit.expansion import Expansion
from coeffit.expansion.loops import add_loop_terms, loop_cost
from coeffit.recursion.pieces import Term
from coeffit.recursion.weights import nonzero_terms, weights
from coeffit.runtime.batch import Batch
from coeffit.runtime.budget import check_cost
from coeffit.runtime.reading import PathLike

MAX_ORDER = 30  # the compiled loop packs a diagram's lines into one machine word
_GRAPHS_PER_TASK = {"zero": 500, "general": 50}
_SECONDS_WORTH_WORKERS = 0.5


def derive(
    order: int = 7,
    *,
    magnetization: str = "zero",
    basis: str = "irreducible",
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Expansion:
    """Compute the expansion to ``c^order`` by the exact recursion.

    The work runs on ``jobs`` cores (default: all), or on the Dask cluster at ``scheduler``.
    ``checkpoint`` is a folder that keeps finished work for the next run. ``force`` starts a request
    that is estimated not to finish.

    >>> derive(2, magnetization="general")["111||:1,1"]
    Fraction(1, 6)
    """
    asked, order = Family(magnetization, basis), checked_order(order)
    seconds, memory = estimated_cost(asked, order)
    check_cost(f"deriving order {order}", seconds, memory, force)
    if order > MAX_ORDER:
        raise Refused(f"derive stops at order {MAX_ORDER}, with or without --force")
    family, light = Family(magnetization, "irreducible"), seconds < _SECONDS_WORTH_WORKERS
    terms: dict[Diagram, Fraction] = {}
    with Batch(jobs, checkpoint, scheduler) as batch:
        parts = [
            (vertices, chunk)
            for (_, vertices), codes in grow(family, order + 1, batch=batch).items()
            for chunk in chunks(codes, _GRAPHS_PER_TASK[magnetization])
        ]
        tasks = [(magnetization, vertices, pack(codes)) for vertices, codes in parts]
        results = batch.map(weights, tasks, "coefficients", light=light)
        for (vertices, codes), values in zip(parts, results, strict=True):
            _add_terms(terms, vertices, nonzero_terms(family, vertices, codes, values))
        del parts, tasks
        if not asked.irreducible:
            add_loop_terms(terms, order, 1, batch)
    return Expansion(magnetization, basis, order, terms, "derive")


def estimated_cost(family: Family, order: int) -> tuple[float, float]:
    """Estimate core-seconds and bytes, from the measured cost of a diagram and its growth."""
    diagrams = Family(family.magnetization, "irreducible").estimated_size(order)
    each = 5e-5 * 1.4 ** (order - 12) if family.general else 1e-4 * 1.3 ** (order - 17)
    terms = diagrams * (0.3 if family.general else 1)  # at general m, most coefficients vanish
    loop_seconds, loop_bytes = (0, 0) if family.irreducible else loop_cost(order)
    return diagrams * each + loop_seconds, 3e8 + 700 * terms + loop_bytes


def _add_terms(table: dict[Diagram, Fraction], vertices: int, terms: list[Term]) -> None:
    matrices = from_triangles([code for code, _, _ in terms], vertices)
    powers = np.array([row for _, row, _ in terms], np.uint8).reshape(len(terms), vertices)
    for diagram, (code, _, weight) in zip(diagrams_from(matrices, powers), terms, strict=True):
        value = _coefficient(weight, bytes(sorted(code)))
        known = table.setdefault(diagram, value)
        if known is not value and known != value:
            raise CheckFailed(f"two numberings of {diagram.label} disagree; please report this bug")


@lru_cache(maxsize=1 << 16)
def _coefficient(weight: int, multiplicities: bytes) -> Fraction:
    return Fraction(weight, prod(map(factorial, multiplicities)))
