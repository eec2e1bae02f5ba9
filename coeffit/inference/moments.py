"""The magnetizations and covariances that every method starts from."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coeffit.errors import Refused

Floats = NDArray[np.float64]
Parameters = tuple[Floats, Floats]

MAX_SPINS = 5000
_BLOCK_VALUES = 1 << 20
_NAMES_SHOWN = 8


class NoFiniteFit(Refused):
    """Some spins have no finite parameters. A pseudocount cures that, unless there is a remedy."""

    def __init__(
        self, spins: Sequence[int], reason: str, remedy: str = "", names: Sequence[str] = ()
    ) -> None:
        self.spins, self.reason, self.remedy = tuple(int(i) for i in spins), reason, remedy
        self.names = tuple(names)
        self.cause = f"{name_spins(self.spins, names)} {reason}"
        super().__init__(f"{self.cause}; {remedy or 'raise --pseudocount, or --drop such a spin'}")

    def named(self, names: Sequence[str]) -> "NoFiniteFit":
        """Return the same refusal, with the spins called by their names."""
        return NoFiniteFit(self.spins, self.reason, self.remedy, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return NoFiniteFit, (self.spins, self.reason, self.remedy, self.names)


def name_spins(spins: Sequence[int], names: Sequence[str] = ()) -> str:
    """List spins by name, or else by their index from 0.

    >>> name_spins([0, 2], "abc"), name_spins([1])
    ("spins 'a', 'c'", 'spin 1')
    """
    shown = [repr(names[i]) if names else str(i) for i in spins[:_NAMES_SHOWN]]
    more = f" and {len(spins) - len(shown)} more" if len(spins) > len(shown) else ""
    return f"spin{'s' if len(spins) > 1 else ''} {', '.join(shown)}{more}"


def as_moments(m: ArrayLike, c: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Return checked copies of m and c, with 1 − m² on the diagonal. Without c, m holds samples."""
    if c is None:
        return sample_moments(m)
    means, covariance = vector_and_matrix(m, c, "m", "c")
    if np.abs(means).max() > 1:
        raise Refused("m must lie between -1 and 1; for 0/1 variables pass 2p - 1 and 4c")
    np.fill_diagonal(covariance, (1 - means) * (1 + means))
    return means, covariance


def vector_and_matrix(
    vector: ArrayLike, matrix: ArrayLike, first: str, second: str
) -> tuple[Floats, Floats]:
    """Return N finite numbers and a symmetric N × N matrix whose diagonal is set to zero."""
    row, square = _numbers(vector, first).astype(float), _numbers(matrix, second).astype(float)
    if row.ndim != 1 or not row.size or square.shape != (row.size, row.size):
        raise Refused(
            f"{first} must hold N numbers and {second} N × N, not {row.shape} and {square.shape}"
        )
    _check_spin_count(row.size)
    np.fill_diagonal(square, 0)
    if not (np.isfinite(row).all() and np.isfinite(square).all()):
        raise Refused(f"{first} and {second} must be finite")
    if np.abs(square - square.T).max() > 1e-6 * np.abs(square).max() + 1e-14:
        raise Refused(f"{second} must be symmetric; fill both triangles")
    return row, (square + square.T) / 2


def sample_moments(samples: ArrayLike) -> tuple[Floats, Floats]:
    """Return m and c of samples in rows, coded ±1, 0/1, 1/2 or as booleans.

    The counts behind them are exact, so the result does not depend on the order of the rows.

    >>> m, c = sample_moments([[1, 1], [1, 0], [0, 0], [0, 0]])
    >>> m.tolist(), c[0].tolist()
    ([0.0, -0.5], [1.0, 0.5])
    """
    table = _numbers(samples, "the samples")
    if table.ndim != 2 or not table.size:
        raise Refused(f"samples must be a table of samples × spins, not of shape {table.shape}")
    _check_spin_count(table.shape[1])
    counts = np.zeros((table.shape[1],) * 2)
    for block in _up_blocks(table):
        counts += block.T @ block
    total, up = len(table), np.diag(counts)
    return as_moments((2 * up - total) / total, 4 * (total * counts - np.outer(up, up)) / total**2)


def normalized(c: Floats) -> Floats:
    """Return the matrix r of correlation coefficients, with a zero diagonal."""
    deviation = np.sqrt(np.where(np.diag(c) > 0, np.diag(c), np.inf))
    r: Floats = c / np.outer(deviation, deviation)
    np.fill_diagonal(r, 0)
    return r


def pair_probabilities(m: Floats, c: Floats) -> Floats:
    """Return the probabilities of ++, +−, −+ and −− for every pair, in shape (4, N, N)."""
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array([(np.outer(1 + a * m, 1 + b * m) + a * b * c) / 4 for a, b in signs])


def _up_blocks(table: NDArray[Any]) -> Iterator[NDArray[np.float32]]:
    """Yield blocks of rows as 0 and 1, short enough for single precision to count exactly."""
    high = 2 if table.max() == 2 and table.min() >= 1 else 1
    low = 1 if high == 2 else -1 if (table.min() < 0) else 0
    rows = max(_BLOCK_VALUES // table.shape[1], 2048)
    for start in range(0, len(table), rows):
        block = table[start : start + rows]
        up = block == high
        if np.count_nonzero(up) + np.count_nonzero(block == low) != block.size:
            row, spin = np.argwhere(~up & (block != low))[0]
            raise Refused(
                f"samples must be coded ±1, 0/1 or 1/2, but spin {spin} holds "
                f"{block[row, spin]} in row {start + row}; recode or drop that row"
            )
        yield up.astype(np.float32)


def _numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise Refused(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise Refused(f"{name} must be an array of real numbers, not of {array.dtype}")
    return array


def _check_spin_count(spins: int) -> None:
    if spins > MAX_SPINS:
        raise Refused(
            f"{spins:,} spins are more than the limit of {MAX_SPINS:,}; "
            "if the samples are in columns, transpose them"
        )
