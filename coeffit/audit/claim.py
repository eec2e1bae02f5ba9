"""A printed result with its witnesses, and how it is judged. No verdict is stored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from coeffit.audit.check import AMBIGUOUS, NOTATION, WRONG, Check
from coeffit.audit.formula import Formula
from coeffit.audit.witnesses import Witness
from coeffit.errors import CheckFailed

_REMEDY = "a stored table may be damaged, so reinstall coeffit"


class Repair(NamedTuple):
    """A corrected form. It is used only if the printed one fails, and must then pass."""

    formula: Formula
    shown_by: str | None = None
    """The definition or nearby line of the paper that shows this form, if there is one."""
    open_reading: bool = False
    """Whether the print holds unchanged, on a reading that the text leaves open."""
    inherited_from: str | None = None

    @property
    def fault(self) -> str:
        """The kind of fault, by the one rule that ``check.RULE`` states."""
        if self.open_reading:
            return AMBIGUOUS
        return NOTATION if self.shown_by else WRONG


class Reading(NamedTuple):
    """Another fair way to read the text: as a different formula, or on different ground."""

    description: str
    formula: Formula
    witnesses: Sequence[Witness] = ()


@dataclass(frozen=True)
class Claim:
    """A result as the paper prints it. Its witnesses must be unanimous, for it or against it."""

    label: str
    equation: int
    subject: str
    formula: Formula
    witnesses: Sequence[Witness]
    in_text: bool = False
    note: str = ""
    repair: Repair | None = None
    readings: Sequence[Reading] = ()
    particulars: Callable[[Formula], Mapping[str, Any]] = lambda formula: {}
    """Further fields of the check."""

    def judge(self, section: str) -> Check:
        """Hear every witness, on the printed form and, if that fails, on the corrected one."""
        evidence = [witness(self.formula) for witness in self.witnesses]
        holds = all(item.supports for item in evidence)
        if not holds and any(item.supports for item in evidence):
            found = "; ".join(item.text for item in evidence)
            raise CheckFailed(f"the computations for {self.label} disagree ({found}); {_REMEDY}")
        return Check(
            label=self.label,
            equation=self.equation,
            in_text=self.in_text,
            section=section,
            subject=self.subject,
            formula=self.formula.text,
            holds=holds,
            evidence=tuple(item.text for item in evidence),
            readings=tuple(map(self._tried, self.readings)),
            note=self.note,
            **({} if holds else self._fault()),
            **self.particulars(self.formula),
        )

    def _fault(self) -> dict[str, Any]:
        if self.repair is None:
            return {"fault": WRONG}
        evidence = [witness(self.repair.formula) for witness in self.witnesses]
        for item in evidence:
            if not item.supports:
                raise CheckFailed(
                    f"the corrected form of {self.label} fails too ({item.text}); {_REMEDY}"
                )
        return {
            "fault": self.repair.fault,
            "shown_by": self.repair.shown_by,
            "inherited_from": self.repair.inherited_from,
            "correction": self.repair.formula.text,
            "correction_evidence": tuple(item.text for item in evidence),
        }

    def _tried(self, reading: Reading) -> str:
        evidence = [witness(reading.formula) for witness in reading.witnesses or self.witnesses]
        against = [item for item in evidence if not item.supports]
        verdict = "fails" if against else "holds"
        return f"{reading.description}, it {verdict} ({(against or evidence)[0].text})"
