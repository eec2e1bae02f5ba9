"""Appendix A: each step of the expansion to the third order. A prime is a derivative in β."""

from dataclasses import replace
from functools import cache
from typing import Any

from coeffit.audit.claim import Claim, Reading, Repair
from coeffit.audit.formula import Formula
from coeffit.audit.notation import Scope
from coeffit.audit.paper.general import SQUARES
from coeffit.audit.precision import array, mp, slope
from coeffit.audit.systems import SOLVER, Source, generic
from coeffit.audit.taylor import (
    AT_BETA,
    AT_ZERO,
    BETA,
    at,
    on_series,
    primed,
    series,
    symbols,
    weighted_J,
)
from coeffit.audit.witnesses import agreement

_RINGS = "Σ_{i≠j≠k≠l} K_ij K_jk K_kl K_li L_i L_j L_k L_l"

_THIRD_Q = (
    "-4 Σ_{i<j} c_ij^3 m_i m_j/((1 - m_i^2)^2 (1 - m_j^2)^2)"
    " - 6 Σ_{i<j<k} c_ij c_jk c_ki/((1 - m_i^2)(1 - m_j^2)(1 - m_k^2))"
)
_FOURTH_Q = (
    "-Σ_{i<j} K_ij^4 [(3 m_i^2 + 1)(3 m_j^2 + 1) - 48 m_i^2 m_j^2] L_i L_j"
    f" + 12 Σ_{{i<j}} Σ_k K_ik^2 K_jk^2 L_i L_j L_k^2 + 3 {_RINGS}"
    " + 12 Σ_i Σ_j K_ij^4 m_i^2 L_i L_j^2 + 3 Σ_{i<j} K_ij^4 L_i^2 L_j^2"
)
Q_OF_ORDER = {3: Formula(_THIRD_Q), 4: Formula(_FOURTH_Q)}

_FOURTH_MOMENT = (
    "⟨U'^4⟩ = Σ_{i<j} K_ij^4 (3 m_i^2 + 1) L_i (3 m_j^2 + 1) L_j"
    " + 3 Σ_{i<j,k<l,k≠i,l≠j} K_ij^2 K_kl^2 L_i L_j L_k L_l"
    " + 6 Σ_{i<k} Σ_j K_ij^2 K_jk^2 (3 m_j^2 + 1) L_i L_j L_k"
    " + 12 Σ_{i<j<k} K_ij K_jk K_ki L_i L_j L_k [4 m_i m_j K_ij + 4 m_i m_k K_ik + 4 m_k m_i K_ki]"
    f" + 3 {_RINGS}"
)
_SQUARED_SUM = (
    "-3 [Σ_{i<j} K_ij^2 L_i L_j]^2 = -3 Σ_{i<j,k<l,k≠i,l≠j} K_ij^2 K_kl^2 L_i L_j L_k L_l"
    " - 6 Σ_{i<j} Σ_k K_ik^2 K_kj^2 L_i L_j L_k^2 - 3 Σ_{i<j} K_ij^4 L_i^2 L_j^2"
)


def _disjoint(text: str) -> str:
    return text.replace("k≠i,l≠j", "i≠j≠k≠l")


def _third_side(text: str) -> str:
    return text.replace("4 m_k m_i K_ki", "4 m_j m_k K_jk")


def _observable(source: Source) -> list[Scope]:
    """Take an observable that depends on β, on a pair of spins and on a triple."""

    def states(beta: Any) -> list[tuple[Any, Scope]]:
        def observed(s: Any) -> Scope:
            return {"O": s[0] * s[1] + beta * s[0] * s[2] * s[3], "O'": s[0] * s[2] * s[3]}

        found = series(source, generic(4)).states(beta)
        return [(p, {**state, **observed(state["σ_"])}) for p, state in found]

    by_beta = slope(lambda step: sum(p * state["O"] for p, state in states(BETA + step)))
    return [{"states": states(BETA), "{∂⟨O⟩/∂β}": by_beta}]


def _with_Q(source: Source) -> list[Scope]:
    """Define each Q_k by ``anyorder``."""
    scope = at(source)
    return [{**scope, "Q_": lambda k: scope[primed("S̃", k)] + weighted_J(scope, k - 1)}]


@cache
def _tilted(sign: int) -> Scope:
    """Give λ' an arbitrary value. The true one is 0, which hides the terms that contain it."""
    found = series(SOLVER, generic(4))
    lam = found.lam.copy()
    lam[1] = array([3, -1, 4, 2]) * (sign / mp.mpf(10))
    return symbols(replace(found, lam=lam))


def _even_part() -> list[Scope]:
    states = [(p / 2, state) for sign in (1, -1) for p, state in _tilted(sign)["states"]]
    return [{**_tilted(1), "states": states}]


def _step(label: str, equation: int, subject: str, text: str) -> Claim:
    return Claim(label, equation, subject, Formula(text), AT_ZERO)


