"""Lead a data file, or a table in memory, through the stages.

1. ``file_stream`` opens the file, and its first bytes choose a line of ``FORMATS``.
2. That format's function returns a table of texts or a list of arrays.
3. ``grid`` turns either into symbols. ``heading`` finds a table's header for it.
4. ``spins`` puts the samples in rows, chooses the spins, and applies weights and a threshold.
5. ``coding`` maps each spin's values to -1 and +1, or to Potts states.

A file of moments goes from step 2 to ``moment_files``. A table in memory starts at step 3.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np

from coeffit.datafiles.alignment import is_alignment, read_alignment
from coeffit.datafiles.coding import ising_samples, potts_samples
from coeffit.datafiles.data import Array, Content, Data, Row, Table, plain_array, used_length
from coeffit.datafiles.delimited import read_table
from coeffit.datafiles.file_stream import SAVE_AS, Source, parsing
from coeffit.datafiles.grid import array_grid, chosen_array, table_grid
from coeffit.datafiles.hdf5 import is_hdf5, read_hdf5
from coeffit.datafiles.matlab import read_matlab
from coeffit.datafiles.moment_files import holds_m_and_c, read_ace, read_correlations
from coeffit.datafiles.numpy_files import read_numpy
from coeffit.datafiles.reading_options import Options
from coeffit.datafiles.spins import Spins
from coeffit.datafiles.spreadsheets import frame_table, read_frame, read_workbook
from coeffit.errors import Refused, within
from coeffit.runtime.files import PathLike, opened

_SUFFIXES = {".p": "ace", ".a2m": "a2m", ".a3m": "a2m"}
_SUFFIXES |= dict.fromkeys((".fasta", ".fa", ".phy"), "alignment")
# The options that apply to each kind of format.
_SAMPLES = "samples_in spin_axis coding missing weights threshold magnetizations"
_ARRAYS, _CELLS = f"{_SAMPLES} variable", f"{_SAMPLES} header row_names skip_lines"
_FRAMES, _TEXT = f"{_SAMPLES} row_names", "encoding skip_lines"
_SEQUENCES = f"{_TEXT} coding missing weights focus variable"

# A format's reader, its name in a message, the options that apply, and how it is told: by a pattern
# of its first bytes, or by a test. The first line that matches is taken.
Reader = Callable[[Source, Options], Content]
FORMATS: tuple[tuple[Reader, str, str, bytes | Callable[[Source, Options], bool]], ...] = (
    (read_numpy, ".npy file", _SAMPLES, rb"\x93NUMPY"),
    (read_workbook, "workbook", f"{_CELLS} sheet", lambda s, _: s.holds("xl/workbook.xml")),
    (read_numpy, ".npz file", _ARRAYS, lambda s, _: s.holds(".npy")),
    (read_hdf5, "MATLAB or HDF5 file", _ARRAYS, is_hdf5),
    (read_matlab, "MATLAB file", _ARRAYS, rb".{124}(\0\x01IM|\x01\0MI)"),
    (read_frame, "Parquet or Feather file", _FRAMES, rb"PAR1\x15|ARROW1"),
    (read_frame, "file of SPSS", _FRAMES, rb"\$FL[23]"),
    (read_frame, "file of Stata", _FRAMES, rb"<stata_dta>|[i-s][\1\2]\x01"),
    (read_ace, "file of ACE frequencies", _TEXT, lambda s, _: s.declared == "ace"),
    (read_alignment, "file of sequences", _SEQUENCES, is_alignment),
    (read_table, "text table", f"{_CELLS} delimiter encoding", b""),
)
_OTHER_ALIGNMENT = "an alignment other than FASTA, Stockholm, Clustal or PHYLIP"
# Kinds of file that are recognized only to be refused by name.
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded",
    rb"RDX[23]\n|X\n\0\0": "R data",
    rb"BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b": "packed other than by gzip, once",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive other than .xlsx and .npz",
    rb"(?i)#NEXUS|#MEGA\s|!!.A_MULTIPLE|PileUp\s+MSF|>(P1|F1|DL|RL);": _OTHER_ALIGNMENT,
    rb"%PDF-": "a PDF document",
    rb"# Created by Octave": "in Octave's text format",
}


def read_data(path: PathLike, **options: Any) -> Data:
    """Read samples of spins, or their moments, from a file that may be gzipped.

    Each keyword is the flag of ``coeffit infer`` with the same name, as docs/data.md lists them.
    Places are counted from 1. A list is a sequence, or a text with commas.

    ``focus`` names one sequence of an alignment, in full or up to its slash. Only the sites where
    it has a residue are kept, and each is named by that residue's number. The numbers start at the
    range in a name such as ``DYR_ECOLI/1-159``, or else at 1, and insertions use some up.
    ``columns`` and ``drop`` then choose among these sites, by these numbers.

    Raises:
        Refused: If the file is ambiguous, damaged, not binary or past a limit.
    """
    return _read(path, Options(**options))


# The keywords are listed once, as the fields of Options, and help() shows them here.
read_data.__signature__ = signature(read_data).replace(  # type: ignore[attr-defined]
    parameters=[signature(read_data).parameters["path"], *signature(Options).parameters.values()]
)


def as_data(table: Any, **options: Any) -> Data:
    """Read lists, an array, a pandas frame or a sparse matrix by the rules for a file.

    The samples are in rows, unless ``samples_in`` says otherwise. A masked cell is missing.

    >>> as_data([["no", 0, 2], ["yes", 3, 1]], threshold=0, weights=3).samples.tolist()
    [[-1, -1], [1, 1]]
    """
    if isinstance(table, list | tuple):
        table = plain_array(table)
    chosen, is_raster = Options(**options), len(getattr(table, "shape", ())) > 2
    rows: Any = getattr(table, "index", None)
    weighed = getattr(chosen.weights, "index", None)
    if hasattr(rows, "equals") and hasattr(weighed, "equals") and not rows.equals(weighed):
        raise Refused(
            "the weights and the frame have different indexes; give weights.reindex(frame.index) "
            "to match them by label, or weights.to_numpy() to match them by place"
        )
    return _read(table, chosen if is_raster else chosen.by_default(samples_in="rows"))


def _read(source: Any, options: Options) -> Data:
    if options.magnetizations is not None:
        options = options.by_default(input_format="correlations")
    with _content(source, options, options.input_format) as content:
        if isinstance(content, Data):
            return content
        if isinstance(content, Table):
            options = options.by_default(**content.implied)
        elif not options.input_format and holds_m_and_c(content, options):
            options = options.by_default(input_format="correlations")
        if options.input_format == "correlations":
            # The file of m is opened only if ``read_correlations`` enters this context.
            plain = Options(input_format="correlations")
            other = _content(options.magnetizations, plain, "magnetizations")
            return read_correlations(content, other, options)
        return _samples(content, options)


def _samples(content: Table | list[Array], options: Options) -> Data:
    """Read a table, or one of the arrays, as samples."""
    if options.sample_count is not None and options.weights is None:
        raise Refused("--sample-count does not apply to samples, which are counted")
    if options.magnetizations is not None:
        raise Refused("--magnetizations does not apply to samples; leave it out")
    code = potts_samples if options.model == "potts" else ising_samples
    if isinstance(content, Table):
        return code(Spins(table_grid(content, options), options, content.kind))
    if isinstance(name := options.weights, str) and name in [array.name for array in content]:
        options = replace(options, weights=chosen_array(content, name).load(np.asarray))
    return code(Spins(array_grid(content, options), options))


@contextmanager
def _content(path: Any, options: Options, declared: str | None) -> Iterator[Content]:
    """Yield what a file or a table in memory holds. Put a file's name before any refusal."""
    if not isinstance(path, str | os.PathLike):
        options.allow_only(_FRAMES, "table in memory")
        if hasattr(path, "iloc"):  # A frame or a series of pandas.
            yield frame_table(path, options, [])
        else:
            yield [Array.of("", path if hasattr(path, "tocoo") else plain_array(path))]
        return
    by_name = _SUFFIXES.get(os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1])
    if declared is None or (declared, by_name) == ("alignment", "a2m"):
        declared = by_name
    with opened(path) as file, Source(file, declared) as source, within(path):
        with parsing("archive"):
            for line in FORMATS:
                read, kind, flags, sign = line
                if source.starts(sign) if isinstance(sign, bytes) else sign(source, options):
                    break
        is_text = "encoding" in flags
        if is_text and (unread := next(filter(source.starts, _UNREAD), None)):
            raise Refused(f"it is {_UNREAD[unread]}; {SAVE_AS}")
        options.allow_only(flags, kind)
        if options.input_format in _SUFFIXES.values() and not is_text:
            raise Refused(f"--input-format {options.input_format} does not apply to a {kind}")
        with nullcontext() if is_text else parsing(kind):
            yield read(source, options)


def read_rows(path: PathLike) -> list[Row]:
    """Return the rows of a small table that holds no samples, as text. Empty ones are left out."""
    with _content(path, Options(), "samples") as content:
        if not isinstance(content, Table):
            raise Refused("it must be a table, as text or a workbook")
        rows = [*filter(None, [content.header]), *content.rows()]
    return [Row(line, cells[: used_length(cells)]) for line, cells in rows]
