"""The fit of the Potts series: the same stages as for two states, on spins with enough states.

At too few states, different diagrams have equal values. A spin with d lines has ``d // 2`` pairs of
them, and it takes as many independent functions that average to zero to tell the pairings apart,
so ``d // 2 + 1`` states. The least squares would fail, and say so, if that were too few.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from math import lcm
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.diagrams.diagram import Diagram, pack_diagrams
from coeffit.exact.potts_samples import LARGEST_LINK, total_weight
from coeffit.fitting.coefficients import Coefficients
from coeffit.fitting.measurements import Call, even_and_odd
from coeffit.fitting.potts_measurements import (
    PottsDraw,
    plain_potts_entropies,
    potts_entropies,
    potts_sums,
)
from coeffit.fitting.request import CHECK_SPINS, Request
from coeffit.runtime.batch import Batch

_SAMPLES_PER_TASK = {"tuned": 32, "plain": 4}
_FRESH_SAMPLES = 2
# Fresh samples have one state more than the fitted ones, unless that gives more joint states.
_FRESH_JOINT_STATES = 256


def fit_potts(
    diagrams: Sequence[Diagram], request: Request, batch: Batch, *, light: bool = False
) -> Coefficients:
    """Fit the coefficients of these diagrams, and check on fresh samples that none is missing.

    Most coefficients are zero. A stage waits for the one before, so that it can leave those out.
    """
    table = Coefficients(request.scale)
    unknown: dict[int, list[Diagram]] = {}
    for diagram in diagrams:
        unknown.setdefault(max(diagram.spins) + 1, []).append(diagram)

    def run(stages: list[_Stage], label: str) -> None:
        calls = [call for stage in stages for call in stage.calls()]
        with closing(batch.run(calls, label, light=light)) as results:
            for stage in stages:
                stage.finish(results)
            next(results, None)

    for spins, group in sorted(unknown.items()):
        run([_Stage(table, request, spins, enough_states(group), group)], f"{spins} spins")
    fresh = []
    for spins in range(2, max([min(CHECK_SPINS, request.order + 1), *unknown]) + 1):
        states = enough_states(unknown.get(spins, []))
        states += (states + 1) ** spins <= _FRESH_JOINT_STATES
        fresh.append(_Stage(table, request.for_check(), spins, states, []))
    run(fresh, "fresh samples")
    return table


def enough_states(diagrams: Sequence[Diagram]) -> int:
    """Return the number of states that tells these diagrams apart."""
    return int(max((np.bincount(d.spins, d.degrees).max() for d in diagrams), default=2)) // 2 + 1


class _Stage:
    """The samples on one number of spins. With no ``unknown`` diagrams, they check the table."""

    def __init__(
        self, table: Coefficients, request: Request, spins: int, states: int, unknown: list[Diagram]
    ) -> None:
        self._table, self._request, self._spins = table, request, spins
        self._fresh, self._total = not unknown, total_weight(states)
        known = [d for d, value in table.terms.items() if value and max(d.spins) < spins]
        self._orders = {
            lines: [[d for d in group if d.lines == lines] for group in (known, unknown)]
            for lines in sorted({diagram.lines for diagram in known + unknown})
        }
        most = max((len(new) for _, new in self._orders.values()), default=0)
        count = _FRESH_SAMPLES if self._fresh else most + most // 4 + 6
        stream = f"{'check' if self._fresh else 'fit'} {request.seed}"
        size = _SAMPLES_PER_TASK[request.engine]
        self._draws = [
            PottsDraw(stream, spins, states, first, min(size, count - first))
            for first in range(0, count, size)
        ]

    def calls(self) -> Iterator[Call]:
        """Yield the tasks whose results ``finish`` takes."""
        solving = potts_entropies if self._request.engine == "tuned" else plain_potts_entropies
        packed = [pack_diagrams(known + new) for known, new in self._orders.values()]
        for draw in self._draws:
            yield solving, (draw, str(self._request.scale), self._request.digits)
            yield from ((potts_sums, (draw, diagrams)) for diagrams in packed)

    def finish(self, results: Iterator[Any]) -> None:
        """Fit the unknown diagrams, order by order, or check the table."""
        table, request, tasks = self._table, self._request, 1 + len(self._orders)
        entropies, *sums = zip(
            *([next(results) for _ in range(tasks)] for _ in self._draws), strict=True
        )
        left = even_and_odd([pair for part in entropies for pair in part], request.digits)
        unit = mpq(request.scale) / (LARGEST_LINK * self._total)
        for (lines, (known, new)), parts in zip(self._orders.items(), sums, strict=True):
            design, denominator = self._design(known + new, parts)
            size, old, rest = unit**lines / denominator, *np.hsplit(design, [len(known)])
            left[lines % 2] -= size * table.value(known, old)
            if new:
                table.fit_block(new, rest, left[lines % 2] / size)
                left[lines % 2] -= size * table.value(new, rest)
        if self._fresh:
            table.check(left, unit, request.scale, request.order + 1, self._spins)

    def _design(self, diagrams: list[Diagram], parts: Sequence[Any]) -> tuple[Any, int]:
        """Return the diagrams' values in units of ``unit^lines``, over a common denominator."""
        denominator = lcm(*(diagram.symmetry for diagram in diagrams))
        factors = [
            self._total ** (diagram.lines - diagram.vertices) * denominator // diagram.symmetry
            for diagram in diagrams
        ]
        design = np.vstack([np.array(part, object).T for part in parts])
        design *= np.array(factors, object)
        return design, denominator
