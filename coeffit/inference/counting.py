"""From whatever ``infer`` was given to ``Moments``.

Files and tables in memory are read by ``coeffit.datafiles``, and arrive here as ``Data``. Samples
are then weighed, their rare states pooled, their missing values filled in, and their pairs counted.
A graph of the pairs that may be coupled is read here too, since it goes by the spins' names.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coeffit.datafiles import Data, as_data, meaning, read_data, read_rows
from coeffit.errors import Refused, whole_number
from coeffit.inference.degeneracy import name_spins, without_rounding
from coeffit.inference.encoding import Floats, Indices, Labels, Mask, Rows, sizes_of
from coeffit.inference.moments import Moments, check_spin_count, check_states
from coeffit.inference.regression import count_with_gaps
from coeffit.inference.sample_tables import Reading
from coeffit.inference.sample_weights import estimated_samples, similarity_weights, weighed
from coeffit.runtime.compiled import compiled
from coeffit.runtime.files import PathLike
from coeffit.runtime.numbers import float_number

Source = PathLike | Data | ArrayLike

_MAX_SAMPLES = 10**12
_BLOCK_VALUES = 1 << 16
# By default a state is rare below this many samples, with the frequency kept within these bounds.
_RARE_COUNT, _RARE_BOUNDS = 5, (0.001, 0.01)


def observe(
    source: Source,
    c: ArrayLike | None = None,
    sample_count: int | None = None,
    names: Sequence[str] | None = None,
    *,
    graph: Any = None,
    reweight: float | None = None,
    pool: float | None = None,
    jobs: int | None = None,
    **options: Any,
) -> Moments:
    """Return the moments of some data. The arguments are those of ``infer``."""
    if sample_count is not None:
        sample_count = whole_number(sample_count, "--sample-count", 1, _MAX_SAMPLES)
    reweight = None if reweight is None else share(reweight, "--reweight")
    pool = None if pool is None else share(pool, "--pool")
    known = () if c is not None or isinstance(source, Data) else signature(read_data).parameters
    if unknown := [name for name in options if name not in known or name == "path"]:
        raise Refused(f"{', '.join(unknown)}: unknown, or an option for reading samples")
    if c is None:
        data = read(source, sample_count=sample_count, **options)
    elif isinstance(source, str | os.PathLike | Data):
        raise Refused("c goes with an array m, not with a file; give options by keyword")
    else:
        given = Moments.of(source, c)
        numbers = tuple(map(str, range(1, given.spins + 1)))
        data = Data(names=numbers, m=given.m, c=given.c, orientation="moments")
    if pool is not None and data.sequences is None:
        raise Refused("--pool goes with samples of Potts spins, such as an alignment")
    count = sample_count or data.sample_count
    if data.samples is not None or data.sequences is not None:
        moments = _from_samples(data, count, reweight, pool, jobs)
    elif reweight is not None:
        raise Refused("--reweight goes with samples, and not with moments")
    else:
        moments = given if c is not None and not count else _from_moments(data, count)
    if moments.samples_origin == "counted" and sample_count is not None:
        raise Refused("--sample-count is for moments and weights; samples are counted")
    if moments.samples < 2:
        raise Refused("one sample shows no correlations; give at least two")
    names = data.names if names is None else tuple(map(str, names))
    if not len(set(names)) == len(names) == moments.spins:
        raise Refused(f"the {moments.spins} spins need one distinct name each")
    if constant := np.flatnonzero(moments.encoding.sizes == 1).tolist():
        moments = moments.noted(f"one state, so h = J = 0: {name_spins(constant, names)}")
    if graph is not None:
        chosen = any(options.get(key) is not None for key in ("columns", "drop", "focus"))
        edges, note = _read_graph(graph, names, chosen)
        moments = replace(moments, graph=edges).noted(note)
    owners = moments.encoding.owners
    if len(missing := owners[np.argwhere(np.isnan(moments.c) & moments.joined(owners))]):
        raise Refused(
            f"the correlation of {name_spins(missing[0], names)} is missing; only off a --graph "
            "may c have a blank, NaN or masked entry"
        )
    record = {key: getattr(data, key) for key in ("coding", "orientation", "dropped_rows")}
    record["reading"] = Reading.of(data, options, moments.samples)
    return replace(moments, names=names, notes=(*data.notes, *moments.notes), **record)


def read(source: Source, **options: Any) -> Data:
    """Read a file or a table in memory. Every function that takes samples starts here."""
    if not isinstance(source, Data):
        reader = read_data if isinstance(source, str | os.PathLike) else as_data
        return reader(source, **options)  # type: ignore[arg-type]
    if masked := [name for name, value in vars(source).items() if np.ma.is_masked(value)]:
        raise Refused(f"Data.{masked[0]} has masked entries; as_data reads a masked table")
    return source


def _read_graph(graph: Any, names: Sequence[str], chosen: bool) -> tuple[Mask, str]:
    """Return the N × N mask of a graph's edges, and a note on how they were read.

    A spin goes by its name or by its number, and names may be numbers too. So each way of reading
    is tried on the whole graph, and those that work must agree. If the spins were ``chosen`` among
    a file's columns, it is not clear which ones a number counts, and only names will do.
    """
    ways = {"name": {name: place for place, name in enumerate(names)}}
    words = {name: place for name, place in ways["name"].items() if not name.isdecimal()}
    is_file = isinstance(graph, str | os.PathLike)
    for first in () if chosen else (1,) if is_file else (0, 1):
        ways[f"number from {first}"] = words | {str(n + first): n for n in range(len(names))}
    if is_file:
        ends, note = _ends_in_file(graph, set().union(*ways.values()))
    else:
        try:
            pairs = graph.edges() if hasattr(graph, "edges") else graph
            ends, note = [str(end) for first, second in pairs for end in (first, second)], ""
        except (TypeError, ValueError):
            raise Refused("graph must be a file, a networkx graph or a list of pairs") from None
    if not ends:
        raise Refused("the graph has no edges; give the two spins of one edge in each row")
    spins = [*ends, *map(str, getattr(graph, "nodes", ()))]
    unknown = {way: [x for x in spins if x not in places] for way, places in ways.items()}
    if all(unknown.values()):
        raise Refused(
            f"the graph names {min(unknown.values(), key=len)[0]!r:.40}, but the {len(names):,} "
            f"spins are {names[0]!r} to {names[-1]!r}; give them all by {', or by '.join(ways)}"
        )
    found = {way: [ways[way][end] for end in ends] for way in ways if not unknown[way]}
    way, places = next(iter(found.items()))
    if others := [other for other in found if found[other] != places]:
        raise Refused(
            f"the graph's spins could go by {way} or by {others[0]}; use names that are not "
            f"numbers{'' if is_file else ', or a networkx graph with every spin as a node'}"
        )
    edges = np.zeros((len(names), len(names)), bool)
    edges[places[::2], places[1::2]] = edges[places[1::2], places[::2]] = True
    if loops := np.flatnonzero(np.diag(edges)).tolist():
        raise Refused(
            f"the graph has a loop at {name_spins(loops, names)}; an edge joins two spins"
        )
    return edges, f"edges of the graph: {edges.sum() // 2:,}, with the spins by {way}{note}"


def _ends_in_file(path: PathLike, known: set[str]) -> tuple[list[str], str]:
    """Return the two ends of each edge in turn, and a note on what else the file holds."""

    def spin(cell: str) -> str:
        """Turn 3.0, as NumPy and spreadsheets may write a number, into 3."""
        number = None if cell in known else meaning(cell)
        return f"{number:.15g}" if isinstance(number, float) else cell

    rows, note = [(line, [*map(spin, cells)]) for line, cells in read_rows(path)], ""
    if rows and not rows[0][1][0]:  # pandas and R leave the corner empty, above the rows' numbers.
        rows = [(line, cells[1:]) for line, cells in rows]
    numbered = [any(map(str.isdecimal, cells[:2])) for _, cells in rows]
    if rows and not numbered[0] and known.isdisjoint(rows[0][1][:2]):
        note = f"; its first row, {', '.join(rows.pop(0)[1]):.40}, is a header"
    elif len(rows) > 1 and not numbered[0] and all(numbered[1:]) and known >= {*rows[0][1][:2]}:
        raise Refused(f"{path}: its first row could be a header or an edge; give numbers alone")
    further = [cells[2] for _, cells in rows if len(cells) > 2]
    for line, cells in rows:
        if len(cells) < 2 or (len(cells) > 2 and cells[2] == further[0] and known >= {*further}):
            raise Refused(f"{path}: line {line} must hold the two spins of one edge, and no third")
    note += "; only its first two columns are read" * bool(further)
    return [cell for _, cells in rows for cell in cells[:2]], note


def share(value: float, flag: str) -> float:
    """Return a number from 0 to 1, and refuse anything else."""
    if not 0 <= (value := float_number(value, flag)) <= 1:
        raise Refused(f"{flag} must be a number from 0 to 1, not {value:g}")
    return value


def _from_moments(data: Data, count: int | None) -> Moments:
    """Check moments that may be rounded, and estimate the number of samples if none is given."""
    if data.frequencies is not None and data.states is not None:
        moments = Moments.of_states(data.frequencies, data.states)
    elif data.m is not None and data.c is not None:
        moments = Moments.of(data.m, data.c)
    else:
        raise Refused("a Data needs samples, both m and c, or states and their frequencies")
    if samples := count or estimated_samples(moments.frequencies):
        origin = "given" if count else "estimated"
        moments = replace(moments, samples=int(samples), samples_origin=origin)
    return without_rounding(moments)


def _from_samples(
    data: Data, given: int | None, reweight: float | None, pool: float | None, jobs: int | None
) -> Moments:
    """Weigh, pool and count samples. ``given`` is the number of samples behind any weights."""
    rows, states, weights = _checked_rows(data), data.states, data.weights
    count, origin, notes = len(rows), "counted", list[str]()
    if weights is not None and given:
        count, origin = int(given), "given"
    elif weights is not None:
        count, origin, *notes = weighed(weights)
    counts = np.ones(len(rows)) if weights is None else weights
    if reweight is not None:
        whole = rows if data.whole_sequences is None else data.whole_sequences
        weights = counts = similarity_weights(whole, counts, reweight, jobs)
        count, origin = round(counts.sum()), "effective"
        notes.append(
            f"each of the {len(rows):,} rows weighs 1 over the number that agree with it at "
            f"{reweight:.0%} of the sites or more; the weights add up to {counts.sum():,.1f}"
        )
        if count < 2:
            raise Refused(f"at --reweight {reweight:g} all samples count as one; raise it")
    pooled: Labels = ()
    if states is not None:
        rows, states, pooled, said = _pool_states(rows, states, counts, pool, count)
        notes += said

    def counted(full: Rows) -> Moments:
        return count_spins(full, weights) if states is None else count_states(full, states, counts)

    if rows.min() < 0:
        sizes = sizes_of(states) or (2,) * rows.shape[1]
        moments = count_with_gaps(rows, sizes, counts, count, data.names, counted)
    else:
        moments = counted(rows)
    moments = replace(moments, rows=rows, weights=counts, notes=(*notes, *moments.notes))
    return replace(moments, samples=count, samples_origin=origin, pooled=pooled)


def _checked_rows(data: Data) -> Rows:
    """Return the index of each spin's state, or −1 for a missing value.

    A ``Data`` may have been made by hand, and the compiled count would not notice a bad index.
    """
    rows = np.asarray(data.samples if data.sequences is None else data.sequences)
    most = np.subtract(sizes_of(data.states) or 2, 1)
    shaped = rows.ndim == 2 and rows.size and np.shape(most) in ((), rows.shape[1:])
    if not (shaped and rows.min() >= -1 and (rows.max(0 if most.ndim else None) <= most).all()):
        raise Refused("a Data needs a table of ±1, or of indices into its states; see as_data")
    check_spin_count(rows.shape[1])
    if data.states is not None or rows.min() >= 0:
        return rows.astype(np.int8)
    up: Rows = (rows > 0).view(np.int8)
    return up if np.count_nonzero(rows) == rows.size else up - (rows == 0)


def _pool_states(
    sequences: Rows, states: Labels, weights: Floats, pool: float | None, samples: int
) -> tuple[Rows, Labels, Labels, list[str]]:
    """Merge each site's states below a frequency. Return new samples, states, pools and notes.

    A site's commonest state always stays, and a rare state that is alone has none to join.
    """
    least = float(np.clip(_RARE_COUNT / samples, *_RARE_BOUNDS)) if pool is None else pool
    merged, kept, pools = sequences.copy(), [], []
    for site, labels in enumerate(states):
        seen = np.bincount(sequences[:, site] + 1, weights, len(labels) + 1)[1:]
        rare = seen < least * seen.sum() * (1 - 1e-9)
        rare[seen.argmax()] = False
        rare &= rare.sum() > 1
        pools.append(tuple(label for label, out in zip(labels, rare, strict=True) if out))
        kept.append(tuple(label for label in labels if label not in pools[-1]))
        if rare.any():
            other = next(n for k in range(101) if (n := "other" + "'" * k) not in labels)
            codes = np.append(np.where(rare, len(kept[-1]), np.cumsum(~rare) - 1), -1)
            merged[:, site], kept[-1] = codes[sequences[:, site]], (*kept[-1], other)
    note = (
        f"pooled {sum(map(len, pools)):,} states with a frequency below {least:.2g}, at "
        f"{sum(map(bool, pools)):,} sites, into a state 'other' each; --pool 0 keeps them apart"
    )
    check_states(tuple(kept))
    return merged, tuple(kept), tuple(pools), [note] if any(pools) else []


def count_spins(rows: Rows, weights: Floats | None = None) -> Moments:
    """Return the moments of Ising samples in rows, where a positive entry means up.

    Whole counts are exact, so the result does not depend on the order of the rows.

    >>> moments = count_spins(np.array([[1, 1], [1, 0], [0, 0], [0, 0]]))
    >>> moments.m.tolist(), moments.c[0].tolist()
    ([0.0, -0.5], [1.0, 0.5])
    """
    # A block is short enough for single precision to count it exactly.
    counts, step = np.zeros((rows.shape[1],) * 2), max(_BLOCK_VALUES // rows.shape[1], 2048)
    for start in range(0, len(rows), step):
        block = (rows[start : start + step] > 0).astype(np.float32)
        counts += (block if weights is None else block * weights[start:][:step, None]).T @ block
    total, up = len(rows) if weights is None else weights.sum(), np.diag(counts)
    m = np.clip((2 * up - total) / total, -1, 1)
    moments = Moments.of(m, 4 * (total * counts - np.outer(up, up)) / total**2)
    return replace(moments, samples=len(rows))


def count_states(rows: Rows, states: Labels, weights: Floats) -> Moments:
    """Return the moments of Potts samples, whose entries are indices into each site's states."""
    starts = np.cumsum([0, *map(len, states)])
    counts = np.zeros((starts[-1], starts[-1]))
    _count_pairs(np.ascontiguousarray(rows), starts, weights, counts)
    return Moments.of_states((counts + np.triu(counts, 1).T) / weights.sum(), states)


@compiled
def _count_pairs(rows: Rows, starts: Indices, weights: Floats, counts: Floats) -> None:
    """Add each row's weight to the upper triangle of ``counts``, for each pair of its states.

    ``rows`` is samples × sites. ``counts`` is square, and site i's states begin at ``starts[i]``.
    """
    places = np.empty(rows.shape[1], np.uint32)
    for row in range(len(rows)):
        for i in range(len(places)):
            places[i] = starts[i] + rows[row, i]
            for j in range(i + 1):
                counts[places[j], places[i]] += weights[row]
