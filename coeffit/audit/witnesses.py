"""The three ways to test a formula: by value, by how its error scales, and term by term."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from coeffit.audit.formula import Formula
from coeffit.audit.notation import Scope
from coeffit.audit.precision import DIGITS, brief, mp, number

TOLERANCE = mp.mpf("1e-25")
SMALL = (mp.mpf("1e-6"), mp.mpf("1e-7"))
_ORDER_TOLERANCE = 0.05
_UNDEFINED = (mp.inf, mp.inf, 0)
_ROUNDING = mp.mpf(10) ** -DIGITS


class Evidence(NamedTuple):
    """What one witness found, and whether that supports the formula."""

    supports: bool
    text: str


Witness = Callable[[Formula], Evidence]


def agreement(source: str, scopes: Callable[[], Iterable[Scope]]) -> Witness:
    """Require that the sides of the formula are equal in each of the scopes."""

    def witness(formula: Formula) -> Evidence:
        gap, left, right = _worst(formula, scopes())
        if gap < TOLERANCE:
            return Evidence(True, f"{source}: equal to within {brief(TOLERANCE)}")
        return Evidence(False, f"{source}: {_contrast(left, right)}")

    return witness


def scaling(
    source: str,
    variable: str,
    scopes: Callable[[Any], Iterable[Scope]],
    *,
    order: int | None = None,
    at: Sequence[Any] = SMALL,
) -> Witness:
    """Require that the error falls as fast as the formula's remainder, or as ``variable^order``.

    ``scopes`` takes a value of the variable, and ``at`` goes towards the limit.
    """

    def witness(formula: Formula) -> Evidence:
        samples = [list(scopes(value)) for value in at]
        errors = [max(_worst(formula, sample)[0], _ROUNDING) for sample in samples]
        if order is None and formula.remainder:
            bounds = [formula.remainder(sample[0]) for sample in samples]
        else:
            bounds = [number(value) ** order for value in at]
        span = mp.ln(number(at[0]) / at[1])
        measured, needed = (float(mp.ln(a / b) / span) for a, b in (errors, bounds))
        return Evidence(
            mp.inf not in errors and (measured - needed) * mp.sign(span) > -_ORDER_TOLERANCE,
            f"{source}: error ∝ {variable}^{measured:z.2f}, against {variable}^{needed:.0f} "
            f"({brief(errors[0])} at {variable} = {brief(at[0])}, "
            f"{brief(errors[1])} at {brief(at[1])})",
        )

    return witness


def term_by_term(source: str, computed: Callable[[], Mapping[str, Fraction]]) -> Witness:
    """Require that each picture in a sum of pictures has its computed coefficient."""

    def witness(formula: Formula) -> Evidence:
        values = computed()
        supports = all(
            abs(formula.value({f"{{{other}}}": int(other == name) for other in values}) - exact)
            < TOLERANCE
            for name, exact in zip(values, map(number, values.values()), strict=True)
        )
        return Evidence(supports, f"{source}: {', '.join(map(str, values.values()))}")

    return witness


def holds_for(formula: Formula, scope: Scope) -> bool:
    """Tell whether the formula is true of these values."""
    return bool(_worst(formula, [scope])[0] < TOLERANCE)


def _worst(formula: Formula, scopes: Iterable[Scope]) -> tuple[Any, Any, Any]:
    """Return the largest disagreement. It is infinite where a side has no finite value."""
    try:
        gaps = [gap for scope in scopes for gap in formula.gaps(scope)]
    except ZeroDivisionError:
        return _UNDEFINED
    return max(gaps, key=lambda gap: gap[0]) if all(mp.isfinite(g[0]) for g in gaps) else _UNDEFINED


def _contrast(left: Any, right: Any) -> str:
    """Write both sides, with enough digits to tell them apart."""
    if mp.im(left) or mp.im(right) or mp.isinf(left):
        return "one side is not a real number"
    digits = 4 + int(mp.log10(max(abs(left), abs(right)) / mp.mpf(abs(left - right))))
    return f"the sides are {brief(left, digits)} and {brief(right, digits)}"
