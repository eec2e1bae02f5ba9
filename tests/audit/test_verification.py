import re
import runpy
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest

from coeffit import Refused, verify

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT.parent / "shared" / "paper" / "sessak-monasson.tex"


@pytest.fixture(scope="module")
def checks():
    return verify()


@pytest.fixture
def latex():
    if not SOURCE.exists():
        pytest.skip("the paper's LaTeX source is not beside the repository")
    return SOURCE.read_text(encoding="utf-8")


def test_the_findings(checks):
    assert {check.label: check.fault for check in checks if not check.holds} == {
        "exp_numer": "wrong result",
        "chain-triangle": "wrong result",
        "chain-square": "wrong result",
        "stilde-sign": "wrong result",
        "eq43": "wrong result",
        "curie-weiss-susceptibility": "slip of notation",
        "chain-loop": "slip of notation",
        "chain-two-spin-loop": "slip of notation",
        "Q_2": "slip of notation",
        "Q_3": "slip of notation",
        "fourth-moment": "slip of notation",
        "stilde-expanded": "slip of notation",
        "ss-leading": "slip of notation",
        "cai": "ambiguous reading",
        "chain-correlations": "ambiguous reading",
        "chain-two-spin": "ambiguous reading",
        "squared-sum": "ambiguous reading",
    }
    for check in checks:
        assert check.evidence
        assert check.holds != bool(check.correction and check.correction_evidence and check.note)


def test_one_coefficient_of_exp_numer_is_misprinted(checks):
    pictures = [check for check in checks if check.label == "exp_numer"]
    assert len({check.picture for check in pictures}) == len(pictures) == 12
    (wrong,) = [check for check in pictures if check.printed != check.computed]
    assert (wrong.picture, wrong.printed, wrong.computed) == ("loop_d2_p", 1, 2)
    assert "error ∝ c^5.00" in wrong.evidence[1]
    assert "error ∝ c^8.00" in wrong.correction_evidence[1]


def test_the_fair_readings(checks):
    holding = {c.label for c in checks if any(", it holds (" in text for text in c.readings)}
    assert holding == {"cai", "chain-correlations", "chain-two-spin", "curie-weiss-susceptibility"}


def test_the_first_five_spin_diagrams_are_listed(checks):
    (check,) = [check for check in checks if check.label == "five-spin-conjecture"]
    listed = {text.partition("in S: ")[2] for text in check.evidence}
    assert listed == {
        "1122|33|44|44|| -1 (the ring); 1122|34|34|44|| -4; 1123|24|34|44|| -8; 1234|234|34|4|| -32"
    }


def test_the_printed_coefficients_are_those_of_the_source(checks, latex):
    equation = latex[latex.rindex(r"\begin{eqnarray}", 0, latex.index(r"\label{exp_numer}")) :]
    equation = re.sub(r"[&\s]", "", equation[: equation.index("O(c^8)")])
    equation = re.sub(r"\\frac\{(\d+)\}\{(\d+)\}", r"\1/\2", equation)
    printed = {
        picture: Fraction(sign + (size or "1"))
        for sign, size, group in re.findall(r"([-+])([\d/]*)(\\left.*?right|\\diag.*?\})", equation)
        for picture in re.findall(r"(\w+)\.epsi", group)
    }
    assert printed == {check.picture: check.printed for check in checks if check.picture}


def test_every_labelled_result_of_the_source_is_checked(checks, latex):
    equations = re.findall(r"\\begin\{eq.*?\\end\{eq", latex, re.DOTALL)
    labels = {label for text in equations for label in re.findall(r"\\label\{(.*?)\}", text)}
    definitions = {"eqmc", "partf", "eqU", "eeerr", "delta"}
    assert labels - {check.label for check in checks} == definitions | {"ss"}


def test_single_checks_run_alone_and_ignore_the_global_precision(checks):
    with mpmath.workdps(5):
        assert verify(only=["moyes", "o1"]) == [c for c in checks if c.label in ("o1", "moyes")]
        assert mpmath.mp.dps == 5


def test_an_unknown_label_is_refused():
    with pytest.raises(Refused, match=r"no check has the label 'eq44'; use one of .*eq43"):
        verify(only="eq44")


def test_the_stored_page_is_current(checks):
    """The measured errors may differ in a last digit, so they are left out of the comparison."""

    def without_measurements(page):
        lines = page.splitlines()
        return [line for line in lines if not line.startswith(("- ", "Distance from"))]

    fresh = runpy.run_path(str(ROOT / "scripts" / "pages" / "audit.py"))["page"](checks)
    stored = (ROOT / "results" / "audit.md").read_text(encoding="utf-8")
    assert without_measurements(stored) == without_measurements(fresh), "run scripts/audit.py"
    assert fresh.count("\n#### ") == len(checks)