def _misnumbered(
    printed: int, equation: int, text: str, inherited_from: str | None = None
) -> Claim:
    return Claim(
        f"Q_{printed}",
        equation,
        f"Q of anyorder at k = {printed + 1}",
        Formula(f"Q_{printed} = {text}"),
        on_series(_with_Q),
        note=f"The expression is right. Its index is one too low for the Q_k of anyorder, where "
        f"k = {printed + 1}: it counts the order in J.",
        repair=Repair(
            Formula(f"Q_{printed + 1} = {text}"),
            shown_by="(10), the definition of Q_k",
            inherited_from=inherited_from,
        ),
    )


_ONES = {"sites": range(5), "K_": lambda i, j: int(i != j), "L_": lambda i: 1}
_WITH_FREE_FIELDS = [*AT_ZERO, agreement("the same with an arbitrary λ'", lambda: [_tilted(1)])]

CLAIMS = (
    Claim(
        "eqderiv",
        40,
        "the derivative of an average",
        Formula("{∂⟨O⟩/∂β} = ⟨O'⟩ + ⟨O U'⟩"),
        on_series(_observable),
    ),
    Claim("g2", 41, "the second derivative of S̃", Formula("S̃'' = ⟨U''⟩ + ⟨U'^2⟩ = 0"), AT_BETA),
    Claim(
        "first-order",
        42,
        "that derivative at β = 0",
        Formula(
            "S̃'' = -Σ_{i<j} c_ij J'_ij + Σ_{i<j} J'_ij^2 (1 - m_i^2)(1 - m_j^2)"
            " + Σ_i λ'_i^2 (1 - m_i^2)"
        ),
        _WITH_FREE_FIELDS,
    ),
    Claim(
        "first-order",
        43,
        "the equation for J'",
        Formula("0 = -Σ_{i<j} c_ij J'_ij + Σ_{i<j} J'_ij^2 (1 - m_i^2)(1 - m_j^2)"),
        AT_ZERO,
        note="This one equation singles out o1 if J'_ij depends on the spins i and j alone.",
    ),
    _step("g3", 44, "the third derivative of S̃", "S̃''' = ⟨U'''⟩ + 3 ⟨U'' U'⟩ + ⟨U'^3⟩ = 0"),
    _step("second-order", 45, "⟨U'''⟩", "⟨U'''⟩ = -2 Σ_{i<j} J''_ij c_ij"),
    Claim(
        "second-order",
        46,
        "⟨U'' U'⟩",
        Formula("⟨U'' U'⟩ = Σ_{i<j} J''_ij J'_ij L_i L_j + Σ_i λ''_i λ'_i L_i"),
        _WITH_FREE_FIELDS,
    ),
    Claim(
        "second-order",
        47,
        "⟨U'^3⟩",
        Formula(
            "⟨U'^3⟩ = 6 Σ_{i<j<k} J'_ij J'_jk J'_ki L_i L_j L_k + Σ_{i<j} J'_ij^3 4 m_i m_j L_i L_j"
            " + 6 Σ_{i<j} J'_ij λ'_i λ'_j L_i L_j"
        ),
        [*AT_ZERO, agreement("the same with an arbitrary λ', its even part", _even_part)],
        note="The terms odd in λ' are not printed. They vanish, since λ' does.",
    ),
    _misnumbered(2, 48, _THIRD_Q),
    _step(
        "second-order",
        49,
        "the third derivative of S",
        "S''' = 4 Σ_{i<j} K_ij^3 m_i m_j L_i L_j + 6 Σ_{i<j<k} K_ij K_jk K_ki L_i L_j L_k",
    ),
    _step(
        "second-order",
        50,
        "the second derivative of J",
        "J''_ij = -4 m_i m_j K_ij^2 - 2 Σ_{k≠i,k≠j} K_jk K_ki L_k",
    ),
    _step(
        "third-order",
        51,
        "the fourth derivative of S̃",
        "S̃'''' = ⟨U''''⟩ + 3 ⟨U''^2⟩ + 4 ⟨U''' U'⟩ + 6 ⟨U'^2 U''⟩ + ⟨U'^4⟩ = 0",
    ),
    _step("third-order", 52, "⟨U''''⟩", "⟨U''''⟩ = -3 Σ_{i<j} J'''_ij K_ij L_i L_j"),
    _step(
        "third-order",
        53,
        "⟨U''^2⟩",
        "⟨U''^2⟩ = Σ_{i<j} J''_ij^2 L_i L_j + Σ_i λ''_i^2 L_i + [Σ_{i<j} K_ij^2 L_i L_j]^2",
    ),
    _step("third-order", 54, "⟨U''' U'⟩", "⟨U''' U'⟩ = Σ_{i<j} K_ij J'''_ij L_i L_j"),
    _step(
        "third-order",
        55,
        "⟨U'^2 U''⟩",
        "⟨U'^2 U''⟩ = 2 Σ_{i<k} Σ_j K_ij K_jk J''_ki L_i L_j L_k"
        " + 4 Σ_{i<j} K_ij^2 J''_ij m_i m_j L_i L_j + Σ_i Σ_j K_ij^2 λ''_i (-2 m_i) L_i L_j"
        " - ⟨U'^2⟩ Σ_{i<j} K_ij^2 L_i L_j",
    ),
    Claim(
        "fourth-moment",
        56,
        "⟨U'^4⟩",
        Formula(_FOURTH_MOMENT),
        AT_ZERO,
        note="The bracket names the side ik twice and omits jk. The range of the second sum must "
        "be read as two pairs that share no spin. The results drawn from this average are right.",
        repair=Repair(
            Formula(_disjoint(_third_side(_FOURTH_MOMENT))),
            shown_by="the product before the bracket, which names the three sides",
        ),
        readings=[
            Reading("With only the range mended", Formula(_disjoint(_FOURTH_MOMENT))),
            Reading("With only the bracket mended", Formula(_third_side(_FOURTH_MOMENT))),
        ],
    ),
    Claim(
        "squared-sum",
        57,
        "the square of Σ K² L L, expanded",
        Formula(_SQUARED_SUM),
        [
            agreement("direct evaluation, on 4 spins", lambda: [generic(4).symbols()]),
            agreement("counting the terms, with every K and L at 1 on 5 spins", lambda: [_ONES]),
        ],
        note="The printed range, k ≠ i and l ≠ j, lets k = j and l = i through. Read as shorthand "
        "for two pairs that share no spin, it is right.",
        repair=Repair(
            Formula(_disjoint(_SQUARED_SUM)), open_reading=True, inherited_from="fourth-moment"
        ),
    ),
    _step(
        "third-order",
        58,
        "Σ K K J'', expanded",
        "12 Σ_{i<j} Σ_k K_ik K_kj J''_ij L_i L_j L_k"
        f" = -48 Σ_{{i<j}} Σ_k K_ij^2 K_ik K_kj m_i m_j L_i L_j L_k - 12 {_RINGS}"
        " - 24 Σ_{i<j} Σ_k K_ik^2 K_kj^2 L_i L_j L_k^2",
    ),
    _step(
        "third-order",
        59,
        "Σ K² J'' m m, expanded",
        "Σ_{i<j} K_ij^2 J''_ij m_i m_j L_i L_j = -4 Σ_{i<j} K_ij^4 m_i^2 m_j^2 L_i L_j"
        " - 2 Σ_{i<j} Σ_k K_ij^2 K_jk K_ki m_i m_j L_i L_j L_k",
    ),
    _step(
        "third-order",
        60,
        "Σ J''², expanded",
        "3 Σ_{i<j} J''_ij^2 L_i L_j = 48 Σ_{i<j} K_ij^4 m_i^2 m_j^2 L_i L_j"
        f" + 48 Σ_{{i<j}} Σ_k K_ij^2 K_ik K_kj m_i m_j L_i L_j L_k + 6 {_RINGS}"
        " + 12 Σ_{i<j} Σ_k K_ik^2 K_kj^2 L_k^2 L_i L_j",
    ),
    _step(
        "third-order",
        61,
        "Σ K² λ'' m, expanded",
        "6 Σ_i Σ_j K_ij^2 λ''_i (-2 m_i) L_i L_j = -24 Σ_i Σ_j K_ij^4 m_i^2 (1 - m_j^2) L_i L_j"
        " - 48 Σ_{i<j} Σ_k K_ik^2 K_kj^2 m_k^2 L_i L_j L_k",
    ),
    _step(
        "third-order",
        62,
        "Σ λ''², expanded",
        "3 Σ_k λ''_k^2 L_k = 24 Σ_{i<j} Σ_k K_ik^2 K_kj^2 m_k^2 L_i L_j L_k"
        " + 12 Σ_i Σ_j K_ij^4 m_i^2 L_i L_j^2",
    ),
    _misnumbered(3, 63, _FOURTH_Q, inherited_from="Q_2"),
    _step(
        "third-order",
        64,
        "the fourth derivative of S",
        "S'''' = -2 Σ_{i<j} K_ij^4 [1 + 3 m_i^2 + 3 m_j^2 + 9 m_i^2 m_j^2] L_i L_j"
        f" - 12 Σ_{{i<j}} Σ_k K_ik^2 K_kj^2 L_k^2 L_i L_j - 24 {SQUARES}",
    ),
    _step(
        "third-order",
        65,
        "the third derivative of J",
        "J'''_ij = 2 K_ij^3 [1 + 3 m_i^2 + 3 m_j^2 + 9 m_i^2 m_j^2]"
        " + 6 Σ_{k≠i,k≠j} K_ij (K_jk^2 L_j + K_ki^2 L_i) L_k"
        " + 6 Σ_{k≠i,l≠j} K_jk K_kl K_li L_k L_l",
    ),
)
