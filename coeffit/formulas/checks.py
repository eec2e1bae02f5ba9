"""Test a formula before its fit, and its series afterwards on samples that the fit did not use."""

import time
from collections.abc import Sequence
from itertools import pairwise
from math import factorial
from random import Random

import numpy as np
from gmpy2 import mpq

from coeffit.errors import Refused
from coeffit.fitting.sparse import Pairs
from coeffit.formulas.formula import Formula
from coeffit.formulas.remainder import Found, NoSeries, Remainder
from coeffit.formulas.samples import NEGLIGIBLE, SCALE, generic_sample, integer_sample

_ALWAYS_SPINS = 8
_MORE_SPINS = (9, 10, 11, 12, 14, 16, 20, 24, 32)
_QUICK_SECONDS = 0.25
_MOST_PRODUCTS = 2e7
_ORDINARY_DECADES = (6, 12, 20)


def respects_flips(formula: Formula, spins: int) -> bool:
    """Tell whether flipping a spin only changes the sign of its own field and couplings."""
    sample = generic_sample(f"flips {formula.seed}", spins, formula.general)
    signs = np.array([-1] + [1] * (spins - 1), object)
    flipped = sample * np.outer(signs, signs)
    flipped[0, 0] *= -1
    expected = formula.values(sample, SCALE) * [1, signs, np.outer(signs, signs)][formula.ends]
    error = np.max(abs(formula.values(flipped, SCALE) - expected))
    return bool(error < SCALE**formula.lines / 10**20)


def check_series(formula: Formula, series: Sequence[Found], most_spins: int) -> None:
    """Raise ``NoSeries`` unless the series leaves nothing of the formula on fresh samples.

    These have every number of spins up to 8, or up to one more than any diagram. Larger numbers
    follow for as long as the formula is quick and accepts them.
    """
    always = max(_ALWAYS_SPINS, most_spins + 1)
    seconds = [_check_on(formula, series, spins) for spins in range(2, always + 1)]
    _check_ordinary_scales(formula, series)
    for spins in _MORE_SPINS:
        if spins > always and seconds[-1] < _QUICK_SECONDS:
            try:
                seconds.append(_check_on(formula, series, spins))
            except Refused:
                break


def _check_on(formula: Formula, series: Sequence[Found], spins: int) -> float:
    """Check one sample, and return the seconds that the formula took."""
    terms = sum(len(found.coefficients) for found in series)
    dense = spins <= _ALWAYS_SPINS and terms * factorial(spins) < _MOST_PRODUCTS
    seed = f"check {formula.seed} {spins}"
    support = None if dense else _chain_of_triangles(seed, spins)
    start = time.process_time()
    sample = integer_sample(seed, spins, 50, 5 * formula.general, support)
    remainder = Remainder(formula, [sample], [])
    seconds = time.process_time() - start
    for found in series:
        remainder.subtract(found)
    for lines in range(formula.lines + 1):
        if abs(remainder.at(lines, remainder.entries)).max() > NEGLIGIBLE * 50**lines:
            raise NoSeries(lines, spins)
    return seconds


def _chain_of_triangles(seed: str, spins: int) -> Pairs:
    order = Random(seed).sample(range(spins), spins)
    pairs = [*pairwise(order), *pairwise(order[::2])]
    return tuple((min(pair), max(pair)) for pair in pairs)


def _check_ordinary_scales(formula: Formula, series: Sequence[Found]) -> None:
    """Require that the series also holds where correlations are less tiny.

    In floats ``log(1 + c)`` is exactly zero on the fit's samples, and so has a perfect series.
    """
    sample, top = generic_sample(f"scales {formula.seed}", 4, formula.general), formula.lines
    tiny = Remainder(formula, [sample], series)
    for decades in _ORDINARY_DECADES:
        scale = mpq(1, 10**decades)
        remainder = Remainder(formula, [sample], series, scale)
        for lines in (top + 1, top + 2):
            left, expected = (abs(x.at(lines, x.entries)).max() for x in (remainder, tiny))
            if left > 100 * expected + 1 / scale:
                symptom = (
                    f"with correlations of 1e-{decades} it does not follow the series that it has "
                    "at 1e-40: it works in floats, or has a threshold or a fixed tolerance"
                )
                raise NoSeries(top, 4, symptom, rounded=True)
