"""The moments of some data. They are checked when they are made, and trusted from then on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused
from coeffit.inference.moments.arrays import (
    MAX_SPINS,
    Floats,
    Parameters,
    Sizes,
    normalized,
    owners,
    vector_and_matrix,
)
from coeffit.inference.moments.gauge import Gauge

Labels = tuple[tuple[str, ...], ...]

ASSUMED_SAMPLES = 100_000
# A probability below this is zero up to the rounding of m and c.
NEVER = 1e-13
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Moments:
    """The means m and the covariance matrix c of the spins, and where they came from.

    A Potts spin stands for one 0/1 variable a state, so m holds the frequencies of all states,
    spin after spin. ``pooled`` lists the labels that were merged into each spin's last state. A
    pattern of a probability below ``never`` is not seen. If values were missing, ``gaps`` marks
    them in some thousand rows, drawn by weight. The rest is as in ``Diagnostics``.
    """

    m: Floats
    c: Floats
    names: tuple[str, ...] = ()
    states: Labels | None = None
    pooled: Labels = ()
    never: float = NEVER
    gaps: NDArray[np.bool_] | None = None
    samples: int = ASSUMED_SAMPLES
    samples_origin: str = "assumed"
    coding: str = "-1/+1"
    orientation: str = "moments"
    dropped_rows: int = 0
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(m: ArrayLike, c: ArrayLike) -> "Moments":
        """Return checked copies of Ising moments, with 1 − m² on the diagonal of c."""
        means, covariance = vector_and_matrix(m, c, "m", "c")
        if np.abs(means).max() > 1:
            raise Refused("m must lie between -1 and 1; for 0/1 variables pass 2p - 1 and 4c")
        np.fill_diagonal(covariance, (1 - means) * (1 + means))
        return Moments(means, covariance)

    @staticmethod
    def of_states(frequencies: ArrayLike, states: Labels) -> "Moments":
        """Return checked Potts moments, from the frequencies of all pairs of states."""
        check_states(states)
        sizes, joint = tuple(map(len, states)), np.asarray(frequencies, dtype=float)
        if joint.shape != (sum(sizes),) * 2:
            raise Refused(f"{sum(sizes)} states need a square of frequencies of that size")
        p, pairs = vector_and_matrix(np.diag(joint), joint, "the frequencies", "the frequencies")
        given = pairs + np.diag(p) - np.outer(p, p)
        gauge = Gauge.of(p, sizes)
        m, c = gauge.moments(gauge.frequencies(p, given))  # Now the margins add up exactly.
        if joint.min() < -_ROUNDING or max(abs(m - p).max(), abs(c - given).max()) > _ROUNDING:
            raise Refused("each spin's frequencies must add up to 1, and each pair's to its spins'")
        return Moments(m, c, states=states)

    @property
    def sizes(self) -> Sizes:
        return None if self.states is None else tuple(map(len, self.states))

    @property
    def spins(self) -> int:
        return len(self.states or self.m)

    @cached_property
    def independent(self) -> Parameters:
        """Return the parameters of independent spins that have these means."""
        if self.sizes is None:
            return np.arctanh(self.m), np.zeros_like(self.c)
        p, spins = np.diag(self.frequencies), self.gauge.spins
        return self.gauge.from_matrix(np.diag(np.log(p / (1 - np.bincount(spins, p)[spins]))))

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge.of(self.m, self.sizes)

    @cached_property
    def frequencies(self) -> Floats:
        """Return the moments of the gauge's 0/1 variables."""
        return self.gauge.frequencies(self.m, self.c)

    @property
    def largest_eigenvalue(self) -> float:
        """Return Λ. Each Potts spin's states are first made uncorrelated with each other."""
        if self.sizes is None:
            return float(np.linalg.eigvalsh(normalized(self.c))[-1])
        spins, roots = owners(self.sizes), np.sqrt(np.where(self.m > NEVER, self.m, np.inf))
        r = self.c / np.outer(roots, roots) * np.not_equal.outer(spins, spins)
        return float(np.linalg.eigvalsh(r)[-1])

    def noted(self, note: str) -> "Moments":
        return replace(self, notes=(*self.notes, note))


def check_states(states: Labels) -> None:
    """Refuse Potts spins with too many states in all, or with none to choose from."""
    total = sum(map(len, states))
    if total > MAX_SPINS:
        raise Refused(
            f"{len(states):,} sites with {total:,} states in all are past the limit of "
            f"{MAX_SPINS:,} states; fit some sites alone with --columns, or merge more rare "
            "states with --pool"
        )
    if total <= len(states):
        raise Refused("no site has two states, so there is nothing to fit")
