"""The entropy of a model: exact if its states can be listed, and otherwise by tempering."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from coeffit.inference.model.ensemble.chains import Chains, Records
from coeffit.inference.model.ensemble.energy import Energy
from coeffit.inference.model.ensemble.enumeration import MAX_STATES, Enumeration
from coeffit.inference.model.ensemble.mixing import Memory, is_short, settle
from coeffit.inference.moments.arrays import Floats

_SECONDS = 1.0
_GOAL = 0.02
_FIRST_RECORDS, _MAX_RECORDS = 8, 1024


class Entropy(NamedTuple):
    """An entropy in nats and its standard error, which is 0 for a sum over all states."""

    value: float
    error: float


def entropy(energy: Energy, seed: int, effort: float, jobs: int | None) -> Entropy:
    """Return log Z − ⟨E⟩, with log Z from bridges between the rungs of the ladders.

    The error is that of the mean of the chains. If they have not mixed, it is their whole scatter
    together with the drift since the run before.
    """
    if energy.state_count <= MAX_STATES * max(1, effort):
        return Entropy(Enumeration(energy).entropy, 0.0)
    chains, seconds = Chains(energy, seed, jobs), _SECONDS * effort
    time, pilot = settle(chains, seconds / 4, 16)
    # The model's own frequencies are the nearest reference, but would tilt between deep states.
    chains.build_ladders(_matched(energy, pilot) if math.isfinite(time) else 0 * energy.a)
    length, records = 2 * _FIRST_RECORDS, chains.run(_FIRST_RECORDS, 1, excess=True)
    while True:
        memory, before = Memory(chains, records), _estimate(chains, records).value
        kept = min(length, _MAX_RECORDS)
        records = chains.run(kept, length // kept, excess=True)
        value, error = _estimate(chains, records)
        rounds = time / len(chains.betas)  # The model's rung is swept that often in a round.
        if not (is_short(rounds, length) or is_short(memory.time(records), kept)):
            error = math.hypot(error * math.sqrt(chains.count), value - before)
        left = (seconds - chains.work) / chains.round_seconds
        if left < 1.3 * length or (error < _GOAL / math.sqrt(effort) and length >= 128):
            return Entropy(float(np.clip(value, 0, np.log(energy.sizes).sum())), error)
        length = int(left if left < 8 * length else 2 * length)


def _matched(energy: Energy, records: Records) -> Floats:
    """Return the fields of independent spins with the frequencies of these records."""
    counts = energy.variables(records.states).sum(axis=(0, 1))
    last = records.energy.size - np.bincount(energy.owners, counts)
    return np.asarray(np.log((counts + 0.5) / (last[energy.owners] + 0.5)))


def _estimate(chains: Chains, records: Records) -> Entropy:
    """Pool the chains, and leave out each in turn for the error."""
    halves, count = np.diff(chains.betas) / 2, chains.count
    upward = logsumexp(halves * records.excess[..., :-1], axis=1)
    downward = logsumexp(-halves * records.excess[..., 1:], axis=1)
    log_z = np.log1p(np.bincount(chains.energy.owners, np.exp(chains.reference))).sum()

    def pooled(kept: np.ndarray) -> float:
        steps = logsumexp(upward[kept], axis=0) - logsumexp(downward[kept], axis=0)
        return float(log_z + steps.sum() - records.energy[kept].mean())

    others = [pooled(np.arange(count) != n) for n in range(count)]
    return Entropy(pooled(np.ones(count, bool)), float(np.std(others)) * math.sqrt(count - 1))
