"""Small systems of spins, and two independent sources of their entropy, fields and couplings."""

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from coeffit.audit.notation import Scope
from coeffit.audit.precision import DIGITS, array, mp, number
from coeffit.exact import solve
from coeffit.expansion import Expansion, load


@dataclass(frozen=True)
class System:
    """Magnetizations, and connected correlations with zeros on the diagonal."""

    m: tuple[Any, ...]
    c: tuple[tuple[Any, ...], ...]

    @classmethod
    def of(cls, m: Any, c: Any) -> "System":
        c = array(c)
        np.fill_diagonal(c, mp.zero)
        return cls(tuple(array(m)), tuple(map(tuple, c)))

    def scaled(self, factor: Any) -> "System":
        """Return the system with every correlation multiplied by a factor."""
        return System.of(self.m, array(self.c) * factor)

    def only(self, spins: Sequence[int]) -> "System":
        return System.of(array(self.m)[list(spins)], array(self.c)[np.ix_(spins, spins)])

    def symbols(self) -> Scope:
        """Return the paper's symbols for the data, at β = 1."""
        m, c = array(self.m), array(self.c)
        L = 1 - m**2
        return {
            "sites": range(len(m)),
            "β": 1,
            "m_": m,
            "c_": c,
            "L_": L,
            "K_": c / np.outer(L, L),
            "δ_": lambda i, j: int(i == j),
        }


@cache
def generic(size: int, *, magnetized: bool = True) -> System:
    """Return a fixed system with no symmetry: every m and c differs in size, and signs vary."""
    generator = random.Random(size)

    def draw(least: float, most: float) -> float:
        value = least + (most - least) * generator.random()
        return -value if generator.random() < 0.5 else value

    c = np.triu([[draw(0.05, 0.15) for _ in range(size)] for _ in range(size)], 1)
    return System.of([draw(0.2, 0.5) * magnetized for _ in range(size)], c + c.T)


class Model(NamedTuple):
    """The entropy, the fields and the couplings."""

    S: Any
    h: Any
    J: Any


@dataclass(frozen=True)
class Solver:
    """Minimization over all 2^N states. It knows nothing of diagrams."""

    def model(self, system: System) -> Model:
        m, c = (np.frompyfunc(_exactly, 1, 1)(array(x)).tolist() for x in (system.m, system.c))
        found = solve(m, c, digits=DIGITS)
        return Model(number(found.entropy), array(found.fields), array(found.couplings))

    def __str__(self) -> str:
        return "exact solver"


@dataclass(frozen=True)
class Table:
    """A stored table of exact fractions, or only its diagrams with up to ``spins`` vertices."""

    name: str
    order: int
    spins: int | None = None

    def expansion(self) -> Expansion:
        return _expansion(self)

    def model(self, system: System) -> Model:
        table, m, c = self.expansion(), array(system.m), array(system.c)
        return Model(table.entropy(m, c), table.fields(m, c), table.couplings(m, c))

    def __str__(self) -> str:
        part = f"diagrams of up to {self.spins} spins in " if self.spins else ""
        return f"{part}table {self.name} to c^{self.order}"


Source = Solver | Table

SOLVER = Solver()
GENERAL_TABLE = Table("general-full", 5)
SOURCES: tuple[Source, ...] = (SOLVER, GENERAL_TABLE)


@cache
def model(source: Source, system: System) -> Model:
    return source.model(system)


def solved(source: Source, system: System, beta: Any = 1) -> Scope:
    """Return the symbols of the data, and of the model that matches m and β c."""
    S, h, J = model(source, system.scaled(beta))
    return {**system.symbols(), "β": beta, "S": S, "h_": h, "J_": J, "λ_": h + J @ array(system.m)}


def configurations(size: int) -> Any:
    """Return all 2^N spin configurations, one a row."""
    return np.array(list(itertools.product((1, -1), repeat=size)), dtype=object)


def probabilities(exponents: Any) -> Any:
    """Return the normalized Boltzmann weights."""
    weights = np.frompyfunc(mp.exp, 1, 1)(exponents)
    return weights / weights.sum()


def independent_states(system: System) -> list[tuple[Any, Scope]]:
    """Return each configuration with its probability at β = 0."""
    m = array(system.m)
    return [(((1 + m * spins) / 2).prod(), {"σ_": spins}) for spins in configurations(len(m))]


@cache
def _expansion(table: Table) -> Expansion:
    whole = load(table.name, order=table.order)
    if table.spins is None:
        return whole
    terms = {d: value for d, value in whole.terms.items() if d.vertices <= table.spins}
    return Expansion(whole.magnetization, whole.basis, whole.order, terms)


def _exactly(value: Any) -> Fraction:
    mantissa, exponent = abs(value).man_exp
    return int(mp.sign(value)) * int(mantissa) * Fraction(2) ** int(exponent)
