"""Sections 3.3 and 4.2, and appendix D: the sums of all two-spin and all three-spin diagrams."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from coeffit.audit.claim import Claim
from coeffit.audit.formula import Formula
from coeffit.audit.notation import Scope
from coeffit.audit.paper.loops import LOOP_SUM, mean_field, with_matrix
from coeffit.audit.precision import mp
from coeffit.audit.systems import SOLVER, Source, System, Table, generic, independent_states, model
from coeffit.audit.taylor import taylor
from coeffit.audit.witnesses import Witness, agreement, scaling

_PAIRS = Table("general-full", 7, spins=2)
_IRREDUCIBLE_PAIRS = Table("general-irreducible", 7, spins=2)

_TWO_SPINS = Formula(
    "J2spin_ij = 1/4 ln[1 + K_ij (1 + m_i)(1 + m_j)] + 1/4 ln[1 + K_ij (1 - m_i)(1 - m_j)]"
    " - 1/4 ln[1 - K_ij (1 - m_i)(1 + m_j)] - 1/4 ln[1 - K_ij (1 + m_i)(1 - m_j)]"
)
_TWO_SPINS_AND_LOOPS = Formula(
    "{J2spin+loop}_ij = Jloop_ij + J2spin_ij - K_ij/(1 - K_ij^2 L_i L_j)"
)
_THREE_SPINS = Formula(
    "J3spin_ij = 1/4 Σ_{k≠i,k≠j} ("
    "ln[(1 + c_ij - c_ik - c_jk)/(1 - c_ij - c_ik + c_jk)]"
    " - ln[(1 - c_ij + c_ik - c_jk)/(1 - c_ij - c_ik + c_jk)]"
    " + ln[(1 + c_ij + c_ik + c_jk)/(1 - c_ij - c_ik + c_jk)])"
)
_ALL = Formula(
    "{J2spin+loop+3spin}_ij = {J2spin+loop}_ij + J3spin_ij - Σ_{k≠i,k≠j} (J2spin_ij"
    " + (c_ij - c_ik c_jk)/(1 - c_ij^2 - c_ik^2 - c_jk^2 + 2 c_ij c_jk c_ki)"
    " - c_ij/(1 - c_ij^2))"
)


@cache
def resummed(system: System) -> Scope:
    """Return the symbols of the data and the paper's sums, each evaluated as it is printed."""
    scope = dict(with_matrix(system))

    def pairwise(formula: Formula) -> Callable[[int, int], Any]:
        return cache(lambda i, j: formula.value({**scope, "i": i, "j": j}))

    for formula in (LOOP_SUM, _TWO_SPINS, _TWO_SPINS_AND_LOOPS, _THREE_SPINS):
        scope[formula.text.partition("_")[0] + "_"] = pairwise(formula)
    return scope


def _against(name: str, source: Source, system: System) -> list[Scope]:
    """Let the symbol ``name`` be the couplings that a source gives."""
    return [{**resummed(system), f"{name}_": model(source, system).J}]


def _exact(name: str, system: System) -> Witness:
    return agreement(f"{SOLVER}, on {len(system.m)} spins", lambda: _against(name, SOLVER, system))


def _in_c(name: str, source: Source, system: System, order: int) -> Witness:
    def scopes(scale: Any) -> list[Scope]:
        return _against(name, source, system.scaled(scale))

    return scaling(f"{source}, on {len(system.m)} spins", "c", scopes, order=order)


def _class(name: str, table: Table, system: System) -> Witness:
    """Compare with the diagrams that the formula claims to sum, through the table's last order."""
    return _in_c(name, table, system, table.order + 1)


def _two_spin_series(scale: Any) -> list[Scope]:
    (scope,) = _against("J2spin", SOLVER, generic(2).scaled(scale))
    return [{**scope, "c": scale}]


def _general_terms() -> Iterator[Scope]:
    system = generic(2)
    J = taylor(lambda beta: model(SOLVER, system.scaled(beta)).J)
    states = independent_states(system)
    for k in range(2, len(J) + 1):
        term = J[k - 1]
        yield {**system.symbols(), "states": states, "k": k, "{term in K^(k-1)}_": term}


