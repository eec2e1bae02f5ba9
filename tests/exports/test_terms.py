"""Read the printed series back, as a reader would, and compare with the package's numbers."""

import csv
import io
import json
import re
from collections import Counter
from fractions import Fraction
from itertools import permutations
from math import prod

import numpy as np
import pytest

from coeffit.diagrams import Diagram
from coeffit.expansion import Expansion
from coeffit.exports import export
from coeffit.exports.markup import plain

LETTERS = "ijklnpqt"
PLACE = r"\((-?[\d.]+),(-?[\d.]+)\)"


def solved(equation, terms, table, point):
    """Solve a printed equation for its quantity, given the terms (weight, edges, powers)."""
    m, L = point.m, 1 - point.m**2
    r, s = point.c / np.sqrt(np.outer(L, L)), -2 * m / np.sqrt(L)
    others = [k for k in range(len(m)) if k not in point.ends]
    total = 0.0
    for weight, edges, powers in terms:
        for chosen in permutations(others, len(powers) - len(point.ends)):
            spins = point.ends + chosen
            lines = prod(r[spins[a], spins[b]] ** count for a, b, count in edges)
            total += weight * lines * prod(s[k] ** p for k, p in zip(spins, powers, strict=True))
    i, j = (*point.ends, 0, 0)[:2]
    loops = np.eye(len(m)) + r
    meanings = {
        "terms": total,
        "S_0": -sum(p * np.log(p) for p in [*(1 + m) / 2, *(1 - m) / 2]),
        "log det(1 + r)": np.linalg.slogdet(loops)[1],
        "[(1 + r)^-1]_ij": np.linalg.inv(loops)[i, j],
        "[(1 + r)^-1]_ii": np.linalg.inv(loops)[i, i],
        "sqrt(L_i L_j)": np.sqrt(L[i] * L[j]),
        "sqrt(L_i)": np.sqrt(L[i]),
        "artanh m_i": np.arctanh(m[i]),
        "sum_j J_ij m_j": table.couplings(m, point.c)[i] @ m,
        "s_i": s[i],
    }
    equation = equation.replace("(1 + c)", "(1 + r)")
    for words, value in meanings.items():
        equation = equation.replace(words, f"({float(value)!r})")
    equation = re.sub("S|J_ij|h_i", "(x)", equation).replace(") (", ")*(")
    left, right = equation.split(" = ")
    at_zero, at_one = (eval(left, {"x": x}) for x in (0, 1))
    return (eval(right) - at_zero) / (at_one - at_zero)


def latex_series(table, quantity, notation):
    """Return a fragment's equation in plain text, and each term's coefficient and the rest."""
    source = export(table, "latex", quantity=quantity, notation=notation, fragment=True)
    head = " ".join(re.findall(r"displaystyle (?!\{\}\+ O)(.*)\$\n", source))
    terms = []
    for formula in re.findall(r"displaystyle (.*)\$ % ", source):
        start = re.match(r"(?:\{\})?([+-]?) ?(?:\\frac\{(\d+)\}\{(\d+)\}|(\d+))?", formula)
        sign, top, bottom, whole = start.groups()
        value = Fraction(int(sign + (top or whole or "1")), int(bottom or 1))
        terms.append((value, formula[start.end() :]))
    return plain(f"${head} + terms$"), terms


def read_sum(latex, free):
    summed = re.search(r"sum\}'\}_\{(\w+)\}", latex)
    indices = LETTERS[:free] + (summed[1] if summed else "")
    edges = [
        (indices.index(a), indices.index(b), int(count or 1))
        for a, b, count in re.findall(r"[rc]_\{(\w)(\w)\}(?:\^\{(\d+)\})?", latex)
    ]
    powers = {a: int(p or 1) for a, p in re.findall(r"s_(\w)(?:\^\{(\d+)\})?", latex)}
    return edges, [powers.get(index, 0) for index in indices]


