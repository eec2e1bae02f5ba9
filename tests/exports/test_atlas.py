import re
import runpy
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parents[2]


def words(name, content):
    """Leave out the places in a picture: rounding may differ between machines."""
    return sorted(ElementTree.fromstring(content).itertext()) if name.endswith(".svg") else content


def test_the_atlas_is_what_its_script_writes():
    files = runpy.run_path(str(ROOT / "scripts" / "pages" / "atlas.py"))["atlas"]()
    stored = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "graphs").iterdir()}
    assert stored.keys() == files.keys()
    for name, content in files.items():
        assert words(name, stored[name]) == words(name, content), name
        for link in re.findall(r"\]\((.*?)\)", content) if name.endswith(".md") else []:
            assert (ROOT / "graphs" / link).exists()
    assert sum(map(len, files.values())) < 600_000
