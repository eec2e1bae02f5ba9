"""The fixed text of the exports: the web page, and the SymPy and Mathematica functions."""

from importlib.resources import files


def read_template(name: str) -> str:
    """Return the text of a file in this folder."""
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
