"""Find the tables that come with the package."""

from pathlib import Path

NAMES = ("zero-irreducible", "general-irreducible", "zero-full", "general-full", "potts")


def shipped_path(name: str) -> Path:
    """Return a named table's file: in the package if installed, else in the checkout's results."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "tables"
    return (
        folder if folder.is_dir() else package.parent / "results" / "tables"
    ) / f"{name}.json.gz"
