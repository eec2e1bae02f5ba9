"""How many samples stand behind weights or frequencies. That number sets the sampling error."""

import numpy as np

from coeffit.inference.moments.arrays import Floats

_MAX_ESTIMATE = 5_000_000


def weighed(weights: Floats) -> tuple[int, str, str]:
    """Return the number of samples, its origin and a note.

    Whole weights are counts. Others are taken as the weights of single, independent samples.
    """
    if (weights == np.rint(weights)).all():
        note = f"the weights of the {len(weights):,} rows are whole, and were taken as counts"
        return int(weights.sum()), "counted", note
    shares = weights / weights.sum()
    count = max(2, round(1 / (shares @ shares)))
    note = (
        f"the weights are fractional, so each row was taken as one sample: {len(weights):,} rows "
        f"are worth (Σw)²/Σw² = {count:,}; if a row stands for many, give --sample-count"
    )
    return count, "effective", note


def estimated_samples(frequencies: Floats) -> int | None:
    """Return the least number of samples that makes every frequency a whole count, if telling.

    The frequencies may be rounded to six digits, as ACE writes them.
    """
    distinct = np.unique(frequencies[frequencies > 1e-8].round(12))
    if len(distinct) < 15:
        return None
    values = distinct[np.unique(np.linspace(0, len(distinct) - 1, 200).astype(int))]
    tolerances = 5e-9 + 6e-6 * values
    counts = np.arange(len(distinct), _MAX_ESTIMATE)
    for value, tolerance in zip(values, tolerances, strict=True):
        counts = counts[np.abs(counts * value - np.rint(counts * value)) <= tolerance * counts]
        if not len(counts):
            return None
    # Rounding lets the neighbours of the true count pass too.
    close = counts[counts <= 1.001 * counts[0]]
    products = np.outer(close, values)
    best = int(close[(((products - np.rint(products)) / tolerances) ** 2).sum(axis=1).argmin()])
    by_chance = np.log10(np.minimum(1, 2 * tolerances * best)).sum()
    if by_chance > -12:
        return None
    # A duration divided by a bin width need not be whole, and then a multiple of it was found.
    sharp = np.rint(best * values[tolerances * best < 0.25]).astype(np.int64)
    return round(best / max(1, int(np.gcd.reduce(sharp))))
