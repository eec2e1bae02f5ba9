"""Estimate frequencies from each spin's probabilities given the others, not from its state.

The mean is the same, and the noise of rare pairs is many times smaller (Rao–Blackwellization).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.moments.arrays import Floats, off_diagonal
from coeffit.inference.moments.gauge import Gauge
from coeffit.inference.montecarlo.sampler import States
from coeffit.runtime.compiled import compiled

Singles = NDArray[np.float32]

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Tally:
    """The log of the total weight of some states, and their means of x πᵀ, x and π in one array."""

    log_weight: float
    means: Floats

    def __add__(self, other: "Tally") -> "Tally":
        total = float(np.logaddexp(self.log_weight, other.log_weight))
        share = float(np.exp(other.log_weight - total))
        return Tally(total, self.means + share * (other.means - self.means))


class Estimator:
    """The estimator for one model, whose frequencies should be near p."""

    def __init__(self, parameters: Floats, gauge: Gauge, p: Floats) -> None:
        self.a = np.diag(parameters).astype(np.float32)
        self.b = np.ascontiguousarray(off_diagonal(parameters), dtype=np.float32)
        # A pair has two estimates. The better takes the probability of its rarer variable.
        self.gauge, self.variances = gauge, p * (1 - p)

    def tally(self, states: States, log_weights: Floats) -> Tally:
        shift = log_weights.max()
        weights = np.exp(log_weights - shift)
        sums = _sums(states, weights, self.a, self.b, self.gauge.bounds)
        return Tally(float(shift + np.log(weights.sum())), sums / weights.sum())

    def frequencies(self, tally: Tally) -> Floats:
        counted, p = tally.means[-2:]
        half = self.variances[:, None] * (tally.means[:-2] - np.outer(counted, p))
        c = (half + half.T) / np.add.outer(self.variances, self.variances)
        return np.asarray((c + np.outer(p, p)) * self.gauge.pairs + np.diag(p))


@compiled
def _sums(
    states: States, weights: Floats, a: Singles, b: Singles, bounds: NDArray[np.intp]
) -> Singles:
    size, one = len(a), np.float32(1)
    sums = np.zeros((size + 2, size), np.float32)
    pi, active = np.empty(size, np.float32), np.empty(size + 1, np.uint64)
    for row in range(len(states)):
        if weights[row] < _NEGLIGIBLE:
            continue
        weight, count = np.float32(weights[row]), 0
        for i in range(size):
            pi[i] = a[i]
        for i in range(size):
            active[count] = i
            count += states[row, i]
        for n in range(count):
            member = active[n]
            for j in range(size):
                pi[j] += b[member, j]
        if len(bounds) > size:
            for j in range(size):
                pi[j] = weight / (one + _exp(-pi[j]))
        else:
            for j in range(size):
                pi[j] = _exp(pi[j])
            for i in range(len(bounds) - 1):
                first, stop, total = np.uint64(bounds[i]), np.uint64(bounds[i + 1]), one
                for k in range(first, stop):
                    total += pi[k]
                for k in range(first, stop):
                    pi[k] *= weight / total
        active[count] = size + 1
        for n in range(count + 1):
            member = active[n]
            for j in range(size):
                sums[member, j] += pi[j]
        for n in range(count):
            sums[size, active[n]] += weight
    return sums


@compiled
def _exp(x: np.float32) -> np.float32:
    """Return exp(x), for x cut at ±40, in operations that the compiler can vectorize."""
    y, one = min(max(x, np.float32(-40)), np.float32(40)) * np.float32(1 / 64), np.float32(1)
    excess = y * np.float32(1 / 7)
    for n in (6, 5, 4, 3, 2, 1):
        excess = (one + excess) * y * np.float32(1 / n)
    excess *= excess + np.float32(2)  # Square 1 + excess, and keep the digits of a small x.
    excess *= excess + np.float32(2)
    power = one + excess
    for _ in range(4):
        power *= power
    return power
