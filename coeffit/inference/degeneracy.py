"""Find what makes a fit infinite, and remove it with a pseudocount."""

import numpy as np

from coeffit.inference.moments import Floats, NoFiniteFit, normalized, pair_probabilities

# A probability below this is zero up to the rounding of m and c.
NEVER = 1e-13
ON_BOUNDARY = "never show some joint patterns, so no finite fit exists"
_SINGULAR = 1e-11
_PATTERNS = ("both up", "up and down", "down and up", "both down")


def check_covariance(m: Floats, c: Floats) -> None:
    """Refuse constant spins, duplicated spins and a singular covariance matrix."""
    constant = np.flatnonzero(np.diag(c) < NEVER).tolist()
    if constant:
        raise NoFiniteFit(constant, "never changes" if len(constant) == 1 else "never change")
    r = normalized(c)
    i, j = np.unravel_index(np.abs(r).argmax(), r.shape)
    if abs(abs(r[i, j]) - 1) < _SINGULAR:
        raise NoFiniteFit([int(i), int(j)], f"are always {'equal' if r[i, j] > 0 else 'opposite'}")
    if np.linalg.eigvalsh(r)[0] < _SINGULAR - 1:
        weights = np.abs(np.linalg.eigh(r)[1][:, 0])
        involved = np.flatnonzero(weights > 1e-3 * weights.max()).tolist()
        raise NoFiniteFit(involved, "have a covariance matrix that is singular or not positive")


def check_pairs(m: Floats, c: Floats) -> None:
    """Refuse a pair of spins that misses one of its four patterns."""
    missing = np.argwhere(np.triu(pair_probabilities(m, c) < NEVER, 1))
    if len(missing):
        pattern, i, j = missing[0]
        others = len({(a, b) for _, a, b in missing.tolist()}) - 1
        also = f" (and {others} more pair{'s miss' if others > 1 else ' misses'} a pattern)"
        raise NoFiniteFit([i, j], f"are never seen {_PATTERNS[pattern]}{also if others else ''}")


def with_pseudocount(m: Floats, c: Floats, share: float) -> tuple[Floats, Floats]:
    """Mix the data with a share of uniformly random samples.

    A constant spin stays independent of the others: the data say nothing of its couplings.
    """
    varies = np.diag(c) >= NEVER
    mixed = (1 - share) * (c + share * np.outer(m, m)) * np.outer(varies, varies)
    means = (1 - share) * m
    np.fill_diagonal(mixed, (1 - means) * (1 + means))
    return means, mixed
