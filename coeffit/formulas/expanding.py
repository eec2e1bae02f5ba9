"""``expand``: fit a formula skeleton by skeleton, check its series, and compare it."""

import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from math import factorial
from random import Random
from typing import Any

import numpy as np
from gmpy2 import mpq

from coeffit.derivation import derive
from coeffit.diagrams.diagram import MAX_VERTICES
from coeffit.diagrams.family import Family, checked_order
from coeffit.diagrams.marked import Term
from coeffit.errors import Refused, one_of, whole_number
from coeffit.exact.minimum import checked_digits
from coeffit.expansion import load
from coeffit.expansion.derivatives import ENDS, terms_of
from coeffit.expansion.formula_series import FormulaSeries, collected
from coeffit.fitting.request import DEFAULT_DIGITS
from coeffit.fitting.sparse import vertices_of
from coeffit.formulas.calls import NEGLIGIBLE, Formula, NoSeries, flipped, integer_sample
from coeffit.formulas.diagnosis import cause_of, explained
from coeffit.formulas.named import NAMED, ONLY_AT_ZERO
from coeffit.formulas.skeleton_fit import Found, Remainder, SkeletonFit, skeletons
from coeffit.formulas.thresholds import ORDINARY, Threshold, check_comparisons, check_smoothness
from coeffit.formulas.user_code import Function, Surroundings, loaded, pickled
from coeffit.runtime.batch import Batch
from coeffit.runtime.files import PathLike
from coeffit.runtime.resources import check_cost

_DECADES = (40, 100)  # of the samples' scale; the second is for very large coefficients
_SECONDS_WORTH_WORKERS = 3.0
_ALWAYS_SPINS, _MORE_SPINS, _QUICK_SECONDS = 8, (9, 10, 11, 12, 14, 16, 20, 24, 32), 0.25


