"""Measure which powers of one spin's s occur in a formula, by interpolation in it."""

from collections.abc import Sequence
from typing import Any

from gmpy2 import mpq

MAX_POWER = 24
_SPARE = 2
_NEGLIGIBLE = mpq(1, 10**40)

NODES = [mpq((-1) ** n * (n + 2), 16) for n in range(MAX_POWER + 1 + _SPARE)]


def powers_present(values: Sequence[Any]) -> list[int] | None:
    """Return the powers in the polynomial with these values at the first ``NODES``.

    Return None unless the last values follow from the others.

    >>> powers_present([3 * s**4 - s for s in NODES[:8]]), powers_present([1 / s for s in NODES])
    ([1, 4], None)
    """
    nodes, differences = NODES[: len(values)], list(values)
    for step in range(1, len(nodes)):
        for n in reversed(range(step, len(nodes))):
            differences[n] = (differences[n] - differences[n - 1]) / (nodes[n] - nodes[n - step])
    if max(map(abs, differences[-_SPARE:])) > _NEGLIGIBLE:
        return None
    polynomial: list[Any] = []
    for node, difference in zip(reversed(nodes), reversed(differences), strict=True):
        shifted = zip([difference, *polynomial], [*polynomial, 0], strict=True)
        polynomial = [lower - node * same for lower, same in shifted]
    return [power for power, value in enumerate(polynomial) if abs(value) > _NEGLIGIBLE]
