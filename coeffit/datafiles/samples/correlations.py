"""The magnetizations and the covariance matrix, as the paper starts from them."""

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles.data import Data
from coeffit.datafiles.grid.numbers import Numbers
from coeffit.datafiles.meaning.orientation import distinct_names
from coeffit.errors import Refused


def moments(matrix: Numbers, vector: Numbers | None, notes: list[str]) -> Data:
    """Check that c and m belong together. The diagonal of c shows which convention it follows."""
    c, rows, columns = matrix
    if c.shape != (len(c), len(c)):
        raise Refused(f"c must be a square matrix, not {' × '.join(map(str, c.shape))}")
    names = columns if len(columns) == len(c) else rows
    c = c[_order(rows, names, "the rows of c")]
    m = np.zeros(len(c)) if vector is None else vector.values.ravel()
    if vector is None:
        notes.append("no magnetizations are given, so they are taken as zero")
    elif max(vector.values.shape) != len(m) or len(m) != len(c) or not (abs(m) <= 1).all():
        raise Refused(f"m must be one row or column of {len(c):,} numbers between -1 and 1")
    elif len(labels := vector.columns if len(vector.values) == 1 else vector.rows) == len(m):
        m, names = m[_order(labels, names, "the magnetizations")], names or labels
    if not np.nan_to_num(np.triu(c, 1)).any() or not np.nan_to_num(np.tril(c, -1)).any():
        half = np.where(np.isnan(c) | np.eye(len(c), dtype=bool), 0, c)
        notes += ["one triangle of c is empty, so the other is mirrored"] * bool(half.any())
        c = np.where((np.isnan(c) & np.isnan(c.T)) | np.eye(len(c), dtype=bool), c, half + half.T)
    diagonal, variances = np.where(np.isnan(np.diag(c)), 0, np.diag(c)), 1 - m**2
    np.fill_diagonal(c, diagonal)
    if not (even := np.isclose(c, c.T, 1e-5, 1e-9) & (abs(c) <= 2)).all():
        i, j = np.argwhere(~even)[0]
        raise Refused(
            f"c must be symmetric, finite and between -1 and 1, but row {i + 1}, column {j + 1} "
            f"holds {c[i, j]:g}, and its mirror {c[j, i]:g}"
        )
    rounding = _rounding(c) + _rounding(m) * abs(m)
    noise = _rounding(diagonal, 4) + _rounding(m, 4) * abs(m)
    scale = diagonal.sum() / max(variances.sum(), 1e-300)
    if not diagonal.any():
        if m.any() and (m >= 0).all() and abs(c).max() <= 0.25:
            notes.append("m and c would also fit 0/1 variables; for those, give 2m - 1 and 4c")
        notes.append(
            "the diagonal of c is empty or zero, so c is taken unchecked as <σ_i σ_j> - m_i m_j"
        )
    elif (abs(diagonal - 1) < 1e-6).all() and (m**2).max() > 1e-3:
        raise Refused(
            "the diagonal of c is 1, not 1 - m²; if it holds correlation coefficients, multiply "
            "them by √((1 - m_i²)(1 - m_j²)), and if it holds <σ_i σ_j>, subtract m_i m_j"
        )
    elif 1 + noise.mean() < scale < 1.2 and (abs(diagonal - scale * variances) <= noise).all():
        c = c / scale
        notes.append(f"c is divided by {scale:.6g}, as B / (B - 1) makes its diagonal too large")
    elif (wrong := abs(diagonal - variances) > rounding + 1e-3 * variances).any():
        i = wrong.argmax()
        remedy = "give m with --magnetizations" if vector is None else "check that m goes with it"
        raise Refused(
            f"the diagonal of c is {diagonal[i]:.6g} at spin {i + 1}, and not 1 - m² = "
            f"{variances[i]:.6g}; {remedy}; for 0/1 variables, m is 2p - 1 and c is 4 times theirs"
        )
    np.fill_diagonal(c, variances)
    spins, kind = tuple(distinct_names(names, len(m))), "a matrix of correlations"
    return Data(names=spins, m=m, c=(c + c.T) / 2, orientation=kind, notes=tuple(notes))


def _rounding(values: NDArray[np.float64], fewest_digits: int = 2) -> float:
    return next(
        (10.0**-k for k in range(fewest_digits, 6) if (values.round(k) == values).all()), 1e-6
    )


def _order(labels: list[str], names: list[str], what: str) -> list[int] | slice:
    """Return where each name is among the labels. Labels that only count say nothing."""
    if sorted(labels) == sorted(set(names)) != []:
        return [labels.index(name) for name in names]
    if labels != names and not any(all(map(str.isdecimal, some)) for some in (labels, names)):
        raise Refused(f"{what} have other names than the columns of c; make them agree")
    return slice(None)
