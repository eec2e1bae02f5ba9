"""A file's values as symbols, before it is known which way its samples run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint8]


@dataclass(frozen=True)
class Grid:
    """A table or a raster of a vocabulary's symbols.

    ``column_names`` and ``row_names`` are empty where the file has none. ``is_table`` says that
    they could have been there, so that a refusal may point to the flags for them.
    """

    symbols: Symbols
    column_names: Sequence[str] = ()
    row_names: Sequence[str] = ()
    notes: Sequence[str] = ()
    is_table: bool = False
