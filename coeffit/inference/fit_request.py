"""What a method is asked, what it answers, and when it refuses to start."""

from dataclasses import dataclass

import numpy as np

from coeffit.errors import Refused
from coeffit.inference.encoding import Parameters
from coeffit.runtime.resources import YEAR, duration

# An expansion whose last term moves J by more than this has not settled.
SETTLED = 0.1
_PATIENT_SECONDS = 1200


@dataclass(frozen=True)
class Request:
    """The options of ``infer`` that a method sees. ``methods.check_request`` checks them."""

    method: str
    cluster_size: int | None = None
    order: int | None = None
    jobs: int | None = None
    force: bool = False
    pseudocount: float | None = None


@dataclass(frozen=True)
class Fit:
    """Parameters and their origin. ``earlier`` holds those of lower K or order, the latest last.

    ``orders`` is as in ``Diagnostics``, and ``penalty`` is that of a pseudolikelihood fit.
    """

    method: str
    parameters: Parameters
    earlier: tuple[Parameters, ...] = ()
    cluster_size: int | None = None
    order: int | None = None
    orders: str | None = None
    penalty: float | None = None

    @property
    def step(self) -> float | None:
        """Return ‖ΔJ‖ / ‖J‖. Couplings that are zero up to rounding have not moved."""
        if not self.earlier:
            return None
        J = self.parameters[1]
        return float(np.linalg.norm(J - self.earlier[-1][1]) / max(float(np.linalg.norm(J)), 1e-6))


def check_cost(task: str, nanoseconds: int, remedy: str, force: bool) -> None:
    """Refuse past 20 minutes of one core unless forced, and past a year in any case."""
    seconds = nanoseconds // 10**9
    if seconds > (YEAR if force else _PATIENT_SECONDS):
        remedy += ", or add --force" * (seconds <= YEAR)
        raise Refused(f"{task} would take about {duration(seconds)} on one core; {remedy}")
