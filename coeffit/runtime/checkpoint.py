"""Finished pieces of work, kept in a folder. The format is described in docs/formats.md.

A piece is named by a hash of its whole task, so a run finds only pieces that answer its own tasks.
Each is written under a private name and then renamed, so runs can share a folder without locks.
"""

import hashlib
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coeffit.errors import Refused
from coeffit.runtime.reading import PathLike
from coeffit.runtime.writing import check_writable, write_file

FORMAT = 1
MAX_PIECE_BYTES = 1 << 26
_MAX_HEADER_BYTES = 1024


class Checkpoint:
    """A folder of pieces."""

    def __init__(self, folder: PathLike) -> None:
        if not str(folder):
            raise Refused("--checkpoint needs the name of a folder")
        self._folder = Path(folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise Refused(f"cannot use {folder} as a checkpoint folder: {error.strerror}") from None
        check_writable(self._folder / "probe")

    @staticmethod
    def key(kind: str, task: Sequence[Any]) -> str:
        """Name the piece that holds the result of one task."""
        text = json.dumps([FORMAT, kind, *task], separators=(",", ":"))
        return f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:40]}"

    def save(self, key: str, result: Any) -> None:
        """Keep a result."""
        body = json.dumps(result, separators=(",", ":")).encode() + b"\n"
        write_file(self._path(key), _header(key, body) + body)

    def load(self, key: str) -> Any:
        """Return a kept result, or None if the piece is absent or damaged."""
        path = self._path(key)
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file:
                header = file.readline(_MAX_HEADER_BYTES)
                body = file.read(min(path.stat().st_size, MAX_PIECE_BYTES))
            if header == _header(key, body):
                return json.loads(body)
        except (OSError, ValueError, RecursionError):
            pass
        print(f"coeffit: warning: {path} is damaged and will be recomputed", file=sys.stderr)
        return None

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.jsonl"


def _header(key: str, body: bytes) -> bytes:
    fields = {"format": FORMAT, "piece": key, "sha256": hashlib.sha256(body).hexdigest()}
    return json.dumps(fields).encode() + b"\n"
