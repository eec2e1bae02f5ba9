"""Lead a data file through the stages."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module

from coeffit.datafiles.data import Data
from coeffit.datafiles.formats import recognize
from coeffit.datafiles.formats.content import Content, Table
from coeffit.datafiles.formats.source import Source, parsing
from coeffit.datafiles.grid.arrays import array_grid
from coeffit.datafiles.grid.table import table_grid
from coeffit.datafiles.meaning.selection import chosen_moments
from coeffit.datafiles.options import Items, Options
from coeffit.datafiles.samples.ising import read_spins
from coeffit.errors import Refused
from coeffit.runtime.reading import PathLike, opened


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

    Each keyword is the flag of ``coeffit infer`` with the same name, as docs/data.md lists them.
    Places are counted from 1. A list is a sequence, or a text with commas.

    Raises:
        Refused: If the file is ambiguous, damaged, not binary or past a limit.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    with _content(path, options) as content:
        return _understood(content, options)


@contextmanager
def _content(path: PathLike, options: Options) -> Iterator[Content]:
    """Yield what a file holds, and put its name before any refusal."""
    by_name = "ace" if os.fspath(path).lower().removesuffix(".gz").endswith(".p") else None
    with opened(path) as file, Source(file, options.input_format or by_name) as source:
        try:
            with parsing("archive"):
                module, kind, flags, _ = recognize(source)
            options.allow_only(flags, kind)
            read = import_module(f"coeffit.datafiles.formats.{module}").read
            with nullcontext() if "encoding" in flags else parsing(kind):
                yield read(source, options)
        except Refused as refusal:
            raise Refused(f"{path}: {refusal}") from None
        except MemoryError:
            raise Refused(f"{path}: it does not fit in memory; allow more, or split it") from None


def _understood(content: Content, options: Options) -> Data:
    if isinstance(content, Data):
        return chosen_moments(content, options)
    if options.sample_count is not None:
        raise Refused("--sample-count does not apply to samples, which are counted; leave it out")
    if isinstance(content, Table):
        return read_spins(table_grid(content, options), options)
    return read_spins(array_grid(content, options), options)
