"""The fit's two kinds of task: the entropies of some samples, and their monomial sums.

A task names its samples by a seed and a range, so any worker can draw them again.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from gmpy2 import mpq, mpz

from coeffit.diagrams.diagram import unpack_diagrams
from coeffit.exact.samples import Sample, draw_sample, excess_entropy
from coeffit.fitting.design import monomial_sums

_diagrams = lru_cache(maxsize=32)(unpack_diagrams)


class Draw(NamedTuple):
    """Consecutive samples of one random stream."""

    stream: str
    most_s: int
    spins: int
    first: int
    size: int


@lru_cache(maxsize=1)
def drawn_samples(draw: Draw) -> list[Sample]:
    """Return the samples that a draw names."""
    return [
        draw_sample(f"{draw.stream} {draw.spins} {n}", draw.spins, largest(draw.spins), draw.most_s)
        for n in range(draw.first, draw.first + draw.size)
    ]


def largest(spins: int) -> int:
    """Return the integer that stands for a correlation of the full ``scale``.

    A narrow range keeps the design matrix well conditioned and within machine integers.
    """
    return 9 if spins < 5 else 5


def largest_s(spins: int, lines: int) -> int:
    """Return a bound on ``s`` that leaves more sizes than a vertex has powers, ``lines // 2``.

    It changes with the order as seldom as it can, so that a higher order reuses the samples.
    """
    return max(5, 24 // spins - 1, lines // 2)


def bits_for(digits: int) -> int:
    """Return the binary places that hold this many decimal places."""
    return math.ceil(digits * math.log2(10))


def entropies(draw: Draw, irreducible: bool, scale: str, digits: int) -> list[list[str]]:
    """Return each sample's excess entropy at r and at −r, times ``2^bits``, in hexadecimal."""
    unit, bits = mpq(scale) / largest(draw.spins), bits_for(digits)
    return [
        [f"{mpz(excess_entropy(sample, x, bits, irreducible) * 2**bits):x}" for x in (unit, -unit)]
        for sample in drawn_samples(draw)
    ]


def monomials(draw: Draw, packed: str) -> list[list[int]]:
    """Return, for each of these diagrams, its value on each sample."""
    return monomial_sums(_diagrams(packed), drawn_samples(draw))
