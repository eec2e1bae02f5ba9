"""The record of how far to trust a model."""

from dataclasses import dataclass

from coeffit.inference.moments.misfit import Misfit


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What was read, what was done, and how well it went.

    Attributes:
        samples: The number of samples that sets the sampling error.
        samples_origin: ``counted``, ``effective``, ``given``, ``estimated`` or ``assumed``.
        coding: Which values became −1 and +1.
        orientation: Where the data had their samples.
        dropped_rows: The number of samples left out for a missing value.
        notes: Further decisions, one line each.
        requested: The method that was asked for.
        cluster_size: K, if clusters were summed.
        order: The order, if the series was summed.
        newton_steps: The number of Monte Carlo Newton steps that refined the model.
        largest_eigenvalue: Λ, the largest eigenvalue of the correlation coefficients r.
        step: ‖ΔJ‖ / ‖J‖ between the last two K or orders, before any refinement.
        pseudocount: The number of uniformly random samples mixed into the data.
        regularization: All regularization and its reason, in words.
        misfit: The model's moments against those of the data without any pseudocount.
        seed: The seed of the Monte Carlo runs.
        errors: How the standard errors were found, if they were.
    """

    samples: int
    samples_origin: str
    coding: str
    orientation: str
    dropped_rows: int
    notes: tuple[str, ...]
    requested: str
    cluster_size: int | None
    order: int | None
    newton_steps: int
    largest_eigenvalue: float
    step: float | None
    pseudocount: float
    regularization: str
    misfit: Misfit
    seed: int
    errors: str | None = None
