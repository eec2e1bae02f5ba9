"""Fields and couplings from data, with a measure of how far to trust them.

``infer`` takes the data through four stages, each a folder: ``moments``, one of the ``methods``, a
check and refinement by ``montecarlo``, and the ``model``. Each method is also a function that
returns h and J alone.
"""

from coeffit.inference.functions import auto, bethe, cluster, exact, loop, pade, series
from coeffit.inference.methods.exact import exact_moments
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.ensemble.entropy import Entropy
from coeffit.inference.model.files import load_model, save_model
from coeffit.inference.model.plot import plot_model
from coeffit.inference.model.value import Model
from coeffit.inference.moments.misfit import Misfit
from coeffit.inference.montecarlo.sampler import sample
from coeffit.inference.workflow import infer

__all__ = [
    "Diagnostics",
    "Entropy",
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
