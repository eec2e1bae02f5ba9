"""Read a user's file within limits, whatever it was compressed or encoded with."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast

from coeffit.errors import Refused

PathLike = str | os.PathLike[str]

_GZIP_MAGIC = b"\x1f\x8b"
_BLOCK = 1 << 24
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file as bytes, through gzip if its content is gzipped. Read errors become refusals."""
    try:
        with ExitStack() as stack:
            file = stack.enter_context(open(path, "rb"))
            if file.peek(2)[:2] == _GZIP_MAGIC:
                yield cast(BinaryIO, stack.enter_context(gzip.GzipFile(fileobj=file)))
            else:
                yield file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise Refused(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise Refused(f"cannot read {path}: {error.strerror or error}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return a file's decompressed content, or refuse it once it passes ``limit`` bytes."""
    blocks: list[bytes] = []
    size = 0
    with opened(path) as file:
        while block := file.read(min(_BLOCK, limit + 1 - size)):
            size += len(block)
            if size > limit:
                raise Refused(f"{path} holds more than {limit:,} bytes, the limit for such a file")
            blocks.append(block)
    return b"".join(blocks)


def marked_encoding(head: bytes) -> str | None:
    """Name the encoding that a file's first bytes show, by a byte-order mark or by UTF-16's zeros.

    >>> marked_encoding("1,0".encode("utf-16-le")), marked_encoding(b"1,0")
    ('utf-16-le', None)
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head[:4096]) // 2
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if 2 * odd > pairs > 4 * even:
        return "utf-16-le"
    if 2 * even > pairs > 4 * odd:
        return "utf-16-be"
    return None


def decode_text(content: bytes, source: PathLike) -> str:
    """Decode text by the encoding that it marks, else as UTF-8, else as Windows-1252."""
    marked = marked_encoding(content)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError as error:
            position = error.start
    expected = marked or "UTF-8, UTF-16 or Windows-1252"
    raise Refused(f"{source} is not {expected} text (byte {position}); save it as UTF-8")
