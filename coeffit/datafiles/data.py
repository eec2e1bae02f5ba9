"""What a data file holds, once it is understood."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """Samples of ±1 spins, or their moments, with a record of how the file was read.

    Attributes:
        names: One distinct name a spin. Unnamed spins go by their place in the file, from 1.
        samples: A samples × spins array of ±1, or None if the file holds only moments. It is
            ``int8``, so convert it before a matrix product.
        m: The magnetizations, if the file holds only moments.
        c: The covariance matrix, with ``1 - m²`` on its diagonal, if the file holds only moments.
        sample_count: The number of samples, or None if it is not known.
        coding: Which of the file's values became −1 and +1, in words.
        orientation: Where the file has its samples, in words.
        dropped_rows: The number of samples left out because they had a missing value.
        notes: Each further decision that the reader took, as one line.
    """

    names: tuple[str, ...]
    samples: NDArray[np.int8] | None = None
    m: NDArray[np.float64] | None = None
    c: NDArray[np.float64] | None = None
    sample_count: int | None = None
    coding: str = "-1/+1"
    orientation: str = "samples in rows"
    dropped_rows: int = 0
    notes: tuple[str, ...] = ()
