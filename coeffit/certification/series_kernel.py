"""The compiled sum over all states, in power series modulo a prime below 2^26."""

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled

Integers = NDArray[np.int64]


@compiled
def entropy_series(
    p: Integers, inverse_p: Integers, rho: Integers, reciprocals: Integers, most: int, prime: int
) -> Integers:
    """Return the orders of ``S − S0`` up to ``most`` lines.

    Order n of ``P = exp Q`` is ``Q_n + R_n``, where ``n R_n = Σ_(k<n) k Q_k P_(n−k)``. The
    frequencies leave ``P_n`` no part of two spins or fewer for n > 1, so ``Q_n`` is minus those
    parts of ``R_n``. The entropy's order n is the mean of ``Q_n``, over n − 1.
    """
    spins, states = p.shape
    size, total = spins * states, states**spins
    sites, weights = np.empty((total, spins), np.uint8), np.empty(total, np.int64)
    for state in range(total):
        rest, weights[state] = state, 1
        for i in range(spins):
            sites[state, i] = i * states + rest % states
            weights[state] = weights[state] * p[i, rest % states] % prime
            rest //= states
    scaled_q, ratio = np.empty((total, most + 1), np.int64), np.empty((total, most + 1), np.int64)
    series, terms = np.empty(most + 1, np.int64), np.empty((size, size), np.int64)
    series[0] = series[1] = 0
    for n in range(1, most + 1):
        mean = 0
        for x in range(size):
            for y in range(size):
                terms[x, y] = rho[x // states, x % states, y // states, y % states] * (n == 1)
        for state in range(total):
            product = 0
            for k in range(1, n):
                product += scaled_q[state, k] * ratio[state, n - k]
            ratio[state, n] = product % prime * reciprocals[n] % prime
            share = ratio[state, n] * weights[state] % prime
            mean += share
            for i in range(spins):
                x = sites[state, i]
                for j in range(i + 1):
                    terms[x, sites[state, j]] += share
        if n > 1:
            # Those parts add up to Σ_(i<j) ⟨R | i, j⟩ − (N − 2) Σ_i ⟨R | i⟩ + C(N − 1, 2) ⟨R⟩.
            mean %= prime
            series[n] = -mean * reciprocals[n - 1] % prime
            for x in range(size):
                for y in range(x + 1):
                    factor = 2 - spins if x == y else inverse_p[y // states, y % states]
                    term = terms[x, y] % prime * inverse_p[x // states, x % states] % prime
                    terms[x, y] = -term * factor % prime
        for state in range(total):
            q = -mean * ((spins - 1) * (spins - 2) // 2)
            for i in range(spins):
                x = sites[state, i]
                for j in range(i + 1):
                    q += terms[x, sites[state, j]]
            scaled_q[state, n] = q * n % prime
            ratio[state, n] = (ratio[state, n] + q) % prime
    return series
