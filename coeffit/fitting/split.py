"""A stage of the fit split into one small problem for each skeleton.

A monomial's coefficient depends only on the correlations that occur in it, so a skeleton's samples
have no others. Skeletons are fitted from the fewest edges up, and each one's terms are then taken
off the samples of all the skeletons that contain it.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.diagrams.diagram import Diagram
from coeffit.fitting.coefficients import Coefficients
from coeffit.fitting.least_squares import MAX_CONDITION, condition_number
from coeffit.fitting.measurements import Call, Draw, drawn_samples, even_and_odd, largest
from coeffit.fitting.request import Request
from coeffit.fitting.sparse import Monomials, SparseSamples, by_skeleton

_SAMPLES_PER_TASK = 16


class SplitStage:
    """The samples for the diagrams with one number of vertices."""

    def __init__(self, diagrams: Sequence[Diagram], request: Request, spins: int) -> None:
        self._request, self._unit = request, mpq(request.scale) / largest(spins)
        self._smaller = [diagram for diagram in diagrams if diagram.vertices < spins]
        own = by_skeleton([diagram for diagram in diagrams if diagram.vertices == spins])
        self._problems = [_Problem(*group, request) for group in own]

    def calls(self) -> Iterator[Call]:
        """Yield the tasks whose results ``finish`` takes."""
        for problem in self._problems:
            yield from (self._request.solving(x, problem.monomials.pairs) for x in problem.draws)

    def finish(self, table: Coefficients, results: Iterator[Any]) -> None:
        """Fit each skeleton's diagrams, order by order."""
        samples = SparseSamples(np.concatenate([problem.samples for problem in self._problems]))
        known = np.zeros((self._request.order + 2, samples.count), object)

        def count(monomials: Monomials, diagrams: list[Diagram]) -> None:
            for lines, slots, sums in samples.terms(monomials, [table.terms[d] for d in diagrams]):
                known[lines, slots] += sums

        for group in by_skeleton(self._smaller):
            count(*group)
        first = 0
        for problem in self._problems:
            values = [pair for _ in problem.draws for pair in next(results)]
            left = even_and_odd(values, self._request.digits)
            for lines, sums in enumerate(known[:, first : first + len(values)]):
                size = self._unit**lines
                left[lines % 2] -= size * sums
                if len(rows := np.flatnonzero(problem.monomials.lines == lines)):
                    block, design = [problem.diagrams[row] for row in rows], problem.design[:, rows]
                    table.fit_block(block, design, left[lines % 2] / size)
                    left[lines % 2] -= size * table.value(block, design)
            count(problem.monomials, problem.diagrams)
            first += len(values)


class _Problem:
    """One skeleton's diagrams, and as few samples as tell them well apart, with one to spare."""

    def __init__(self, monomials: Monomials, diagrams: list[Diagram], request: Request) -> None:
        self.monomials, self.diagrams = monomials, diagrams
        spins, lines = monomials.vertices, monomials.lines
        name = " ".join(f"{i}-{j}" for i, j in monomials.pairs)
        draw = Draw(f"fit {request.seed} {name}", request.most_s(spins), spins, 0, 0)
        unknowns = int(np.bincount(lines).max())
        # The orders that follow shift a coefficient by the scale squared, times the condition.
        wanted = min(MAX_CONDITION / 1000, 1e-12 / max(float(request.scale), 1e-20) ** 2)
        count = unknowns + 1
        while True:
            self.samples = np.array(drawn_samples(draw._replace(size=count), monomials.pairs))
            self.design = SparseSamples(self.samples).design(monomials)
            worst = max(condition_number(self.design[:, lines == n]) for n in set(lines))
            enough = 2 * unknowns + 6 if worst < MAX_CONDITION else 10 * unknowns + 40
            if worst <= wanted or count >= enough:
                break
            count += 1 + count // 8
        self.draws = [
            draw._replace(first=first, size=min(_SAMPLES_PER_TASK, count - first))
            for first in range(0, count, _SAMPLES_PER_TASK)
        ]
