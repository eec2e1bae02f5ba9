"""The compiled heat bath with parallel tempering, for any number of states."""

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.model.ensemble.energy import Indices
from coeffit.inference.moments.arrays import Floats
from coeffit.runtime.compiled import compiled


@compiled
def temper(
    b: NDArray[np.float32],
    bounds: NDArray[np.intp],
    mirror: Floats,
    reference: Floats,
    betas: Floats,
    states: Indices,
    fields: Floats,
    energies: Floats,
    order: NDArray[np.intp],
    random: np.random.Generator,
    rounds: int,
    kept: Indices,
    kept_excess: Floats,
    kept_energy: Floats,
) -> int:
    """Run one ladder, and fill a row of each ``kept`` array every ``rounds`` rounds.

    Rung k holds replica ``order[k]``, and its log weight is β E + (1 − β) reference·y. The last
    rung is the model. ``energies`` holds each replica's E and its excess, E − reference·y. In a
    round each rung is swept once, and the last one as often as all others together. Spins that all
    have two states may also flip at once, which turns the fields into ``mirror`` less the fields.
    Then even and odd neighbours are offered a swap.

    Returns the number of rows of b that were read.
    """
    rungs, reads, weights = len(betas), 0, np.empty(128)
    repeats = max(rungs - 1, 1)
    for row in range(len(kept)):
        total = 0.0
        for _ in range(rounds):
            for turn in range(rungs - 1 + repeats):
                rung = min(turn, rungs - 1)
                replica, beta = order[rung], betas[rung]
                state, field = states[replica], fields[replica]
                for i in range(len(state)):
                    first, last = bounds[i], bounds[i + 1] - bounds[i]
                    if last == 1:
                        gain = beta * field[first] + (1 - beta) * reference[first]
                        new = int(random.random() * (1 + np.exp(-gain)) >= 1)
                    else:
                        top, weight, new = 0.0, 0.0, 0
                        for k in range(last):
                            weights[k] = beta * field[first + k] + (1 - beta) * reference[first + k]
                            top = max(top, weights[k])
                        weights[last] = 0.0
                        for k in range(last + 1):
                            weight += np.exp(weights[k] - top)
                            weights[k] = weight
                        weight *= random.random()
                        while new < last and weights[new] <= weight:
                            new += 1
                    old = int(np.int64(state[i]))
                    if new == old:
                        continue
                    state[i] = new
                    for k, sign in ((old, -1.0), (new, 1.0)):
                        if k < last:
                            reads += 1
                            energies[replica, 0] += sign * field[first + k]
                            energies[replica, 1] += sign * (field[first + k] - reference[first + k])
                            line = b[first + k]
                            for j in range(len(field)):
                                field[j] += sign * line[j]
                if len(mirror) and turn == rung:
                    change, shift = 0.0, 0.0
                    for i in range(len(state)):
                        change += (state[i] - 0.5) * mirror[i]
                        shift += (2 * state[i] - 1) * reference[i]
                    if random.random() * (1 + np.exp((beta - 1) * shift - beta * change)) < 1:
                        energies[replica, 0] += change
                        energies[replica, 1] += change - shift
                        for i in range(len(state)):
                            state[i], field[i] = 1 - state[i], mirror[i] - field[i]
                if rung == rungs - 1:
                    total += energies[replica, 0]
            for parity in range(2):
                for rung in range(parity, rungs - 1, 2):
                    hot, cold = order[rung], order[rung + 1]
                    gain = (betas[rung + 1] - betas[rung]) * (energies[hot, 1] - energies[cold, 1])
                    if random.random() < np.exp(gain):
                        order[rung], order[rung + 1] = cold, hot
        for i in range(states.shape[1]):
            kept[row, i] = states[order[rungs - 1], i]
        for rung in range(kept_excess.shape[1]):
            kept_excess[row, rung] = energies[order[rung], 1]
        kept_energy[row] = total / (rounds * repeats)
    return reads
