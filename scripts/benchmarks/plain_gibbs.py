"""Check a model with a textbook Gibbs sampler that shares no code with coeffit's own.

Its chains start silent, all active and at random, so a runaway state or poor mixing shows as a
misfit or as disagreement between them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coeffit.runtime.compiled import compiled
from coeffit.runtime.cores import in_threads

Floats = NDArray[np.float64]

_STARTS = (0.0, 1.0, 0.5, 0.0, 1.0, 0.5)
_BURN_IN = 10_000


@dataclass(frozen=True)
class Verdict:
    """RMS misfits of p_i and p_ij in binomial errors, and each chain's mean active spins."""

    singles: float
    pairs: float
    noise: float
    activities: list[float]


def plain_check(h: Floats, J: Floats, data: Floats, samples: int, sweeps: int) -> Verdict:
    """Compare ``sweeps`` sweeps with the data's p_ij, which has p_i on its diagonal."""

    def chain(seed: int) -> Floats:
        random = np.random.default_rng(seed)
        spins = np.where(random.random(len(h)) < _STARTS[seed], 1.0, -1.0)
        _count_pairs(h, J, spins, _BURN_IN, random)
        return _count_pairs(h, J, spins, sweeps // len(_STARTS), random)

    chains = np.array(list(in_threads(chain, range(len(_STARTS)))))
    errors = np.maximum(data * (1 - data), 1 / samples) / samples
    squares = (chains.mean(axis=0) - data) ** 2 / errors
    noise = chains.var(axis=0, ddof=1) / len(chains) / errors
    upper = np.triu_indices(len(h), 1)
    return Verdict(
        singles=float(np.diag(squares).mean() ** 0.5),
        pairs=float(squares[upper].mean() ** 0.5),
        noise=float(max(np.diag(noise).mean(), noise[upper].mean()) ** 0.5),
        activities=[float(np.trace(one)) for one in chains],
    )


@compiled
def _count_pairs(
    h: Floats, J: Floats, spins: Floats, sweeps: int, random: np.random.Generator
) -> Floats:
    size = len(h)
    counts, active = np.zeros((size, size)), np.empty(size, dtype=np.int64)
    fields = h + (J * spins).sum(axis=1)
    for _ in range(sweeps):
        up = 0
        for i in range(size):
            new = 1.0 if random.random() * (1 + np.exp(-2 * fields[i])) < 1 else -1.0
            if new != spins[i]:
                spins[i] = new
                for j in range(size):
                    fields[j] += 2 * new * J[i, j]
            active[up] = i
            up += new > 0
        for a in range(up):
            for b in range(a + 1):
                counts[active[b], active[a]] += 1
    return counts / sweeps
