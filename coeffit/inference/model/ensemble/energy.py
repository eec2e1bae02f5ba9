"""One form for Ising and Potts models: a 0/1 variable for each state but a spin's last."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from coeffit.inference.model.states import Sizes, last_states, regauged, spans
from coeffit.inference.moments.arrays import Floats

# A row holds the index of each spin's state. For an Ising spin, 0 is up and 1 is down.
Indices = NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Energy:
    """The log weight a·y + ½ yᵀby, with the h, J and sizes that it came from."""

    a: Floats
    b: Floats
    h: Floats
    J: Floats
    potts_sizes: Sizes | None

    @staticmethod
    def of(h: Floats, J: Floats, sizes: Sizes | None) -> "Energy":
        if sizes is None:
            return Energy(2 * h - 2 * J.sum(axis=1), 4 * J, h, J, None)
        last = last_states(sizes)
        a, b = regauged(h, J, sizes, last.astype(float))
        return Energy(a[~last], b[np.ix_(~last, ~last)], h, J, sizes)

    @cached_property
    def sizes(self) -> Sizes:
        return np.full(len(self.h), 2) if self.potts_sizes is None else self.potts_sizes

    @cached_property
    def bounds(self) -> Sizes:
        """Return where each spin's variables start, and where the last one's end."""
        return np.append(0, np.cumsum(self.sizes - 1))

    @cached_property
    def owners(self) -> Sizes:
        """Return the spin of each variable."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes - 1)

    @cached_property
    def single_precision(self) -> NDArray[np.float32]:
        """Return b for the chains, whose speed is that of reading it."""
        return np.ascontiguousarray(self.b.clip(-1e30, 1e30), dtype=np.float32)

    @cached_property
    def mirror(self) -> Floats:
        """Return the sum of the fields at y and at 1 − y, or nothing unless spins are binary."""
        sums = 2 * self.a + self.single_precision.sum(axis=1, dtype=float)
        return np.asarray(sums if (self.sizes == 2).all() else sums[:0])

    @property
    def offset(self) -> float:
        """Return Σ h + Σ J of the state in which all variables are 0."""
        x = -np.ones(len(self.h)) if self.potts_sizes is None else 1.0 * last_states(self.sizes)
        return float(x @ self.h + x @ self.J @ x / 2)

    @property
    def state_count(self) -> int:
        return math.prod(self.sizes.tolist())

    def variables(self, states: Indices) -> NDArray[np.bool_]:
        """Return y for states of any shape (..., N)."""
        ranks = (np.arange(len(self.a)) - self.bounds[self.owners]).astype(np.int8)
        return np.asarray(states[..., self.owners] == ranks)

    def __call__(self, y: NDArray[np.bool_] | Floats) -> Floats:
        return np.asarray(y @ self.a + ((y @ self.b) * y).sum(axis=-1) / 2)

    def favoured(self, fields: Floats) -> Indices:
        """Return the state that fields in the shape of h would choose."""
        if self.potts_sizes is None:
            return (fields < 0).astype(np.int8)
        return np.array([fields[place].argmax() for place in spans(self.sizes)], dtype=np.int8)
