"""Differentiate diagrams of the entropy into terms of J_ij, at m = 0.

A term such as ``c_ij c_ik^2 c_jk^2`` stands for its sum over the spins k, l, … which differ from
i, from j and from each other. Each ordered choice of those spins counts once.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

from coeffit.audit.formula import Formula
from coeffit.diagrams import Diagram

_LETTERS = "ijklnpqr"


def coupling_terms(entropy: Mapping[Diagram, Fraction]) -> dict[str, Fraction]:
    """Return the terms of J_ij = −∂S/∂c_ij, each under its canonical name.

    >>> coupling_terms({Diagram.from_name("1122|22||"): Fraction(-1)})
    {'c_ij c_ik^2 c_jk^2': Fraction(2, 1)}
    """
    terms: dict[str, Fraction] = defaultdict(Fraction)
    for diagram, coefficient in entropy.items():
        for a, b, multiplicity in diagram.edges:
            for ends in ((a, b), (b, a)):
                terms[_without_line(diagram, ends)] -= multiplicity * coefficient / diagram.symmetry
    return dict(terms)


def canonical(term: str) -> str:
    """Name a term in a way that does not depend on the letters of the summed spins.

    >>> canonical("c_ik c_kl c_lj") == canonical("c_jk c_kl c_il")
    True
    """
    factors = re.findall(r"c_(\w\w)(?:\^(\d+))?", term)
    return _least_name({pair: int(power or 1) for pair, power in factors})


def spins_of(term: str) -> int:
    """Return the number of spins in a term, i and j included."""
    return len({"i", "j"} | set(term) & set(_LETTERS))


def summed_term(term: str) -> Formula:
    """Return the sum that a term stands for."""
    return Formula(f"Σ_{{{'≠'.join(_LETTERS[: spins_of(term)])}}} {term}")


def _without_line(diagram: Diagram, ends: tuple[int, int]) -> str:
    others = [vertex for vertex in range(diagram.vertices) if vertex not in ends]
    letter = dict(zip([*ends, *others], _LETTERS, strict=False))
    powers = {letter[a] + letter[b]: k - ({a, b} == set(ends)) for a, b, k in diagram.edges}
    return _least_name({pair: power for pair, power in powers.items() if power})


def _least_name(powers: Mapping[str, int]) -> str:
    summed = _LETTERS[2 : spins_of("".join(powers))]
    renamings = (str.maketrans(summed, "".join(order)) for order in itertools.permutations(summed))
    factors = min(
        sorted(("".join(sorted(pair.translate(renaming))), k) for pair, k in powers.items())
        for renaming in renamings
    )
    return " ".join(f"c_{pair}^{k}" if k > 1 else f"c_{pair}" for pair, k in factors)
