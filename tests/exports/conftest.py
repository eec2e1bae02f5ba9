import random
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from coeffit.diagrams import list_diagrams
from coeffit.expansion import Expansion

ORDERS = {
    ("zero", "irreducible"): 9,
    ("zero", "full"): 5,
    ("general", "irreducible"): 5,
    ("general", "full"): 4,
}


@cache
def _random_table(magnetization, basis, order):
    draw = random.Random(order)
    terms = {
        diagram: Fraction(draw.choice([-1, 1]) * draw.randint(1, 9), draw.randint(1, 4))
        for diagram in list_diagrams(order, magnetization=magnetization, basis=basis)
    }
    return Expansion(magnetization, basis, order, terms)


@pytest.fixture(scope="session")
def random_table():
    """Every diagram of a family with a random coefficient, so that no error can cancel."""
    return _random_table


@pytest.fixture(params=ORDERS, ids="-".join)
def table(request):
    return _random_table(*request.param, ORDERS[request.param])


@pytest.fixture(params=["entropy", "coupling", "field"])
def quantity(request):
    return request.param


@pytest.fixture
def point(table, quantity):
    """Five spins with large correlations, the open ends, and the package's own value there."""
    draw = np.random.default_rng(1)
    m = draw.uniform(-0.6, 0.6, 5) * (table.magnetization == "general")
    c = np.triu(draw.choice([-1, 1], (5, 5)) * draw.uniform(0.12, 0.22, (5, 5)), 1)
    c += c.T
    ends = {"entropy": (), "coupling": (3, 1), "field": (2,)}[quantity]
    evaluate = {"entropy": table.entropy, "coupling": table.couplings, "field": table.fields}
    value = float(np.asarray(evaluate[quantity](m, c))[ends])
    return SimpleNamespace(m=m, c=c, ends=ends, value=pytest.approx(value, rel=1e-11, abs=1e-14))
