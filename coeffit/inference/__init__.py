"""Fields and couplings from data, with a measure of how far to trust them.

``infer`` returns a checked ``Model``. Each method is also a function that returns h and J alone.
"""

from coeffit.inference.closed_forms import bethe, loop
from coeffit.inference.clusters import cluster
from coeffit.inference.enumeration import exact, exact_moments
from coeffit.inference.misfit import Misfit
from coeffit.inference.model import Diagnostics, Model
from coeffit.inference.model_files import load_model, save_model
from coeffit.inference.plot import plot_model
from coeffit.inference.sampler import sample
from coeffit.inference.series import pade, series
from coeffit.inference.workflow import auto, infer

__all__ = [
    "Diagnostics",
    "Misfit",
    "Model",
    "auto",
    "bethe",
    "cluster",
    "exact",
    "exact_moments",
    "infer",
    "load_model",
    "loop",
    "pade",
    "plot_model",
    "sample",
    "save_model",
    "series",
]
