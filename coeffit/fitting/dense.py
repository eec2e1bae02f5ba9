"""A stage of the fit on samples in which every pair of spins is correlated.

N spins see only diagrams with at most N vertices. What is unknown in one *block* is only the
diagrams with exactly N vertices and one number of lines.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.diagrams.diagram import Diagram, pack_diagrams
from coeffit.fitting.coefficients import Coefficients
from coeffit.fitting.measurements import Call, Draw, even_and_odd, largest, monomials
from coeffit.fitting.request import CHECK_SPINS, Request


class DenseStage:
    """The samples on one number of spins, for fitting or (if ``fresh``) for checking."""

    def __init__(
        self, diagrams: Sequence[Diagram], request: Request, spins: int, fresh: bool = False
    ) -> None:
        self._request = request.for_check() if fresh else request
        self._spins, self._fresh = spins, fresh
        self._unit = mpq(self._request.scale) / largest(spins)
        seen = (diagram for diagram in diagrams if diagram.vertices <= spins)
        self._visible = {lines: list(x) for lines, x in groupby(seen, key=lambda d: d.lines)}
        if fresh:
            count = size = 1 if spins > CHECK_SPINS else 2
        else:
            unknowns = largest_block(diagrams, spins)
            count = unknowns + unknowns // 4 + (2 if spins > CHECK_SPINS else 6)
            size = {2: 32, 3: 16, 4: 16, 5: 16, 6: 8, 7: 4, 8: 2}.get(spins, 1)
        stream, most_s = f"{'check' if fresh else 'fit'} {request.seed}", request.most_s(spins)
        self._draws = [Draw(stream, most_s, spins, first, size) for first in range(0, count, size)]

    def calls(self) -> Iterator[Call]:
        """Yield the tasks whose results ``finish`` takes."""
        packed = [pack_diagrams(diagrams) for diagrams in self._visible.values()]
        for draw in self._draws:
            yield self._request.solving(draw)
            yield from ((monomials, (draw, diagrams)) for diagrams in packed)

    def finish(self, table: Coefficients, results: Iterator[Any]) -> None:
        """Fit the diagrams that use all of the spins, order by order, or check the whole table."""
        left, designs = self._collect(results)
        for lines, diagrams in self._visible.items():
            design, size = designs[lines], self._unit**lines
            known = sum(self._fresh or diagram.vertices < self._spins for diagram in diagrams)
            left[lines % 2] -= size * table.value(diagrams[:known], design[:, :known])
            if known < len(diagrams):
                table.fit_block(diagrams[known:], design[:, known:], left[lines % 2] / size)
                left[lines % 2] -= size * table.value(diagrams[known:], design[:, known:])
        if self._fresh:
            table.check(left, self._unit, self._request.scale, self._request.order + 1, self._spins)

    def _collect(self, results: Iterator[Any]) -> tuple[list[Any], dict[int, Any]]:
        """Return the even and odd parts of the entropies, and a design matrix for each order."""
        values: list[list[str]] = []
        rows: dict[int, list[Any]] = {lines: [] for lines in self._visible}
        for _ in self._draws:
            values += next(results)
            for blocks in rows.values():
                blocks.append(np.array(next(results), object).T)
        designs = {lines: np.vstack(blocks) for lines, blocks in rows.items()}
        return even_and_odd(values, self._request.digits), designs


def largest_block(diagrams: Sequence[Diagram], spins: int) -> int:
    """Return the most diagrams with this many vertices that any order has."""
    return int(
        np.bincount([0, *(d.lines for d in diagrams if d.vertices == spins)])[1:].max(initial=0)
    )
