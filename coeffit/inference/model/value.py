"""An inferred model, with the record of how far to trust it."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from coeffit.errors import Refused, whole_number
from coeffit.inference.methods.request import Request
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.ensemble.energy import Energy
from coeffit.inference.model.ensemble.entropy import Entropy, entropy
from coeffit.inference.model.ensemble.samples import Draw, draw
from coeffit.inference.model.labels import indices_of, labelled
from coeffit.inference.model.states import (
    Labels,
    Sizes,
    last_states,
    less_average_product,
    pair_norms,
    regauged,
    sizes_of,
    spans,
)
from coeffit.inference.model.summary import summary
from coeffit.inference.moments.arrays import Floats

_BLOCK_VALUES, _MAX_VALUES = 1 << 22, 10**9


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """An Ising or a Potts model. ``print`` shows its diagnostics.

    For Ising spins P ∝ exp(Σ h_i σ_i + Σ_{i<j} J_ij σ_i σ_j), with σ = ±1. For Potts spins
    P ∝ exp(Σ h_i(a_i) + Σ_{i<j} J_ij(a_i, a_j)), and h and J have a row for every state, spin after
    spin, in the zero-sum gauge. ``field`` and ``coupling`` pick out those of a spin and of a pair.

    Attributes:
        names: The names of the spins.
        h: The fields, read-only.
        J: The couplings, read-only: symmetric, and zero within a spin.
        method: The method that gave them. For ``auto`` it is ``"exact"``, ``"cluster"`` or
            ``"refined"``.
        converged: Whether the model has the data's moments within sampling error, and any
            expansion behind it has settled.
        warnings: Why it is not converged, and anything else to know before using it.
        diagnostics: The figures behind ``converged``. A file from another tool has none.
        data_moments: The data's m and c. A model file does not keep them.
        model_moments: The model's own m and c, as checked. A model file does not keep them.
        states: The labels of each Potts spin's states, or None for Ising spins.
        pooled: For each Potts spin, the rare labels that its last state stands for.
        h_error: The standard errors of h, if they were asked for.
        J_error: The standard errors of J, likewise.
    """

    names: tuple[str, ...]
    h: Floats
    J: Floats
    method: str
    converged: bool
    warnings: tuple[str, ...] = ()
    diagnostics: Diagnostics | None = None
    data_moments: tuple[Floats, Floats] | None = dataclasses.field(default=None, repr=False)
    model_moments: tuple[Floats, Floats] | None = dataclasses.field(default=None, repr=False)
    states: Labels | None = None
    pooled: Labels = ()
    h_error: Floats | None = dataclasses.field(default=None, repr=False)
    J_error: Floats | None = dataclasses.field(default=None, repr=False)
    _entropies: dict[tuple[int, float], Entropy] = dataclasses.field(
        default_factory=dict, init=False, repr=False
    )

    def __post_init__(self) -> None:
        for name in ("h", "J", "h_error", "J_error"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _read_only(values))
        for name in ("data_moments", "model_moments"):
            if (moments := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(_read_only, moments)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_entropies": {}, **state})
        self.__post_init__()  # Copied arrays come back writable.

    def __str__(self) -> str:
        return "\n".join([self._summary(), *(f"warning: {line}" for line in self.warnings)])

    def field(self, spin: int | str) -> Floats:
        """Return h of a spin, given by name or by index from 0: for Potts, one for each state."""
        return self.h[self._place(spin)]

    def coupling(self, first: int | str, second: int | str) -> Floats:
        """Return J of a pair: for Potts, a matrix with the first spin's states in its rows."""
        return self.J[self._place(first), self._place(second)]

    def strengths(self, *, corrected: bool = False) -> Floats:
        """Return one number for each pair of spins, as an N × N matrix: the contact map.

        It is the Frobenius norm of the pair's zero-sum couplings, without those of a gap, which is
        2 |J| for Ising spins. ``corrected`` subtracts the average product.
        """
        norms = 2 * np.abs(self.J) if self.states is None else pair_norms(self.J, self.states)
        return less_average_product(norms) if corrected else norms

    def sample(
        self, count: int, *, seed: int = 0, effort: float = 1.0, jobs: int | None = None
    ) -> NDArray[Any]:
        """Return nearly independent samples in rows: ±1, or the labels of Potts states.

        They are exact up to 2²⁶ states, and come from Monte Carlo beyond. A ``RuntimeWarning`` says
        if ``effort`` was too little to make them independent. They do not depend on ``jobs``.

        >>> model = Model(names=("a",), h=[20], J=[[0]], method="given", converged=True)
        >>> model.sample(2).tolist(), model.energies([[1], [-1]]).tolist()
        ([[1], [1]], [-20.0, 20.0])
        """
        drawn = self._draw(count, seed, effort, jobs)
        if drawn.doubt:
            warnings.warn(drawn.doubt, RuntimeWarning, stacklevel=2)
        return labelled(drawn.states, self.states)

    def energies(self, samples: ArrayLike) -> Floats:
        """Return E = −Σ h − Σ_{i<j} J of each row, or of one sample, so that P ∝ exp(−E).

        Ising samples are ±1 or 0/1. Potts samples are labels, or strings of one letter a spin.
        """
        indices = indices_of(samples, self.names, self.states, self.pooled)
        rows, energy = indices.reshape(-1, len(self.names)), self._energy
        blocks = np.array_split(rows, 1 + len(rows) * len(energy.a) // _BLOCK_VALUES)
        logs = np.concatenate([energy(energy.variables(block)) for block in blocks])
        return (-logs - energy.offset).reshape(indices.shape[:-1])

    def entropy(self, *, seed: int = 0, effort: float = 1.0, jobs: int | None = None) -> Entropy:
        """Return the model's entropy in nats, and the standard error of that estimate.

        It is exact up to 2²⁶ states. Beyond, ``effort`` multiplies about a second of Monte Carlo.
        """
        Request("auto", seed=seed, effort=effort, jobs=jobs)  # Refuses what infer would refuse.
        if (seed, effort) not in self._entropies:
            with threadpool_limits(1, user_api="blas"):
                self._entropies[seed, effort] = entropy(self._energy, seed, effort, jobs)
        return self._entropies[seed, effort]

    def zero_one(self) -> tuple[Floats, Floats]:
        """Return the a and b of P ∝ exp(Σ a_i x_i + Σ_{i<j} b_ij x_i x_j), for x of 0s and 1s.

        For Ising spins x = (1 + σ) / 2. For Potts spins x marks the states, as h does, and the
        last state of each spin has zero fields and couplings.
        """
        if (sizes := self._sizes) is None:
            return 2 * self.h - 2 * self.J.sum(axis=1), 4 * self.J
        return regauged(self.h, self.J, sizes, last_states(sizes).astype(float))

    @property
    def _sizes(self) -> Sizes | None:
        return None if self.states is None else sizes_of(self.states)

    @property
    def _energy(self) -> Energy:
        if not (np.isfinite(self.h).all() and np.isfinite(self.J).all()):
            raise Refused("the model has NaN or infinite parameters")
        return Energy.of(self.h, self.J, self._sizes)

    def _draw(self, count: int, seed: int, effort: float, jobs: int | None) -> Draw:
        Request("auto", seed=seed, effort=effort, jobs=jobs)
        count = whole_number(count, "--count", 1, _MAX_VALUES // len(self.names))
        with threadpool_limits(1, user_api="blas"):
            return draw(self._energy, count, seed, effort, jobs)

    def _place(self, spin: int | str) -> int | slice:
        if isinstance(spin, str):
            if spin not in self.names:
                raise Refused(f"the model has no spin named {spin!r}")
            spin = self.names.index(spin)
        index = whole_number(spin, "a spin's index", 0, len(self.names) - 1)
        return index if self._sizes is None else spans(self._sizes)[index]

    def _summary(self) -> str:
        states = None if self.states is None else (self.states, self.pooled)
        known = self._entropies.get((0, 1))
        spins = len(self.names)
        return summary(spins, states, self.method, self.converged, self.diagnostics, known)


def _read_only(values: Floats) -> Floats:
    copy: Floats = np.array(values, dtype=float) + 0.0  # Adding zero turns −0.0 into 0.0.
    copy.flags.writeable = False
    return copy
