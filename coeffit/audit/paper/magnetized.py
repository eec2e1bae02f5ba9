"""Appendix C: a diagram carries a factor L for each of its summed spins."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from coeffit.audit.claim import Claim, Reading, Repair
from coeffit.audit.formula import Formula
from coeffit.audit.notation import Scope
from coeffit.audit.precision import array, mp
from coeffit.audit.systems import (
    SOLVER,
    Source,
    System,
    Table,
    generic,
    independent_states,
    model,
)
from coeffit.audit.taylor import at, on_series, primed
from coeffit.audit.witnesses import Evidence, Witness, agreement, holds_for, scaling

_POLYNOMIALS = Table("general-full", 7)


def _saturated(L: Any) -> System:
    """Return five spins, three of them with 1 − m² = L, and with K that do not depend on L."""
    m = array(generic(5).m)
    m[2:] = array([1, -1, 1]) * mp.sqrt(1 - L)
    return System.of(m, array(generic(5).c) * np.outer(1 - m**2, 1 - m**2))


def _clusters(source: Source, system: System, others: int) -> Any:
    """Sum the diagrams of J_01 with up to this many other spins, by inclusion and exclusion."""

    def subsets(spins: tuple[int, ...], most: int) -> Iterator[tuple[int, ...]]:
        for size in range(most + 1):
            yield from itertools.combinations(spins, size)

    return sum(
        (-1) ** (len(cluster) - len(part)) * model(source, system.only((0, 1, *part))).J[0, 1]
        for cluster in subsets(tuple(range(2, len(system.m))), others)
        for part in subsets(cluster, len(cluster))
    )


def _in_L(source: Source, k: int) -> Witness:
    def scopes(L: Any) -> list[Scope]:
        system = _saturated(L)
        J, summed = model(source, system).J[0, 1], _clusters(source, system, k)
        return [{"L": L, "k": k, "J": J, "{its diagrams with up to k + 2 spins}": summed}]

    return scaling(f"{source}, on 5 spins, k = {k}", "L", cache(scopes))


def _least_power(formula: Formula) -> Evidence:
    """Written in K, a spin with d lines and the power p of s carries m^p L^((d − p)/2)."""
    terms = _POLYNOMIALS.expansion().terms
    doubled = {d - p for term in terms for d, p in zip(term.degrees, term.powers, strict=True)}
    whole = all(twice % 2 == 0 for twice in doubled)
    return Evidence(
        whole and holds_for(formula, {"{least power of L at a spin of S}": min(doubled) / 2}),
        f"{_POLYNOMIALS}, {len(terms)} terms: the powers are "
        + ", ".join(f"{twice / 2:g}" for twice in sorted(doubled)),
    )


def _each_order(source: Source) -> Iterator[Scope]:
    scope = at(source)
    J, S = ([scope[primed(symbol, n)] for n in range(5)] for symbol in ("J_", "S"))
    for k in (2, 3):
        yield {**scope, "∂ᵏ⁻¹J_": J[k - 1], "∂ᵏJ_": J[k], "∂ᵏS": S[k], "∂ᵏ⁺¹S": S[k + 1]}


def _each_moment() -> list[Scope]:
    scope = {**generic(2).symbols(), "states": independent_states(generic(2))}
    return [{**scope, "k": k} for k in range(1, 13)]


CLAIMS = (
    Claim(
        "forma",
        71,
        "to order L^k, J needs the diagrams with up to k + 2 spins",
        Formula("J = {its diagrams with up to k + 2 spins} + O(L^(k + 1))"),
        [_in_L(SOLVER, k) for k in range(3)],
        in_text=True,
    ),
    Claim(
        "forma",
        71,
        "each term is a polynomial in K and m, times L for each spin",
        Formula("{least power of L at a spin of S} = 1"),
        [_least_power],
    ),
    Claim(
        "ss-leading",
        72,
        "the highest term of ss, at k = 2 and 3",
        Formula("Σ_{i,j} L_i L_j K_ij ∂ᵏJ_ij = ∂ᵏS"),
        on_series(_each_order),
        in_text=True,
        note="The order of the derivative of J is printed as j, which is a spin; it is read as k. "
        "The line is a sketch within an induction, which does not depend on it. Equation ss "
        "itself, at k = 1, 2 and 3, gives the derivatives of S̃ that are checked in appendix A.",
        repair=Repair(
            Formula("Σ_{i<j} L_i L_j K_ij ∂ᵏJ_ij = -∂ᵏ⁺¹S"), shown_by="(8), where S̃ is constant"
        ),
        readings=[
            Reading(
                "With k − 1 for j and each pair once",
                Formula("Σ_{i<j} L_i L_j K_ij ∂ᵏ⁻¹J_ij = ∂ᵏS"),
            )
        ],
    ),
    Claim(
        "moyes",
        73,
        "the central moments of one spin, for k = 1 to 12",
        Formula("⟨(σ_i - m_i)^k⟩ = (-1)^k (1 - m_i^2) ((m_i + 1)^(k - 1) - (m_i - 1)^(k - 1))/2"),
        [agreement("sum over the states", _each_moment)],
        note="The fraction prints m without its index i.",
    ),
)
