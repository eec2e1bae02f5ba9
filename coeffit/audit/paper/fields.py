"""Appendix B: the fields λ from the couplings."""

from functools import cache
from typing import Any

from coeffit.audit.claim import Claim, Repair
from coeffit.audit.formula import Formula
from coeffit.audit.notation import Scope
from coeffit.audit.precision import array, slope
from coeffit.audit.systems import Source, System, generic
from coeffit.audit.taylor import AT_ZERO, BETA, Series, at, derivative, on_series, series

_SPIN = 1


@cache
def _by_magnetization(source: Source) -> list[Scope]:
    """Add the derivatives with respect to one m_k."""

    def moved(step: Any) -> Series:
        m = array(generic(4).m)
        m[_SPIN] += step
        return series(source, System.of(m, generic(4).c))

    derivatives = {
        "{∂S̃/∂m_k}": slope(lambda step: moved(step).modified_entropy(BETA)),
        "{∂J/∂m_k}_": slope(lambda step: derivative(moved(step).J, 0, BETA)),
        "{∫∂J/∂m_k}_": slope(lambda step: moved(step).integrated_J(BETA)),
    }
    return [{**at(source, BETA), **derivatives, "k": _SPIN, "{λ at β=0}_": at(source)["λ_"]}]


_WITNESSES = on_series(_by_magnetization)
_INTEGRAL = "Σ_{i<j} c_ij {∫∂J/∂m_k}_ij"
_EXPANDED = (
    f"{{∂S̃/∂m_k}} = {_INTEGRAL}"
    " - Σ_{i<j} J_ij ⟨(σ_i - m_i) δ_jk + (σ_j - m_j) δ_ik⟩"
    " + Σ_{i<j} {∂J/∂m_k}_ij ⟨(σ_i - m_i)(σ_j - m_j)⟩ - λ_k"
)

CLAIMS = (
    Claim(
        "stilde-expanded",
        66,
        "the derivative of S̃ in m, written out",
        Formula(_EXPANDED),
        _WITNESSES,
        note="The last average omits the −β c_ij of U, with which it would vanish. The next line "
        "drops the term, and is right.",
        repair=Repair(
            Formula(_EXPANDED.replace("⟩ - λ_k", " - β c_ij⟩ - λ_k")),
            shown_by="(6), the definition of U",
        ),
    ),
    Claim(
        "stilde-derivative",
        66,
        "the derivative of S̃ in m, simplified",
        Formula(f"{{∂S̃/∂m_k}} = -λ_k + {_INTEGRAL}"),
        _WITNESSES,
    ),
    Claim(
        "stilde-sign",
        67,
        "the value of the derivative of S̃ in m",
        Formula("{∂S̃/∂m_k} = -{λ at β=0}_k = artanh(m_k) = 1/2 ln((1 + m_k)/(1 - m_k))"),
        _WITNESSES,
        note="The last two sides lack a minus sign. No result of the paper is affected.",
        repair=Repair(
            Formula("{∂S̃/∂m_k} = -{λ at β=0}_k = -artanh(m_k) = -1/2 ln((1 + m_k)/(1 - m_k))"),
            shown_by="(5), which has λ = artanh m at β = 0",
        ),
    ),
    Claim(
        "eq43",
        68,
        "the fields λ at any β",
        Formula(f"λ_k = 1/2 ln((1 - m_k)/(1 + m_k)) + {_INTEGRAL}"),
        _WITNESSES,
        note="The logarithm is upside down: it inherits the sign of the line before. The paper "
        "uses only derivatives in β of this formula, and its fields in section 3.1 are right.",
        repair=Repair(
            Formula(f"λ_k = 1/2 ln((1 + m_k)/(1 - m_k)) + {_INTEGRAL}"),
            shown_by="(5) and (21), which have the right logarithm",
            inherited_from="stilde-sign",
        ),
    ),
    Claim("field-derivatives", 69, "the first derivative of λ", Formula("λ'_k = 0"), AT_ZERO),
    Claim(
        "field-derivatives",
        70,
        "the second derivative of λ",
        Formula("λ''_k = 2 m_k Σ_i K_ik^2 L_i"),
        AT_ZERO,
    ),
)
