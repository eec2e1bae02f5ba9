"""Compile an inner loop with Numba. Importing this module loads Numba, so import it late."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first call and cache on disk. The compiled code releases the interpreter lock."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Numba found no writable folder for its cache.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
