"""An open data file, plain or gzipped, on disk or from a pipe."""

import gzip
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from coeffit.datafiles import limits
from coeffit.errors import Refused

BLOCK_BYTES = 1 << 20


class Source:
    """A stream of bytes whose ``head`` can be looked at before it is read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.head = self._unread = file.read(4096)
        self.packed = isinstance(file, gzip.GzipFile)
        self.stored_bytes = os.fstat(file.fileno()).st_size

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

    @contextmanager
    def seekable(self) -> Iterator[BinaryIO]:
        """Yield the content as a file on disk, copying it to a temporary one if need be."""
        if not self.packed and self._file.seekable():
            self._file.seek(0)
            yield self._file
            return
        with tempfile.TemporaryFile() as copy:
            while block := self.block():
                copy.write(block)
                what = "bytes for an archive inside gzip or a pipe"
                limits.check(copy.tell(), limits.SPOOLED_BYTES, what, "unpack it to a file")
            copy.seek(0)
            yield copy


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
