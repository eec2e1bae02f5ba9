"""The usual formulas for the couplings. Copy any of them as the start of your own.

Each takes the list m and the covariance matrix c, whose diagonal is ``1 − m²``, and returns J.
The diagonal of J is ignored. Roudi, Tyrcha and Hertz (Phys. Rev. E 79, 051915, 2009) and
Ricci-Tersenghi (J. Stat. Mech. P08015, 2012) compare most of them numerically.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import chain, combinations, permutations
from typing import Any

import mpmath

from coeffit.exact import solve


def mean_field(m: Any, c: Any) -> Any:
    """Return −C⁻¹, which is also the paper's loop sum."""
    return -mpmath.inverse(c)


def tap(m: Any, c: Any) -> Any:
    """Return the root of ``2 m_i m_j J² + J + x = 0`` that tends to −x, with x = C⁻¹."""
    x, J = mpmath.inverse(c), mpmath.zeros(len(m))
    for i, j in combinations(range(len(m)), 2):
        J[i, j] = J[j, i] = -2 * x[i, j] / (1 + mpmath.sqrt(1 - 8 * m[i] * m[j] * x[i, j]))
    return J


def independent_pair(m: Any, c: Any) -> Any:
    """Return the coupling that each pair of spins would have alone."""
    J = mpmath.zeros(len(m))
    for i, j in combinations(range(len(m)), 2):
        alike = ((1 + m[i]) * (1 + m[j]) + c[i, j]) * ((1 - m[i]) * (1 - m[j]) + c[i, j])
        unlike = ((1 + m[i]) * (1 - m[j]) - c[i, j]) * ((1 - m[i]) * (1 + m[j]) - c[i, j])
        J[i, j] = J[j, i] = mpmath.log(alike / unlike) / 4
    return J


def sessak_monasson(m: Any, c: Any) -> Any:
    """Return the paper's ``duplip``: loops and pairs, less the loops of each pair alone."""
    J = mean_field(m, c) + independent_pair(m, c)
    for i, j in permutations(range(len(m)), 2):
        J[i, j] -= c[i, j] / (c[i, i] * c[j, j] - c[i, j] ** 2)
    return J


def bethe(m: Any, c: Any) -> Any:
    """Give each pair the covariance b with ``(C⁻¹)_ij = −b / (L_i L_j − b²)``, then solve it."""
    x, b = mpmath.inverse(c), mpmath.zeros(len(m))
    for i, j in combinations(range(len(m)), 2):
        variances = c[i, i] * c[j, j]
        b[i, j] = -2 * x[i, j] * variances / (1 + mpmath.sqrt(1 + 4 * variances * x[i, j] ** 2))
    return independent_pair(m, b)


def cluster(m: Any, c: Any, size: int) -> Any:
    """Add to the loop sum what each group of up to ``size`` spins has beyond its subgroups."""
    J, rows = mean_field(m, c), c.tolist()
    added: dict[tuple[int, int], list[Any]] = defaultdict(list)
    for group in chain(*(combinations(range(len(m)), k) for k in range(2, size + 1))):
        part = [[rows[i][j] for j in group] for i in group]
        if 0 in (links := [sum(map(bool, x)) - 1 for x in part]) or sum(links) < 2 * len(part) - 2:
            continue  # a group that falls into independent parts adds nothing
        exact = solve([m[i] for i in group], part, digits=mpmath.mp.dps).couplings
        inverse = mpmath.inverse(part)
        for (a, i), (b, j) in combinations(enumerate(group), 2):
            counted = sum(value for smaller, value in added[i, j] if smaller <= set(group))
            added[i, j].append((set(group), value := exact[a][b] + inverse[a, b] - counted))
            J[i, j] = J[j, i] = J[i, j] + value
    return J


def exp_numer(m: Any, c: Any) -> Any:
    """Add to ``sessak_monasson`` the paper's fitted terms, as printed. It holds at m = 0 only."""
    J, c = sessak_monasson(m, c), c.tolist()
    for i, j in combinations(range(len(m)), 2):
        x, others, extra = c[i][j], [k for k in range(len(m)) if k not in (i, j)], 0
        for a, b in ((c[i][k], c[j][k]) for k in others):
            extra += x * (a * b) ** 2 - 4 * (a * b) ** 3 / 3 - 4 * x**2 * a * b * (a**2 + b**2)
            extra += 2 * x**3 * (a**4 + b**4) + (a * b) ** 2 * (16 * x**3 + 8 * x * (a**2 + b**2))
        for k, n in permutations(others, 2):
            path, cross = c[i][k] * c[k][n] * c[n][j], c[i][n] * c[j][k]
            if path:
                extra -= path * (2 * x * path + 4 * cross * (c[i][k] * c[j][n] + x * c[k][n]))
        J[i, j] = J[j, i] = J[i, j] + extra
    return J


NAMED: dict[str, Callable[[Any, Any], Any]] = {
    "mean-field": mean_field,
    "tap": tap,
    "independent-pair": independent_pair,
    "sessak-monasson": sessak_monasson,
    "bethe": bethe,
    "cluster-3": partial(cluster, size=3),
    "cluster-4": partial(cluster, size=4),
    "exp_numer": exp_numer,
}
ONLY_AT_ZERO = ("exp_numer",)
