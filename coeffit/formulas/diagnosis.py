"""Say why a formula has no series in diagrams, and where it first differs from the exact result."""

import math
from dataclasses import replace
from typing import Any

import mpmath
import numpy as np
from gmpy2 import mpq

from coeffit.errors import CheckFailed, CoeffitError
from coeffit.exact import solve
from coeffit.formulas.formula import Formula
from coeffit.formulas.remainder import NoSeries
from coeffit.formulas.samples import DECADES, SCALE, generic_sample

_NO_POWER_SERIES = (
    "no sum of connected diagrams fits it; it may have no power series, like |c|, √c or c log c"
)
_AT_ZERO = {
    "entropy": "the entropy of independent spins (return S, not S − S0)",
    "field": "artanh m_i",
}


def explained(formula: Formula, failure: NoSeries) -> CheckFailed:
    """Return the error to raise for a fit that failed."""
    tests = _Tests(formula, failure)
    if tests.is_random():
        return CheckFailed(
            f"{formula.name} is random: two calls with the same arguments give different results"
        )
    rounding = tests.rounding()
    cause = rounding or tests.structure() or failure.symptom or _NO_POWER_SERIES
    order = max(0, formula.order_of(failure.lines))
    text = f"{formula.name} has no series in fractions at order {order}: {cause}"
    rounded = failure.rounded or rounding is not None
    spins = max(5, min(failure.spins, 10))
    lines = first_error(formula, spins, rounded)
    if lines is not None and formula.order_of(lines) >= 0:
        text += (
            f". {'Apart from rounding, its' if rounded else 'Its'} first error is at order "
            f"{formula.order_of(lines)}, as measured at two scales on 2 to {spins} spins"
        )
    return CheckFailed(text)


def first_error(formula: Formula, most_spins: int, rounded: bool) -> int | None:
    """Return the power of c in the formula's error on 2, 3, … spins, if that is a whole number.

    A formula that is ``rounded`` to floats is read at scales where its error is above theirs.
    """

    def exact(m: Any, c: Any) -> Any:
        solution = solve(m, c, digits=mpmath.mp.dps)
        return (solution.entropy, solution.fields, solution.couplings)[formula.ends]

    both = formula, replace(formula, function=exact)
    scales = (mpq(1, 100), mpq(1, 200)) if rounded else (mpq(1, 10**20), mpq(1, 10**30))
    floor, powers = mpq(1, 10 ** (14 if rounded else formula.digits - DECADES)), []
    for spins in range(2, most_spins + 1):
        sample = generic_sample(f"error {formula.seed} {spins}", spins, formula.general)
        try:
            errors = [
                np.max(abs(np.subtract(*(x.values(sample, a) for x in both)))) for a in scales
            ]
        except CoeffitError:
            return None
        if min(errors) > floor:
            powers.append(_log10(errors[0] / errors[1]) / _log10(scales[0] / scales[1]))
    whole = powers and abs(min(powers) - round(min(powers))) < (0.2 if rounded else 0.005)
    return round(min(powers)) if whole else None


class _Tests:
    """Experiments on a formula. Each sees only what matters at the order where the fit failed."""

    def __init__(self, formula: Formula, failure: NoSeries) -> None:
        self._formula, self._lines = formula, failure.lines
        self._tolerance = SCALE**failure.lines / 10**25
        self._spins = max(failure.spins, 4)
        self._sample = generic_sample(f"diagnosis {formula.seed}", self._spins, formula.general)

    def is_random(self) -> bool:
        change = np.max(abs(self._at(self._sample) - self._at(self._sample)))
        return bool(change > SCALE ** (self._formula.lines + 2))

    def rounding(self) -> str | None:
        """Look for noise: along a line, a high finite difference removes all that is smooth."""
        formula = self._formula
        if formula.lowered_digits is not None:
            return (
                f"it lowers mpmath's precision to {formula.lowered_digits} digits; "
                f"leave it at the {formula.digits} that it is called with"
            )
        steps, sample = 20 + self._lines * DECADES // 3, self._sample[:3, :3]
        values = np.array([self._at(sample * (1 + mpq(n, 999_983))) for n in range(steps + 1)])
        noise = np.max(abs(np.diff(values, steps, axis=0))) / 2**steps
        if noise < self._tolerance / 10**15:
            constant = formula.ends < 2 and 1e-35 < np.max(abs(values[0])) < 1e-10
            return "a constant in it, such as log 2, is a float; use mpmath's" if constant else None
        size = 1 if formula.ends < 2 else np.max(abs(values))
        kept = max(0, round(_log10(size / noise)) - 1)
        if kept < 20:
            return "it works in floats, which keep 16 digits at most; use mpmath's functions alone"
        return (
            f"it keeps only about {kept} of {formula.digits} digits: a part of it works in floats "
            "or at a fixed precision or tolerance, or digits cancel and it needs more --digits"
        )

    def structure(self) -> str | None:
        """Look for what diagrams cannot express."""
        formula, sample, spins = self._formula, self._sample, self._spins
        if formula.ends < 2 and np.max(abs(formula.values(sample[:2, :2], SCALE))) > 1e-10:
            return f"as the correlations vanish, it must tend to {_AT_ZERO[formula.quantity]}"
        values = self._at(sample)
        for order in ([1, 0, *range(2, spins)], [*range(1, spins), 0]):
            if self._differ(self._at(sample[np.ix_(order, order)]), self._among(values, order)):
                return f"it treats spins unequally: renumbering {spins} spins changes its result"
        sizes = sorted({2, 3, spins // 2, spins - 2, spins - 1})
        alone = sample * np.eye(spins, dtype=int)
        if any(self._groups_interact(alone, size) for size in sizes):
            what = ", or on the magnetizations of spins that nothing connects" * formula.general
            return (
                f"its coefficients depend on the number of spins N{what}: "
                f"adding uncorrelated spins, up to N = {spins}, changes its result"
            )
        if any(self._groups_interact(sample, size) for size in sizes[:-1]):
            return (
                "it has disconnected diagrams: its result for some spins changes with the "
                "correlations of others that nothing connects to them"
            )
        return None

    def _groups_interact(self, rest: Any, size: int) -> bool:
        """Compare the first spins alone with the same spins beside uncorrelated ``rest``."""
        joint = np.zeros_like(rest)
        joint[:size, :size], joint[size:, size:] = self._sample[:size, :size], rest[size:, size:]
        expected = self._at(joint[:size, :size])
        if self._formula.ends == 0 and size < self._spins - 1:
            others = joint[size:, size:]
            expected = expected + self._at(others) * bool(np.triu(others, 1).any())
        return self._differ(self._among(self._at(joint), list(range(size))), expected)

    def _among(self, values: Any, spins: list[int]) -> Any:
        return values[np.ix_(*[spins] * self._formula.ends)]

    def _at(self, sample: Any) -> Any:
        return self._formula.values(sample, SCALE)

    def _differ(self, a: Any, b: Any) -> bool:
        return bool(np.max(abs(a - b)) > self._tolerance)


def _log10(value: Any) -> float:
    return math.log10(int(value.numerator)) - math.log10(int(value.denominator))
