"""``certify``: compare a table with the exact entropy, order by order, on fresh random samples.

On an integer sample each order of the exact entropy is a known rational number, and the table's
terms must give the same number. The two are compared modulo a random prime, so an error of any
size shows, unless the sample happens to be a root of it. Nothing here computes a coefficient.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from math import factorial, perm
from random import Random
from types import MappingProxyType

import gmpy2
import numpy as np

from coeffit.certification.modular import PRIME_BITS, modular_value
from coeffit.certification.taylor import taylor_bits, taylor_integers
from coeffit.diagrams.diagram import Diagram, stacked
from coeffit.diagrams.family import Family
from coeffit.errors import whole_number
from coeffit.exact.minimum import MAX_SPINS
from coeffit.exact.samples import draw_sample
from coeffit.expansion import Expansion, load
from coeffit.runtime.cores import job_count
from coeffit.runtime.progress import progress
from coeffit.runtime.reading import PathLike

# An order is checked on as many spins as keep its terms × placements below this.
_MAX_PRODUCTS = 2e12
_FEW_SPINS = 7  # samples this small cost little, so each checks every order
_MAX_SPINS_UNASKED = 13
_LARGEST_ENTRY = 2 ** (PRIME_BITS - 2)

Terms = dict[tuple[int, int], list[tuple[Diagram, Fraction]]]  # by lines and vertices


@dataclass(frozen=True)
class Certificate:
    """The outcome of ``certify``. It is true if no check failed."""

    first_bad_order: int | None
    reason: str
    """What failed, or nothing."""
    spins: Mapping[int, int]
    """For each order that passed: the most spins on which it was checked."""
    spins_needed: Mapping[int, int]
    """For each order: the spins that see every diagram that can occur at it."""
    unchecked_terms: int
    """The table's terms with more vertices than their order was checked on."""
    samples: int
    digits: int
    seed: int

    def __bool__(self) -> bool:
        return self.first_bad_order is None

    @property
    def complete(self) -> bool:
        """Whether every order passed on enough spins to see all of its possible diagrams."""
        return all(self.spins.get(order, 0) >= n for order, n in self.spins_needed.items())


def certify(
    table: Expansion | PathLike,
    *,
    spins: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> Certificate:
    """Check a table, or a table's file, against the exact entropy of all 2^N states.

    Each order is checked on enough spins to see every diagram that could occur at it, if that takes
    no more than minutes. ``spins`` sets the most spins instead. The samples are new on each call,
    unless a ``seed`` is given.

    >>> certify(Expansion("zero", "full", 2, {Diagram.from_name("11||"): Fraction(-1, 2)})).reason
    'the table differs from the exact entropy of 3 spins'
    """
    spins = None if spins is None else whole_number(spins, "spins", 2, MAX_SPINS)
    jobs, seed = job_count(jobs), secrets.randbits(48) if seed is None else seed
    table = table if isinstance(table, Expansion) else load(table)
    family = Family(table.magnetization, table.basis)
    groups = groupby(table.terms.items(), key=lambda term: (term[0].lines, term[0].vertices))
    terms: Terms = {size: list(group) for size, group in groups}
    needed = {lines: family.most_vertices(lines) for lines in range(2, table.order + 2)}
    reach = {lines: _reach(terms, lines, most, spins) for lines, most in needed.items()}

    bad_lines, reason = _first_impossible_term(family, terms) or (table.order + 2, "")
    samples = digits = 0
    with progress("spins", max(reach.values()) - 1) as advance:
        for size in range(2, max(reach.values()) + 1):
            wanted = [lines for lines in reach if lines < bad_lines and size <= reach[lines]]
            if wanted:
                wrong, used = _compare(family, terms, wanted, size, f"certify {seed} {size}", jobs)
                samples, digits = samples + 1, max(digits, used)
                if wrong:
                    bad_lines = wrong
                    reason = f"the table differs from the exact entropy of {size} spins"
            advance(1)
    return Certificate(
        bad_lines - 1 if reason else None,
        reason,
        MappingProxyType({lines - 1: n for lines, n in reach.items() if lines < bad_lines}),
        MappingProxyType({lines - 1: n for lines, n in needed.items()}),
        sum(len(group) for (lines, size), group in terms.items() if size > reach[lines]),
        samples,
        digits,
        seed,
    )


def _reach(terms: Terms, lines: int, needed: int, asked: int | None) -> int:
    """Return the most spins on which to check one order."""
    if asked is not None:
        return min(asked, max(needed, _FEW_SPINS))
    return max(
        spins
        for spins in range(2, min(max(needed, _FEW_SPINS), _MAX_SPINS_UNASKED) + 1)
        if sum(len(terms.get((lines, v), ())) * perm(spins, v) for v in range(spins + 1))
        <= _MAX_PRODUCTS
    )


def _first_impossible_term(family: Family, terms: Terms) -> tuple[int, str] | None:
    """Find a term whose coefficient is provably zero. It may be too large for any sample to see."""
    for (lines, vertices), group in terms.items():
        diagrams = [diagram for diagram, _ in group]
        fits = vertices <= family.most_vertices(lines)
        outside = np.flatnonzero(~family.contains(*stacked(diagrams))) if fits else [0]
        if len(outside):
            return lines, (
                f"the diagram {diagrams[outside[0]].label} cannot occur in the {family.basis} "
                f"basis at {family.magnetization} magnetization"
            )
    return None


def _compare(
    family: Family, terms: Terms, wanted: list[int], spins: int, seed: str, jobs: int
) -> tuple[int | None, int]:
    """Return the fewest lines at which one sample disagrees, if any, and the digits used."""
    sample = draw_sample(seed, spins, _LARGEST_ENTRY, _LARGEST_ENTRY if family.general else 0)
    exact = taylor_integers(sample, wanted[-1], family.irreducible)
    digits = int(taylor_bits(sample, wanted[-1]) * (wanted[-1] + 1) * np.log10(2))
    random = Random(f"{seed} primes")
    for lines in wanted:
        groups = [terms[lines, v] for v in range(spins + 1) if (lines, v) in terms]
        prime = _prime(random, {value.denominator for group in groups for _, value in group})
        value = sum(modular_value(group, sample, prime, jobs) for group in groups)
        if (value * factorial(lines) - exact[lines]) % prime:
            return lines, digits
    return None, digits


def _prime(random: Random, denominators: set[int]) -> int:
    while True:
        candidate = random.randrange(2 ** (PRIME_BITS - 1), 2**PRIME_BITS)
        if gmpy2.is_prime(candidate) and all(d % candidate for d in denominators):
            return candidate
