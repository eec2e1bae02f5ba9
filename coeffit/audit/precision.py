"""The audit's arithmetic: a private mpmath context, so that nobody's precision is touched."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

DIGITS = 250

mp: Any = mpmath.mp.clone()
mp.dps = DIGITS

# The step of every numerical derivative. It leaves errors near 1e-40, far above the rounding.
STEP = mp.mpf("1e-20")


def number(value: Any) -> Any:
    """Return a fraction, or a number of any mpmath context, as one of the audit's."""
    if isinstance(value, Fraction):
        return mp.mpf(value.numerator) / value.denominator
    return mp.mpf(value)


def array(values: Any) -> Any:
    """Return nested sequences of numbers as an array of the audit's numbers."""
    return np.frompyfunc(number, 1, 1)(np.array(values, dtype=object))


def slope(function: Callable[[Any], Any]) -> Any:
    """Return the derivative at 0 of a function whose values are numbers or arrays."""
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def brief(value: Any, digits: int = 2) -> str:
    """Write a number with a few digits.

    >>> brief(mp.mpf("3.14159e-400")), brief(mp.mpf("1e-6")), brief(2000), brief(-0.31416, 4)
    ('3.1e-400', '1e-6', '2000', '-0.3142')
    """
    text: str = mp.nstr(number(value), digits, min_fixed=-3, max_fixed=6)
    return text.replace(".0e", "e").removesuffix(".0")
