"""Call a formula on a sample, and turn its result into the exact numbers of a series."""

import hashlib
import math
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import mpmath
import numpy as np
from gmpy2 import mpq, mpz

from coeffit.errors import Refused
from coeffit.expansion.formula_series import ENDS
from coeffit.formulas.precision import working_precision
from coeffit.formulas.samples import SCALE, generic_sample
from coeffit.formulas.source import Function, definition, described, file_of

_WANTED = {"coupling": "the {0} × {0} matrix J", "entropy": "the number S", "field": "{0} fields h"}
_MAX_BITS = 4000


class _NotFinite(Refused):
    """The formula divided by zero, or returned what is not a finite real number."""


@dataclass
class Formula:
    """A user's function, and what is asked of it."""

    function: Function
    name: str
    quantity: str
    general: bool
    """Whether the magnetizations may be non-zero."""
    order: int
    digits: int
    seed: int
    lowered_digits: int | None = field(default=None, init=False)
    """The precision that the function left behind, if it lowered it."""
    _fingerprints: dict[int, str] = field(default_factory=dict, init=False)

    @property
    def ends(self) -> int:
        """The number of spins that a value belongs to."""
        return ENDS[self.quantity]

    @property
    def lines(self) -> int:
        """The highest power of c in the series."""
        return self.order + (self.quantity == "entropy")

    def order_of(self, lines: int) -> int:
        """Return the order of a term with this power of c."""
        return lines - self.lines + self.order

    def values(self, sample: Any, unit: Any) -> Any:
        """Return ``√(L_i L_j) J_ij``, ``S − S0`` or ``√L_i (h_i − artanh m_i)``, as rationals.

        The sample has s on its diagonal, and off it r in multiples of ``unit``.
        """
        try:
            return self._values(sample, unit, self.digits, 0)
        except _NotFinite:
            if all(sample[np.triu_indices(len(sample), 1)]):
                raise
        # It may divide by a correlation. Give it one too small to matter, and digits to match.
        return self._values(sample, unit, 3 * self.digits, mpq(1, 10**self.digits))

    def fingerprint(self, spins: int) -> str:
        """Return a hash of all the digits of the formula's values on one sample.

        Whatever changes a coefficient changes this: the function, what it calls, or what it reads.
        """
        if spins not in self._fingerprints:
            values = self.values(generic_sample(f"fingerprint {spins}", spins, self.general), SCALE)
            text = " ".join(f"{x.numerator:x}/{x.denominator:x}" for x in values.flat)
            self._fingerprints[spins] = hashlib.sha256(text.encode()).hexdigest()
        return self._fingerprints[spins]

    def _values(self, sample: Any, unit: Any, digits: int, zero: Any) -> Any:
        spins = range(len(sample))
        with working_precision(digits):
            root = [2 / mpmath.sqrt(4 + _real(sample[i, i]) ** 2) for i in spins]
            m = [-_real(sample[i, i]) * root[i] / 2 for i in spins]
            c = mpmath.diag([1 - x * x for x in m])
            for i in spins:
                for j in range(i):
                    c[i, j] = c[j, i] = _real(unit * sample[i, j] or zero) * root[i] * root[j]
            result = self._call(list(m), c, digits)
            if self.quantity == "coupling":
                result *= np.outer(root, root)
            elif self.quantity == "field":
                result = (result - [mpmath.atanh(x) for x in m]) * root
            else:
                result += sum(p * mpmath.log(p) for x in m for p in ((1 + x) / 2, (1 - x) / 2))
            bits = math.ceil(digits * math.log2(10))
            whole = [mpz(int(mpmath.ldexp(x, bits))) for x in result.flat]
        return (np.array(whole, object) * mpq(1, 2**bits)).reshape(result.shape)

    def _call(self, m: list[Any], c: Any, digits: int) -> Any:
        spins = len(m)
        try:
            result = self.function(m, c)
        except (Exception, SystemExit) as error:
            what = described(error, file_of(self.function))
            what = what or f"{self._place} cannot be called as function(m, c): {error}"
            kind = _NotFinite if isinstance(error, ArithmeticError | ValueError) else Refused
            raise kind(f"{what}; it was called with {self._situation(spins)}") from error
        finally:
            if mpmath.mp.dps < digits:
                self.lowered_digits = mpmath.mp.dps
            mpmath.mp.dps = digits
        entries = self._shaped(result, spins)
        for at in np.ndindex(entries.shape):
            entries[at] = 0 if len(set(at)) < len(at) else self._number(entries[at], spins)
        return entries

    def _shaped(self, result: Any, spins: int) -> Any:
        try:
            entries = np.array(result.tolist() if hasattr(result, "tolist") else result, object)
        except ValueError:
            entries = np.array(None)
        wanted = (spins,) * self.ends
        if tuple(n for n in entries.shape if n != 1) == wanted and result is not None:
            return entries.reshape(wanted)
        shape = " × ".join(map(str, entries.shape))
        got = f"{type(result).__name__} of size {shape}" if shape else type(result).__name__
        fitting = [name for name, ends in ENDS.items() if entries.shape == (spins,) * ends]
        hint = f"; for that, give --quantity {fitting[0]}" if fitting and _is_plain(entries) else ""
        raise Refused(
            f"{self._place} must return {_WANTED[self.quantity].format(spins)} for {spins} spins, "
            f"but returned {'None' if result is None else f'one {got}'}{hint}"
        )

    def _number(self, value: Any, spins: int) -> Any:
        try:
            number = _real(value)
        except (TypeError, ValueError, ArithmeticError, AttributeError):
            raise Refused(f"{self._place} returned {value!r:.40}, which is not a number") from None
        if number.imag or not mpmath.isfinite(number) or mpmath.mag(number) > _MAX_BITS:
            raise _NotFinite(
                f"{self._place} returned {mpmath.nstr(number, 5)}, which is not a finite real "
                f"number; it was called with {self._situation(spins)}"
            )
        return number.real

    def _situation(self, spins: int) -> str:
        return f"{spins} spins, tiny correlations and m {'≠' if self.general else '='} 0"

    @property
    def _place(self) -> str:
        return definition(self.function) or self.name


def _is_plain(entries: Any) -> bool:
    return not any(
        x is None or isinstance(x, str | dict) or hasattr(x, "rows") for x in entries.flat
    )


def _real(value: Any) -> Any:
    """Return a number of any kind as an mpmath number."""
    if hasattr(value, "_mpf_") or hasattr(value, "_mpc_"):
        return mpmath.mpmathify(value)
    if isinstance(value, Integral):
        return mpmath.mpf(int(value))
    if isinstance(value, Decimal) and value.is_finite():
        value = Fraction(value)
    if isinstance(value, Rational):
        return mpmath.mpf(int(value.numerator)) / int(value.denominator)
    if isinstance(value, str | bytes) or value is None:
        raise TypeError
    return mpmath.mpmathify(complex(value))
