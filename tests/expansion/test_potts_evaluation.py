"""The Potts series against its definition, and against the exact solver."""

import math
from fractions import Fraction
from itertools import combinations, permutations

import mpmath
import numpy as np
import pytest

from coeffit import Expansion, Refused, list_diagrams, load, solve
from coeffit.expansion.evaluation import estimated_seconds, partial_sums, quantities


def frequencies(sizes, scale):
    """Return exact p and pairs, with correlations proportional to ``scale``."""
    random = np.random.default_rng(len(sizes))
    p = [
        row * Fraction(1, row.sum())
        for row in (random.integers(2, 9, q).astype(object) for q in sizes)
    ]
    pairs = {}
    for i, j in combinations(range(len(sizes)), 2):
        rho = random.integers(-9, 10, (sizes[i], sizes[j])) * Fraction(scale) / 9
        rho = rho - p[i] @ rho
        pairs[i, j] = np.outer(p[i], p[j]) * (1 + rho - (rho @ p[j])[:, None])
    return p, pairs


def flat(value):
    return np.concatenate([flat(x) for x in value]) if np.iterable(value) else np.array([value])


def by_definition(table, p, pairs):
    p = [row.astype(float) for row in p]
    rho = {x: block.astype(float) / np.outer(p[x[0]], p[x[1]]) - 1 for x, block in pairs.items()}
    rho |= {(j, i): block.T for (i, j), block in rho.items()}
    total = 0
    for diagram, coefficient in table.terms.items():
        for spins in permutations(range(len(p)), max(diagram.spins) + 1):
            of = [spins[spin] for spin in diagram.spins]
            factors = [x for copy, spin in enumerate(of) for x in (p[spin], [copy])]
            factors += [x for i, j, k in diagram.edges for x in (rho[of[i], of[j]] ** k, [i, j])]
            total += float(coefficient) / diagram.symmetry * np.einsum(*factors, [])
    return total


@pytest.mark.parametrize("sizes", [(3, 2, 4, 3, 2), (4, 3), (3, 1, 3), (3,)])
def test_contractions_equal_the_definition(sizes):
    diagrams = list_diagrams(5, model="potts")
    terms = {diagram: Fraction((-1) ** k * (k + 2), 70) for k, diagram in enumerate(diagrams)}
    table, empty = (Expansion("general", "irreducible", 5, x, model="potts") for x in (terms, {}))
    point = frequencies(sizes, "0.4")
    diagrams_alone = table.entropy(*point) - empty.entropy(*point)
    assert diagrams_alone == pytest.approx(by_definition(table, *point), rel=1e-10, abs=1e-14)


@pytest.mark.parametrize(
    ("order", "sizes"), [(1, (3, 4)), (4, (2, 3, 1, 3, 2)), (6, (3, 3, 2, 2)), (7, (3, 2, 3))]
)
def test_the_error_is_of_the_next_order(order, sizes):
    table, errors = load("potts", order), []
    for scale in ("1e-5", "1e-6"):
        p, pairs = frequencies(sizes, scale)
        exact = solve(p, pairs, digits=90, model="potts")
        with mpmath.workdps(80):
            p[0] = [mpmath.mpf(x.numerator) / x.denominator for x in p[0]]
            errors.append(
                [
                    abs(flat(getattr(table, name)(p, pairs)) - flat(getattr(exact, name))).max()
                    for name in ("entropy", "couplings", "fields")
                ]
            )
    powers = [math.log10(coarse / fine) for coarse, fine in zip(*errors, strict=True)]
    assert powers == pytest.approx([order + 2, order + 1, order + 1], abs=0.01)


def test_floats_give_floats_in_the_zero_sum_gauge():
    table, (p, pairs) = load("potts", 6), frequencies((3, 4, 2), "0.02")
    floats = [row.astype(float) for row in p], {x: y.astype(float) for x, y in pairs.items()}
    h, J, exact = table.fields(*floats), table.couplings(*floats), solve(p, pairs, model="potts")
    assert J[1][2].shape == (4, 2) and J[1][2].dtype == float and (J[1][2] == J[2][1].T).all()
    assert abs(J[0][1].sum(axis=0)).max() < 1e-16 > abs(J[0][1].sum(axis=1)).max()
    np.testing.assert_allclose(flat(J), flat(exact.couplings).astype(float), atol=1e-11)
    np.testing.assert_allclose(flat(h), flat(exact.fields).astype(float), atol=1e-11)


def test_slices_change_nothing(monkeypatch):
    table, point = load("potts", 4), frequencies((3, 2, 3), "0.3")
    whole = partial_sums(table, *point)
    monkeypatch.setattr(quantities, "SLICE_ENTRIES", 100)
    for sliced, expected in zip(partial_sums(table, *point), whole, strict=True):
        np.testing.assert_allclose(sliced, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("block", "cause"),
    [([[0.5, 0], [0, 0.5]], "probability of zero"), ([[0.3, 0.2], [0.3, 0.2]], "margins")],
)
def test_bad_frequencies_are_refused(block, cause):
    with pytest.raises(Refused, match=cause):
        load("potts", 3).couplings([[0.5, 0.5]] * 2, {(0, 1): block})


def test_a_rare_state_that_is_strongly_correlated_gives_a_warning():
    p, block = [0.01, 0.49, 0.5], np.array([[1, 4, 5], [4, 241, 245], [5, 245, 250]]) / 1000
    with pytest.warns(RuntimeWarning, match="grows"):
        load("potts", 5).couplings([p, p], {(0, 1): block})


def test_the_estimate_grows_with_the_states():
    few, many = (estimated_seconds(load("potts", 5), 30, states=q)[-1] for q in (3, 21))
    assert many > 50 * few
