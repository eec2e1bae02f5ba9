"""The equation that a series' terms complete, in LaTeX."""

from coeffit.expansion.notation.series import Series

_SYMBOLS = {"entropy": "S", "coupling": "J_{ij}", "field": "h_i"}
_SCALES = {"coupling": r"\sqrt{L_i L_j}\,", "field": r"\sqrt{L_i}\,"}

# The loop sum's part in each quantity, by what a line stands for.
_LOOPS = {
    ("entropy", "c"): r"\tfrac{1}{2}\log\det(1 + c)",
    ("entropy", "r"): r"\tfrac{1}{2}\log\det(1 + r)",
    ("entropy", "K"): r"\tfrac{1}{2}\log\det(1 + KL)",
    ("entropy", r"\rho"): r"\tfrac{1}{2}\log\det(1 + r)",
    ("coupling", "c"): "-[(1 + c)^{-1}]_{ij}",
    ("coupling", "r"): "-[(1 + r)^{-1}]_{ij}",
    ("coupling", "K"): "[(1 + KL)^{-1} K]_{ij}",
    ("coupling", r"\rho"): r"-[(1 + r)^{-1}]_{ia,jb}/\sqrt{p_i(a) p_j(b)}",
    ("field", "r"): r"\tfrac{1}{2}s_i (1 - [(1 + r)^{-1}]_{ii})",
    ("field", "K"): "-m_i [(1 + KL)^{-1} K]_{ii}",
}


def equation(series: Series) -> str:
    """Return what the terms add up to.

    >>> equation(Series("coupling", "zero", "irreducible", 7, min_spins=3))
    'J_{ij} - J_{ij}^{(\\\\text{2-spin+loop})} = \\\\text{terms}'
    """
    parts = [known_part(series), "" if series.vanishes else r"\text{terms}"]
    return f"{left_side(series)} = {' + '.join(filter(None, parts))}"


def left_side(series: Series) -> str:
    """Return the quantity, less whatever its terms leave out."""
    if series.vanishes:
        return "h_i"
    left = _difference(series, series.quantity)
    if series.quantity == "field" and series.magnetized:
        left += r" - \mathrm{artanh}\,m_i" * series.is_whole
        if series.subject == "table":
            left += rf" + \sum_j {_bracketed(_difference(series, 'coupling'))} m_j"
    if series.letter == "r" and series.quantity in _SCALES:
        return _SCALES[series.quantity] + _bracketed(left)
    return left


def known_part(series: Series) -> str:
    """Return what the right side holds besides the terms."""
    if series.vanishes:
        return "0"
    parts = ["S_0"] * (series.quantity == "entropy")
    if series.basis == "irreducible":
        parts.append(_LOOPS[series.quantity, series.letter])
    return " + ".join(parts) if series.is_whole else ""


def left_out(series: Series) -> str:
    """Return the superscript that names the part left out, or nothing if there is none."""
    if not (series.min_spins or series.from_order):
        return ""
    parts = [f"{series.min_spins - 1}-spin"] * bool(series.min_spins)
    parts += ["loop"] * (series.basis == "irreducible")
    parts += [f"orders below {series.from_order}"] * bool(series.from_order)
    return _superscript(f"{series.subject}: " * (series.subject != "table") + "+".join(parts))


def _difference(series: Series, quantity: str) -> str:
    marks = [_superscript("formula") * (series.subject != "table")]
    marks += [_superscript("exact")] * (series.subject == "differences")
    marks += filter(None, [left_out(series)])
    states = "(a,b)" * (series.potts and quantity == "coupling")
    return " - ".join([_SYMBOLS[quantity] + mark + states for mark in marks])


def _superscript(words: str) -> str:
    return rf"^{{(\text{{{words}}})}}"


def _bracketed(formula: str) -> str:
    return f"({formula})" if " - " in formula else formula
