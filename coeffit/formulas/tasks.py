"""The fit of one skeleton as a task: for a worker, a cluster or a checkpoint.

A task holds the formula's fingerprint, so a checkpoint serves only the formula that wrote it. A
worker compares it with that of its own copy, and declines if the formula did not arrive whole.
"""

import io
import pickle
from dataclasses import replace
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import mpmath

from coeffit.errors import Refused
from coeffit.fitting.sparse import Pairs
from coeffit.formulas.candidates import vertices_of
from coeffit.formulas.formula import Formula
from coeffit.formulas.precision import working_precision
from coeffit.formulas.remainder import Found, NoSeries
from coeffit.formulas.skeleton_fit import SkeletonFit


def task_for(formula: Formula, pairs: Pairs, known: list[Found], flips: bool) -> tuple[Any, ...]:
    """Return the arguments of a ``SkeletonTask``."""
    spins = vertices_of(pairs)
    settings = [formula.quantity, formula.general, formula.order, formula.digits, formula.seed]
    smaller = [found.packed() for found in known if found.monomials.vertices <= spins]
    return formula.fingerprint(spins), settings, pairs, smaller, flips


def terms_from(result: dict[str, Any]) -> list[Found]:
    """Return the terms in a task's result, one group for each choice of ends, or raise."""
    if "failure" in result:
        raise NoSeries(*result["failure"])
    groups: dict[tuple[int, ...], list[Any]] = {}
    for pairs, ends, *columns in result["terms"]:
        group = groups.setdefault(tuple(ends), [pairs, ends, [], [], []])
        for column, more in zip(group[2:], columns, strict=True):
            column += more
    return list(map(Found.unpacked, groups.values()))


class Declined(Exception):
    """A worker has no copy of the formula, or one that gives other values or fails."""


class SkeletonTask:
    """Fits a skeleton with the formula that it holds."""

    __name__ = "skeleton_terms"

    def __init__(self, formula: Formula | None) -> None:
        self._formula, self._is_copy = formula, False

    def __call__(
        self, fingerprint: str, settings: Any, pairs: Any, known: Any, flips: bool
    ) -> dict[str, Any]:
        formula, pairs = self._formula, tuple(map(tuple, pairs))
        try:
            if formula is None or formula.fingerprint(vertices_of(pairs)) != fingerprint:
                raise Declined
            fit = SkeletonFit(formula, pairs, list(map(Found.unpacked, known)), flips)
            return {"terms": [found.packed() for found in fit.terms()]}
        except NoSeries as failure:
            return {"failure": failure.args}
        except Refused:
            if self._is_copy:  # which has lost its source, so the original reports the error
                raise Declined from None
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (_pickled(self._formula),)


def _pickled(formula: Formula | None) -> bytes:
    """Pickle a function with all that it uses, and keep mpmath's objects as they are."""
    from cloudpickle import Pickler

    class WithMpmath(Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if value is mpmath:  # from 1.4 on it is no plain module
                return import_module, ("mpmath",)
            if id(value) in _mpmath_names():  # a copy would have a precision of its own
                return getattr, (mpmath, _mpmath_names()[id(value)])
            if type(value) is mpmath.mpf:  # mpmath 1.4 would round it
                return _exact_mpf, tuple(map(int, value._mpf_))
            if type(value) is mpmath.matrix:
                return mpmath.matrix, (value.tolist(),)
            if isinstance(value, type(_mpmath_names)):  # a cached function would go by its name
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    try:
        WithMpmath(file := io.BytesIO()).dump(formula and replace(formula))  # less its fingerprints
    except Exception:  # anything can be in a user's closure
        return b""
    return file.getvalue()


@lru_cache(maxsize=1)
def _arrived(pickled: bytes) -> SkeletonTask:
    try:
        with working_precision(1000):
            task = SkeletonTask(pickle.loads(pickled))
    except Exception:  # such as a module that only the sender has
        return SkeletonTask(None)
    task._is_copy = True
    return task


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _exact_mpf(sign: int, mantissa: int, exponent: int, bits: int) -> Any:
    return mpmath.mp.make_mpf((sign, mpmath.libmp.MPZ(mantissa), exponent, bits))


@cache
def _mpmath_names() -> dict[int, str]:
    own = {name: value for name, value in vars(mpmath).items() if not name.startswith("_")}
    return {id(value): name for name, value in own.items() if callable(value) or name == "mp"}
