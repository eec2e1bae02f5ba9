import operator
from fractions import Fraction
from functools import reduce
from itertools import permutations

import numpy as np
import pytest

from coeffit.exports import export

sympy = pytest.importorskip("sympy")

BUILT_IN = {
    "Plus": lambda *terms: sum(terms),
    "Times": lambda *factors: reduce(operator.mul, factors),
    "Apply": lambda function, items: function(*items),
    "Power": operator.pow,
    "Equal": operator.eq,
    "Sqrt": lambda x: np.sqrt(float(x)),
    "Log": lambda x: np.log(float(x)),
    "ArcTanh": lambda x: np.arctanh(float(x)),
    "Min": min,
    "Max": max,
    "List": lambda *items: list(items),
    "Length": len,
    "Total": sum,
    "Join": operator.add,
    "Range": lambda n: list(range(1, int(n) + 1)),
    "Complement": lambda items, others: sorted(set(items) - set(others)),
    "Permutations": lambda items, size: [list(p) for p in permutations(items, int(size[0]))],
    "Part": lambda items, *places: reduce(lambda part, k: part[int(k) - 1], places, items),
    "Det": lambda matrix: np.linalg.det(np.array(matrix, float)),
    "Inverse": lambda matrix: np.linalg.inv(np.array(matrix, float)),
}


class Mathematica:
    """Runs, on numbers, the few forms of the language that the export uses. SymPy parses them."""

    def __init__(self, source, **functions):
        self.names = {**BUILT_IN, **functions}
        self.get(source)

    def get(self, source):
        from sympy.parsing.mathematica import MathematicaParser

        parser = MathematicaParser()
        tokens = parser._from_mathematica_to_tokens(source)
        self.run(parser._from_tokens_to_fullformlist(tokens), {})

    def run(self, form, scope):
        if isinstance(form, str):
            if form.lstrip("-").isdigit():
                return Fraction(form)
            return None if form == "Null" else scope[form] if form in scope else self.names[form]
        match form:
            case ["_Str", text]:
                return text
            case ["CompoundExpression", *statements]:
                return [self.run(statement, scope) for statement in statements]
            case ["ClearAll", *names]:
                self.names = {key: value for key, value in self.names.items() if key not in names}
            case ["Set", name, value]:
                self.names[name] = self.run(value, scope)
            case ["SetDelayed", [name, *patterns], body]:
                keys = [pattern[1] for pattern in patterns]
                self.names[name] = lambda *args: self.run(body, dict(zip(keys, args, strict=True)))
            case ["If", condition, yes, no]:
                return self.run(yes if self.run(condition, scope) else no, scope)
            case ["Table", body, ["List", name, bound], *inner]:
                values = self.run(bound, scope)
                values = values if isinstance(values, list) else BUILT_IN["Range"](values)
                body = ["Table", body, *inner] if inner else body
                return [self.run(body, {**scope, name: value}) for value in values]
            case [head, *arguments]:
                return self.names[head](*[self.run(argument, scope) for argument in arguments])


def loaded(table, quantity):
    module = {}
    exec(export(table, "sympy", quantity=quantity), module)
    return module[quantity]


def test_sympy_gives_the_packages_numbers(table, quantity, point):
    values = {sympy.Symbol(f"m_{i}"): sympy.Float(m) for i, m in enumerate(point.m)}
    for (i, j), c in np.ndenumerate(point.c):
        values[sympy.Symbol(f"c_{i}_{j}")] = sympy.Float(c)
    expression = loaded(table, quantity)(len(point.m), *point.ends)
    assert float(expression.xreplace(values)) == point.value


def test_mathematica_gives_the_packages_numbers(table, quantity, point):
    def correlation(i, j):
        assert i < j
        return point.c[int(i) - 1, int(j) - 1]

    source = export(table, "mathematica", quantity=quantity)
    session = Mathematica(source, c=correlation, m=lambda i: point.m[int(i) - 1])
    value = session.names[quantity](len(point.m), *[end + 1 for end in point.ends])
    assert float(value) == point.value


def test_mathematica_does_not_mix_two_tables(random_table):
    zero, general = random_table("zero", "full", 2), random_table("general", "full", 2)
    session = Mathematica(export(zero, "mathematica", quantity="coupling"))
    assert "coupling" in session.names
    session.get(export(general, "mathematica"))
    assert "coupling" not in session.names


def test_two_spins_expand_the_inverse_hyperbolic_tangent():
    c = sympy.Symbol("c_0_1")
    for basis in ("full", "irreducible"):
        module = {}
        exec(export(f"zero-{basis}", "sympy", quantity="coupling", order=7), module)
        difference = module["coupling"](2, 0, 1) - sympy.atanh(c)
        assert sympy.series(difference, c, 0, 8).removeO() == 0


@pytest.mark.parametrize("spins", [(1, 1), (0, 3), (-1, 0)])
def test_sympy_refuses_impossible_spins(random_table, spins):
    with pytest.raises(ValueError, match="different spins from 0 to 2"):
        loaded(random_table("zero", "full", 3), "coupling")(3, *spins)
