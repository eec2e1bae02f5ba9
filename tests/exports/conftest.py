import random
from fractions import Fraction
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from coeffit.diagrams import list_diagrams
from coeffit.expansion import Expansion

# A family, its order, and the options of the export.
CASES = {
    "zero-irreducible": (9, {}),
    "zero-full": (5, {}),
    "general-irreducible": (5, {}),
    "general-full": (4, {}),
    "zero-irreducible-K": (5, {"variables": "K"}),
    "zero-full-late": (4, {"from_order": 3}),
    "general-irreducible-K": (4, {"variables": "K"}),
    "general-irreducible-part": (5, {"from_order": 5, "min_spins": 3}),
    "general-full-K-part": (3, {"variables": "K", "min_spins": 3}),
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


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@pytest.fixture
def table(case):
    return _random_table(*case.split("-")[:2], CASES[case][0])


@pytest.fixture
def options(case, quantity):
    return {"quantity": quantity, **CASES[case][1]}


@pytest.fixture(params=["entropy", "coupling", "field"])
def quantity(request):
    return request.param


@pytest.fixture
def point(case, table, quantity, options):
    """A few spins with large correlations, the open ends, and the package's own values there.

    ``rest`` is the table of what the options leave out, and ``part`` is the value without it.
    """
    draw, size = np.random.default_rng(1), 4 if CASES[case][1] else 5
    m = draw.uniform(-0.6, 0.6, size) * (table.magnetization == "general")
    c = np.triu(draw.choice([-1, 1], (size, size)) * draw.uniform(0.12, 0.22, (size, size)), 1)
    c += c.T
    ends = {"entropy": (), "coupling": (3, 1), "field": (2,)}[quantity]
    method = {"entropy": "entropy", "coupling": "couplings", "field": "fields"}[quantity]
    first, fewest = options.get("from_order", 0), options.get("min_spins", 0)
    left_out = {d: x for d, x in table.terms.items() if d.lines <= first or d.vertices < fewest}
    rest = Expansion(table.magnetization, table.basis, table.order, left_out)
    value, subtracted = (float(np.asarray(getattr(x, method)(m, c))[ends]) for x in (table, rest))
    value, part = (
        pytest.approx(x, rel=1e-11, abs=1e-14)
        for x in (value, value - subtracted * bool(first or fewest))
    )
    return SimpleNamespace(m=m, c=c, ends=ends, value=value, part=part, rest=rest)
