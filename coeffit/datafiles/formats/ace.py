"""Read the frequencies of an ACE ``.p`` file as magnetizations and covariances."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.data import Data
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.formats.text.lines import Text
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import meaning, shortened
from coeffit.errors import Refused

Floats = NDArray[np.float64]

_KIND = "ACE frequencies"
_ROUNDING = 2e-6
_LINE_BYTES = 100
_TWO_CELLS = re.compile(rb"[^\s;][ \t;]+[^\s;]|[.,][^\s,]{0,40},[0-9]|,[0-9]*\.")
_IF_SAMPLES = "if it holds samples, give --input-format samples"


def read(source: Source, options: Options) -> Data:
    """Read N frequencies of 0/1 variables, then those of the pairs i < j, row by row."""
    text = Text(source, options)
    numbers = _numbers(text)
    count = (math.isqrt(8 * len(numbers) + 1) - 1) // 2
    if not count or count * (count + 1) // 2 != len(numbers):
        raise Refused(
            f"it has {len(numbers):,} numbers, but an ACE .p file of N spins has N(N+1)/2; "
            f"check that it is complete, or, {_IF_SAMPLES}"
        )
    p, pairs, notes = _within_bounds(numbers[:count], numbers[count:])
    joint = np.zeros((count, count))
    joint[np.triu_indices(count, 1)] = pairs
    c = 4 * (joint + joint.T + np.diag(p) - np.outer(p, p))
    names, said = tuple(map(str, range(1, count + 1))), (*text.notes(), *notes)
    return Data(names=names, m=2 * p - 1, c=c, coding="0/1", orientation=_KIND, notes=said)


def _numbers(text: Text) -> Floats:
    parts, count = [np.empty(0)], 0
    for first, block in text.blocks():
        if match := _TWO_CELLS.search(block):
            line = first + block.count(b"\n", 0, match.start())
            cells = block.split(b"\n", line - first + 1)[line - first][:_LINE_BYTES]
            _number(re.split(rb"[\s;,]+", cells.strip())[0], line)
            raise Refused(
                f"line {line} has several numbers, so this is an ACE file of a Potts model, and "
                f"its sites are not binary; reduce each site to two states, or, {_IF_SAMPLES}"
            )
        try:
            parts.append(np.array(block.split(), float))
        except ValueError:
            lines = enumerate(block.split(b"\n"), first)
            parts.append(np.array([_number(cell, line) for line, cell in lines if cell.strip()]))
        count += len(parts[-1])
        most = limits.SPINS * (limits.SPINS + 1) // 2
        limits.check(count, most, f"frequencies, those of {limits.SPINS:,} spins")
    return np.concatenate(parts)


def _number(cell: bytes, line: int) -> float:
    text = cell.decode(errors="replace").strip(' \t;"')
    value = meaning(text)
    if not isinstance(value, float):
        raise Refused(
            f"line {line} ({shortened(text)}) is not a frequency, as each line of an ACE .p file "
            f"is; pass over a title with --skip-lines, or, {_IF_SAMPLES}"
        )
    return value


def _within_bounds(p: Floats, pairs: Floats) -> tuple[Floats, Floats, list[str]]:
    """Refuse frequencies that no samples can have, and undo what rounding did to the others."""
    if (wrong := np.flatnonzero(~((p >= -_ROUNDING) & (p <= 1 + _ROUNDING)))).size:
        raise Refused(
            f"spin {wrong[0] + 1} has the frequency {p[wrong[0]]:g}, which is not between 0 and 1; "
            "an ACE .p file holds the frequencies of 0/1 variables"
        )
    p = p.clip(0, 1)
    i, j = np.triu_indices(len(p), 1)
    least, most = np.maximum(p[i] + p[j] - 1, 0), np.minimum(p[i], p[j])
    possible = (pairs >= least - _ROUNDING) & (pairs <= most + _ROUNDING)
    if not possible.all():
        k = possible.argmin()
        raise Refused(
            f"spins {i[k] + 1} and {j[k] + 1} have the joint frequency {pairs[k]:g}, but their own "
            f"allow only {least[k]:g} to {most[k]:g}; an ACE .p file holds raw frequencies, "
            "not connected correlations"
        )
    noise = -pairs.min(initial=0)  # A negative frequency shows how large the rounding errors are.
    mended = np.where(pairs <= noise, 0, pairs).clip(least, most)
    changed = np.count_nonzero(mended != pairs)
    note = f"pair frequencies within rounding of a bound, such as zero, set to it: {changed:,}"
    return p, mended, [note] if changed else []
