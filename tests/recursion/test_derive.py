from collections import Counter
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from coeffit import Diagram, derive, list_diagrams, load, save
from coeffit.diagrams.canonical import from_triangles, pack, triangles
from coeffit.diagrams.family import Family
from coeffit.diagrams.growth import grow
from coeffit.recursion import derivation, kernel
from coeffit.recursion import weights as module
from coeffit.recursion.plain import plain_coefficients
from coeffit.recursion.weights import exact_integer, plain_weights, weights


def test_values_known_in_closed_form():
    full, irreducible = derive(3, basis="full"), derive(5, magnetization="general")
    assert {d.name: str(x) for d, x in full.terms.items()} == {
        "11||": "-1/2",
        "12|2||": "1",
        "1111||": "-1/12",
        "11|22||": "-1/2",
        "12|3|3||": "-1",
    }
    expected = {
        "111||:1,1": "1/6",
        "1111||": "1/6",
        "1111||:2,0": "-1/12",
        "1111||:2,2": "-1/12",
        "123|23|3||:1,1,1,1": "1",
        "1122|22||": "-1",
        "1122|22||:2,0,0": "1/2",
        "1122|22||:2,2,0": "0",
    }
    assert {label: str(irreducible[label]) for label in expected} == expected


def test_numbers_of_terms_at_general_magnetization():
    terms = Counter(d.lines for d in derive(8, magnetization="general").terms)
    assert [terms[lines] for lines in range(2, 10)] == [0, 1, 3, 4, 11, 19, 53, 162]


@pytest.mark.parametrize(("magnetization", "order"), [("zero", 8), ("general", 6)])
def test_reducible_diagrams_cancel_in_the_plain_recursion(magnetization, order):
    diagrams = list_diagrams(order, magnetization=magnetization, basis="full")
    plain = {
        Diagram(edges, powers): value
        for edges in {diagram.edges for diagram in diagrams}
        for powers, value in plain_coefficients(edges, magnetization == "general").items()
    }
    assert plain == derive(order, magnetization=magnetization, basis="full").terms


def test_a_bridge_or_an_odd_degree_gives_nothing():
    assert plain_coefficients([(0, 1, 3), (1, 2, 1), (2, 3, 3)], general=True) == {}
    assert plain_coefficients([(0, 1, 3), (1, 2, 2)], general=False) == {}


@pytest.mark.parametrize(
    ("magnetization", "lines", "vertices"),
    [
        ("zero", 12, 6),
        ("zero", 14, 5),
        ("zero", 17, 4),
        ("zero", 24, 3),
        ("general", 9, 5),
        ("general", 10, 3),
    ],
)
def test_compiled_recursion_equals_the_plain_one(magnetization, lines, vertices):
    family = Family(magnetization, "irreducible")
    codes = Random(0).sample(grow(family, lines, vertices)[lines, vertices], 2)
    expected = [plain_weights(family, m.tolist()) for m in from_triangles(codes, vertices)]
    assert weights(magnetization, vertices, pack(codes)) == expected


@pytest.mark.parametrize(("lines", "guard_trips"), [(20, False), (24, False), (30, True)])
def test_weights_beyond_a_machine_word_are_exact(monkeypatch, lines, guard_trips):
    """Two spins have J = artanh c, and the loop sum ½ log(1 − c²), which gives (E − 2) (E − 2)!."""
    fallbacks = []
    monkeypatch.setattr(
        module, "plain_weights", lambda *x: fallbacks.append(x) or plain_weights(*x)
    )
    ((weight,),) = weights("zero", 2, pack([bytes([lines])]))
    assert weight == (lines - 2) * np.prod(range(1, lines - 1), dtype=object)
    assert bool(fallbacks) == guard_trips


def test_a_residue_that_disagrees_with_its_float_is_not_used(monkeypatch):
    packed = pack(triangles(Diagram.from_name("1122|22||").matrix()[None]))
    assert weights("zero", 3, packed) == [[-8]]
    sums = kernel.placement_sums
    monkeypatch.setattr(kernel, "placement_sums", lambda *x: (sums(*x)[0] + 1, *sums(*x)[1:]))
    assert weights("zero", 3, packed) == [[-8]]


@pytest.mark.parametrize("value", [0, -1, 2**63, -(2**64) - 5, 10**30 + 7])
def test_residue_and_float_give_the_integer(value):
    assert exact_integer(value % 2**64, float(value), abs(value) * 2**-50) == value
    assert exact_integer(value % 2**64, float(value), 2.0**62) is None
    assert exact_integer(value % 2**64, float(value), float("nan")) is None


@pytest.mark.parametrize(
    ("name", "order"),
    [("zero-irreducible", 15), ("general-irreducible", 10), ("zero-full", 10), ("general-full", 8)],
)
def test_shipped_tables_are_what_derive_gives(name, order):
    magnetization, basis = name.split("-")
    assert load(name, order) == derive(order, magnetization=magnetization, basis=basis)


def test_one_job_and_two_write_the_same_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(derivation, "_SECONDS_WORTH_WORKERS", 0)
    for jobs in (1, 2):
        save(derive(9, magnetization="general", jobs=jobs), tmp_path / f"{jobs}.json")
    assert (tmp_path / "1.json").read_bytes() == (tmp_path / "2.json").read_bytes()
    assert load(tmp_path / "2.json")["111||:1,1"] == Fraction(1, 6)
