"""Find a fixed tolerance, or another threshold on the size of the correlations.

The fit calls a formula at correlations of 10⁻⁴⁰. There a loop that waits for a change below 10⁻¹²
stops at once. What it returns has a perfect series, but not that of the converged formula.

Two searches guard against this, and each sees cases that the other cannot. ``check_comparisons``
looks at the comparisons that the formula makes at tiny correlations. ``check_smoothness`` looks
at its values as the correlations grow to an ordinary size.
"""

import dis
import sys
import threading
import time
import traceback
from collections import Counter
from contextlib import suppress
from ctypes import c_ulong, py_object, pythonapi
from dataclasses import replace
from functools import partial, partialmethod
from typing import Any

import mpmath
import numpy as np
from gmpy2 import context, mpfr, mpq

from coeffit.errors import Refused
from coeffit.formulas.calls import Formula, NoSeries, flipped
from coeffit.formulas.skeleton_fit import with_node
from coeffit.formulas.user_code import Function, last_own_line

ORDINARY = 0.01  # the least correlation that counts as ordinary
_SMALL_BITS = 15  # a tolerance is below 2⁻¹⁵, or 3 × 10⁻⁵
_WATCHED = ("__lt__", "__le__", "__gt__", "__ge__", "__float__")
_STEPS = [1.03 ** (1.3**n) for n in reversed(range(26))]  # factors from 10⁹ down to 1.03
_MOST_STEPS, _MOST_TERMS, _PATIENCE_SECONDS = 120, 30, 2.0


class Threshold(NoSeries):
    """The formula has a threshold, which the ``symptom`` locates."""


def check_comparisons(formula: Formula, spins: int) -> None:
    """Raise ``Threshold`` if the series depends on a test such as ``change < 1e-12``.

    One call finds the places in the code where a small mpmath number proves to be below a bound.
    For each place, one more call reverses the last such outcome. A loop then makes one more pass,
    or a branch goes the other way. In a sound formula this changes no term of the series.

    A comparison of floats cannot be watched. So a place that turns a small number into a float is
    treated alike, and its last float is replaced by ±10⁻⁴, which is above any tolerance.
    """
    sample = formula.sample(f"comparisons {formula.seed}", spins)
    counts, suspects, tested = Counter[Any](), dict[Any, str](), dict[Any, Any]()

    def method(left: Any, name: str, target: Any, *right: Any) -> Any:
        """Stand in for a method of mpmath's numbers. ``target`` is the place and count to alter."""
        result, frame = getattr(super(mpmath.mpf, left), name)(*right), sys._getframe(1)
        if result is NotImplemented or not all(x and mpmath.isfinite(x) for x in (left, *right)):
            return result
        size = mpmath.mag(left)
        if right:
            bound = mpmath.mag(*right)
            # Neither max() nor a comparison of two numbers of like size is a test of tolerance.
            written_out = dis.opname[frame.f_code.co_code[frame.f_lasti]] == "COMPARE_OP"
            suspect = written_out and abs(size - bound) > _SMALL_BITS
            below = result == (name in _WATCHED[:2]) and size <= bound
        else:
            bound, suspect, below = size, True, True
        place = frame.f_code, frame.f_lasti, frame.f_back and frame.f_back.f_lineno
        if suspect and place not in suspects:
            suspects[place] = last_own_line(list(traceback.walk_stack(frame))[::-1])
        if right and tested.get(right[0]) == place:  # the bound is only an earlier residual
            suspects[place] = ""
        tested[left] = place
        # A number near mpmath.eps is rounding noise, or is itself a bound.
        counts[place] += (counted := below and -3 * formula.digits < size and bound < -_SMALL_BITS)
        if counted and (place, counts[place]) == target:
            return not result if right else float(np.copysign(1e-4, result))
        return result

    def watched(target: Any, m: Any, c: Any) -> Any:
        counts.clear()
        for name in _WATCHED:
            setattr(mpmath.mpf, name, partialmethod(method, name, target))
        try:
            return formula.function(m, c)
        finally:
            for name in _WATCHED:
                delattr(mpmath.mpf, name)

    usual = replace(formula, function=partial(watched, None)).values(sample)
    for place, last in [x for x in counts.items() if suspects.get(x[0]) and x[1]]:
        with suppress(Refused):  # the other branch may be an error message
            other = replace(formula, function=partial(watched, (place, last))).values(sample)
            if np.max(abs(other - usual)) > formula.scale**formula.lines / 10**25:
                raise Threshold(formula.lines, spins, f"its series depends on {suspects[place]}")


def check_smoothness(formula: Formula, spins: int) -> float:
    """Raise ``Threshold`` if the formula has a jump or a kink as the correlations grow.

    Return the size of correlation up to which it has none, which is at most 1.6 / ``spins``. There
    an iteration needs very long for all its digits. So the first attempt asks for fewer digits,
    and is repeated with all of them if it finds a threshold or ends early.
    """
    with context(precision=4 * formula.digits):  # in bits, for the extrapolation
        with suppress(Threshold):
            if (reached := _followed(formula, spins, 60)) >= ORDINARY:
                return reached
        return _followed(formula, spins, formula.digits)


