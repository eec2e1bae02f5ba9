"""Draw samples from a model by heat-bath Monte Carlo."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import whole_number
from coeffit.inference.moments.arrays import Floats, vector_and_matrix
from coeffit.runtime.compiled import compiled
from coeffit.runtime.cores import in_threads

States = NDArray[np.uint8]

_CHAINS = 16
_BURN_IN = 100
_TABLE_BITS = 10
# The logit at the edges of equal slices of (0, 1). It settles almost every update without a log.
_EDGES = np.arange(1, 1 << _TABLE_BITS) / (1 << _TABLE_BITS)
_LOGITS = np.concatenate([[-np.inf], np.log(_EDGES / (1 - _EDGES)), [np.inf]])


def sample(
    h: ArrayLike,
    J: ArrayLike,
    count: int,
    *,
    seed: int = 0,
    sweeps: int = 10,
    jobs: int | None = None,
) -> NDArray[np.int8]:
    """Return ``count`` samples in rows, as ±1, taken ``sweeps`` sweeps apart.

    Sixteen chains start from the fields alone and discard their first 100 samples. They flip one
    spin at a time, so a model with several deep states needs more sweeps. The result depends on
    the seed and not on ``jobs``.

    >>> sample([20, -20], [[0, 0], [0, 0]], 2).tolist()
    [[1, -1], [1, -1]]
    """
    h, J = vector_and_matrix(h, J, "h", "J")
    count, sweeps = whole_number(count, "count", 1), whole_number(sweeps, "sweeps", 1)
    random = np.random.default_rng(whole_number(seed, "--seed", 0))
    bath = HeatBath(2 * h - 2 * J.sum(axis=1), 4 * J)
    samples = np.empty((count, len(h)), dtype=np.uint8)
    chains = [
        (Chain(random.random(len(h)) < (1 + np.tanh(h)) / 2, random), part)
        for part in np.array_split(samples, min(_CHAINS, count))
    ]

    def fill(task: tuple[Chain, States]) -> None:
        chain, part = task
        bath.run(chain, _BURN_IN, sweeps)
        for start in range(0, len(part), 4096):
            rows = part[start : start + 4096]
            rows[:] = bath.run(chain, len(rows), sweeps)[0]

    list(in_threads(fill, chains, jobs))
    spins = samples.view(np.int8)
    spins *= 2
    spins -= 1
    return spins


class Chain:
    """A state of 0s and 1s, with its own stream of random numbers."""

    def __init__(self, state: ArrayLike, random: np.random.Generator) -> None:
        self.state: States = np.array(state, dtype=np.uint8)
        self.stream = random.integers(1 << 64, size=1, dtype=np.uint64)


class HeatBath:
    """Sweeps of P(x) ∝ exp(Σ a_i x_i + Σ_{i<j} b_ij x_i x_j + bias[K]), for x of 0s and 1s.

    K counts the spins that differ from ``pole``. Local fields are kept as 32-bit integers, so they
    never drift; that rounds each parameter by 1e-9 of the largest possible local field. Before
    each recorded state, each of ``groups``, spins that hardly ever flip alone, may flip as one.
    """

    def __init__(
        self, a: Floats, b: Floats, pole: States | None = None, groups: Sequence[ArrayLike] = ()
    ) -> None:
        self.members = np.concatenate([[], *groups]).astype(np.int64)
        self.bounds = np.cumsum([0, *map(np.size, groups)])
        self.unit = max(1.0, float((np.abs(a) + np.abs(b).sum(axis=1)).max())) / 2**30
        self.a = np.rint(a / self.unit).astype(np.int32)
        self.b = np.ascontiguousarray(np.rint(b / self.unit), dtype=np.int32)
        self.pole = np.zeros(len(a), dtype=np.uint8) if pole is None else pole

    def run(
        self, chain: Chain, count: int, sweeps: int, bias: Floats | None = None
    ) -> tuple[States, NDArray[np.int64]]:
        """Advance a chain. Return ``count`` states, ``sweeps`` sweeps apart, and their K."""
        slopes = np.zeros(len(self.a)) if bias is None else np.diff(bias)
        states, levels = np.empty((count, len(self.a)), np.uint8), np.empty(count, np.int64)
        model = (self.a, self.b, self.unit, self.pole, slopes, _LOGITS, self.members, self.bounds)
        _sweep(*model, chain.state, chain.stream, sweeps, states, levels)
        return states, levels


@compiled
def _sweep(
    a: NDArray[np.int32],
    b: NDArray[np.int32],
    unit: float,
    pole: States,
    slopes: Floats,
    logits: Floats,
    members: NDArray[np.int64],
    bounds: NDArray[np.int64],
    start: States,
    stream: NDArray[np.uint64],
    sweeps: int,
    states: States,
    levels: NDArray[np.int64],
) -> None:
    spins, counter, level = len(a), stream[0], 0
    fields, state = a.copy(), start.copy()
    for i in range(spins):
        level += state[i] != pole[i]
        for j in range(spins):
            fields[j] += b[i, j] * state[i]
    for row in range(len(states)):
        for _ in range(sweeps):
            for i in range(spins):
                counter, bits = _next_bits(counter)
                away = int(np.int64(state[i] ^ pole[i]))
                gain = fields[i] * unit * (1 - 2 * np.int64(state[i]))
                gain += slopes[np.uint64(level - away)] * (1 - 2 * away)
                piece = bits >> np.uint64(64 - _TABLE_BITS)
                if gain <= logits[piece]:
                    continue
                if gain < logits[piece + np.uint64(1)] and not _accepts(gain, bits):
                    continue
                level += 1 - 2 * away
                state[i] ^= 1
                if state[i]:
                    for j in range(spins):
                        fields[j] += b[i, j]
                else:
                    for j in range(spins):
                        fields[j] -= b[i, j]
        for n in range(len(bounds) - 1):
            counter, bits = _next_bits(counter)
            group = members[bounds[n] : bounds[n + 1]]
            level = _flip_group(group, b, unit, pole, slopes, fields, state, level, bits)
        levels[row] = level
        for i in range(spins):
            states[row, i] = state[i]
    stream[0] = counter
    for i in range(spins):
        start[i] = state[i]


@compiled
def _flip_group(
    group: NDArray[np.int64],
    b: NDArray[np.int32],
    unit: float,
    pole: States,
    slopes: Floats,
    fields: NDArray[np.int32],
    state: States,
    level: int,
    bits: np.uint64,
) -> int:
    """Offer to flip several spins at once. Return the new K."""
    gain, moved = 0.0, level
    for i in group:
        sign, away = 1 - 2 * np.int64(state[i]), int(state[i] != pole[i])
        gain += sign * fields[i] * unit + slopes[moved - away] * (1 - 2 * away)
        moved += 1 - 2 * away
        for j in group:
            gain += sign * (0.5 - state[j]) * b[i, j] * unit
    if not _accepts(gain, bits):
        return level
    for i in group:
        sign = 1 - 2 * np.int64(state[i])
        state[i] ^= 1
        for j in range(len(fields)):
            fields[j] += sign * b[i, j]
    return moved


@compiled
def _accepts(gain: float, bits: np.uint64) -> bool:
    return bool((bits >> np.uint64(11)) * 2.0**-53 * (1 + np.exp(-gain)) < 1)


@compiled
def _next_bits(counter: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Advance the SplitMix64 generator. Return its counter and 64 random bits."""
    counter += np.uint64(0x9E3779B97F4A7C15)
    bits = (counter ^ counter >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return counter, bits ^ bits >> np.uint64(31)
