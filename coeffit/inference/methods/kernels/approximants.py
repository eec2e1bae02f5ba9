"""Padé sums, at β = 1, of a power series in β whose coefficients are vectors.

An approximant P/Q with Q = Σ q_j β^j, whose numerator matches the series as far as it is known,
is the average Σ q_j S_(n−j) / Σ q_j of the last partial sums. So only Q has to be found.
"""

from collections.abc import Callable

import numpy as np

from coeffit.inference.moments.arrays import Floats

# A direction this much weaker than the strongest is rounding noise.
_NOISE = 1e-12
# A denominator must stay positive at these values of β: along the way, and a little past its end.
_PATH = np.linspace(0, 1.1, 45)
_ENTRIES_PER_BATCH = 1 << 14


def pade_sums(partial_sums: Floats) -> tuple[Floats, Floats]:
    """Return the Padé sum of a series, and an earlier one to compare it with.

    Row n of ``partial_sums`` is the series cut at order n. Row 0 stays outside the approximant.
    Two kinds of approximant are tried, and the one that the last term moves less is taken. One
    term can leave it in place by chance, so the earlier sum is the farther of those without the
    last non-zero term and without the last two.

    >>> geometric = np.cumsum([[(-2.0) ** n] for n in range(5)], axis=0)
    >>> np.round(pade_sums(geometric)[0], 9).tolist()
    [0.333333333]
    """
    orders = np.flatnonzero(np.diff(partial_sums, axis=0).any(axis=1)) + 1
    if not len(orders):
        return partial_sums[0], partial_sums[0]
    start = partial_sums[orders[0] - 1 :]
    ends = [*orders[::-1] - orders[0] + 2, 1][:3]
    kinds: list[Callable[[Floats], Floats]] = [_shared_denominator, _own_denominators]
    tried = [[kind(start[:end]) for end in ends] for kind in kinds]
    last, *earlier = min(tried, key=lambda sums: float(np.abs(sums[0] - sums[1]).sum()))
    return last, max(earlier, key=lambda other: float(np.abs(other - last).sum()))


def _shared_denominator(sums: Floats) -> Floats:
    """Take the one Q for all entries, with Q(1) = 1, that leaves the least residual.

    This is reduced rank extrapolation. It cannot put a pole at β = 1.
    """
    terms = np.diff(sums, axis=0)
    sizes = np.abs(terms).max(axis=1, initial=0)
    kept = np.flatnonzero(sizes)
    if len(kept) < 2:
        return np.asarray(sums[-1])
    columns = (terms[kept] / sizes[kept, None]).T
    padded = np.vstack([columns, _NOISE * np.eye(len(kept))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    scales = sizes[kept].min() / sizes[kept]
    weights = scales * (directions.T @ (directions @ scales / strengths**2))
    return np.asarray(sums[0] + weights / weights.sum() @ (sums[kept + 1] - sums[0]))


def _own_denominators(sums: Floats) -> Floats:
    """Give each entry the approximant nearest the diagonal that has no pole along the path."""
    result = np.array(sums[-1])
    for start in range(0, len(result), _ENTRIES_PER_BATCH):
        waiting = np.arange(start, min(start + _ENTRIES_PER_BATCH, len(result)))
        for degree in range((len(sums) - 1) // 2, 0, -1):
            q = _denominators(np.diff(sums[:, waiting], axis=0), degree)
            least = (q @ _PATH ** np.arange(degree + 1)[:, None]).min(axis=1)
            sound = least > _NOISE * np.abs(q).max(axis=1)
            q, done, waiting = q[sound], waiting[sound], waiting[~sound]
            last = sums[::-1][: degree + 1, done].T
            result[done] += (q * (last - last[:, :1])).sum(axis=1) / q.sum(axis=1)
    return result


def _denominators(terms: Floats, degree: int) -> Floats:
    """Solve Σ_j q_j t_(n−j) = 0 at the last orders n, with q_0 = 1: the least q if many do."""
    sizes = np.abs(terms).max(axis=0, initial=np.finfo(float).tiny)
    scaled = np.where(np.abs(terms) > np.finfo(float).eps * sizes, terms / sizes, 0)
    hankel = scaled[::-1].T[:, np.add.outer(range(degree), range(degree + 1))]
    q = -np.linalg.pinv(hankel[:, :, 1:], _NOISE) @ hankel[:, :, :1]
    return np.column_stack([np.ones(len(q)), q[:, :, 0]])