def _followed(formula: Formula, spins: int, least_digits: int) -> float:
    """Scale one sample's correlations by a growing t, and predict each value from those before.

    What is predicted is the *rest*: a mean of the result's entries, less its Taylor polynomial at
    t = 0, divided by t^(lines + 1). If a term that belongs in the series appears only at some t,
    then t × rest jumps there by about that term's coefficient, or more.

    Each step is the longest for which the prediction has a small estimated error. Near a pole or a
    branch point there is no such step, and the search ends. If a value misses its prediction by
    far more than the estimate, or if the formula fails, the step is bisected.
    """
    # With the signs of a ferromagnet, the terms add up and the correlations can grow furthest.
    # Flipping one spin keeps this so, and gives correlations of both signs.
    sample = flipped(abs(formula.sample(f"smoothness {formula.seed}", spins)))
    weights = np.array([1 / mpfr(spins**formula.ends + n) for n in range(spins**formula.ends)])
    taylor, rests, start = _Interpolation(), _Interpolation(), time.process_time()
    for n in range(1, formula.lines + 4):
        t = n * float(formula.scale) / 1000
        last = formula.values(sample, mpq(t))
        value = np.ravel(last) @ weights
        if n <= formula.lines + 1:
            taylor.add(t, value)
        else:
            rests.add(t, taylor.extended(t, value)[-1])
    seconds = _PATIENCE_SECONDS + 30 * (time.process_time() - start) / n
    limited = partial(_within, seconds, formula.function)

    def measured(t: float) -> tuple[float, Any, Any]:
        digits = min(formula.digits, least_digits + 2 * formula.lines * int(1 - np.log10(t)))
        with suppress(Refused):
            values = replace(formula, function=limited, digits=digits).values(sample, mpq(t))
            return t, values, taylor.extended(t, np.ravel(values) @ weights)[-1]
        return t, None, None

    ahead: list[tuple[float, Any, Any]] = []  # measured but not yet accepted, the nearest last
    while t < 1.6 / spins and len(rests.nodes) < _MOST_STEPS:
        if not ahead:
            tried = (min(t * step, 1.6 / spins) for step in _STEPS if step < 1.5 * t**-0.4)
            if not (far := next(filter(rests.is_sure_at, tried), 0.0)):
                break
            ahead.append(measured(far))
        far, values, rest = ahead[-1]
        if rest is not None and rests.agrees(far, rest):
            t, last, _ = ahead.pop()
            rests.add(t, rest)
        elif far / t > (1.1 if rest is None else 1.0001):
            ahead.append(measured((t * far) ** 0.5))
        elif rest is None or (t > ORDINARY and np.max(abs(values - last)) > 2 * t):
            break  # a jump larger than the correlations is an iteration that has lost its root
        else:
            symptom = f"its value has a jump or a kink where the correlations reach {t:.0e}"
            raise Threshold(formula.lines, spins, symptom, rounded=t < 1e-14)
    return t


class _Interpolation:
    """Newton's polynomial through the latest values of a function."""

    def __init__(self) -> None:
        self.nodes, self._differences = list[Any](), list[Any]()

    def extended(self, t: float, value: Any) -> list[Any]:
        """Return the divided differences that one more value would give."""
        return with_node(self._differences, self.nodes, t, value)

    def add(self, t: float, value: Any) -> None:
        self._differences = self.extended(t, value)[:_MOST_TERMS]
        self.nodes.insert(0, mpfr(t))

    def is_sure_at(self, t: float) -> bool:
        value, error = self._predicted(t)
        return bool(error < 1e-9 * (1 / t + abs(value)))

    def agrees(self, t: float, actual: Any) -> bool:
        value, error = self._predicted(t)
        return bool(abs(actual - value) < 1000 * error + 1e-12 * (1 / t + abs(value)))

    def _predicted(self, t: float) -> tuple[Any, Any]:
        """Return the value at t and its error. The sum stops at its smallest pair of terms."""
        factors = np.cumprod([1, *(t - x for x in self.nodes[: len(self._differences) - 1])])
        terms = factors * self._differences
        error, last = min((abs(terms[k - 1]) + abs(terms[k]), k) for k in range(1, len(terms)))
        return terms[: last + 1].sum(), error


def _within(seconds: float, function: Function, m: Any, c: Any) -> Any:
    """Call a function, and interrupt it after some CPU time: a loop may never end at large c.

    A second thread raises the error in this one. A trace function would slow mpmath fourfold.
    """
    end, done, caller = time.process_time() + seconds, threading.Event(), threading.get_ident()

    def watch() -> None:
        while not done.wait(_PATIENCE_SECONDS / 4):
            if time.process_time() > end:
                pythonapi.PyThreadState_SetAsyncExc(c_ulong(caller), py_object(TimeoutError))
                break

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    try:
        return function(m, c)
    finally:
        done.set()
        watcher.join()
