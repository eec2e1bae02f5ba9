"""The exact value of Potts diagrams on integer samples."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations

import numpy as np

from coeffit.diagrams.diagram import Diagram
from coeffit.exact.potts_samples import PottsSample
from coeffit.runtime.numbers import Array

# Floats give a sum below this to far better than 2^63, and machine integers give it modulo 2^64.
_LARGEST_SUM = 2**100

Step = tuple[tuple[int, int], str]


def weighted_sums(diagrams: Sequence[Diagram], samples: Sequence[PottsSample]) -> list[list[int]]:
    """Return, for each diagram and sample, the sum of its product of links and weights.

    It runs over all assignments of distinct spins to the diagram's spins, and all states of its
    copies. Nothing is divided by a symmetry number or by the total weight.
    """
    weights, links = (np.stack(arrays, axis=-1) for arrays in zip(*samples, strict=True))
    total, link = int(weights[0, :, 0].sum()), int(abs(links).max())
    kinds = {kind: _Assignments(weights, links, kind) for kind in (np.float64, np.int64, object)}
    sums = []
    for diagram in diagrams:
        if (total**diagram.vertices * link**diagram.lines) << 2 * len(weights) > _LARGEST_SUM:
            sums.append(kinds[object].sums(diagram).tolist())
            continue
        near, low = (kinds[kind].sums(diagram).tolist() for kind in (np.float64, np.int64))
        sums.append([y + (round((x - y) / 2**64) << 64) for x, y in zip(near, low, strict=True)])
    return sums


class _Assignments:
    """The samples in one kind of number. The last axis runs over assignments, then samples."""

    def __init__(self, weights: Array, links: Array, kind: type) -> None:
        self._weights, self._links, self._kind = weights, links, kind
        self._factors: dict[tuple[int, tuple[int, ...], int], Array] = {}

    def sums(self, diagram: Diagram) -> Array:
        spins = diagram.spins
        used = max(spins) + 1
        tensors = [self._factor(used, (spin,), 1) for spin in spins]
        tensors += [self._factor(used, (spins[i], spins[j]), k) for i, j, k in diagram.edges]
        for operands, subscripts in _steps(diagram):
            tensors.append(np.einsum(subscripts, *(tensors[n] for n in operands)))
        return np.asarray(tensors[-1].reshape(-1, self._links.shape[-1]).sum(axis=0))

    def _factor(self, used: int, spins: tuple[int, ...], power: int) -> Array:
        """Return the weights of one of the diagram's spins, or a power of the links of two."""
        if (used, spins, power) not in self._factors:
            chosen = np.array(list(permutations(range(len(self._weights)), used))).T
            table = self._weights if len(spins) == 1 else self._links
            values = np.moveaxis(table[tuple(chosen[list(spins)])], 0, -2).astype(self._kind)
            flat = np.ascontiguousarray(values).reshape(*values.shape[:-2], -1)
            self._factors[used, spins, power] = flat**power
        return self._factors[used, spins, power]


@lru_cache(maxsize=1 << 14)
def _steps(diagram: Diagram) -> list[Step]:
    """Sum over one copy's states at a time, always of a copy with the fewest neighbours left.

    A step multiplies two tensors, since einsum is slow with more, and appends the result.
    """
    axes = [chr(97 + copy) for copy in range(diagram.vertices)]
    axes += [axes[i] + axes[j] for i, j, _ in diagram.edges]
    waiting, steps = set(range(len(axes))), []
    while len(waiting) > 1:
        groups = [[n for n in sorted(waiting) if x in axes[n]] for x in axes[: diagram.vertices]]
        group = min(
            (group for group in groups if len(group) > 1),
            key=lambda group: len(set("".join(axes[n] for n in group))),
            default=sorted(waiting),
        )
        left, right = sorted(group, key=lambda n: len(axes[n]))[:2]
        waiting -= {left, right}
        kept = set(axes[left] + axes[right]) & set("".join(axes[n] for n in waiting))
        waiting.add(len(axes))
        axes.append("".join(sorted(kept)))
        steps.append(((left, right), f"{axes[left]}Z,{axes[right]}Z->{axes[-1]}Z"))
    return steps
