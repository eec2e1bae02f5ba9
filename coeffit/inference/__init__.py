"""Fields and couplings from data, with a measure of how far to trust them."""

from coeffit.inference.closed_forms import bethe, loop
from coeffit.inference.clusters import cluster
from coeffit.inference.enumeration import exact, exact_moments
from coeffit.inference.sampler import sample

__all__ = ["bethe", "cluster", "exact", "exact_moments", "loop", "sample"]
