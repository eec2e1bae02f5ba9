"""The one Monte Carlo sampler: a heat bath, for spins with any number of states.

A sweep draws each spin in turn from its distribution given the others. Four additions help a chain
over barriers. All are optional, and all keep the distribution exact:

- a *bias*: a log weight on K, the number of spins that are not in their reference state;
- a *ladder* of replicas, from independent spins up to the model, which swap (parallel tempering);
- flips of *groups* of variables that hardly ever change alone;
- flips of all spins at once, if all have two states.

Work is counted in seconds of a nominal core and never read from a clock. So a result depends on
the seed alone, whatever the load of the machine and the number of threads.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused, whole_number
from coeffit.inference.encoding import Codes, Encoding, Floats, Indices, off_diagonal
from coeffit.runtime.compiled import compiled
from coeffit.runtime.resources import job_count

Integers = NDArray[np.int32]
Stream = NDArray[np.uint64]
# What a move of one replica needs: ``couplings`` and ``rises`` as in ``_run``, the ``scale``,
# V ``offsets``, V ``fields`` and N ``codes`` of its rung, and the ``stream``.
Replica = tuple[Integers, Floats, float, Floats, Integers, Codes, Stream]

# Couplings are rounded to whole numbers, in a unit at which no local field can pass this.
_RANGE = 1 << 30
# The logit at the edges of 256 equal slices of (0, 1). One random byte settles most updates.
_LOGITS = np.concatenate([[-np.inf], np.log(np.arange(1, 256) / np.arange(255, 0, -1)), [np.inf]])
# The logarithm of each number of other states that a spin can have.
_LOGS = np.log(np.arange(256).clip(1))
# A table of exp(x) for x from −40 to 40.
_STEPS_PER_NAT = 64
_MIDDLE = 40 * _STEPS_PER_NAT
_POWERS = np.exp(np.arange(-_MIDDLE, _MIDDLE + 1) / _STEPS_PER_NAT)


@dataclass(frozen=True)
class Budget:
    """The options of ``infer`` that all Monte Carlo work shares. They are checked when made."""

    seed: int = 0
    effort: float = 1.0
    jobs: int | None = None
    report: Callable[[str], object] = lambda line: None

    def __post_init__(self) -> None:
        if not (isinstance(self.effort, Real) and 0.001 <= self.effort <= 1000):
            raise Refused(f"--effort must be a number from 0.001 to 1000, not {self.effort!r}")
        whole_number(self.seed, "--seed", 0)
        job_count(self.jobs)

    def threads(self, seconds: float) -> int | None:
        """Return the number of threads that this much work is worth."""
        return self.jobs if seconds > 0.01 else 1


def sweep_seconds(encoding: Encoding, active: float) -> float:
    """Return the work of one sweep, if about ``active`` spins are off their reference state."""
    spins, size = len(encoding.bounds) - 1, len(encoding.spins)
    return 1e-9 * ((size if encoding.binary else 8 * spins + 3 * size) + active * (16 + size / 12))


class Chain:
    """The codes of one replica on each rung of a ladder, and a stream of random numbers."""

    def __init__(self, codes: ArrayLike, random: np.random.Generator) -> None:
        self.codes: Codes = np.array(codes, np.uint8, order="C", ndmin=2)
        self.stream: Stream = random.integers(1 << 64, size=1, dtype=np.uint64)


class HeatBath:
    """The sweeps of one model.

    Local fields are kept as 32-bit integers, so that no rounding error builds up. That rounds each
    coupling to ``unit``, which is 1e-9 of the largest sum of one variable's couplings.

    Args:
        encoding: The variables.
        parameters: The model, V × V.
        groups: Lists of variables, of different spins, that may flip together before each record.
        flip_all: Whether all spins may flip together. It has no effect unless all have two states.
        betas: The β of each rung. A rung's log weight is β E + (1 − β) base·y, where E is the
            model's. The last must be 1.
        base: The fields of the independent spins at β = 0.
    """

    def __init__(
        self,
        encoding: Encoding,
        parameters: Floats,
        groups: Sequence[ArrayLike] = (),
        flip_all: bool = True,
        betas: ArrayLike = (1.0,),
        base: Floats | float = 0.0,
    ) -> None:
        couplings, self.betas = off_diagonal(parameters), np.array(betas)
        self.unit = max(1.0, float(np.abs(couplings).sum(axis=1).max(initial=0))) / _RANGE
        self.couplings = np.ascontiguousarray(np.rint(couplings / self.unit), dtype=np.int32)
        self.offsets = base + np.outer(self.betas, np.diag(parameters) - base)
        self.bounds, members = encoding.bounds, np.concatenate([[], *groups]).astype(np.intp)
        self.members = np.column_stack([members, self.bounds.searchsorted(members, "right") - 1])
        self.ends = np.cumsum([0, *map(np.size, groups)])
        self.totals = self.couplings.sum(axis=1)[: None if flip_all and encoding.binary else 0]

    def run(
        self, chain: Chain, count: int, rounds: int, bias: Floats | None = None
    ) -> tuple[Codes, Floats]:
        """Advance a chain, and take ``count`` records, ``rounds`` rounds apart.

        Without a ladder a round is one sweep. ``bias`` has a log weight for each K from 0 to N.
        Returns the codes on the last rung, and the energies that ``_run`` describes.
        """
        rungs, spins = chain.codes.shape
        records, energies = np.empty((count, spins), np.uint8), np.zeros((count, rungs + 1))
        model = self.couplings, self.bounds, self.unit * self.betas, self.offsets
        rises = np.zeros(spins + 1) if bias is None else np.append(bias[1:] - bias[:-1], 0.0)
        moves = rises, self.members, self.ends, self.totals
        _run(*model, *moves, chain.codes, chain.stream, rounds, records, energies)
        return records, energies


@compiled
def _run(
    couplings: Integers,
    bounds: Indices,
    scales: Floats,
    offsets: Floats,
    rises: Floats,
    members: Indices,
    ends: Indices,
    totals: Indices,
    ladder: Codes,
    stream: Stream,
    rounds: int,
    records: Codes,
    energies: Floats,
) -> None:
    """Run one ladder of R rungs, for N spins with V variables.

    In a round each rung is swept once, and the last one as often as all others together. Then even
    and odd neighbours are offered a swap. On rung r, variable a has the log odds
    scales[r] × fields[r, a] + offsets[r, a], where ``fields`` sums its couplings to the 1s.

    Args:
        couplings: V × V, in whole units.
        bounds: N + 1: the first variable of each spin.
        scales: R: each rung's β times the unit.
        offsets: R × V.
        rises: N + 1: the change of the bias from each K to K + 1.
        members: A row for each member of a group: its variable and its spin.
        ends: The first member of each group, and then their number.
        totals: V: the row sums of the couplings. It is empty unless all spins may flip at once.
        ladder: R × N: the codes on each rung. They are updated.
        stream: The counter of the random numbers. It is updated.
        rounds: The rounds between two records.
        records: count × N. It receives the codes on the last rung.
        energies: count × (R + 1), of zeros. It receives E − base·y on each rung, if R > 1. The last
            column receives the model's E: for R > 1, its mean since the record before.
    """
    top, fields = len(ladder) - 1, np.zeros(offsets.shape, np.int32)
    for rung in range(top + 1):
        for i in range(len(bounds) - 1):
            _move(couplings, fields[rung], bounds[i], 0, int(np.int64(ladder[rung, i])))
    words, sums = np.empty(len(bounds) // 8 + 1, np.uint64), np.empty(256)
    tilts = offsets[top] - offsets[0]
    for row in range(len(records)):
        for _ in range(rounds if top else 1):  # Without a ladder, one call does all sweeps.
            for turn in range(max(2 * top, 1)):
                rung, sweeps = min(turn, top), 1 if top else rounds
                own = scales[rung], offsets[rung], fields[rung], ladder[rung]
                replica = (couplings, rises, *own, stream)
                if len(couplings) == len(bounds) - 1:
                    _sweep_two_states(replica, sweeps, words)
                else:
                    _sweep_many_states(replica, sweeps, words, bounds, sums)
                if len(totals):
                    _flip_all(replica, totals)
                state = bounds, scales[top], fields[rung], ladder[rung]
                if top:
                    energies[row, rung] = _energy(tilts, *state)
                if rung == top:
                    energies[row, -1] += _energy(offsets[top], *state) / (rounds * top or 1)
            for parity in range(2):
                for rung in range(parity, top, 2):
                    gap = energies[row, rung] - energies[row, rung + 1]
                    spacing = (scales[rung + 1] - scales[rung]) / scales[top]
                    if _uniform(stream) < np.exp(gap * spacing):
                        _swap(ladder[rung], ladder[rung + 1])
                        _swap(fields[rung], fields[rung + 1])
                        energies[row, rung] -= gap
                        energies[row, rung + 1] += gap
        if len(members):  # The last replica above was that of the model.
            _flip_groups(replica, bounds, members, ends)
        for i in range(len(bounds) - 1):
            records[row, i] = ladder[top, i]


@compiled
def _sweep_two_states(replica: Replica, sweeps: int, words: Stream) -> None:
    """Sweep one replica, and update its N ``codes`` and V ``fields``. Here V = N.

    ``words`` is room for N random bytes. A spin's byte places its random number in one of 256
    slices. Only if its probability lies in the same slice is the rest of that number drawn.
    """
    couplings, rises, scale, offsets, fields, codes, stream = replica
    level, slices = _level(codes), words.view(np.uint8)
    for _ in range(sweeps):
        for word in range(len(words)):
            words[word] = _random_bits(stream)
        for i in range(len(codes)):
            piece, old = slices[i], int(np.int64(codes[i]))
            gain = scale * fields[i] + offsets[i] + rises[np.uint64(level - old)]
            if (gain <= _LOGITS[piece]) & (old == 0):
                continue
            new = int(gain > _LOGITS[piece + 1])
            if _LOGITS[piece] < gain <= _LOGITS[piece + 1]:
                new = int((piece + _uniform(stream)) * (1 + np.exp(-gain)) < 256)
            if new != old:
                level, codes[i] = level + new - old, new
                _move(couplings, fields, i, old, new)


@compiled
def _sweep_many_states(
    replica: Replica, sweeps: int, words: Stream, bounds: Indices, sums: Floats
) -> None:
    """Do the same for spins of any number of states. ``sums`` is room for one spin's odds.

    The odds of a change are at most the number of other states times the odds of the likeliest.
    In most updates the spin's byte lies above that bound, and no exponential is needed.
    """
    couplings, rises, scale, offsets, fields, codes, stream = replica
    level, slices = _level(codes), words.view(np.uint8)
    for _ in range(sweeps):
        for word in range(len(words)):
            words[word] = _random_bits(stream)
        for i in range(len(codes)):
            first, width, old = bounds[i], bounds[i + 1] - bounds[i], int(np.int64(codes[i]))
            zero, a = -rises[np.uint64(level - (old > 0))], np.uint64(first + max(old - 1, 0))
            own, rival = (scale * fields[a] + offsets[a], zero) if old else (zero, -np.inf)
            for k in range(width):
                a = np.uint64(first + k)
                rival = max(rival, scale * fields[a] + offsets[a] - 1e300 * (k + 1 == old))
            if rival - own + _LOGS[np.uint64(width)] <= _LOGITS[slices[i]]:
                continue
            # Add up each state's odds against the present one, which takes the interval [0, 1).
            total = 1 + (old > 0) * _odds(zero - own)
            for k in range(width):
                sums[k], a = total, np.uint64(first + k)
                total += (k + 1 != old) * _odds(scale * fields[a] + offsets[a] - own)
            mark, new = (1 - (slices[i] + _uniform(stream)) / 256) * total, 0
            if mark >= 1:
                for k in range(width):
                    new += sums[k] <= mark
                level, codes[i] = level + (new > 0) - (old > 0), new
                _move(couplings, fields, first, old, new)


@compiled
def _flip_all(replica: Replica, totals: Indices) -> None:
    """Offer to flip all N two-state spins. That turns ``fields`` into ``totals`` − ``fields``."""
    _, rises, scale, offsets, fields, codes, stream = replica
    level, gain = _level(codes), 0.0
    for i in range(len(codes)):
        gain += (1 - 2.0 * codes[i]) * (offsets[i] + scale * totals[i] / 2)
        gain += rises[i] * ((i < len(codes) - level) - 1.0 * (i < level))
    if _uniform(stream) * (1 + np.exp(-gain)) < 1:
        for i in range(len(codes)):
            codes[i], fields[i] = 1 - codes[i], totals[i] - fields[i]


@compiled
def _flip_groups(replica: Replica, bounds: Indices, members: Indices, ends: Indices) -> None:
    """Offer each group to flip all its variables. ``members`` and ``ends`` are as in ``_run``.

    There is no offer while one of the group's spins is in a third state.
    """
    couplings, rises, scale, offsets, fields, codes, stream = replica
    before = _level(codes)
    for group in range(len(ends) - 1):
        level, gain = before, 0.0
        for n in range(ends[group], ends[group + 1]):
            a, i = members[n, 0], members[n, 1]
            if codes[i] and codes[i] != a - bounds[i] + 1:
                break
            sign, field = -1 if codes[i] else 1, 1.0 * fields[a]
            for k in range(ends[group], n):  # The field after the earlier members have flipped.
                field += (-1.0 if codes[members[k, 1]] else 1.0) * couplings[a, members[k, 0]]
            gain += sign * (scale * field + offsets[a] + rises[level + min(sign, 0)])
            level += sign
        else:
            if _uniform(stream) * (1 + np.exp(-gain)) < 1:
                for n in range(ends[group], ends[group + 1]):
                    a, i = members[n, 0], members[n, 1]
                    old = int(np.int64(codes[i]))
                    codes[i] = new = 0 if old else a - bounds[i] + 1
                    _move(couplings, fields, bounds[i], old, new)
                before = level


@compiled
def _move(couplings: Integers, fields: Integers, first: int, old: int, new: int) -> None:
    """Update the V fields for a change of one spin's code. Its variables begin at ``first``."""
    if old:
        row = np.uint64(first + old - 1)  # Unsigned indices spare Numba a test for negative ones.
        for a in range(len(fields)):
            fields[a] -= couplings[row, a]
    if new:
        row = np.uint64(first + new - 1)
        for a in range(len(fields)):
            fields[a] += couplings[row, a]


