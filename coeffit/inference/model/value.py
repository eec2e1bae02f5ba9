"""An inferred model, with the record of how far to trust it."""

from dataclasses import dataclass, field

import numpy as np

from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.summary import summary
from coeffit.inference.moments.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """P ∝ exp(Σ h_i σ_i + Σ_{i<j} J_ij σ_i σ_j) for σ = ±1. ``print`` shows its diagnostics.

    Attributes:
        names: The names of the spins.
        h: The fields, read-only.
        J: The couplings, read-only: symmetric, with a zero diagonal.
        method: The method that gave them. For ``auto`` it is ``"exact"``, ``"cluster"`` or
            ``"refined"``.
        converged: Whether the model has the data's moments within sampling error, and any
            expansion behind it has settled.
        warnings: Why it is not converged, and anything else to know before using it.
        diagnostics: The figures behind ``converged``. A file from another tool has none.
        data_moments: The data's m and c. A model file does not keep them.
        model_moments: The model's own m and c, as checked. A model file does not keep them.
    """

    names: tuple[str, ...]
    h: Floats
    J: Floats
    method: str
    converged: bool
    warnings: tuple[str, ...] = ()
    diagnostics: Diagnostics | None = None
    data_moments: tuple[Floats, Floats] | None = field(default=None, repr=False)
    model_moments: tuple[Floats, Floats] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("h", "J"):
            object.__setattr__(self, name, _read_only(getattr(self, name)))
        for name in ("data_moments", "model_moments"):
            if (moments := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(_read_only, moments)))

    def __str__(self) -> str:
        return "\n".join([self._summary(), *(f"warning: {line}" for line in self.warnings)])

    def _summary(self) -> str:
        return summary(len(self.h), self.method, self.converged, self.diagnostics)


def _read_only(values: Floats) -> Floats:
    copy: Floats = np.array(values, dtype=float) + 0.0  # Adding zero turns −0.0 into 0.0.
    copy.flags.writeable = False
    return copy
