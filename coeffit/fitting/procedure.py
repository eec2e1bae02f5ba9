"""``fit``: samples, then least squares, then fractions, then a check on fresh samples.

N spins see only diagrams with at most N vertices, so the fit goes through N = 2, 3, … and at each
N through the orders. What is unknown in one such *block* is only the diagrams with exactly N
vertices and that many lines. Each sample is solved at r and at −r, which separates the even
orders from the odd ones: a block is then disturbed only by terms two orders higher.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from math import lcm
from typing import Any

import numpy as np
from gmpy2 import mpq, mpz

from coeffit.diagrams.diagram import Diagram, pack_diagrams
from coeffit.diagrams.family import Family
from coeffit.diagrams.listing import list_diagrams
from coeffit.errors import CheckFailed
from coeffit.expansion import Expansion
from coeffit.fitting.least_squares import least_squares
from coeffit.fitting.measurements import Draw, bits_for, entropies, largest, largest_s, monomials
from coeffit.fitting.request import (
    CHECK_SPINS,
    Request,
    checked_request,
    estimated_cost,
    needed_digits,
)
from coeffit.fitting.rounding import round_to_fraction
from coeffit.runtime.batch import Batch
from coeffit.runtime.reading import PathLike

# Fresh samples have their own tiny scale, so the check is as sharp whatever the user's scale is.
_CHECK_SCALE = Fraction(1, 10**40)
_SECONDS_WORTH_WORKERS = 0.35


def fit(
    order: int = 7,
    *,
    magnetization: str = "zero",
    basis: str = "irreducible",
    digits: int | None = None,
    scale: float | str | Fraction | None = None,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
    engine: str = "tuned",
) -> Expansion:
    """Fit the expansion to ``c^order`` from the exact entropy of random samples.

    ``scale`` (default 1e-25) is the largest correlation drawn, and ``digits`` the working
    precision (400, unless the order needs more). The result's ``details`` hold the worst
    ``deviation`` from a fraction, the worst ``condition`` number, and the ``residual`` on fresh
    samples. The ``"plain"`` engine lists the diagrams with networkx and minimizes with mpmath; the
    ``"tuned"`` one does both faster, on the same samples. Other options are those of ``derive``.

    >>> fit(5)["1122|22||"]
    Fraction(-1, 1)
    """
    family = Family(magnetization, basis)
    request = checked_request(family, order, digits, scale, seed, force, engine)
    enumerator = "networkx" if engine == "plain" else "growth"
    with Batch(jobs, checkpoint, scheduler) as batch:
        diagrams = list_diagrams(
            order, magnetization=magnetization, basis=basis, enumerator=enumerator, force=True
        )
        return fit_diagrams(diagrams, request, batch)


def fit_diagrams(diagrams: Sequence[Diagram], request: Request, batch: Batch) -> Expansion:
    """Fit the coefficients of these diagrams, which are sorted, and check that none is missing."""
    stages = list(_stages(diagrams, request))
    calls = [call for stage in stages for call in stage.calls(request)]
    light = estimated_cost(request)[0] < _SECONDS_WORTH_WORKERS
    table = _Table(request)
    results = batch.run(calls, "samples", light=light)
    with closing(results):
        for stage in stages:
            (table.check if stage.fresh else table.extend)(stage, *stage.collect(results))
        next(results, None)
    family, scale = request.family, Decimal(request.scale.numerator) / request.scale.denominator
    details = {"seed": request.seed, "digits": request.digits, "scale": f"{scale.normalize():e}"}
    if request.engine == "plain":
        details["engine"] = "plain"
    details |= {name: float(f"{value:.1e}") for name, value in table.worst.items()}
    return Expansion(family.magnetization, family.basis, request.order, table.terms, "fit", details)


@dataclass(frozen=True)
class _Stage:
    """The samples on one number of spins, for fitting or (if ``fresh``) for checking."""

    spins: int
    fresh: bool
    scale: Fraction
    digits: int
    draws: list[Draw]
    visible: dict[int, list[Diagram]]  # by their number of lines

    def calls(self, request: Request) -> Iterator[tuple[Any, tuple[Any, ...]]]:
        solve = entropies
        if request.engine == "plain":
            from coeffit.fitting.plain import plain_entropies as solve
        packed = [pack_diagrams(diagrams) for diagrams in self.visible.values()]
        for draw in self.draws:
            yield solve, (draw, request.family.irreducible, str(self.scale), self.digits)
            yield from ((monomials, (draw, diagrams)) for diagrams in packed)

    def collect(self, results: Iterator[Any]) -> tuple[list[Any], dict[int, Any]]:
        """Return the even and odd parts of the entropies, and a design matrix for each order."""
        values: list[list[Any]] = []
        rows: dict[int, list[Any]] = {lines: [] for lines in self.visible}
        for _ in self.draws:
            values += [[mpz(text, 16) for text in pair] for pair in next(results)]
            for blocks in rows.values():
                blocks.append(np.array(next(results), object).T)
        plus, minus = np.array(values, object).T * mpq(1, 2 ** (bits_for(self.digits) + 1))
        return [plus + minus, plus - minus], {lines: np.vstack(x) for lines, x in rows.items()}

    @property
    def unit(self) -> Any:
        """The correlation that the integer 1 stands for."""
        return mpq(self.scale) / largest(self.spins)


def _stages(diagrams: Sequence[Diagram], request: Request) -> Iterator[_Stage]:
    most = max((diagram.vertices for diagram in diagrams), default=2)
    top = max(CHECK_SPINS, request.family.most_vertices(request.order + 1))
    check_digits = needed_digits(request.order + 4, _CHECK_SCALE)
    for fresh, spins in [(0, n) for n in range(2, most + 1)] + [(1, n) for n in range(2, top + 1)]:
        seen = (diagram for diagram in diagrams if diagram.vertices <= spins)
        visible = {lines: list(group) for lines, group in groupby(seen, key=lambda d: d.lines)}
        if fresh:
            count = size = 1 if spins > CHECK_SPINS else 2
        else:
            unknowns = max(
                (sum(d.vertices == spins for d in x) for x in visible.values()), default=0
            )
            count = unknowns + unknowns // 4 + (2 if spins > CHECK_SPINS else 6)
            size = {2: 32, 3: 16, 4: 16, 5: 16, 6: 8, 7: 4, 8: 2}.get(spins, 1)
        stream = f"{'check' if fresh else 'fit'} {request.seed}"
        most_s = largest_s(spins, request.order + 1) if request.family.general else 0
        draws = [Draw(stream, most_s, spins, first, size) for first in range(0, count, size)]
        precision = (_CHECK_SCALE, check_digits) if fresh else (request.scale, request.digits)
        yield _Stage(spins, bool(fresh), *precision, draws, visible)


@dataclass
class _Table:
    """The coefficients found so far, and the worst of each diagnostic."""

    request: Request
    terms: dict[Diagram, Fraction] = field(default_factory=dict)
    worst: dict[str, float] = field(
        default_factory=lambda: {"deviation": 0.0, "condition": 1.0, "residual": 0.0}
    )

    def extend(self, stage: _Stage, parts: list[Any], designs: dict[int, Any]) -> None:
        """Fit the diagrams that use all of a stage's spins, order by order."""
        for lines, diagrams in stage.visible.items():
            design, size = designs[lines], stage.unit**lines
            known = sum(diagram.vertices < stage.spins for diagram in diagrams)
            parts[lines % 2] -= size * self._value(diagrams[:known], design[:, :known])
            if known < len(diagrams):
                self._fit_block(diagrams[known:], design[:, known:], parts[lines % 2] / size)
                parts[lines % 2] -= size * self._value(diagrams[known:], design[:, known:])

    def check(self, stage: _Stage, parts: list[Any], designs: dict[int, Any]) -> None:
        """Require that the rounded table leaves nothing on fresh samples, up to its top order.

        A wrong fraction, or a missing diagram, leaves at least about one part in the common
        denominator of a unit monomial. The next orders leave some 10^80 times less.
        """
        for lines, diagrams in stage.visible.items():
            parts[lines % 2] -= stage.unit**lines * self._value(diagrams, designs[lines])
        top, denominator = (
            self.request.order + 1,
            lcm(*(x.denominator for x in self.terms.values())),
        )
        for lines in range(2, top + 1):
            if max(abs(parts[lines % 2])) * denominator * 10**12 > stage.unit**lines:
                raise CheckFailed(
                    f"the rounded table fails at order {lines - 1} on fresh samples of "
                    f"{stage.spins} spins: a diagram is missing, or a fraction is wrong; "
                    "use a smaller --scale, and report this if it persists"
                )
        self._note("residual", max(abs(parts[0] + parts[1])) / mpq(stage.scale) ** top)

    def _fit_block(self, diagrams: list[Diagram], design: Any, targets: Any) -> None:
        block = f"order {diagrams[0].lines - 1} on {diagrams[0].vertices} spins"
        if max(abs(targets)) > 10**150:
            raise CheckFailed(f"{block} is swamped by a lower order: {_MISSING}")
        solution = least_squares(design, list(targets))
        if solution.values is None:
            raise CheckFailed(
                f"the least-squares system for {block} is rank-deficient: its samples do not tell "
                "the diagrams apart; use another --seed"
            )
        for diagram, value in zip(diagrams, solution.values, strict=True):
            if (fraction := round_to_fraction(value)) is None:
                higher_orders = 1e12 * float(self.request.scale) ** 2 + 1e-20
                cause = _MISSING if solution.misfit > higher_orders else _SCALE_TOO_LARGE
                raise CheckFailed(
                    f"at {block}, the coefficient of {diagram.label} is not close to a fraction "
                    f"(the samples' misfit is {solution.misfit:.1e}): {cause}"
                )
            self.terms[diagram] = fraction
            self._note("deviation", abs(value - fraction))
        self._note("condition", solution.condition)

    def _value(self, diagrams: list[Diagram], design: Any) -> Any:
        values = [self.terms[diagram] for diagram in diagrams]
        denominator = lcm(*(value.denominator for value in values))
        numerators = np.array([int(value * denominator) for value in values], object)
        return (design @ numerators if values else 0) * mpq(1, denominator)

    def _note(self, name: str, value: Any) -> None:
        self.worst[name] = max(self.worst[name], float(value))


_MISSING = "a diagram is missing from the list; use --basis full, and report this bug"
_SCALE_TOO_LARGE = "the higher orders are not negligible; use a smaller --scale, such as 1e-25"
