"""Every function takes the same kinds of number, or refuses one by name."""

from decimal import Decimal
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
import sympy

import coeffit
from coeffit.runtime.numbers import exact_array, exact_number, float_array

KINDS = {
    "float": float,
    "str": str,
    "ratio": lambda text: str(Fraction(text)),
    "Fraction": Fraction,
    "Decimal": Decimal,
    "float32": np.float32,
    "longdouble": np.longdouble,
    "numpy str": np.str_,
    "0-d array": lambda text: np.array(float(text)),
    "mpq": gmpy2.mpq,
    "mpfr": gmpy2.mpfr,
    "mpf": mpmath.mpf,
    "SymPy Rational": sympy.Rational,
    "SymPy Float": sympy.Float,
}


def ising(number):
    return [number("-0.25"), number("0")], [[1, number("0.125")], [number("0.125"), 1]]


def potts(number):
    more, less = number("0.3125"), number("0.1875")
    return [[number("0.5")] * 2] * 2, {(0, 1): [[more, less], [less, more]]}


CALLS = {
    "solve": lambda x: coeffit.solve(*ising(x), digits=20).couplings,
    "solve potts": lambda x: coeffit.solve(*potts(x), digits=20, model="potts").couplings,
    "series": lambda x: coeffit.load("general-irreducible", 3).couplings(*ising(x)),
    "series potts": lambda x: coeffit.load("potts", 3).couplings(*potts(x)),
    "infer": lambda x: (
        coeffit.infer(*ising(x), method="loop", pseudocount=x("0"), sample_count=100).J
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_every_kind_gives_the_same_result(call):
    expected = np.array(CALLS[call](float), float)
    for name, kind in KINDS.items():
        found = np.array(CALLS[call](kind), float)
        np.testing.assert_allclose(found, expected, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("bad", [1j, None, "0,5", float("nan"), sympy.Symbol("x")], ids=str)
def test_other_things_are_refused(call, bad):
    with pytest.raises(coeffit.Refused):
        CALLS[call](lambda text: bad if text in ("0.125", "0.3125") else float(text))


def test_every_kind_is_a_scale():
    from coeffit.diagrams.family import Family
    from coeffit.fitting.request import checked_request

    for name, kind in KINDS.items():
        request = checked_request(Family("zero", "full"), 3, None, kind("0.0009765625"), 0, False)
        assert request.scale == pytest.approx(1 / 1024, rel=1e-7), name


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (gmpy2.mpfr("inf"), "NaN or infinity"),
        (mpmath.nan, "NaN or infinity"),
        (Decimal("NaN"), "NaN or infinity"),
        ("1e999999999", "too large or too small"),
        (mpmath.ldexp(1, -(10**9)), "too large or too small"),
        ("1/0", "'1/0', of type str"),
        (b"1", "b'1', of type bytes"),
        (gmpy2.mpc(1), "of type mpc"),
        (mpmath.iv.mpf([0, 1]), "of type ivmpf"),
        (mpmath.euler, "not a fraction or a decimal"),
        (sympy.sqrt(2), r"sqrt\(2\), of type Pow, which is not a fraction or a decimal"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_a_refusal_names_the_entry_and_the_cause(value, cause):
    for convert in (exact_array, float_array):
        with pytest.raises(coeffit.Refused, match=rf"c\[0\]\[1\] is .*{cause}"):
            convert([[0, value]], "c")


def test_long_numbers_are_read_to_the_last_digit():
    third = gmpy2.mpq(10**5000 // 3, 10**5000)
    text = "0." + "3" * 5000
    for value in (text, Decimal(text), "3" * 5000 + "/1" + "0" * 5000):
        assert exact_number(value, "x") == third


@pytest.mark.parametrize(
    "number",
    [str, Decimal, lambda text: gmpy2.mpfr(text, 200), lambda text: sympy.Float(text, 60)],
    ids=["str", "Decimal", "mpfr", "SymPy"],
)
def test_the_series_keeps_the_digits_that_it_is_given(number):
    text = "-1." + "3" * 59 + "e-20"
    J = coeffit.load("zero-full", 3).couplings([0, 0], [[0, number(text)], [number(text), 0]])
    with mpmath.workdps(80):
        assert abs(J[0, 1] / mpmath.atanh(mpmath.mpf(text)) - 1) < 1e-58


def test_a_short_decimal_follows_the_working_precision():
    table, c = coeffit.load("zero-full", 1), [[0, "0.1"], ["0.1", 0]]
    assert table.couplings([0, 0], c).dtype == float
    with mpmath.workdps(50):
        assert table.couplings([0, 0], c)[0, 1] == mpmath.mpf("0.1")


@pytest.mark.parametrize("matrix", [mpmath.matrix, sympy.Matrix, np.ma.array, iter])
def test_matrices_of_other_libraries_are_read(matrix):
    m, c = ising(float)
    assert coeffit.solve(matrix(m), matrix(c), digits=20) == coeffit.solve(m, c, digits=20)
