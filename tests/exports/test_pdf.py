import re
import shutil
import subprocess

import pytest

from coeffit.exports import export


def test_the_same_table_gives_the_same_bytes(random_table):
    sheet = export(random_table("general", "full", 3), "pdf")
    assert sheet.startswith(b"%PDF")
    assert sheet == export(random_table("general", "full", 3), "pdf")


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
def test_each_name_stands_under_its_coefficient(random_table, tmp_path):
    table = random_table("zero", "irreducible", 11)
    export(table, "pdf", output=tmp_path / "sheet.pdf")
    command = ["pdftotext", "-raw", tmp_path / "sheet.pdf", "-"]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert not result.stderr
    assert result.stdout.count("\f") > 1
    assert "log det" in result.stdout
    cells = re.findall(r"\+?(\S+)\s(\S+\|\|)\ssymmetry (\d+)", result.stdout.replace("−", "-"))
    assert cells == [(str(value), d.name, str(d.symmetry)) for d, value in table.terms.items()]
