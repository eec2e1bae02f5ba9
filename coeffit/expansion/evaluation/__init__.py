"""Evaluate a table at given magnetizations m and connected correlations c.

Floats give floats. If m or c holds an mpmath number, so does the result, at mpmath's working
precision. The diagonal of c is ignored. Each sum over distinct spins is rewritten as free sums
(``free_sums``), which are contracted along a cached plan (``planning``, ``contraction``).
"""

from coeffit.expansion.evaluation.quantities import (
    couplings,
    entropy,
    estimated_seconds,
    fields,
    partial_sums,
)

__all__ = ["couplings", "entropy", "estimated_seconds", "fields", "partial_sums"]
