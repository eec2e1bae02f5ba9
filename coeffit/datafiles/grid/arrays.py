"""Choose one of a file's arrays, and make a grid of it."""

import math

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import Array
from coeffit.datafiles.grid.vocabulary import Grid, Vocabulary
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import C_NAME, M_NAME, some_of
from coeffit.errors import Refused


def array_grid(arrays: list[Array], options: Options) -> Grid:
    """Read the array that is asked for, or the only one that could hold samples."""
    array, vocabulary = chosen_array(arrays, options.variable), Vocabulary(options)
    notes = [f"read the variable {array}"] if array.name else []
    if options.weights is None and (others := _vectors(arrays, max(array.shape), but=array)):
        notes.append(f"not read, as spins or as --weights: {some_of(map(str, others))}")
    return Grid(array.load(vocabulary.of_array), vocabulary, notes=notes)


def chosen_array(arrays: list[Array], wanted: str | None) -> Array:
    """Return the array of this name, or else the only matrix, if its size is within the limit."""
    if not arrays:
        raise Refused(
            "it holds no array of numbers; save the spins as a plain numeric or logical array "
            "(in MATLAB, table2array makes one)"
        )
    if wanted is None:
        found = [v for v in arrays if sum(length > 1 for length in v.shape) > 1] or [*arrays]
        cause = "several arrays could hold the spins"
    else:
        found = [v for v in arrays if v.name == wanted.lstrip("/").replace("/", ".")]
        found = found or [v for v in arrays if v.name == wanted]
        cause = f"it has no array of numbers named {wanted!r}"
    if len(found) != 1:
        choices = some_of(map(str, found or arrays), 12)
        raise Refused(f"{cause}; choose with --variable from {choices}")
    (array,) = found
    limits.check(math.prod(array.shape), limits.VALUES, f"values, in the array {array}")
    if not array.shape or min(array.shape) < 1:
        raise Refused(f"the array {array} holds no samples; check the export")
    return array


def m_among(arrays: list[Array], length: int, beside: str | None = None) -> Array | None:
    """Return the one vector of this length that is named like m, and is in no other group."""
    found = []
    for vector in _vectors(arrays, length):
        group, dot, name = vector.name.rpartition(".")
        near = beside is None or beside.startswith(group + dot)
        if near and (M_NAME.fullmatch(name) or name in ("", "arr_0", "arr_1")):
            found.append(vector)
    return found[0] if len(found) == 1 else None


def holds_m_and_c(arrays: list[Array], options: Options) -> bool:
    """Tell whether the names and the shapes of the arrays are those of moments."""
    c = chosen_array(arrays, options.variable)
    named = C_NAME.fullmatch(c.name.rpartition(".")[2])
    return bool(named and c.shape == c.shape[:1] * 2 and m_among(arrays, c.shape[0], c.name))


def _vectors(arrays: list[Array], length: int, but: Array | None = None) -> list[Array]:
    return [a for a in arrays if a is not but and length == math.prod(a.shape) in a.shape]
