"""Read SPSS, Stata, Parquet and Feather files, through the data frames of their libraries."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import BLOCK_VALUES, Array, Cells, Row, Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.options import Options, listed
from coeffit.datafiles.values import WORD_SIGNS, meaning, shortened, some_of
from coeffit.errors import Refused

_CODE_IN_LABEL = re.compile(r"^[(\[]?-?[0-9]+ ?[.):=\]] *(?=[^\W\d])")  # As in "1. Yes".


def read(source: Source, options: Options) -> Table:
    """Read a whole file. Values that it declares as missing are missing."""
    try:
        import pandas  # noqa: F401
        import pyarrow.dataset
        import pyreadstat
    except ImportError as error:
        raise Refused(f"reading it needs {error.name}; pip install '.[frames]'") from None
    file = source.on_disk
    if source.starts(b"PAR1|ARROW1"):
        arrow: Any = pyarrow.dataset
        kind = arrow.ParquetFileFormat if source.starts(b"PAR1") else arrow.IpcFileFormat
        stored = kind().make_fragment(pyarrow.py_buffer(file.read()))
        limits.check(
            stored.count_rows() * len(stored.physical_schema), limits.FRAME_VALUES, "values"
        )
        return _table(stored.to_table().to_pandas(), options, [])
    load: Any = pyreadstat.read_sav if source.starts(rb"\$FL") else pyreadstat.read_dta
    about = load(file, metadataonly=True)[1]
    limits.check((about.number_rows or 0) * about.number_columns, limits.FRAME_VALUES, "values")
    file.seek(0)
    singles = {
        name: "f4" for name, kind in about.readstat_variable_types.items() if kind == "float"
    }
    frame = load(file)[0].astype(singles)
    return _table(frame, options, _apply_labels(frame, about.variable_value_labels, options))


def in_memory(table: Any, options: Options) -> Table | list[Array]:
    """Return what a pandas frame or series, an array, or a sparse matrix holds."""
    if hasattr(table, "iloc"):
        return _table(table.to_frame(table.name or "1") if table.ndim == 1 else table, options, [])
    try:
        array = table if hasattr(table, "tocoo") else np.asanyarray(table)
    except ValueError:
        raise Refused("samples must be a rectangular array; fill up the short rows") from None
    if array.dtype.names:
        raise Refused("the array holds records; give it as pandas.DataFrame(array)")
    if np.ma.isMaskedArray(array) or array.dtype == object:
        array = np.ma.filled(array.astype(object), np.nan)
        array = np.where(np.equal(array, np.array(None)), "", array).astype(str)
    return [Array.of("", array if hasattr(array, "tocoo") else np.asarray(array))]


def _table(frame: Any, options: Options, notes: list[str]) -> Table:
    """Return a data frame as the table that it would be in a text file."""
    if not frame.size:
        raise Refused("it holds no data; check the export")
    index, (height, width) = frame.index, frame.shape
    levels = [str(name) for name in index.names if name is not None]
    in_rows = options.samples_in == "rows" or (not options.samples_in and height > width)
    if options.weights is not None and width == 1 < len(levels):  # As from value_counts.
        frame = frame.reset_index()
    elif in_rows and not options.row_names and options.input_format != "correlations":
        notes += [f"the index ({some_of(map(shortened, levels))}) holds no spins"] * bool(levels)
    elif not index.equals(frame.reset_index(drop=True).index):
        frame = frame.set_axis(index.to_flat_index().rename("")).reset_index()
    return Table(_blocks(frame), notes.copy, header=Row(0, [str(name) for name in frame.columns]))


def _blocks(frame: Any) -> Iterator[Cells]:
    height, width = frame.shape
    for start in range(0, height, step := max(4 * BLOCK_VALUES // width, 1)):
        part, texts, columns = frame.iloc[start : start + step], ["NA"], []
        for name, column in part.items():
            try:
                codes, values = column.factorize()
            except TypeError:
                raise Refused(
                    f"column {shortened(str(name))} holds lists; give each spin a column"
                ) from None
            columns.append(np.where(codes < 0, 0, codes + len(texts)).astype(np.int32))
            for value in np.asarray(values):  # NumPy spells a single-precision 0.1 as 0.1.
                text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
                texts.append(text.strip() or "NA")
        lines = start + 1 + np.arange(len(part))
        yield Cells(texts, np.stack(columns, axis=1).ravel(), np.full(len(part), width), lines)


def _apply_labels(frame: Any, labels: dict[str, dict[Any, str]], options: Options) -> list[str]:
    """Put in the labels that say more than their codes do: 1 = yes and 2 = no makes yes +1."""
    marks, said = {None, *map(meaning, listed(options.missing))}, set(options.stated)
    lists: dict[str, list[str]] = {"labels": [], "codes, not their labels": []}
    used, kept = lists.values()
    for name, written in labels.items():
        words = {code: _CODE_IN_LABEL.sub("", label) for code, label in written.items()}
        codes = [code for code in frame[name].dropna().unique() if meaning(str(code)) not in marks]
        gaps = [code for code in codes if code in words and meaning(words[code]) in marks - {None}]
        frame[name] = frame[name].mask(frame[name].isin(gaps))
        shown = {code: words.get(code, str(code)) for code in sorted(set(codes) - set(gaps))}
        values = {meaning(word) for word in shown.values()}
        telling = options.model == "potts" or values <= said or values <= WORD_SIGNS.keys()
        numeric = options.threshold is not None or said & set(shown) or name == options.weights
        if telling := telling and len(values - {None}) == len(shown) and not numeric:
            frame[name] = frame[name].map(shown)
        pairs = (
            shortened(f"{code} = {word}".replace(".0 =", " =")) for code, word in shown.items()
        )
        (used if telling else kept).append(f"{shortened(name)} ({some_of(pairs, 3)})")
    return [f"read by their {how}: {some_of(names)}" for how, names in lists.items() if names]
