"""Decide whether a model is converged, and word the warnings."""

import math

from coeffit.inference.methods.request import SETTLED
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.moments.misfit import beyond_noise, noise
from coeffit.inference.moments.value import Moments

# The samples that a variable needs. In a small model, scatter hides a bias of up to a tenth.
_SAMPLES_EACH, _SAMPLES_EACH_IF_FEW, _FEW_VARIABLES = 20, 11, 24


def failures(method: str, found: Diagnostics) -> list[str]:
    """Return each reason why the model is not converged."""
    reasons, misfit = [], found.misfit
    remedy = "raise --effort" if found.requested == "auto" else "try --method auto"
    if misfit.size > 1 and beyond_noise(misfit) <= max(1, noise(misfit)):
        reasons.append(
            f"the Monte Carlo check is too noisy ({noise(misfit):.2f} sampling errors) to confirm "
            f"a model with a misfit of {misfit.size:.2f}; raise --effort"
        )
    elif misfit.size > 1:
        if method == "exact" or found.pseudocount > 1:
            remedy = "lower --pseudocount"
        reasons.append(
            f"the model misses the data's moments by {misfit.size:,.2f} sampling errors; {remedy}"
        )
    if method != "refined" and found.step is not None and found.step > SETTLED:
        term = "order" if found.cluster_size is None else "K"
        reasons.append(
            f"the expansion has not settled, as J moved by {found.step:.0%} at the last {term}; "
            f"raise the {term}, or {remedy}"
        )
    return [f"not converged: {reason}" for reason in reasons]


def cautions(moments: Moments, found: Diagnostics, trap: tuple[int, float] | None) -> list[str]:
    """Return what a user should know even of a converged model."""
    lines, spins, variables = [], moments.spins, len(moments.gauge.spins)
    needed = variables * (_SAMPLES_EACH if variables > _FEW_VARIABLES else _SAMPLES_EACH_IF_FEW)
    if found.samples <= spins:
        lines.append(
            f"{found.samples:,} samples cannot determine a model of {spins:,} spins; "
            "the couplings mostly reflect the regularization"
        )
    elif found.samples < needed:
        # The inverse of a covariance matrix from B samples is too large by B / (B − N).
        size = f"{spins:,} spins" + f" with {variables:,} free states" * (variables != spins)
        excess = variables / max(found.samples - variables, 1)
        by = f"by about {excess:.0%}" if excess < 1 else "several times over"
        lines.append(
            f"{found.samples:,} samples are too few for {size}: noise inflates unregularized "
            f"couplings {by}, and error bars leave that out; use at least "
            f"{needed:,} samples, or fewer spins"
        )
    if found.samples_origin == "assumed":
        lines.append(
            f"the number of samples is not known, and the sampling error assumes "
            f"{found.samples:,}; give --sample-count"
        )
    if trap is not None:
        lines.append(
            f"the model has a second state about {trap[0]} spin flips from its main one, with a "
            f"probability near 1e{round(trap[1] / math.log(10))}; plain Monte Carlo may miss it "
            "or stay in it"
        )
    return lines
