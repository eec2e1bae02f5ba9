"""Recognize a data file by its content, and read it."""

import os
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from coeffit.datafiles import limits
from coeffit.datafiles.ace import read_ace
from coeffit.datafiles.arrays import read_variable
from coeffit.datafiles.data import Data
from coeffit.datafiles.grid import Grid
from coeffit.datafiles.matlab import matlab_variables
from coeffit.datafiles.numpy_files import npy_variable, npz_variables
from coeffit.datafiles.options import Items, Options
from coeffit.datafiles.source import Source, parsing
from coeffit.datafiles.spins import read_spins
from coeffit.datafiles.text_table import read_text_table
from coeffit.datafiles.values import Vocabulary
from coeffit.datafiles.workbook import read_workbook
from coeffit.errors import Refused
from coeffit.runtime.reading import PathLike, opened

_FOR_ACE = ("input_format", "encoding", "skip_lines", "columns", "drop", "sample_count")
_FOR_SAMPLES = ("input_format", "samples_in", "spin_axis", "columns", "drop", "coding", "missing")
_FOR_ARRAYS = (*_FOR_SAMPLES, "variable")
_FOR_TABLES = (*_FOR_SAMPLES, "header", "row_names", "skip_lines")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"PAR1\x15", b"ARROW1\0"): "a Parquet or Feather table",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0"): "R data",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"\x1f\x8b"): "packed other than by gzip, once",
    (b"%PDF-",): "a PDF document",
    (b"# Created by Octave",): "in Octave's text format",
}
_SAVE_AS = "save it as CSV, .xlsx, .npy, .npz or a MATLAB file of version 5 to 7.3"


def read_data(
    path: PathLike,
    *,
    samples_in: str | None = None,
    spin_axis: int | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
    columns: Items | None = None,
    drop: Items | None = None,
    coding: Items | None = None,
    missing: Items | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    skip_lines: int | None = None,
    input_format: str | None = None,
    sample_count: int | None = None,
) -> Data:
    """Read samples of two-valued spins, or their moments, from a file that may be gzipped.

    Each keyword is the flag of ``coeffit infer`` with the same name, and is needed only where the
    file is ambiguous. Places are counted from 1. A list is a sequence, or a text with commas.

    Args:
        path: A text table, a workbook, a NumPy, MATLAB or HDF5 file, or an ACE ``.p`` file.
        samples_in: ``"rows"`` or ``"columns"``.
        spin_axis: The axis of a raster that runs over the spins.
        variable: The array to read, such as ``"spikes"`` or ``"session.raster"``.
        sheet: The name or place of the sheet to read.
        header: Whether the first full row holds names.
        row_names: Whether the first column holds names.
        columns: The spins to read, by name, place or range, such as ``"2-9,12"``.
        drop: The spins to leave out.
        coding: The two values that mean −1 and +1.
        missing: Further values that mark a missing cell.
        delimiter: One character, ``"tab"``, ``"space"``, or ``"none"`` for rows of digits.
        encoding: The encoding of a text file.
        skip_lines: The number of lines to pass over at the top.
        input_format: ``"samples"`` or ``"ace"``. By default, text named ``*.p`` is ACE's.
        sample_count: The number of samples behind an ACE file.

    Raises:
        Refused: If the file is ambiguous, damaged, not binary or past a limit.
    """
    options = Options(
        samples_in=samples_in,
        spin_axis=spin_axis,
        variable=variable,
        sheet=sheet,
        header=header,
        row_names=row_names,
        columns=columns,
        drop=drop,
        coding=coding,
        missing=missing,
        delimiter=delimiter,
        encoding=encoding,
        skip_lines=skip_lines,
        input_format=input_format,
        sample_count=sample_count,
    )
    vocabulary = Vocabulary(options)
    with opened(path) as file:
        try:
            return _read(Source(file), os.fspath(path), vocabulary, options)
        except Refused as refusal:
            raise Refused(f"{path}: {refusal}") from None
        except MemoryError:
            raise Refused(f"{path}: it does not fit in memory; allow more, or split it") from None


def _read(source: Source, name: str, vocabulary: Vocabulary, options: Options) -> Data:
    for marks, kind in _UNREAD.items():
        if source.head.startswith(marks):
            raise Refused(f"it is {kind}; {_SAVE_AS}")
    grid = None if options.input_format == "ace" else _read_binary(source, vocabulary, options)
    if grid is None:
        named_ace = name.lower().removesuffix(".gz").endswith(".p")
        if options.input_format == "ace" or (named_ace and options.input_format is None):
            options.allow_only(_FOR_ACE, "an ACE .p file")
            return read_ace(source, options)
        options.allow_only((*_FOR_TABLES, "delimiter", "encoding"), "a text table of samples")
        grid = read_text_table(source, vocabulary, options)
    return read_spins(grid, vocabulary, options)


def _read_binary(source: Source, vocabulary: Vocabulary, options: Options) -> Grid | None:
    """Read a file that starts with the mark of a binary format. Return None for any other."""
    head = source.head
    if head.startswith(b"\x93NUMPY"):
        options.allow_only(_FOR_SAMPLES, "a .npy file")
        with parsing(".npy file"):
            return read_variable([npy_variable(source.read)], None, vocabulary)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with source.seekable() as file, parsing("workbook or .npz file"):
            return _read_archive(file, vocabulary, options)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        from coeffit.datafiles.hdf5 import read_hdf5

        options.allow_only(_FOR_ARRAYS, "a MATLAB or HDF5 file")
        with source.seekable() as file, parsing("MATLAB or HDF5 file"):
            return read_hdf5(file, head.startswith(b"MATLAB"), options.variable, vocabulary)
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        options.allow_only(_FOR_ARRAYS, "a MATLAB file")
        with source.seekable() as file, parsing("MATLAB file"):
            return read_variable(matlab_variables(file), options.variable, vocabulary)
    return None


def _read_archive(file: BinaryIO, vocabulary: Vocabulary, options: Options) -> Grid:
    with ZipFile(file) as archive:
        members = archive.namelist()
        limits.check(len(members), limits.VARIABLES, "members in an archive")
        # zipfile bounds what it inflates at a time for these two methods only.
        if all(part.compress_type in (ZIP_STORED, ZIP_DEFLATED) for part in archive.infolist()):
            if "xl/workbook.xml" in members:
                options.allow_only((*_FOR_TABLES, "sheet"), "a workbook")
                return read_workbook(file, archive, vocabulary, options)
            if any(member.endswith(".npy") for member in members):
                options.allow_only(_FOR_ARRAYS, "a .npz file")
                return read_variable(npz_variables(archive), options.variable, vocabulary)
    raise Refused(f"it is a zip archive other than .xlsx and .npz; unpack it, or {_SAVE_AS}")
