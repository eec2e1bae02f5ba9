"""ACE's ``.j`` file: a line for each spin, then for each pair, in 0/1 variables."""

import math
from itertools import combinations

import numpy as np

from coeffit.errors import Refused
from coeffit.inference.model.states import check_states, sizes_of, spans, zero_sum
from coeffit.inference.model.value import Model
from coeffit.inference.moments.arrays import check_spin_count, flatten, unflatten


def text(model: Model) -> str:
    """Leave out each Potts spin's last state, so that a spin with one state has empty lines."""
    a, b = model.zero_one()
    if model.states is None:
        return "".join(f"{number!r}\n" for number in flatten(a, b).tolist())
    places = _without_last(spans(sizes_of(model.states)))
    rows = [*(a[i] for i in places), *(b[i, j].ravel() for i, j in combinations(places, 2))]
    return "".join("\t".join(map(repr, (row + 0.0).tolist())) + "\n" for row in rows)


def read(content: str) -> Model:
    """Read an Ising model if every line holds one number. Spins and states are numbered from 1."""
    rows, warnings = _rows([_numbers(line, n) for n, line in enumerate(content.splitlines(), 1)])
    spins = math.isqrt(2 * len(rows))
    check_spin_count(spins)
    names = tuple(str(n + 1) for n in range(spins))
    if all(len(row) == 1 for row in rows):
        a, b = unflatten(np.ravel(rows))
        h = a / 2 + b.sum(axis=1) / 4
        return Model(names=names, h=h, J=b / 4, method="ace", converged=False, warnings=warnings)
    states = check_states(tuple(tuple(map(str, range(1, len(row) + 2))) for row in rows[:spins]))
    sizes = sizes_of(states)
    places, b = _without_last(spans(sizes)), np.zeros((sizes.sum(), sizes.sum()))
    for (i, j), row in zip(combinations(places, 2), rows[spins:], strict=True):
        b[i, j] = np.reshape(row, b[i, j].shape)
    h, J = zero_sum(np.concatenate([[*row, 0.0] for row in rows[:spins]]), b + b.T, sizes)
    return Model(
        names=names, h=h, J=J, method="ace", converged=False, warnings=warnings, states=states
    )


def _rows(lines: list[list[float]]) -> tuple[list[list[float]], tuple[str, ...]]:
    """Return the lines of the spins and pairs. Editors add and remove empty ones at the end."""
    filled = [line for line in lines if line]
    end = max((n for n, line in enumerate(lines, 1) if line), default=0)
    least = math.isqrt(2 * end)
    # More of them count only where those within the file show a spin of one state.
    near = (least, least + 1) if len(filled) < end else ()
    for count in (len(lines), end, *(spins * (spins + 1) // 2 for spins in near)):
        rows = lines[:end] + [[]] * (count - end)
        if filled and _fits(rows) and (count == end or near or len(filled) == 1):
            return rows, ()
    if filled and _fits(filled):
        return filled, ("empty lines were skipped, so any spin with one state is left out",)
    raise Refused(
        f"its {len(filled):,} lines of numbers are not those of an ACE .j file: one for each "
        "spin, then one for each pair, as long as the product of its spins' lines"
    )


def _without_last(places: list[slice]) -> list[slice]:
    return [slice(place.start, place.stop - 1) for place in places]


def _fits(rows: list[list[float]]) -> bool:
    spins, lengths = math.isqrt(2 * len(rows)), [len(row) for row in rows]
    return lengths[spins:] == [a * b for a, b in combinations(lengths[:spins], 2)]


def _numbers(line: str, number: int) -> list[float]:
    try:
        values = [float(word) for word in line.split()]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise Refused(f"line {number} must hold finite numbers, not {line!r:.40}")
    return values
