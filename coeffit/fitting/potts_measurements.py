"""The tasks of the Potts fit: the entropies of some samples, by either engine, and their sums."""

from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq, mpz

from coeffit.diagrams.diagram import unpack_diagrams
from coeffit.exact.potts_samples import (
    LARGEST_LINK,
    PottsSample,
    draw_potts_sample,
    potts_excess_entropy,
)
from coeffit.fitting.measurements import bits_for
from coeffit.fitting.potts_design import weighted_sums

_diagrams = lru_cache(maxsize=32)(unpack_diagrams)


class PottsDraw(NamedTuple):
    """Consecutive samples of one random stream."""

    stream: str
    spins: int
    states: int
    first: int
    size: int


@lru_cache(maxsize=1)
def potts_samples(draw: PottsDraw) -> list[PottsSample]:
    """Return the samples that a draw names."""
    return [
        draw_potts_sample(f"{draw.stream} {draw.spins} {n}", draw.spins, draw.states)
        for n in range(draw.first, draw.first + draw.size)
    ]


def potts_sums(draw: PottsDraw, packed: str) -> list[list[int]]:
    """Return, for each of these diagrams, its ``weighted_sums`` on each sample."""
    return weighted_sums(_diagrams(packed), potts_samples(draw))


def potts_entropies(draw: PottsDraw, scale: str, digits: int) -> list[list[str]]:
    """Return each sample's excess entropy at ρ and at −ρ, times ``2^bits``, in hexadecimal."""
    unit, bits = mpq(scale) / LARGEST_LINK, bits_for(digits)
    return [
        [f"{mpz(potts_excess_entropy(sample, x, bits) * 2**bits):x}" for x in (unit, -unit)]
        for sample in potts_samples(draw)
    ]


def plain_potts_entropies(draw: PottsDraw, scale: str, digits: int) -> list[list[str]]:
    """Do the same with Newton's method in mpmath."""
    import mpmath

    from coeffit.exact.plain import solve_potts_plainly

    def excess(sample: PottsSample, unit: Fraction) -> Any:
        p, c = sample.frequencies(unit)
        pairs = {(i, j): block + np.outer(p[i], p[j]) for (i, j), block in c.items()}
        flat = [mpmath.mpmathify(x) for x in np.concatenate(p)]
        roots = mpmath.diag([mpmath.sqrt(x) for x in flat])
        links = mpmath.matrix(np.block(list(map(list, sample.links))).tolist())
        r = roots * links * roots * mpmath.mpmathify(unit)
        loops = mpmath.log(mpmath.det(mpmath.eye(len(flat)) + r)) / 2
        independent = -mpmath.fsum(x * mpmath.log(x) for x in flat)
        return solve_potts_plainly(p, pairs, digits=digits).entropy - independent - loops

    unit, bits = Fraction(scale) / LARGEST_LINK, bits_for(digits)
    with mpmath.workdps(digits + 15):
        return [
            [f"{int(mpmath.ldexp(excess(sample, x), bits)):x}" for x in (unit, -unit)]
            for sample in potts_samples(draw)
        ]
