"""Read spins from the files that people have: formats → grid → meaning → samples."""

from coeffit.datafiles.data import Data
from coeffit.datafiles.reader import read_data

__all__ = ["Data", "read_data"]
