"""Write files atomically: a reader sees the old content or the new, never a part."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from coeffit.errors import Refused
from coeffit.runtime.reading import PathLike


def check_writable(path: PathLike) -> None:
    """Refuse an output that could not be written, before any work is spent on it."""
    with _refusing(path):
        if os.path.isdir(path) or os.fspath(path).endswith(os.sep) or not os.fspath(path):
            raise Refused(f"cannot write {os.fspath(path)!r}: it names a folder; name a file")
        if _is_stream(path):
            return
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise Refused(f"cannot write {path}: the file is read-only")
        probe = _scratch_beside(Path(path).resolve())
        probe.touch(exist_ok=False)
        probe.unlink()


@contextmanager
def atomic_output(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces ``path`` only if the block ends without an error."""
    with _refusing(path):
        if _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(path).resolve()
        scratch = _scratch_beside(target)
        try:
            with open(scratch, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                scratch.chmod(stat.S_IMODE(target.stat().st_mode))
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_file(path: PathLike, content: str | bytes) -> None:
    """Replace ``path`` atomically with bytes, or with text as UTF-8."""
    with atomic_output(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def _is_stream(path: PathLike) -> bool:
    """Tell whether ``path`` is a pipe or a device, which a rename would destroy."""
    try:
        return not stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError:
        return False


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")


@contextmanager
def _refusing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Refused(f"cannot write {path}: {error.strerror or error}") from None
