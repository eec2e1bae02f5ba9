"""The moments of some data. They are checked when they are made, and trusted from then on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from coeffit.errors import Refused
from coeffit.inference.moments.arrays import Floats, vector_and_matrix
from coeffit.inference.moments.gauge import Gauge

ASSUMED_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Moments:
    """The means m and the covariance matrix c of the spins, and where they came from.

    The fields from ``samples`` on are those of ``Diagnostics``.
    """

    m: Floats
    c: Floats
    names: tuple[str, ...] = ()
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

    @property
    def spins(self) -> int:
        return len(self.m)

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge.of(self.m)

    @cached_property
    def frequencies(self) -> Floats:
        """Return the moments of the gauge's 0/1 variables."""
        return self.gauge.frequencies(self.m, self.c)

    def noted(self, note: str) -> "Moments":
        return replace(self, notes=(*self.notes, note))
