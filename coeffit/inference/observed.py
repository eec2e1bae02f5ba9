"""Bring a file, samples or moments to one form: names, m, c and a number of samples."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coeffit.datafiles import Data, read_data
from coeffit.errors import Refused, whole_number
from coeffit.inference.gauge import Gauge
from coeffit.inference.moments import Floats, as_moments, sample_moments
from coeffit.runtime.reading import PathLike

Source = PathLike | Data | ArrayLike

ASSUMED_SAMPLES = 100_000
_MAX_SAMPLES = 10**12
_MAX_ESTIMATE = 5_000_000


@dataclass(frozen=True)
class Observed:
    """The moments of some data. ``reading`` says how they were read, and holds no samples."""

    names: tuple[str, ...]
    m: Floats
    c: Floats
    samples: int
    origin: str
    reading: Data


def observe(
    source: Source,
    c: ArrayLike | None,
    sample_count: int | None,
    names: Sequence[str] | None,
    options: dict[str, Any],
) -> Observed:
    """Read whatever ``infer`` was given."""
    if sample_count is not None and whole_number(sample_count, "--sample-count", 1) > _MAX_SAMPLES:
        raise Refused(f"--sample-count must be at most {_MAX_SAMPLES:,}")
    if c is not None and isinstance(source, str | os.PathLike | Data):
        raise Refused("c goes with an array m, not with a file; give options by keyword")
    if isinstance(source, str | os.PathLike):
        source = read_data(source, sample_count=sample_count, **options)
    elif options:
        raise Refused(f"{', '.join(options)}: unknown, or an option for reading a file")
    if isinstance(source, Data):
        observed = _from_data(source, sample_count)
    else:
        observed = _from_arrays(source, c, sample_count)
    if observed.origin == "counted" and sample_count is not None:
        raise Refused("--sample-count is for moments; samples are counted")
    if observed.samples < 2:
        raise Refused("one sample shows no correlations; give at least two")
    if names is not None:
        observed = replace(observed, names=tuple(map(str, names)))
    if not len(set(observed.names)) == len(observed.names) == len(observed.m):
        raise Refused(f"the {len(observed.m)} spins need one distinct name each")
    return observed


def _from_data(data: Data, sample_count: int | None) -> Observed:
    reading = replace(data, samples=None)
    if data.samples is not None:
        m, c = sample_moments(data.samples)
        return Observed(data.names, m, c, len(data.samples), "counted", reading)
    if data.m is None or data.c is None:
        raise Refused("a Data needs samples, or both m and c")
    m, c = as_moments(data.m, data.c)
    if count := sample_count or data.sample_count:
        return Observed(data.names, m, c, int(count), "given", reading)
    if count := estimated_samples(Gauge.of(m).frequencies(m, c)):
        return Observed(data.names, m, c, count, "estimated", reading)
    return Observed(data.names, m, c, ASSUMED_SAMPLES, "assumed", reading)


def _from_arrays(first: ArrayLike, second: ArrayLike | None, count: int | None) -> Observed:
    m, c = as_moments(first, second)
    names = tuple(map(str, getattr(first, "columns", range(1, len(m) + 1))))
    if second is None:
        reading = Data(names=names, coding="higher value is +1")
        return Observed(names, m, c, np.shape(first)[0], "counted", reading)
    reading = Data(names=names, orientation="moments")
    origin = "assumed" if count is None else "given"
    return Observed(names, m, c, int(count or ASSUMED_SAMPLES), origin, reading)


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
