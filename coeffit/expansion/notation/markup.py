"""Convert the little LaTeX that a series' own words use into plain text, or into tags."""

import re
from fractions import Fraction

_MATHEMATICS = re.compile(r"\$(.*?)\$")
_ROOT = re.compile(r"\\sqrt\{(.*?)\}")
_WORD = re.compile(r"\\(?:text|mathrm)\{(.*?)\}")
_SCRIPT = re.compile(r"([_^])(?:\{(.*?)\}|(\w))")
_MINUS = re.compile("-(?!spin)")
_VARIABLE = re.compile(r"(?<![A-Za-z])[A-Za-z]{1,2}(?![A-Za-z>])")

_ASCII, _UNICODE = 0, 1
_SYMBOLS = {
    r"\sqrt": ("sqrt", "√"),
    r"\tfrac{1}{2}": ("(1/2) ", "½ "),
    r"\sum": ("sum", "Σ"),
    r"\rho": ("rho", "<i>ρ</i>"),
    r"\log\det": ("log det", "log det"),
    r"\,": (" ", " "),
}


def plain(text: str) -> str:
    r"""Return ASCII text.

    >>> plain(r"Here $r_{ij} = c_{ij}/\sqrt{L_i L_j}$.")
    'Here r_ij = c_ij/sqrt(L_i L_j).'
    """

    def convert(match: re.Match[str]) -> str:
        formula = _spelled_out(match[1], _ASCII)
        return formula.replace("{", "").replace("}", "")

    return _MATHEMATICS.sub(convert, text)


def tagged(text: str) -> str:
    """Return text with the tags i, sub and sup, which both HTML and ReportLab read.

    >>> tagged("$-m_i^2$")
    '−<i>m</i><sub><i>i</i></sub><sup>2</sup>'
    """

    def script(match: re.Match[str]) -> str:
        tag = "sub" if match[1] == "_" else "sup"
        return f"<{tag}>{match[2] or match[3]}</{tag}>"

    def convert(match: re.Match[str]) -> str:
        formula = _MINUS.sub("−", _spelled_out(match[1], _UNICODE))
        return _VARIABLE.sub(r"<i>\g<0></i>", _SCRIPT.sub(script, formula))

    return _MATHEMATICS.sub(convert, text)


def signed(value: Fraction) -> str:
    """Return a coefficient with a typographic sign.

    >>> signed(Fraction(-1, 6)), signed(Fraction(2))
    ('−1/6', '+2')
    """
    return f"{'−' if value < 0 else '+'}{abs(value)}"


def _spelled_out(formula: str, alphabet: int) -> str:
    formula = _WORD.sub(r"\1", _ROOT.sub(r"\\sqrt(\1)", formula))
    for command, words in _SYMBOLS.items():
        formula = formula.replace(command, words[alphabet])
    return formula.replace("\\", "")
