import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest

from coeffit import Diagram, Expansion, Refused, certify, list_diagrams, load, save
from coeffit.certification import certificate, modular
from coeffit.certification.modular import modular_value
from coeffit.certification.taylor import taylor_integers
from coeffit.exact.samples import draw_sample
from coeffit.fitting.design import monomial_sums

TABLES = [
    ("zero-irreducible", 11),
    ("general-irreducible", 7),
    ("zero-full", 7),
    ("general-full", 5),
]


def changed(table, diagram, value):
    return replace(table, terms={**table.terms, diagram: value})


@pytest.mark.parametrize(
    ("name", "order"),
    [("zero-irreducible", 15), ("general-irreducible", 10), ("zero-full", 9), ("general-full", 8)],
)
def test_shipped_tables_pass(name, order):
    result = certify(load(name, order), seed=0)
    assert result and result.complete and result.unchecked_terms == 0


@pytest.mark.parametrize(("name", "order"), TABLES)
@pytest.mark.parametrize("factor", [1 + Fraction(1, 10**6), 1 + Fraction(1, 10**200), 0, -1])
def test_a_changed_or_dropped_term_names_its_order(name, order, factor):
    table, random = load(name, order), Random(str(factor))
    diagrams = list(table.terms)
    for diagram in [diagrams[0], *random.sample(diagrams, 3), diagrams[-1]]:
        result = certify(changed(table, diagram, table[diagram] * factor), seed=1, jobs=1)
        assert not result
        assert result.first_bad_order == diagram.lines - 1


@pytest.mark.parametrize(
    ("name", "order", "label"),
    [
        ("general-irreducible", 7, "1122|22||:2,2,0"),  # allowed, but its coefficient is 0
        ("zero-irreducible", 11, "12|3|4|5|6|7|8|9|A|B|B||"),  # more vertices than any sample
        ("zero-irreducible", 7, "11|22||"),
        ("zero-irreducible", 7, "1111||:2,2"),
        ("zero-full", 7, "111||"),
        ("general-full", 5, "1|2|3|4|5|6||"),
        ("general-full", 5, "111||:3,1"),
    ],
)
def test_an_added_term_names_its_order(name, order, label):
    table, diagram = load(name, order), Diagram.from_name(label)
    assert table[diagram] == 0
    result = certify(changed(table, diagram, Fraction(1, 10**9)), seed=2)
    assert result.first_bad_order == diagram.lines - 1


def test_the_lowest_bad_order_is_named_even_if_it_needs_more_spins():
    table = changed(load("zero-full", 7), Diagram.from_name("11111111||"), 5)
    table = changed(table, Diagram.from_name("12|3|4|5|5||"), 5)
    assert certify(table, seed=3).first_bad_order == 5


def test_errors_that_could_cancel_are_found():
    table = load("zero-irreducible", 7)
    a, b = Diagram.from_name("1122|33|33||"), Diagram.from_name("1123|23|33||")
    assert certify(changed(changed(table, a, table[b]), b, table[a]), seed=4).first_bad_order == 7


def test_a_table_that_claims_too_high_an_order_fails_there():
    assert certify(replace(load("zero-irreducible", 7), order=63), seed=5).first_bad_order == 8


def test_an_empty_table_is_right_at_the_lowest_orders():
    assert certify(Expansion("zero", "irreducible", 2, {})).complete


def test_partial_coverage_is_stated(monkeypatch, command, tmp_path):
    monkeypatch.setattr(certificate, "_MAX_PRODUCTS", 200_000)
    table = load("zero-full", 7)
    result = certify(table, seed=6)
    assert result and not result.complete
    assert (result.spins[7], result.spins_needed[7], result.unchecked_terms) == (7, 8, 1)
    assert certify(table, spins=8, seed=6).complete
    save(table, tmp_path / "table.json")
    out = command("certify", tmp_path / "table.json").out
    assert "those with up to 7 vertices" in out and "certified in part" in out


def test_samples_are_fresh_unless_seeded():
    table = load("zero-full", 2)
    assert certify(table).seed != certify(table).seed
    with pytest.raises(Refused, match="spins"):
        certify(table, spins=40)


@pytest.mark.parametrize("lanes", [7000, 30, 1])
def test_modular_sums_equal_exact_integers(monkeypatch, lanes):
    monkeypatch.setattr(modular, "_MOST_LANES", lanes)
    monkeypatch.setattr(modular, "_FEW_LANES", 2)
    prime, sample = 2**26 - 5, draw_sample("modular", 6, 2**24, 2**24)
    for vertices in range(2, 7):
        every = list_diagrams(6, magnetization="general", basis="full")
        diagrams = [d for d in every if d.vertices == vertices]
        terms = [(d, Fraction(7**n, 3)) for n, d in enumerate(diagrams)]
        exact = sum(7**n * x for n, (x,) in enumerate(monomial_sums(diagrams, [sample])))
        assert (3 * modular_value(terms, sample, prime, 2) - exact) % prime == 0


def test_orders_of_two_spins_are_those_of_artanh():
    assert taylor_integers([[0, 3], [3, 0]], 6, irreducible=False) == {
        2: -(3**2),
        3: 0,
        4: -2 * 3**4,
        5: 0,
        6: -24 * 3**6,
    }


def test_it_needs_neither_the_recursion_nor_the_fit_nor_a_stored_table(tmp_path):
    save(load("zero-full", 4), tmp_path / "table.json")
    program = (
        "import sys; sys.modules['coeffit.recursion'] = sys.modules['coeffit.fitting'] = None\n"
        "sys.addaudithook(lambda event, x: event == 'open' and '.json.gz' in str(x[0]) and 1 / 0)\n"
        "import coeffit; assert coeffit.certify('table.json').complete"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
