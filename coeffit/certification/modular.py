"""Evaluate a table's terms on an integer sample, modulo a prime."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.placements import plan_sums
from coeffit.exact.samples import Sample
from coeffit.runtime.cores import in_threads

PRIME_BITS = 26
_MOST_LANES = 7000
_FEW_LANES = 16
_PRODUCTS_PER_CALL = 10**9  # a fraction of a second, so that Ctrl-C is noticed


def modular_value(
    terms: Sequence[tuple[Diagram, Fraction]], sample: Sample, prime: int, jobs: int
) -> int:
    """Return the value of terms that all have the same number of vertices."""
    from coeffit.certification.kernel import placement_total

    def centred(value: int) -> float:
        return float((value + prime // 2) % prime - prime // 2)

    plan = plan_sums([diagram for diagram, _ in terms], len(sample), _MOST_LANES, _FEW_LANES)
    exponents = sorted(set(plan.powers))
    powers = np.array([[[centred(x**k) for x in row] for row in sample] for k in exponents])
    offsets = [exponents.index(k) * len(sample) ** 2 for k in plan.powers]
    starts = np.cumsum([0, *map(len, plan.places)])
    places = (np.concatenate(plan.places) + np.repeat(offsets, np.diff(starts))).astype(np.uint32)
    steps = np.fromiter(chain.from_iterable(plan.steps), np.int32).reshape(-1, 4)
    factors = np.array(
        [centred(x.numerator * pow(x.denominator * d.symmetry, -1, prime)) for d, x in terms]
    )

    def total(orders: list[list[int]]) -> float:
        return placement_total(
            powers, np.array(orders), places, starts, steps, factors, float(prime)
        )

    orders, size = plan.spin_orders(), 1 + _PRODUCTS_PER_CALL // int(steps[:, 2].sum())
    parts = iter(lambda: list(islice(orders, size)), [])
    return sum(map(int, in_threads(total, parts, jobs if plan.fixed else 1))) % prime
