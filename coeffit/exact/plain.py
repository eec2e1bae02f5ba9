"""Newton's method in plain mpmath: the witness of the tuned solver, and the benchmark's unit."""

from itertools import combinations, product
from math import prod
from typing import Any

import mpmath

from coeffit.errors import CheckFailed
from coeffit.exact.solver import Solution
from coeffit.exact.start import NOT_CONVERGED

_MAX_STEPS = 30


def solve_plainly(m: Any, c: Any, *, digits: int = 400) -> Solution:
    """Do what ``solve`` does, by sums over states and a dense LU solve, for weak correlations."""
    size = len(m)
    sets = [*combinations(range(size), 1), *combinations(range(size), 2)]
    states = list(product((-1, 1), repeat=size))
    signs = [[prod(state[i] for i in spins) for state in states] for spins in sets]
    with mpmath.workdps(digits + 15):
        means = [mpmath.mpmathify(x) for x in m]
        data = means + [mpmath.mpmathify(c[i][j]) + means[i] * means[j] for i, j in sets[size:]]
        point = mpmath.matrix([mpmath.atanh(x) for x in means] + [0] * (len(sets) - size))
        for _ in range(_MAX_STEPS):
            weights = [mpmath.exp(_signed_sum(point, state)) for state in zip(*signs, strict=True)]
            total = mpmath.fsum(weights)
            moments = [_signed_sum(weights, row) / total for row in signs]
            gradient = mpmath.matrix(moments) - mpmath.matrix(data)
            if mpmath.norm(gradient, "inf") < mpmath.mpf(10) ** -(digits + 5):
                couplings = [[mpmath.mpf(0)] * size for _ in m]
                for n, (i, j) in enumerate(sets[size:], size):
                    couplings[i][j] = couplings[j][i] = point[n]
                entropy = mpmath.log(total) - mpmath.fdot(point, data)
                return Solution(entropy, tuple(point)[:size], tuple(map(tuple, couplings)))
            hessian = mpmath.matrix(len(sets))
            for a, row in enumerate(signs):
                for b in range(a + 1):
                    both = _signed_sum(weights, [x * y for x, y in zip(row, signs[b], strict=True)])
                    hessian[a, b] = hessian[b, a] = both / total - moments[a] * moments[b]
            try:
                point -= mpmath.lu_solve(hessian, gradient)
            except ZeroDivisionError:
                break
            if mpmath.norm(point, "inf") > digits:
                break
    raise CheckFailed(NOT_CONVERGED)


def _signed_sum(values: Any, signs: Any) -> Any:
    return mpmath.fsum(x if sign > 0 else -x for x, sign in zip(values, signs, strict=True))
