"""Read the frequencies of an ACE ``.p`` file as moments, of Ising or of Potts spins."""

import math
import re
from dataclasses import replace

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

_ROUNDING = 2e-6
_COMMA_BETWEEN = re.compile(rb"\.|,[^\s,;]*,")
_IF_SAMPLES = "if it holds samples, give --input-format samples"


def read(source: Source, options: Options) -> Data:
    """Read a line of frequencies for each of N spins, then those of the pairs i < j, row by row."""
    text = Text(source, options)
    numbers, lengths = _numbers(text)
    count = (math.isqrt(8 * len(lengths) + 1) - 1) // 2
    if not count or count * (count + 1) // 2 != len(lengths):
        raise Refused(
            f"it has {len(lengths):,} lines, but an ACE .p file of N spins has N(N+1)/2; "
            f"check that it is complete, or, {_IF_SAMPLES}"
        )
    data = Data(names=tuple(map(str, range(1, count + 1))), orientation="ACE frequencies")
    if lengths.max() > 1 or options.model == "potts":
        if options.model == "ising":
            raise Refused(f"it holds a Potts model; leave out --model ising, or, {_IF_SAMPLES}")
        states = tuple(tuple(map(str, range(1, q + 2))) for q in lengths[:count])
        said = (*text.notes(), "the state that the file leaves out is restored, as the last")
        whole = _frequencies(numbers, lengths, count)
        return replace(data, states=states, frequencies=whole, coding="states 1 to q", notes=said)
    p, pairs, notes = _within_bounds(numbers[:count], numbers[count:])
    joint = np.zeros((count, count))
    joint[np.triu_indices(count, 1)] = pairs
    c = 4 * (joint + joint.T + np.diag(p) - np.outer(p, p))
    return replace(data, m=2 * p - 1, c=c, coding="0/1", notes=(*text.notes(), *notes))


def _numbers(text: Text) -> tuple[Floats, NDArray[np.int64]]:
    """Return all numbers, and how many each line has."""
    parts, lengths, count = [np.empty(0)], [np.empty(0, np.int64)], 0
    for first, written in text.blocks():
        comma = b" " if _COMMA_BETWEEN.search(written) else b"."
        block = written.translate(bytes.maketrans(b';",', b"  " + comma))
        lines = block.split(b"\n")
        try:
            parts.append(np.array(block.split(), float))
        except ValueError:
            cells = ((cell, at) for at, line in enumerate(lines, first) for cell in line.split())
            parts.append(np.array([_number(cell, at) for cell, at in cells]))
        lengths.append(np.fromiter(filter(None, map(len, map(bytes.split, lines))), np.int64))
        most = limits.SPINS * (limits.SPINS + 1) // 2
        limits.check(count := count + len(parts[-1]), most, "frequencies")
    return np.concatenate(parts), np.concatenate(lengths)


def _number(cell: bytes, line: int) -> float:
    text = cell.decode(errors="replace")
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


def _frequencies(numbers: Floats, lengths: NDArray[np.int64], count: int) -> Floats:
    """Return the frequencies of all pairs of states, with each spin's last state put back."""
    sizes, (i, j) = lengths[:count], np.triu_indices(count, 1)
    if (wrong := lengths[count:] != sizes[i] * sizes[j]).any():
        k = wrong.argmax()
        raise Refused(
            f"spins {i[k] + 1} and {j[k] + 1} have {lengths[count + k]} joint frequencies, and not "
            f"{sizes[i[k]]} × {sizes[j[k]]} as in an ACE .p file; mend it, or, {_IF_SAMPLES}"
        )
    limits.check(int(sizes.max()) + 1, limits.STATES, "states a spin", "pool the rare ones")
    spins = np.repeat(np.arange(count), sizes)
    p, (a, b) = numbers[: len(spins)], np.nonzero(spins[:, None] < spins)
    order = np.argsort(spins[a] * count + spins[b], kind="stable")
    joint = np.diag(p)
    joint[a[order], b[order]] = joint[b[order], a[order]] = numbers[len(spins) :]
    ends = np.cumsum(sizes)

    def restored(rows: Floats, total: Floats) -> Floats:
        return np.insert(rows, ends, total - np.add.reduceat(rows, ends - sizes), axis=0)

    whole = restored(restored(joint, p).T, restored(p, np.ones(1)))
    if (wrong := ~(whole >= -_ROUNDING * sizes.max())).any():
        first, second = np.repeat(np.arange(count), sizes + 1)[np.argwhere(wrong)[0]] + 1
        raise Refused(
            f"the frequencies of spins {first} and {second} leave {whole[wrong][0]:g} for two "
            f"states; a .p file holds raw frequencies, less one state a spin; {_IF_SAMPLES}"
        )
    return np.maximum((whole + whole.T) / 2, 0)
