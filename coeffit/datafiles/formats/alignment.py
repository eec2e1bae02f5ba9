"""Read aligned sequences from FASTA, A2M or A3M."""

from collections import Counter
from string import ascii_lowercase, ascii_uppercase

import numpy as np
from numpy.typing import NDArray

from coeffit.datafiles import limits
from coeffit.datafiles.formats.content import BLOCK_VALUES, Cells, Row, Table
from coeffit.datafiles.formats.source import Source
from coeffit.datafiles.formats.text.lines import Text
from coeffit.datafiles.options import Options
from coeffit.datafiles.values import shortened
from coeffit.errors import Refused

_INSERTED = (ascii_lowercase + ".").encode()
_STRUCTURE = (b"ss_pred", b"ss_conf", b"ss_dssp", b"sa_dssp")  # HH-suite puts these on top.
_IMPLIED = {"model": "potts", "samples_in": "rows", "row_names": False}


def read(source: Source, options: Options) -> Table:
    """Return a table with a sequence a row, and sites that go by their numbers."""
    text = Text(source, options)
    names, sequences = _records(text)
    kept = [place for place, name in enumerate(names) if not name.startswith(_STRUCTURE)]
    if not any(sequences[place] for place in kept):
        raise Refused("it holds no sequences; check the export")
    sites, notes = _sites([names[i] for i in kept], [sequences[i] for i in kept])
    if skipped := len(names) - len(kept):
        notes.append(f"records of secondary structure, such as ss_pred, skipped: {skipped:,}")
    height, width = sites.shape
    labels = [chr(byte).upper().replace(".", "-").replace("~", "-") for byte in range(128)]
    parts = np.array_split(sites, min(height, sites.size // BLOCK_VALUES + 1))
    counts = sum(np.bincount(part.ravel(), minlength=128) for part in parts)
    notes += _read_codes(labels, np.asarray(counts), options)
    cells = ((part.ravel().astype(np.int32), len(part)) for part in parts)
    blocks = (Cells(labels, flat, np.full(n, width), np.ones(n, int)) for flat, n in cells)
    header, notes = Row(0, [str(site + 1) for site in range(width)]), text.notes() + notes
    return Table(blocks, notes.copy, header=header, implied=_IMPLIED, kind="alignment")


def _records(text: Text) -> tuple[list[bytes], list[bytearray]]:
    """Return the names and the sequences. Without any names, each line is a sequence."""
    names: list[bytes] = []
    sequences: list[bytearray] = []
    size, named, worded = 0, False, 0
    for first, block in text.blocks(keep_comments=True):
        limits.check(size := size + len(block), limits.VALUES, "bytes in an alignment")
        for number, line in enumerate(map(bytes.strip, block.split(b"\n")), first):
            if line.startswith((b";", b"# ") if sequences else (b";", b"#")):
                continue
            letters, mark, name = line.partition(b">")  # Joined files may lack a line end.
            if not letters.isascii() or b"," in letters:
                raise Refused(f"line {number} ({_shown(line)}) is no sequence of letters")
            if letters and not named:
                names.append(b"on line %d" % number)
                sequences.append(bytearray())
            if letters:
                sequences[-1] += letters.translate(None, b" \t")
            if (
                not named
                and not worded
                and 1 < len(words := letters.split()) < sum(map(len, words))
            ):
                worded = number
            if mark and sequences and not named:
                raise Refused(f"text precedes the first name; give --skip-lines {number - 1}")
            if mark:
                names.append(name.strip() or b"on line %d" % number)
                sequences.append(bytearray())
                named = True
    if worded:
        raise Refused(
            f"line {worded} holds several words, which may be a name or states of several digits; "
            "save it as FASTA, or read it as a table with --model potts"
        )
    return names, sequences


def _sites(names: list[bytes], sequences: list[bytearray]) -> tuple[NDArray[np.uint8], list[str]]:
    """Line the sequences up. Lower case marks insertions only where the file bears that out."""
    notes = []
    if len(set(map(len, sequences))) > 1:
        matched = [sequence.translate(None, _INSERTED) for sequence in sequences]
        (length, agreeing), (short, better) = (
            Counter(map(len, some)).most_common(1)[0] for some in (sequences, matched)
        )
        if short and better > agreeing and any(s != s.upper() for s in sequences):
            count = sum(map(len, sequences)) - sum(map(len, matched))
            notes.append(f"lower case and . mark insertions, as in A2M; left out: {count:,}")
            sequences, length = matched, short
        for name, sequence in zip(names, sequences, strict=True):
            if len(sequence) != length:
                raise Refused(
                    f"the sequence {_shown(name)} has {len(sequence):,} sites, but most have "
                    f"{length:,}; align the sequences, or check that the file is whole"
                )
    sites = np.frombuffer(b"".join(sequences), np.uint8).reshape(len(sequences), -1)
    upper, lower = (((sites >= a) & (sites <= z)).any(axis=0) for a, z in (b"AZ", b"az"))
    dots = sites == ord(".")
    if upper.any() and dots[:, lower].any() and not (upper & lower).any():
        inserted = lower | dots.all(axis=0)
        notes.append(
            "columns of lower case and . are insertions, as in A2M, and the sites are numbered "
            f"without them; left out: {inserted.sum():,} (write them in upper case to keep them)"
        )
        sites = sites[:, ~inserted]
    return sites, notes


def _read_codes(labels: list[str], counts: NDArray[np.int64], options: Options) -> list[str]:
    """Relabel the ambiguity codes, if the letters show nucleotides or amino acids."""
    seen = {letter: counts[ord(letter)] + counts[ord(letter.lower())] for letter in ascii_uppercase}

    def share(letters: str) -> float:
        return float(sum(seen[letter] for letter in letters) / max(1, sum(seen.values())))

    notes, changes, codes = [], {}, ""
    if share("ACGTUN") > 0.9 and share("N") < 0.2 and not share("EFIJLOPQZ"):
        codes = "BDHKMNRSVWXY"
        if seen["T"] and seen["U"]:
            rare, usual = sorted("TU", key=seen.__getitem__)
            changes[rare] = usual
            notes.append(f"{rare} is read as {usual}")
    elif share("BJZ") < 0.02 and share("X") < 0.2:
        codes = "BJXZ"
    if found := [f"{code} ({seen[code]:,})" for code in codes if seen[code]]:
        changes |= dict.fromkeys(codes, "?" if options.incomplete else "-")
        fate = "missing" if options.incomplete else "gaps (with --incomplete, they are missing)"
        notes.append(f"the ambiguity codes {', '.join(found)} are read as {fate}")
    labels[:] = [changes.get(label, label) for label in labels]
    return notes


def _shown(text: bytes) -> str:
    return shortened(text[:200].decode(errors="replace"))
