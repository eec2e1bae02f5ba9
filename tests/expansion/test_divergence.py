"""A series whose last orders grow gives one warning, and no other series gives any."""

import mpmath
import numpy as np
import pytest

from coeffit import load
from coeffit.expansion.evaluation import partial_sums

pytestmark = pytest.mark.filterwarnings("error")
QUANTITIES = ("entropy", "couplings", "fields")


def uniform(spins, c):
    return [0] * spins, [[c] * spins] * spins


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize(
    ("name", "order", "c"),
    [
        ("zero-irreducible", 9, 0.6),
        ("zero-full", 5, 0.6),
        ("general-irreducible", 5, mpmath.mpf(0.6)),
        ("general-full", 2, mpmath.mpf(0.6)),
    ],
)
def test_growth_is_reported_once_at_the_callers_line(name, order, c, quantity):
    with pytest.warns(RuntimeWarning, match=f"grows .* order {order} changes") as caught:
        getattr(load(name, order), quantity)(*uniform(8, c))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "orders", "point"),
    [
        ("zero-irreducible", range(1, 10), uniform(8, 0.05)),
        ("zero-full", range(1, 8), uniform(2, 0.9)),  # slowly, and with no even orders
        ("zero-full", [5], uniform(3, 0)),
        # Order 2 all but vanishes with m, and order 3 does at s² = 2.
        ("general-irreducible", range(1, 6), ([1e-6, 1e-6], uniform(2, 0.3)[1])),
        ("general-irreducible", range(1, 8), ([3**-0.5, 0], uniform(2, 0.1)[1])),
    ],
)
def test_a_convergent_series_is_quiet(name, orders, point):
    for order in orders:
        for quantity in QUANTITIES:
            assert np.isfinite(getattr(load(name, order), quantity)(*point)).all()


def test_partial_sums_leave_the_judgement_to_their_caller():
    assert partial_sums(load("zero-irreducible", 9), *uniform(8, 0.6))[1][-1, 0, 1] < -100
