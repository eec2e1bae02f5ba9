"""The small-correlation expansion of the inverse Ising problem, in exact fractions.

The names in ``__all__`` are the public interface. Each loads its libraries on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from coeffit.errors import CheckFailed, CoeffitError, Refused

__version__ = "0.1.0"

__all__ = ["CheckFailed", "CoeffitError", "Refused"]

_HOMES = {
    "Diagram": "diagrams",
    "list_diagrams": "diagrams",
    "Expansion": "expansion",
    "load": "expansion",
    "save": "expansion",
    "solve": "exact",
    "fit": "fitting",
    "derive": "recursion",
    "certify": "certification",
    "verify": "audit",
    "export": "exports",
    "read_data": "datafiles",
    "infer": "inference",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'coeffit' has no attribute {name!r}")
        return getattr(import_module(f"coeffit.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