@compiled
def _energy(offsets: Floats, bounds: Indices, unit: float, fields: Integers, codes: Codes) -> float:
    """Return offsets·y plus the couplings among the 1s, for one replica."""
    total = 0.0
    for i in range(len(codes)):
        a = np.uint64(bounds[i] + max(np.int64(codes[i]) - 1, 0))
        total += (codes[i] > 0) * (offsets[a] + unit / 2 * fields[a])
    return total


@compiled
def _level(codes: Codes) -> int:
    """Return K."""
    level = 0
    for i in range(len(codes)):
        level += codes[i] > 0
    return level


@compiled
def _swap(first: Codes | Integers, second: Codes | Integers) -> None:
    for i in range(len(first)):
        first[i], second[i] = second[i], first[i]


@compiled
def _odds(gain: float) -> float:
    """Return exp(gain) to 7e-7 of itself. The gain is cut off at ±40."""
    place = min(max(gain * _STEPS_PER_NAT + _MIDDLE, 0.0), 2.0 * _MIDDLE)
    whole = np.int64(place)
    rest = (place - whole) * (1 / _STEPS_PER_NAT)
    return float(_POWERS[np.uint64(whole)] * (1 + rest * (1 + 0.5 * rest)))


@compiled
def _uniform(stream: Stream) -> float:
    return float(np.int64(_random_bits(stream) >> np.uint64(11)) * 2.0**-53)


@compiled
def _random_bits(stream: Stream) -> np.uint64:
    """Advance the SplitMix64 generator, and return 64 random bits."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (stream[0] ^ stream[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.uint64(bits ^ bits >> np.uint64(31))
