"""An open data file, plain or gzipped, on disk or from a pipe."""

import gzip
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from coeffit.datafiles import limits
from coeffit.errors import Refused

SAVE_AS = "save it as CSV, .xlsx, .npy, .npz, FASTA or a MATLAB file of version 5 to 7.3"
BLOCK_BYTES = 1 << 20


class Source(ExitStack):
    """A stream whose ``head`` can be looked at before it is read. It closes what it opens.

    ``declared`` is what ``--input-format`` or the file's name says that it holds.
    """

    def __init__(self, file: BinaryIO, declared: str | None) -> None:
        super().__init__()
        self._file, self.declared = file, declared
        self.head = self._unread = file.read(4096)
        self.packed = isinstance(file, gzip.GzipFile)
        self.stored_bytes = os.fstat(file.fileno()).st_size

    def starts(self, pattern: bytes) -> bool:
        """Tell whether the first bytes match a regular expression."""
        return bool(re.match(pattern, self.head, re.DOTALL))

    def holds(self, ending: str) -> bool:
        """Tell whether this is a zip archive with a member whose name ends so."""
        members = self.archive.infolist() if self.starts(rb"PK\x03\x04") else []
        limits.check(len(members), limits.VARIABLES, "members in an archive")
        # zipfile bounds what it inflates at a time for these two methods only.
        bounded = all(member.compress_type in (ZIP_STORED, ZIP_DEFLATED) for member in members)
        return bounded and any(member.filename.endswith(ending) for member in members)

    def read(self, size: int) -> bytes:
        """Return the next ``size`` bytes, or all that are left."""
        start, self._unread = self._unread[:size], self._unread[size:]
        return start + self._file.read(size - len(start))

    def block(self) -> bytes:
        """Return the next block of a content that declares no size, and so could be endless."""
        content = self.read(BLOCK_BYTES)
        if self.packed and self.stored_bytes:
            stored = os.lseek(self._file.fileno(), 0, os.SEEK_CUR)
            limits.check_ratio(self._file.tell(), stored, limits.GZIP_RATIO)
        return content

    @cached_property
    def on_disk(self) -> BinaryIO:
        """The content as a file that can seek, copied to a temporary one if need be."""
        if not self.packed and self._file.seekable():
            self._file.seek(0)
            return self._file
        copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while block := self.block():
            copy.write(block)
            what = "bytes for an archive inside gzip or a pipe"
            limits.check(copy.tell(), limits.SPOOLED_BYTES, what, "unpack it to a file")
        copy.seek(0)
        return copy

    @cached_property
    def archive(self) -> ZipFile:
        """The content as a zip archive."""
        return self.enter_context(ZipFile(self.on_disk))


def read_exactly(read: Callable[[int], bytes], size: int) -> bytes:
    """Return ``size`` bytes, or refuse a file that ends first."""
    if len(content := read(size)) != size:
        raise Refused("it ends before the data that it declares; copy or save it again")
    return content


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into a refusal."""
    try:
        yield
    except (Refused, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise Refused(f"this {kind} is damaged or cut short ({cause}); save it again") from None
