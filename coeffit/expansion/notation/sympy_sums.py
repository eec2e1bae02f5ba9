"""Add up terms in SymPy. The SymPy export copies all that follows, so it imports no coeffit."""

from itertools import permutations
from typing import Any

import sympy


class Sums:
    """The entropy, couplings and fields of n spins, from lists of terms.

    ``in_k`` says that the terms, and the result, are in K, L and m. ``independent`` adds the value
    for independent spins, and ``loops`` adds the loop sum.
    """

    def __init__(self, magnetized: bool, in_k: bool, independent: bool, loops: bool) -> None:
        self.magnetized, self.in_k = magnetized, in_k
        self.independent, self.loops = independent, loops

    def m(self, i: int) -> Any:
        """The magnetization of a spin, as the symbol m_i."""
        return sympy.Symbol(f"m_{i}") if self.magnetized else sympy.Integer(0)

    def c(self, i: int, j: int) -> Any:
        """The connected correlation of two different spins, as the symbol c_i_j with i < j."""
        return sympy.Symbol(f"c_{min(i, j)}_{max(i, j)}")

    def K(self, i: int, j: int) -> Any:
        """The correlation divided by L_i L_j, as the symbol K_i_j with i < j."""
        return sympy.Symbol(f"K_{min(i, j)}_{max(i, j)}")

    def L(self, i: int) -> Any:
        """The variance 1 - m_i^2. In the variables K it is the symbol L_i."""
        return sympy.Symbol(f"L_{i}") if self.in_k and self.magnetized else 1 - self.m(i) ** 2

    def entropy(self, terms: Any, n: int) -> Any:
        """The entropy of n spins."""
        total = self._sum(terms, n)
        if self.loops:
            total += sympy.log(self._loop_matrix(n).det(method="berkowitz")) / 2
        if self.independent:
            chances = [(1 + sign * self.m(i)) / 2 for i in range(n) for sign in (1, -1)]
            total -= sum(p * sympy.log(p) for p in chances)
        return total

    def coupling(self, terms: Any, n: int, i: int, j: int) -> Any:
        """The coupling between spins i and j, among n spins."""
        total = self._sum(terms, n, i, j)
        if self.loops:
            total -= self._inverse(n, i, j) / (self.L(j) if self.in_k else 1)
        return total / self._scale(i) / self._scale(j)

    def field(self, terms: Any, couplings: Any, n: int, i: int) -> Any:
        """The field on spin i, among n spins. Without ``couplings`` the terms are all of it."""
        total = self._sum(terms, n, i) / self._scale(i)
        if self.loops:
            total -= self.m(i) * (1 - self._inverse(n, i, i)) / self.L(i)
        if couplings is not None:
            total -= sum(self.coupling(couplings, n, i, j) * self.m(j) for j in range(n) if j != i)
        return total + sympy.atanh(self.m(i)) if self.independent else total

    def _scale(self, i: int) -> Any:
        return 1 if self.in_k else sympy.sqrt(self.L(i))

    def _line(self, i: int, j: int) -> Any:
        return self.K(i, j) if self.in_k else self.c(i, j) / self._scale(i) / self._scale(j)

    def _loop_matrix(self, n: int) -> Any:
        """The matrix 1 + r, or 1 + K L."""
        weights = [self.L(j) if self.in_k else 1 for j in range(n)]
        return sympy.Matrix(n, n, lambda i, j: 1 if i == j else self._line(i, j) * weights[j])

    def _inverse(self, n: int, i: int, j: int) -> Any:
        matrix = self._loop_matrix(n)
        return matrix.cofactor(j, i, method="berkowitz") / matrix.det(method="berkowitz")

    def _sum(self, terms: Any, n: int, *ends: int) -> Any:
        """Add up the terms on n spins, with their open ends at the given spins."""
        if len(set(ends)) < len(ends) or not all(end in range(n) for end in ends):
            raise ValueError(f"give different spins from 0 to {n - 1}, not {ends}")
        line = {pair: self._line(*pair) for pair in permutations(range(n), 2)}
        vertex = [self.m(i) * (1 if self.in_k else -2) / self._scale(i) for i in range(n)]
        variance = [self.L(i) for i in range(n)]
        others = [k for k in range(n) if k not in ends]
        monomials = []
        for _, coefficient, symmetry, edges, powers, variances in terms:
            weight = sympy.Rational(coefficient) / symmetry
            for chosen in permutations(others, len(powers) - len(ends)):
                spins = ends + chosen
                factors = [line[spins[a], spins[b]] ** count for a, b, count in edges]
                factors += [vertex[spins[a]] ** power for a, power in enumerate(powers)]
                factors += [variance[spins[a]] ** power for a, power in enumerate(variances)]
                monomials.append(sympy.Mul(weight, *factors))
        return sympy.Add(*monomials)
