"""The loop sum plus all diagrams with up to K spins, by inclusion and exclusion."""

from math import comb

import numpy as np
from numpy.typing import ArrayLike

from coeffit.errors import Refused, whole_number
from coeffit.inference.closed_forms import loop, two_spin_excess
from coeffit.inference.cost import check_cost
from coeffit.inference.degeneracy import ON_BOUNDARY, check_pairs
from coeffit.inference.enumeration import check_exact_cost, exact
from coeffit.inference.moments import Floats, NoFiniteFit, Parameters, as_moments
from coeffit.inference.small_fits import Indices, sum_excesses
from coeffit.inference.walsh import parameter_masks
from coeffit.runtime.cores import in_threads, job_count
from coeffit.runtime.progress import progress

_TASK_NANOSECONDS = 10**8
_QUICK_NANOSECONDS = 5 * 10**9
_LARGEST_DEFAULT = 4
# Inclusion and exclusion multiplies rounding errors by its largest weight.
_MAX_WEIGHT = 10**8


def cluster(
    m: ArrayLike,
    c: ArrayLike | None = None,
    *,
    size: int | None = None,
    jobs: int | None = None,
    force: bool = False,
) -> Parameters:
    """Return h and J from the loop sum and all diagrams with up to ``size`` spins.

    For x = h or J, and K = size < N,

        x = x_loop + Σ_{k=2..K} (−1)^(K−k) C(N−k−1, K−k) Σ_{|A|=k} [x_exact(A) − x_loop(A)].

    K = 2 is the paper's ``duplip``, K = 3 at m = 0 its ``all``, and K ≥ N the exact fit. The
    default is the largest K up to 4 that takes a few seconds. Pass m and c, or samples alone.

    >>> h, J = cluster([0, 0, 0], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], size=2)
    >>> round(float(np.tanh(J[0, 1])), 12)
    0.5
    """
    m, c = as_moments(m, c)
    size = cluster_size(len(m), size, force)
    if size == len(m):
        return exact(m, c, jobs=jobs, force=force)
    return cluster_sums(m, c, size, jobs)[-1]


def cluster_size(spins: int, size: int | None, force: bool = False) -> int:
    """Return the K to use, at most N, or refuse one that is out of reach."""
    if size is None:
        quick = [k for k in range(2, _LARGEST_DEFAULT + 1) if _cost(spins, k) < _QUICK_NANOSECONDS]
        return min(max(quick), spins)
    size = min(whole_number(size, "--cluster-size", 1), spins)
    if size == spins:
        check_exact_cost(spins, force)
        return size
    task = f"fitting all clusters of up to {size} of {spins} spins"
    check_cost(task, _cost(spins, size), "lower --cluster-size", force)
    if max(comb(spins - k - 1, size - k) for k in range(1, size + 1)) > _MAX_WEIGHT:
        raise Refused(f"{task} would lose the result in rounding; lower --cluster-size")
    return size


def cluster_sums(m: Floats, c: Floats, size: int, jobs: int | None) -> list[Parameters]:
    """Return h and J for each K from 1, the loop sum, to ``size`` < N."""
    h, J = loop(m, c)
    sums, spins = [(h, J)], len(m)
    if size == 1:
        return sums
    check_pairs(m, c)
    shifts, excess = two_spin_excess(m, c)
    levels = {2: excess + np.diag(shifts.sum(axis=1))}
    for top in range(2, size + 1):
        if top > 2:
            levels[top] = _level(m, c, shifts, excess, top, jobs)
        total = np.zeros_like(J)
        for k, level in levels.items():
            total += (-1) ** (top - k) * comb(spins - k - 1, top - k) * level
        sums.append((h + np.diag(total), J + (total - np.diag(np.diag(total)))))
    return sums


def _level(
    m: Floats, c: Floats, shifts: Floats, excess: Floats, size: int, jobs: int | None
) -> Floats:
    """Sum (exact − loop) over all clusters of one size. The fields are on the diagonal."""
    clusters, masks = comb(len(m), size), parameter_masks(size)
    stride = max(1, _TASK_NANOSECONDS // _cluster_nanoseconds(size))

    def task(rank: int) -> tuple[int, Indices | None, Floats]:
        members, count = _nth_cluster(rank, len(m), size), min(stride, clusters - rank)
        solved, part = sum_excesses(m, c, shifts, excess, masks, members, count)
        return count, None if solved else members, part

    ranks, total = range(0, clusters, stride), np.zeros_like(c)
    parallel = job_count(jobs) > 1 and len(ranks) > 1
    with progress(f"clusters of {size}", clusters) as advance:
        for count, failed, part in in_threads(task, ranks, jobs) if parallel else map(task, ranks):
            if failed is not None:
                raise NoFiniteFit(failed.tolist(), ON_BOUNDARY)
            total += part
            advance(count)
    return total + np.triu(total, 1).T


def _nth_cluster(rank: int, spins: int, size: int) -> Indices:
    """Return the cluster at this place in lexical order.

    >>> _nth_cluster(3, 4, 3).tolist()
    [1, 2, 3]
    """
    members: list[int] = []
    for spin in range(spins):
        if len(members) < size:
            starting_here = comb(spins - spin - 1, size - len(members) - 1)
            if rank < starting_here:
                members.append(spin)
            else:
                rank -= starting_here
    return np.array(members, dtype=np.int64)


def _cost(spins: int, size: int) -> int:
    return sum(comb(spins, k) * _cluster_nanoseconds(k) for k in range(3, min(size, 80) + 1))


def _cluster_nanoseconds(size: int) -> int:
    """Estimate one fit: a few Newton steps, each a transform and a Cholesky factorization."""
    return 250 if size == 3 else 4 * ((20 << size) + (size * (size + 1) // 2) ** 3 // 4)