def read_tikz(latex):
    """Recover a monomial from the ink alone, and count its symmetries by trying them all."""

    def places(pattern):
        found = re.search(pattern + "([^;]*);", latex)
        return re.findall(PLACE, found[1]) if found else []

    rings, dots = places(r"\\draw\[fill=white\]"), places(r"\\fill ")
    labels = re.findall(rf"{PLACE} \{{\$\\scriptstyle (\w)(?:\^\{{(\d+)\}})?", latex)

    def nearest(x, y):
        distances = [np.hypot(float(x) - float(a), float(y) - float(b)) for a, b in rings + dots]
        return (rings + dots)[np.argmin(distances)]

    named = {letter: nearest(x, y) for x, y, letter, _ in labels if letter != "s"}
    vertices = [named[letter] for letter in sorted(named)] + dots
    assert sorted(named.values()) == sorted(rings)
    dashed = places(r"\\draw\[dash[^\]]*\]")
    assert sorted(dashed[:1] + dashed[-1:]) == (sorted(rings) if len(rings) == 2 else [])
    powers = [0] * len(vertices)
    for x, y, letter, power in labels:
        if letter == "s":
            powers[vertices.index(nearest(x, y))] += int(power or 1)
    curves = [re.findall(PLACE, c) for c in re.search(r"\\draw ([^;]*)", latex)[1].split()]
    lines = Counter(frozenset(map(vertices.index, (c[0], c[-1]))) for c in curves)
    symmetry = 0
    for moved in permutations(range(len(rings), len(vertices))):
        image = [*range(len(rings)), *moved]
        same_lines = all(lines[frozenset(image[v] for v in e)] == n for e, n in lines.items())
        symmetry += same_lines and [powers[v] for v in image] == powers
    return symmetry, [(*pair, count) for pair, count in lines.items()], powers


def csv_rows(table, quantity, **options):
    return list(csv.DictReader(io.StringIO(export(table, "csv", quantity=quantity, **options))))


def test_csv_adds_up(table, quantity, point):
    rows = csv_rows(table, quantity)
    terms = [
        (
            Fraction(int(row["numerator"]), int(row["denominator"]) * int(row["symmetry"])),
            json.loads(row["edges"]),
            json.loads(row["powers"]),
        )
        for row in rows
    ]
    assert len({row["name"] for row in rows}) == len(rows)
    assert (solved(rows[0]["equation"], terms, table, point) if rows else 0) == point.value


def test_index_sums_add_up(table, quantity, point):
    equation, formulas = latex_series(table, quantity, "sums")
    terms = [(value, *read_sum(latex, len(point.ends))) for value, latex in formulas]
    assert solved(equation, terms, table, point) == point.value


def test_pictures_add_up(table, quantity, point):
    equation, formulas = latex_series(table, quantity, "diagrams")
    terms = []
    for value, latex in formulas:
        symmetry, edges, powers = read_tikz(latex)
        terms.append((value / symmetry, edges, powers))
    assert solved(equation, terms, table, point) == point.value


def test_the_couplings_are_the_papers():
    """Equation exp_numer of Sessak and Monasson, whose first coefficient is misprinted as 1."""
    found = {
        row["monomial"]: Fraction(row["fraction"].strip("[]")) / int(row["symmetry"])
        for row in csv_rows("zero-irreducible", "coupling", order=7)
        if int(row["spins"]) > 2
    }
    assert found["c_ij c_ik^2 c_jk^2"] == 2
    assert found["c_ik^3 c_jk^3"] == Fraction(-4, 3)
    assert found["c_ij c_ik c_il c_jk c_jl c_kl^2"] == -4
    assert sorted(found.values()) == [-4, -4, -4, -4, -2, Fraction(-4, 3), 2, 2, 2, 8, 8, 16]


def test_like_terms_of_the_field_cancel():
    terms = {Diagram.from_name("1111||"): 2, Diagram.from_name("1111||:2,0"): -1}
    rows = csv_rows(Expansion("general", "irreducible", 3, terms), "field")
    assert [(row["monomial"], row["fraction"]) for row in rows] == [
        ("r_ij^4 s_i s_j^2", "[-2]"),
        ("r_ij^4 s_i^3", "[-3]"),
    ]


def test_a_power_of_s_vanishes_at_zero_magnetization():
    terms = {Diagram.from_name("11||"): 1, Diagram.from_name("111||:1,1"): 1}
    assert [r["name"] for r in csv_rows(Expansion("zero", "full", 2, terms), "entropy")] == ["11||"]


@pytest.mark.parametrize("value", [Fraction(1, 6), Fraction(-(10**20) - 1, 12)])
def test_no_cell_looks_like_a_date_or_a_formula(value):
    table = Expansion("general", "full", 2, {Diagram.from_name("111||:1,1"): value})
    (row,) = csv_rows(table, "entropy")
    assert Fraction(row["fraction"].strip("[]")) == value
    for cell in row.values():
        is_text = re.match(r"[A-Za-z\[]|\w+\|", cell)
        assert is_text or re.fullmatch(r"-?\d+", cell)
