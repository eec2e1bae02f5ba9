"""The verdict on one printed result."""

from dataclasses import dataclass
from fractions import Fraction

WRONG = "wrong result"
NOTATION = "slip of notation"
AMBIGUOUS = "ambiguous reading"

FAULTS = {
    WRONG: "Only a new calculation gives the right form.",
    NOTATION: "A definition or a nearby line of the paper shows the right form.",
    AMBIGUOUS: "Nothing needs mending, on a reading that the text leaves open.",
}

RULE = (
    "A formula that fails as printed is a slip if a definition or a nearby line of the paper shows "
    "the right form, and a wrong result if only a new calculation does. It is neither, but "
    "ambiguous, if it holds on a reading that the text leaves open. An error that a later equation "
    "inherits counts once, where it first appears."
)


@dataclass(frozen=True, kw_only=True)
class Check:
    """One result of the paper, and what computation says of it."""

    label: str
    """The equation's LaTeX label, or a short name where it has none. Checks can share a label."""
    equation: int | None = None
    """The equation's number in the arXiv version."""
    in_text: bool = False
    """Whether the statement is made in the text near that equation, and not in the equation."""
    section: str
    subject: str
    formula: str
    """The transcription that was evaluated."""
    holds: bool
    """Whether the result is right as printed."""
    fault: str | None = None
    """If it is not: "wrong result", "slip of notation" or "ambiguous reading"."""
    shown_by: str | None = None
    """For a slip: the place in the paper that shows the right form."""
    inherited_from: str | None = None
    """The label of an earlier check, if this one only repeats its error. It is counted there."""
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
