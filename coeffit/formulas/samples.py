"""The samples on which a formula is called: s on the diagonal, and off it r in units of a scale."""

from random import Random
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.fitting.sparse import Pairs

DECADES = 40
SCALE = mpq(1, 10**DECADES)
NEGLIGIBLE = mpq(1, 10**45)
"""What may be left of an order. Those that follow leave the scale squared, times their size."""

_FINE = 2**20


def integer_sample(
    seed: str, spins: int, most_r: int, most_s: int, support: Pairs | None = None
) -> Any:
    """Draw whole numbers. None is zero, but for s where ``most_s`` is, and r outside a support."""
    random = Random(seed)
    return _sample(spins, support, lambda is_s: _signed(random, 1, most_s if is_s else most_r))


def generic_sample(seed: str, spins: int, general: bool, support: Pairs | None = None) -> Any:
    """Draw fractions of about 1 from so many that no polynomial vanishes on them by chance."""
    random = Random(seed)

    def entry(is_s: bool) -> Any:
        most = 2 * _FINE * general if is_s else _FINE
        return mpq(_signed(random, _FINE // 2, most), _FINE)

    return _sample(spins, support, entry)


def _signed(random: Random, least: int, most: int) -> int:
    return random.choice((-1, 1)) * random.randint(least, most) if most else 0


def _sample(spins: int, support: Pairs | None, entry: Any) -> Any:
    sample = np.zeros((spins, spins), object)
    for i in range(spins):
        sample[i, i] = entry(True)
        for j in range(i):
            if support is None or (j, i) in support:
                sample[i, j] = sample[j, i] = entry(False)
    return sample