def expand(
    formula: str | Function,
    order: int = 5,
    *,
    magnetization: str = "zero",
    quantity: str = "coupling",
    digits: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> FormulaSeries:
    """Find a formula's diagrams to ``c^order`` from its values alone, and compare with the truth.

    ``formula`` is a name such as ``"tap"``, a ``"file.py:function"``, or a function. It is called
    as ``function(m, c)`` with a list of mpmath numbers and the mpmath covariance matrix, at
    ``digits`` digits (400, unless the order needs more). It returns the ``quantity``: the matrix J,
    the number S or the list h. A formula with no series in fractions, or with a fixed tolerance,
    raises ``CheckFailed`` with the cause. The other options are those of ``fit``.

    >>> series = expand("mean-field", order=3)
    >>> series.exact_through, [(series.monomial(x), x.coefficient) for x in series.differences]
    (2, [('c_ij^3', Fraction(2, 3))])
    """
    general, order = Family(magnetization, "full").general, checked_order(order)
    quantity, seed = one_of(quantity, "quantity", ENDS), whole_number(seed, "seed", 0)
    if isinstance(formula, str) and formula in NAMED and quantity != "coupling":
        raise Refused(f"{formula} is a formula for the couplings, so it has no {quantity}")
    if isinstance(formula, str) and formula in ONLY_AT_ZERO and general:
        raise Refused(f"{formula} holds at zero magnetization only")
    powers = order + (quantity == "entropy") + 3  # of the scale, that the digits must resolve
    if digits is not None and checked_digits(digits) < (least := _DECADES[0] * powers):
        raise Refused(f"{digits} digits are too few for this order; use --digits {least} or more")
    errors: list[Exception] = []
    with Batch(jobs, checkpoint, scheduler) as batch:
        for decades in _DECADES:
            digits = max(int(digits or DEFAULT_DIGITS), decades * powers)
            scale, code = mpq(1, 10**decades), loaded(formula, digits)
            asked = Formula(*code, quantity, general, order, digits, seed, scale)
            try:
                terms = _terms(asked, batch, Batch(1, checkpoint), force)
                differences = collected([*terms, *_minus_exact(quantity, magnetization, order)])
                return FormulaSeries(asked.name, quantity, magnetization, order, terms, differences)
            except Refused as error:
                raise (errors or [error])[0] from error.__cause__
            except NoSeries as failure:
                cause = cause_of(asked, failure)
                # The first failure stands, unless the smaller scale brings a threshold to light.
                if not errors or isinstance(cause, Threshold):
                    errors = [explained(asked, cause or failure)]
                if cause:
                    break
    raise errors[0]


def _terms(formula: Formula, batch: Batch, here: Batch, force: bool) -> tuple[Term, ...]:
    """Fit the skeletons with 1, 2, … edges in turn, check the series, and return its terms."""
    edges = formula.lines + (formula.ends == 2)
    flips, seconds = _surveyed(formula, edges, force)
    # The named formulas have no threshold. A test runs both searches on each of them.
    if searched := id(formula.function) not in map(id, NAMED.values()):
        check_comparisons(formula, edges + 1)
    known: list[Found] = []
    levels = skeletons(edges, flips and not formula.general)
    for size, level in enumerate(levels, 1):
        tasks = [_task(formula, pairs, known, flips) for pairs in level]
        label, light = f"graphs of {size}/{edges} edges", seconds < _SECONDS_WORTH_WORKERS
        try:
            results = list(batch.map(_TaskRunner(formula), tasks, label, light=light))
        except Refused:  # either the formula is at fault, and fails here too, or only its copy is
            batch = here
            results = list(batch.map(_TaskRunner(formula), tasks, label))
            what = "could not be copied whole to the workers, so it runs in this process alone"
            print(f"coeffit: warning: {formula.name} {what}", file=sys.stderr)
        known += [found for result in results for found in _found_in(result)]
    _check_series(formula, known, max(vertices_of(pairs) for level in levels for pairs in level))
    if searched:
        _check_growing(formula, edges + 1, seconds)
    return collected(term for found in known for term in found.terms())


def _check_growing(formula: Formula, most_spins: int, fit_seconds: float) -> None:
    """Search for a jump or a kink on 4 spins and, if that is quick, on ``most_spins`` too."""
    start, reached = time.process_time(), check_smoothness(formula, 4)
    if reached < 1e-30:  # the fit would have failed with so small a radius, so this is noise
        raise NoSeries(formula.lines, 4)
    if most_spins > 4 and time.process_time() - start < _QUICK_SECONDS + fit_seconds / 50:
        check_smoothness(formula, most_spins)
    if reached < ORDINARY:
        what = f"is singular, fails or varies too fast near correlations of {reached:.0e}"
        print(f"coeffit: warning: {formula.name} {what}; the checks end there", file=sys.stderr)


def _surveyed(formula: Formula, edges: int, force: bool) -> tuple[bool, float]:
    """Return whether a formula respects spin flips, and its fit's core-seconds, unless too many."""
    formula.fingerprint(2)  # a broken formula should fail on the simplest case
    start = time.process_time()
    formula.fingerprint(min(edges + 1, 6))
    call = (time.process_time() - start) * max(1, edges / 6) ** 3

    def checked_seconds(even: bool) -> float:
        """Estimate the numbers of skeletons and of calls on each, by laws fitted to real runs."""
        graphs = max(1, 35 * 2.4 ** (edges - 8) if even else 22 * 2.7 ** (edges - 5))
        calls = 2 + (4 * 2.2 ** (edges - 4) if formula.general else 1.6 ** (edges - 4))
        seconds = graphs * (calls * call + 2e-3 * graphs)
        check_cost(f"expanding {formula.name} to order {formula.order}", seconds, 3e8, force)
        return seconds

    checked_seconds(not formula.general)  # before a call on as many spins as a diagram has
    if edges >= MAX_VERTICES:
        raise Refused(f"order {formula.order} has diagrams of more than {MAX_VERTICES} spins")
    # Flipping a spin should only change the signs of its own field and couplings.
    sample, signs = formula.sample(f"flips {formula.seed}", edges + 1), np.array([-1] + [1] * edges)
    expected = formula.values(sample) * [1, signs, np.outer(signs, signs)][formula.ends]
    error = np.max(abs(formula.values(flipped(sample)) - expected))
    flips = bool(error < formula.scale**formula.lines / 10**20)
    return flips, checked_seconds(flips and not formula.general)


def _task(formula: Formula, pairs: Any, known: list[Found], flips: bool) -> tuple[Any, ...]:
    """Return the arguments of one skeleton's fit, by which a checkpoint knows it."""
    spins = vertices_of(pairs)
    settings = [formula.quantity, formula.general, formula.order, formula.digits, formula.seed]
    smaller = [found.packed() for found in known if found.monomials.vertices <= spins]
    return formula.fingerprint(spins), settings, pairs, smaller, flips


class _TaskRunner:
    """Fits skeletons with the formula that it holds, in this process or in a worker.

    A task holds the formula's fingerprint. So a checkpoint serves only the formula that wrote it,
    and a worker can tell whether its copy of the formula is whole.
    """

    __name__ = "skeleton_terms"

    def __init__(self, formula: Formula | bytes) -> None:
        self._formula = formula

    def __call__(self, fingerprint: str, _: Any, pairs: Any, known: Any, flips: bool) -> Any:
        formula = _unpickled(self._formula) if isinstance(self._formula, bytes) else self._formula
        if formula is None or formula.fingerprint(vertices_of(pairs)) != fingerprint:
            raise Refused("a worker's copy of the formula differs from the original")
        try:
            fit = SkeletonFit(formula, pairs, list(map(Found.unpacked, known)), flips)
            return {"terms": [found.packed() for found in fit.terms()]}
        except NoSeries as failure:
            return {"failure": failure.args}

    @cached_property
    def _pickled(self) -> bytes:
        return self._formula if isinstance(self._formula, bytes) else pickled(self._formula)

    def __reduce__(self) -> tuple[Any, ...]:
        return _TaskRunner, (self._pickled,)


@lru_cache(maxsize=1)
def _unpickled(copy: bytes) -> Any:
    """Unpickle a formula, with digits to spare: mpmath 1.4 rounds the numbers that arrive."""
    with suppress(Exception), Surroundings().entered(5000):  # a library may be missing here
        return pickle.loads(copy)
    return None


def _found_in(result: dict[str, Any]) -> list[Found]:
    """Return the terms in a task's result, one group for each choice of ends, or raise."""
    if "failure" in result:
        raise NoSeries(*result["failure"])
    groups: dict[tuple[int, ...], list[Any]] = {}
    for pairs, ends, *columns in result["terms"]:
        group = groups.setdefault(tuple(ends), [pairs, ends, [], [], []])
        for column, more in zip(group[2:], columns, strict=True):
            column += more
    return list(map(Found.unpacked, groups.values()))


def _check_series(formula: Formula, series: Sequence[Found], most_spins: int) -> None:
    """Raise ``NoSeries`` unless the series leaves nothing of the formula on fresh samples.

    These have every number of spins up to 8, or up to one more than any diagram. Larger numbers
    follow for as long as the formula is quick and accepts them.
    """
    terms = sum(len(found.coefficients) for found in series)

    def check(spins: int, s_factor: Any = 1, symptom: str = "") -> float:
        """Check one sample, and return the seconds that the formula took."""
        seed, start = f"check {formula.seed} {spins}", time.process_time()
        # Where a dense sample has too many monomials, correlate only a chain of triangles.
        dense = spins <= _ALWAYS_SPINS and terms * factorial(spins) < 2e7
        chain = Random(seed).sample(range(spins), spins)
        support = tuple((min(x), max(x)) for x in (*pairwise(chain), *pairwise(chain[::2])))
        sample = integer_sample(seed, spins, 50, 5 * formula.general, None if dense else support)
        # An open line is placed like any other, so a coupling is known only on the support.
        entries = np.flatnonzero(sample - np.diag(sample.diagonal())) if formula.ends == 2 else ...
        sample[np.diag_indices(spins)] *= s_factor
        remainder = Remainder(formula, [sample], [])
        seconds = time.process_time() - start
        for found in series:
            remainder.subtract(found)
        for lines in range(formula.lines + 1):
            if abs(remainder.at(lines, entries)).max() > NEGLIGIBLE * 50**lines:
                raise NoSeries(lines, spins, symptom)
        return seconds

    always = max(_ALWAYS_SPINS, most_spins + 1)
    seconds = [check(spins) for spins in range(2, always + 1)]
    for factor in (mpq(1, 10), mpq(1, 100), 4) * formula.general:
        check(4, factor, "it has a threshold on m: its series changes at small or large |m|")
    with suppress(Refused):
        for spins in _MORE_SPINS:
            if spins > always and seconds[-1] < _QUICK_SECONDS:
                seconds.append(check(spins))


def _minus_exact(quantity: str, magnetization: str, order: int) -> Iterator[Term]:
    """Yield the terms of the exact series, with their signs reversed. The fit never reads them."""
    try:
        table = load(f"{magnetization}-full", order=order)
    except Refused:  # it lies beyond the shipped table
        table = derive(order, magnetization=magnetization, basis="full", force=True)
    for term in terms_of(table, quantity):
        if quantity != "field" or term.lines <= order:
            yield Term.of(-term.coefficient, *term.factors(), len(term.ends))
    if quantity == "field" and magnetization == "general":
        # The field also holds −√L_i Σ_j J_ij m_j: each term of the coupling, times s_j / 2.
        for coupling in terms_of(table, "coupling"):
            edges, powers = coupling.factors()
            powers[1] += 1
            term = Term.of(-coupling.coefficient / 2, edges, powers, 1)
            yield term._replace(coefficient=term.coefficient * term.symmetry / coupling.symmetry)
