"""Bring whatever ``infer`` was given, a file, samples or m and c, to one form."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from coeffit.datafiles import Data, read_data
from coeffit.errors import Refused, whole_number
from coeffit.inference.moments.counting import count_spins
from coeffit.inference.moments.degeneracy import without_rounding
from coeffit.inference.moments.sample_count import estimated_samples, weighted
from coeffit.inference.moments.value import Moments
from coeffit.runtime.reading import PathLike

Source = PathLike | Data | ArrayLike

_MAX_SAMPLES = 10**12


def observe(
    source: Source,
    c: ArrayLike | None = None,
    sample_count: int | None = None,
    names: Sequence[str] | None = None,
    **options: Any,
) -> Moments:
    """Return the moments of some data. The options are those of ``read_data``."""
    if sample_count is not None and whole_number(sample_count, "--sample-count", 1) > _MAX_SAMPLES:
        raise Refused(f"--sample-count must be at most {_MAX_SAMPLES:,}")
    if c is not None and isinstance(source, str | os.PathLike | Data):
        raise Refused("c goes with an array m, not with a file; give options by keyword")
    if isinstance(source, str | os.PathLike):
        source = read_data(source, sample_count=sample_count, **options)
    elif options:
        raise Refused(f"{', '.join(options)}: unknown, or an option for reading a file")
    if isinstance(source, Data):
        moments = _from_data(source, sample_count)
    else:
        moments = from_arrays(source, c)
        numbers = range(1, moments.spins + 1)
        moments = replace(moments, names=tuple(map(str, getattr(source, "columns", numbers))))
        if c is not None and sample_count is not None:
            moments = without_rounding(_given(moments, sample_count))
    if moments.samples_origin == "counted" and sample_count is not None:
        raise Refused("--sample-count is for moments and weights; samples are counted")
    if moments.samples < 2:
        raise Refused("one sample shows no correlations; give at least two")
    if names is not None:
        moments = replace(moments, names=tuple(map(str, names)))
    if not len(set(moments.names)) == len(moments.names) == moments.spins:
        raise Refused(f"the {moments.spins} spins need one distinct name each")
    return moments


def from_arrays(m: ArrayLike, c: ArrayLike | None) -> Moments:
    """Check m and c. Without c, m holds samples."""
    if c is None:
        return replace(count_spins(m), coding="higher value is +1", orientation="samples in rows")
    return Moments.of(m, c)


def _from_data(data: Data, sample_count: int | None) -> Moments:
    if data.samples is not None:
        moments = count_spins(data.samples, data.weights)
    elif data.m is not None and data.c is not None:
        moments = Moments.of(data.m, data.c)
    else:
        raise Refused("a Data needs samples, or both m and c")
    record = ("names", "coding", "orientation", "dropped_rows", "notes")
    moments = replace(moments, **{field: getattr(data, field) for field in record})
    count = sample_count or data.sample_count
    if data.weights is not None:
        return _given(moments, count) if count else weighted(moments, data.weights)
    if moments.samples_origin == "counted":
        return moments
    if count:
        moments = _given(moments, count)
    elif count := estimated_samples(moments.frequencies):
        moments = replace(moments, samples=count, samples_origin="estimated")
    return without_rounding(moments)


def _given(moments: Moments, count: int) -> Moments:
    return replace(moments, samples=int(count), samples_origin="given")
