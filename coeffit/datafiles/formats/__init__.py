"""The first stage: recognize a file by its bytes, and hand on what it holds.

A format is a module with ``read(source, options) -> Content``, and a line of ``FORMATS``.
"""

from collections.abc import Callable
from typing import NamedTuple

from coeffit.datafiles.formats.source import SAVE_AS, Source
from coeffit.errors import Refused


class Format(NamedTuple):
    """A format's module, its name in a message, the flags that apply, and how it is told."""

    module: str
    kind: str
    flags: str
    matches: Callable[[Source], bool]


SUFFIXES = {".p": "ace"} | dict.fromkeys((".fasta", ".fa", ".a2m", ".a3m"), "alignment")
SAMPLES = "samples_in spin_axis coding missing weights threshold magnetizations"
_ARRAYS, _CELLS = f"{SAMPLES} variable", f"{SAMPLES} header row_names skip_lines"
_FRAMES = f"{SAMPLES} row_names"
_HDF5 = rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n"
_SEQUENCES = "encoding skip_lines coding missing weights"
_FASTA = (
    rb"[\xef\xbb\xbf\xff\xfe\s\0]*+([#;][^\r\n]*+[\s\0]*+)*>"
    rb"[^\r\n]*+[\s\0]*+[^,;|\t\r\n]*+(?![,;|\t])"
)


def _is_alignment(source: Source) -> bool:
    return source.declared == "alignment" or (not source.declared and source.starts(_FASTA))


# The first line that matches is taken.
FORMATS = (
    Format("numpy_files", ".npy file", SAMPLES, lambda s: s.starts(rb"\x93NUMPY")),
    Format("workbook", "workbook", f"{_CELLS} sheet", lambda s: s.holds("xl/workbook.xml")),
    Format("numpy_files", ".npz file", _ARRAYS, lambda s: s.holds(".npy")),
    Format("hdf5", "MATLAB or HDF5 file", _ARRAYS, lambda s: s.starts(_HDF5)),
    Format("matlab", "MATLAB file", _ARRAYS, lambda s: s.starts(rb".{124}(\0\x01IM|\x01\0MI)")),
    Format("frames", "Parquet or Feather file", _FRAMES, lambda s: s.starts(rb"PAR1\x15|ARROW1")),
    Format("frames", "file of SPSS", _FRAMES, lambda s: s.starts(rb"\$FL[23]")),
    Format("frames", "file of Stata", _FRAMES, lambda s: s.starts(rb"<stata_dta>|[i-s][\1\2]\x01")),
    Format("ace", "file of ACE frequencies", "encoding skip_lines", lambda s: s.declared == "ace"),
    Format("alignment", "file of sequences", _SEQUENCES, _is_alignment),
    Format("delimited", "text table", f"{_CELLS} delimiter encoding", lambda s: True),
)
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded",
    rb"RDX[23]\n|X\n\0\0": "R data",
    rb"BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b": "packed other than by gzip, once",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive other than .xlsx and .npz",
    rb"# STOCKHOLM|CLUSTAL|#NEXUS|>(P1|F1|DL|RL);": "an alignment other than FASTA or A2M",
    rb"%PDF-": "a PDF document",
    rb"# Created by Octave": "in Octave's text format",
}


def recognize(source: Source) -> Format:
    """Return a file's format, or refuse a kind of file that is known and not read."""
    found = next(format for format in FORMATS if format.matches(source))
    for mark, kind in _UNREAD.items():
        if "encoding" in found.flags and source.starts(mark):
            raise Refused(f"it is {kind}; {SAVE_AS}")
    return found
