"""The shipped tables against the exact solver: shrink c, and see by what power the error falls."""

import mpmath
import numpy as np
import pytest

from coeffit.exact import solve
from coeffit.expansion import load

DIGITS = 130


def errors(table, spins, scale):
    rng = np.random.default_rng(1)
    magnetized = table.magnetization == "general"
    m = [mpmath.mpf(x) * magnetized for x in rng.uniform(-0.7, 0.7, spins).tolist()]
    upper = np.triu(rng.uniform(-1, 1, (spins, spins)), 1)
    c = [[scale * x for x in row] for row in (upper + upper.T).tolist()]
    exact = solve(m, c, digits=2 * DIGITS)
    return (
        abs(table.entropy(m, c) - exact.entropy),
        abs(table.couplings(m, c) - np.array(exact.couplings)).max(),
        abs(table.fields(m, c) - np.array(exact.fields)).max(),
    )


@pytest.mark.parametrize(
    ("name", "order", "spins"),
    [
        ("zero-irreducible", 9, 6),
        ("zero-irreducible", 17, 3),
        ("zero-full", 6, 7),
        ("general-irreducible", 1, 4),
        ("general-irreducible", 7, 5),
        ("general-full", 1, 3),
        ("general-full", 5, 6),
    ],
)
def test_the_error_is_of_the_next_order(name, order, spins):
    table = load(name, order)
    with mpmath.workdps(DIGITS):
        coarse, fine = (errors(table, spins, mpmath.mpf(10) ** -k) for k in (5, 6))
    entropy, couplings, fields = (
        float(mpmath.log10(a / b)) if b > 1e-125 else None
        for a, b in zip(coarse, fine, strict=True)
    )
    assert entropy == pytest.approx(order + 2, abs=0.01)
    assert couplings == pytest.approx(order + 1, abs=0.01)
    assert fields == (None if name.startswith("zero") else pytest.approx(order + 1, abs=0.01))
