"""Read spins from the files that people have: tables, workbooks, arrays and ACE moments."""

from coeffit.datafiles.data import Data
from coeffit.datafiles.reader import read_data

__all__ = ["Data", "read_data"]
