"""The loop sum plus all diagrams with up to K spins, by inclusion and exclusion.

A cluster's *excess* is its exact fit less its loop sum. The formula that adds up the excesses is
in the docstring of ``coeffit.inference.cluster``.
"""

from itertools import combinations, islice
from math import comb

import numpy as np

from coeffit.errors import Refused
from coeffit.inference import exact_fit
from coeffit.inference.closed_forms import fit_loops, loop_sum, pair_excess
from coeffit.inference.cluster_kernel import parameter_masks, sum_excesses
from coeffit.inference.degeneracy import ON_BOUNDARY, NoFiniteFit, check_pairs
from coeffit.inference.encoding import Floats, connected, off_diagonal
from coeffit.inference.fit_request import Fit, Request, check_cost
from coeffit.inference.moments import Moments
from coeffit.runtime.resources import in_threads, progress

_TASK_NANOSECONDS = 2 * 10**7
_QUICK_NANOSECONDS = 5 * 10**9
_LARGEST_DEFAULT = 4
# Inclusion and exclusion multiplies rounding errors by its largest weight.
_MAX_WEIGHT = 10**8


def fit_clusters(moments: Moments, request: Request) -> Fit:
    """Return the sum up to K spins, with those up to K − 2 and K − 1 as the earlier ones."""
    spins, size = len(moments.encoding.bounds) - 1, _cluster_size(moments, request)
    if size == spins:
        exact = exact_fit.fit_exactly(moments, request)
        return Fit("cluster", exact.parameters, cluster_size=moments.spins)
    h, J = fit_loops(moments, request).parameters
    sums, excesses = [(h, J)], {}
    if size > 1:
        check_pairs(moments)
    for top in range(2, size + 1):
        add_up = _ising_excesses if moments.sizes is None else _potts_excesses
        excesses[top], total = add_up(moments, top, request.jobs), np.zeros_like(J)
        for k, excess in excesses.items():
            total += (-1) ** (top - k) * comb(spins - k - 1, top - k) * excess
        sums.append((h + np.diag(total), J + off_diagonal(total)))
    return Fit("cluster", sums[-1], tuple(sums[-3:-1]), cluster_size=size)


def _cluster_size(moments: Moments, request: Request) -> int:
    """Return the K to use, at most N, or refuse one that is out of reach."""
    widths = sorted(np.diff(moments.encoding.bounds).tolist())
    spins, typical = len(widths), round(np.mean(np.add(widths, 1) ** 2) ** 0.5) - 1

    def each(k: int) -> int:
        ising = moments.sizes is None
        return _ising_nanoseconds(k) if ising else exact_fit.fit_nanoseconds([typical] * k)

    def cost(size: int) -> int:
        return sum(comb(spins, k) * each(k) for k in range(2, min(size, 80) + 1))

    if request.cluster_size is None:
        quick = (k for k in range(2, _LARGEST_DEFAULT + 1) if cost(k) < _QUICK_NANOSECONDS)
        return min(max(quick, default=2), spins)
    if (size := int(request.cluster_size)) >= spins:
        return spins
    task = f"fitting all clusters of up to {size} of {spins} spins"
    check_cost(task, cost(size), "lower --cluster-size", request.force)
    if size > 2 and exact_fit.parameter_count(widths[-size:]) > exact_fit.MAX_PARAMETERS:
        raise Refused(f"{task} would not fit in memory; lower --cluster-size")
    if max(comb(spins - k - 1, size - k) for k in range(1, size + 1)) > _MAX_WEIGHT:
        raise Refused(f"{task} would lose the result in rounding; lower --cluster-size")
    return size


def _ising_nanoseconds(size: int) -> int:
    """Estimate one compiled fit: a few Newton steps, each a transform and a linear solve."""
    return {2: 0, 3: 250}.get(size, 4 * ((20 << size) + (size * (size + 1) // 2) ** 3 // 4))


def _ising_excesses(moments: Moments, size: int, jobs: int | None) -> Floats:
    """Add up the excesses of all clusters of one size: J, with h on its diagonal."""
    m, c = moments.m, moments.c
    shifts, excess = pair_excess(m, c)
    if size == 2:
        return np.asarray(excess + np.diag(shifts.sum(axis=1)))
    clusters, masks = comb(len(m), size), parameter_masks(size)
    stride = max(1, _TASK_NANOSECONDS // _ising_nanoseconds(size))

    def task(first: tuple[int, tuple[int, ...]]) -> tuple[int, Floats]:
        members, count = np.array(first[1]), min(stride, clusters - first[0])
        solved, part = sum_excesses(m, c, (shifts, excess), masks, members, count)
        if not solved:
            raise NoFiniteFit(members.tolist(), ON_BOUNDARY)
        return count, part

    every, total = combinations(range(len(m)), size), np.zeros_like(c)
    firsts = zip(range(0, clusters, stride), islice(every, 0, None, stride), strict=False)
    with progress(f"clusters of {size}", clusters) as advance:
        for count, part in in_threads(task, firsts, jobs if clusters > stride else 1):
            total += part
            advance(count)
    return total + np.triu(total, 1).T


def _potts_excesses(moments: Moments, size: int, jobs: int | None) -> Floats:
    """Do the same for Potts spins, one cluster at a time."""
    spins, total = moments.encoding.spins, np.zeros_like(moments.frequencies)
    # In order of size, so that many clusters have the same table of states.
    variables = sorted((np.flatnonzero(spins == spin) for spin in np.unique(spins)), key=len)
    with progress(f"clusters of {size}", comb(len(variables), size)) as advance:
        for own in map(np.concatenate, combinations(variables, size)):
            part = moments.frequencies[block := np.ix_(own, own)]
            total[block] += exact_fit.fit_frequencies(part, spins[own], moments.joined(spins[own]))
            total[block] -= loop_sum(np.diag(part), connected(part), spins[own])
            advance(1)
    h, J = moments.encoding.h_and_J(total)
    return J + np.diag(h)