def _pair_of_spins() -> list[Scope]:
    beta = mp.mpf(3) / 4
    return [{**with_matrix(generic(2), beta), "Jloop_": mean_field(generic(2).scaled(beta))}]


def _counted_twice(scale: Any) -> list[Scope]:
    """Take the loop sum's two-spin diagrams from the tables: full basis minus irreducible."""
    system = generic(4).scaled(scale)
    full, irreducible = (model(table, system).J for table in (_PAIRS, _IRREDUCIBLE_PAIRS))
    loops = mean_field(system)
    return [{**system.symbols(), "Jloop_": lambda *ij: full[ij] - irreducible[ij] + loops[ij]}]


_ZERO = {size: generic(size, magnetized=False) for size in (2, 3, 5)}

TWO_SPINS = (
    Claim(
        "2spi",
        26,
        "the first four two-spin diagrams",
        Formula(
            "J2spin_ij = K_ij - 2 m_i m_j K_ij^2 + 1/3 K_ij^3 (1 + 3 m_i^2)(1 + 3 m_j^2)"
            " - 4 K_ij^4 m_i m_j (1 + m_i^2)(1 + m_j^2) + O(c^5)"
        ),
        [
            scaling(f"{SOLVER}, on 2 spins", "c", _two_spin_series),
            _in_c("J2spin", _PAIRS, generic(4), 5),
        ],
    ),
    Claim(
        "2spi",
        26,
        "the general term, for k = 2 to 7",
        Formula(
            "{term in K^(k-1)}_ij = (-1)^k 1/(k - 1) K_ij^(k - 1)"
            " ⟨(σ_i - m_i)^k⟩/(1 - m_i^2) ⟨(σ_j - m_j)^k⟩/(1 - m_j^2)"
        ),
        [agreement(f"{SOLVER}, on 2 spins", cache(lambda: list(_general_terms())))],
    ),
    Claim(
        "2spi",
        26,
        "the two-spin sum in closed form",
        _TWO_SPINS,
        [_exact("J2spin", generic(2)), _class("J2spin", _PAIRS, generic(4))],
    ),
    Claim(
        "2spi",
        26,
        "the two-spin sum at m = 0",
        Formula("J2spin_ij = artanh(c_ij)"),
        [_exact("J2spin", _ZERO[2]), _class("J2spin", Table("zero-full", 9, 2), _ZERO[3])],
        in_text=True,
    ),
    Claim(
        "duplip",
        27,
        "two-spin and loop diagrams together",
        _TWO_SPINS_AND_LOOPS,
        [
            _exact("{J2spin+loop}", generic(2)),
            _in_c("{J2spin+loop}", SOLVER, generic(4), 4),
            _class("{J2spin+loop}", _IRREDUCIBLE_PAIRS, generic(4)),
        ],
        note="An error of order c^4 confirms that it contains every diagram of jij.",
    ),
)

THREE_SPINS = (
    Claim(
        "three-spin",
        31,
        "the couplings of three spins at m = 0",
        _THREE_SPINS,
        [_exact("J3spin", _ZERO[3]), _class("J3spin", Table("zero-full", 9, 3), _ZERO[3])],
    ),
    Claim(
        "all",
        32,
        "two-spin, loop and three-spin diagrams together",
        _ALL,
        [
            _exact("{J2spin+loop+3spin}", _ZERO[3]),
            _in_c("{J2spin+loop+3spin}", SOLVER, _ZERO[5], 7),
            _class("{J2spin+loop+3spin}", Table("zero-irreducible", 13, 3), _ZERO[5]),
        ],
    ),
)

DOUBLE_COUNTING = (
    Claim(
        "double-counting",
        74,
        "the loop sum of two spins is the last term of duplip",
        Formula("Jloop_ij = β K_ij/(1 - β^2 K_ij^2 L_i L_j)"),
        [
            agreement("inverse covariance matrix, on 2 spins", _pair_of_spins),
            scaling(
                "two-spin diagrams of the loop sum in the tables to c^7, on 4 spins",
                "c",
                _counted_twice,
                order=8,
            ),
        ],
        in_text=True,
    ),
)
