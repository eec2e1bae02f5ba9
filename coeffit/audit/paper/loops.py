"""Section 3.2: the sum of the loop diagrams, and the Curie–Weiss ferromagnet."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from coeffit.audit.claim import Claim, Reading, Repair
from coeffit.audit.formula import Formula
from coeffit.audit.monomials import coupling_terms
from coeffit.audit.notation import Scope
from coeffit.audit.precision import array, mp, slope
from coeffit.audit.systems import SOURCES, Source, System, Table, generic, probabilities, solved
from coeffit.audit.witnesses import Witness, agreement, scaling, term_by_term

LOOP_SUM = Formula("Jloop_ij = (L_i L_j)^(-1/2) [M (Id + M)^(-1)]_ij")

_RINGS = Table("zero-full", 7)
_J0 = mp.mpf(2) / 5
_SIZES = (200, 2000)


def with_matrix(system: System, beta: Any = 1) -> Scope:
    """Return the symbols of the data, with the matrix M."""
    scope = system.symbols()
    root = np.frompyfunc(mp.sqrt, 1, 1)(np.outer(scope["L_"], scope["L_"]))
    M = mp.matrix((scope["K_"] * root * beta).tolist())
    return {**scope, "β": beta, "M": M, "Id": mp.eye(M.rows)}


@cache
def mean_field(system: System) -> Any:
    """Return −C⁻¹, with C the covariance matrix: off the diagonal, the mean-field couplings."""
    return -mp.inverse(mp.matrix((array(system.c) + np.diag(1 - array(system.m) ** 2)).tolist()))


def _with_loops(beta: Any) -> list[Scope]:
    return [{**with_matrix(generic(4), beta), "Jloop_": mean_field(generic(4).scaled(beta))}]


def _beyond_loops(source: Source) -> Witness:
    def scopes(beta: Any) -> list[Scope]:
        return [{**_with_loops(beta)[0], **solved(source, generic(4), beta)}]

    return scaling(f"{source}, on 4 spins", "β", cache(scopes))


@cache
def _rings() -> dict[str, Fraction]:
    """Return the coefficient in J of the path of n lines, which closes into a ring."""
    terms = _RINGS.expansion().terms
    paths = coupling_terms({d: value for d, value in terms.items() if set(d.degrees) == {2}})
    return {f"path of {term.count('c_')}": value for term, value in paths.items()}


def _at_the_radius() -> list[Scope]:
    """Find the radius in β of the loop series of a ferromagnet, by the ratio test."""
    system = System.of(generic(4).m, abs(array(generic(4).c)))
    M = with_matrix(system)["M"]
    late = M**4096
    radius = late[0, 1] / (late * M)[0, 1]
    return [{"{Λ at the radius of convergence}": max(mp.eigsy(M * radius, eigvals_only=True))}]


@cache
def _curie_weiss(size: int) -> Scope:
    """Sum the model exactly over the values of its total spin."""
    total = array(range(-size, size + 1, 2))
    entropy = array([mp.ln(math.comb(size, up)) for up in range(size + 1)])

    def moment(power: int, field: Any) -> Any:
        return probabilities(entropy + total**2 * (_J0 / (2 * size)) + total * field) @ total**power

    pair = (moment(2, 0) - size) / (size * (size - 1))
    return {
        "N": size,
        "J0": _J0,
        "c": size * pair,
        "{c_ij}": pair,
        "{∂m/∂h}": slope(lambda field: moment(1, field)) / size,
        "Jloop": pair / ((1 - pair) * (1 + (size - 1) * pair)),
    }


def _self_consistent(size: int) -> Scope:
    """Take the susceptibility from m = tanh(J0 m + h) instead."""

    def magnetization(field: Any) -> Any:
        return mp.findroot(lambda m: m - mp.tanh(_J0 * m + field), field)

    return {**_curie_weiss(size), "{∂m/∂h}": slope(magnetization)}


def _in_size(source: str, scope: Callable[[int], Scope]) -> Witness:
    return scaling(source, "N", cache(lambda size: [scope(size)]), at=_SIZES)


_BY_TOTAL_SPIN = "exact sum over the total spin"
_EXACT_SUM = _in_size(_BY_TOTAL_SPIN, _curie_weiss)

CLAIMS = (
    Claim(
        "tap",
        23,
        "the sign of each loop diagram",
        Formula(
            "Jloop = {path of 1} - {path of 2} + {path of 3} - {path of 4} + {path of 5}"
            " - {path of 6} + {path of 7}"
        ),
        [term_by_term(str(_RINGS), _rings)],
        in_text=True,
        note="The paper prints three terms and states the rule of alternating signs.",
    ),
    Claim(
        "tap",
        23,
        "the loop sum as a series",
        Formula(
            "Jloop_ij = β K_ij - β^2 Σ_k K_jk K_ki L_k + β^3 Σ_{k,l} K_jk K_kl K_li L_k L_l"
            " = (L_i L_j)^(-1/2) [M - M^2 + M^3]_ij + O(β^4)"
        ),
        [scaling("inverse covariance matrix, on 4 spins", "β", cache(_with_loops))],
    ),
    Claim(
        "tap",
        23,
        "the loop sum in closed form",
        LOOP_SUM,
        [agreement("inverse covariance matrix, on 4 spins", cache(lambda: _with_loops(1)))],
    ),
    Claim(
        "tap",
        23,
        "the loop sum is exact to 1/N in the Curie–Weiss model",
        Formula("N Jloop = J0 + O(N^(-1))"),
        [_EXACT_SUM],
        in_text=True,
    ),
    Claim(
        "resum1",
        24,
        "the couplings beyond the loop sum",
        Formula(
            "J_ij = Jloop_ij - 2 β^2 m_i m_j K_ij^2"
            " + 2/3 β^3 K_ij^3 [-1 + 3 m_i^2 + 3 m_j^2 + 3 m_i^2 m_j^2] + O(β^4)"
        ),
        [_beyond_loops(source) for source in SOURCES],
    ),
    Claim(
        "curie-weiss-susceptibility",
        25,
        "the susceptibility at large N, where c_ij = c/N",
        Formula("{∂m/∂h} = N c + O(N^(-1))"),
        [_EXACT_SUM, _in_size("mean-field equation", _self_consistent)],
        in_text=True,
        note="The sentence before sets c_ij = c/N. With that c, the relation has a factor N too "
        "many and lacks the 1 of a spin with itself. The J0 deduced from it is right.",
        repair=Repair(
            Formula("{∂m/∂h} = 1 + c + O(N^(-1))"),
            shown_by="(2), by which ∂m/∂h is the sum of c_ij over j, with 1 for j = i",
        ),
        readings=[
            Reading("With c_ij for c", Formula("{∂m/∂h} = N {c_ij} + O(N^(-1))")),
            Reading(
                "With c redefined as the mean of c_ij over all i and j, the diagonal included",
                Formula("{∂m/∂h} = N (1 + (N - 1) {c_ij})/N"),
                [agreement(_BY_TOTAL_SPIN, lambda: map(_curie_weiss, _SIZES))],
            ),
        ],
    ),
    Claim(
        "curie-weiss",
        25,
        "the coupling at large N",
        Formula("J0 = c/(1 + c) + O(N^(-1))"),
        [_EXACT_SUM],
    ),
    Claim(
        "curie-weiss",
        25,
        "its alternating series",
        Formula("c/(1 + c) = c - c^2 + c^3 - c^4 + O(c^5)"),
        [scaling("direct evaluation", "c", lambda c: [{"c": c}])],
    ),
    Claim(
        "convergence",
        25,
        "the loop series needs Λ < 1, the largest eigenvalue of M",
        Formula("{Λ at the radius of convergence} = 1"),
        [agreement("ratio test, on 4 spins with positive c", cache(_at_the_radius))],
        in_text=True,
    ),
)
