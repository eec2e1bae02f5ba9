"""The verdict on one printed result."""

from dataclasses import dataclass
from fractions import Fraction

WRONG = "wrong result"
NOTATION = "slip of notation"
AMBIGUOUS = "ambiguous reading"

FAULTS = {
    WRONG: "A coefficient or a sign is wrong, so the formula as printed gives wrong numbers.",
    NOTATION: "An index or a symbol is miswritten or left out. The text shows what is meant.",
    AMBIGUOUS: "It fails when taken literally, and holds on another fair reading.",
}


@dataclass(frozen=True, kw_only=True)
class Check:
    """One result of the paper, and what computation says of it."""

    label: str
    """The equation's LaTeX label, or a short name where it has none. Checks can share a label."""
    section: str
    subject: str
    formula: str
    """The transcription that was evaluated."""
    holds: bool
    """Whether the result is right as printed."""
    fault: str | None = None
    """If it is not: "wrong result", "slip of notation" or "ambiguous reading"."""
    evidence: tuple[str, ...]
    """What each independent computation found for the formula as printed."""
    readings: tuple[str, ...] = ()
    """Other ways to read the printed text, and whether each of them holds."""
    note: str = ""
    correction: str | None = None
    correction_evidence: tuple[str, ...] = ()
    picture: str | None = None
    """For the check of one coefficient: its picture, the term it stands for, and both values."""
    term: str | None = None
    printed: Fraction | None = None
    computed: Fraction | None = None
