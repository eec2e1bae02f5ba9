"""The coefficients found so far: least squares adds to them, and fresh samples test them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import lcm
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.diagrams.diagram import Diagram
from coeffit.errors import CheckFailed
from coeffit.fitting.least_squares import least_squares
from coeffit.fitting.rounding import round_to_fraction

_MISSING = "a diagram is missing from the list; use --basis full, and report this bug"
_SCALE_TOO_LARGE = "the higher orders are not negligible; use a smaller --scale, such as 1e-25"


@dataclass
class Coefficients:
    """The fractions of a fit at one ``scale``, and the worst of each diagnostic.

    A design matrix is an array of Python integers, with a row a sample and a column a diagram.
    """

    scale: Fraction
    terms: dict[Diagram, Fraction] = field(default_factory=dict)
    worst: dict[str, float] = field(
        default_factory=lambda: {"deviation": 0.0, "condition": 1.0, "residual": 0.0}
    )

    def fit_block(self, diagrams: Sequence[Diagram], design: Any, targets: Any) -> None:
        """Fit rational targets with the sums of these diagrams, and round the coefficients."""
        block = f"order {diagrams[0].lines - 1} on {len(set(diagrams[0].spins))} spins"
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
                higher_orders = 1e12 * float(self.scale) ** 2 + 1e-20
                cause = _MISSING if solution.misfit > higher_orders else _SCALE_TOO_LARGE
                raise CheckFailed(
                    f"at {block}, the coefficient of {diagram.label} is not close to a fraction "
                    f"(the samples' misfit is {solution.misfit:.1e}): {cause}"
                )
            self.terms[diagram] = fraction
            self._note("deviation", abs(value - fraction))
        self._note("condition", solution.condition)

    def value(self, diagrams: Sequence[Diagram], design: Any) -> Any:
        """Return the exact sum of these diagrams' terms on each sample."""
        values = [self.terms[diagram] for diagram in diagrams]
        denominator = lcm(*(value.denominator for value in values))
        numerators = np.array([int(value * denominator) for value in values], object)
        return (design @ numerators if values else 0) * mpq(1, denominator)

    def check(self, left: list[Any], unit: Any, scale: Fraction, top: int, spins: int) -> None:
        """Require that the table leaves nothing of fresh samples, up to ``top`` lines.

        ``left`` holds what it leaves of their even and their odd part. A wrong fraction, or a
        missing diagram, leaves at least about one part in the common denominator of a unit
        monomial. The next orders leave some 10^80 times less.
        """
        denominator = lcm(*(x.denominator for x in self.terms.values()))
        for lines in range(2, top + 1):
            if max(abs(left[lines % 2])) * denominator * 10**12 > unit**lines:
                raise CheckFailed(
                    f"the rounded table fails at order {lines - 1} on fresh samples of "
                    f"{spins} spins: a diagram is missing, or a fraction is wrong; "
                    "use a smaller --scale, and report this if it persists"
                )
        self._note("residual", max(abs(left[0] + left[1])) / mpq(scale) ** top)

    def _note(self, name: str, value: Any) -> None:
        self.worst[name] = max(self.worst[name], float(value))
