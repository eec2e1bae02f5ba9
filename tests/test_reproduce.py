"""scripts/reproduce.sh, with a quick fit in place of each engine and no environment to build."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "scripts" / "reproduce.sh"
ENVIRONMENT = """
PATH="{bin}:$PATH"
coeffit() {{
    if [ "$1" = verify ]; then echo "$*"; return; fi
    command coeffit "$@" --order 3 --jobs 1 --engine tuned
    if [[ "$*" = *tuned* ]]; then
        table="${{!#}}"
        edited="$(sed 's|"1/6"|"{tuned}"|' "$table")"
        echo "$edited" >"$table"
    fi
}}
"""


@pytest.mark.parametrize("tuned", ["1/6", "1/7"])
def test_the_engines_are_compared(tuned, tmp_path):
    shutil.copy(SCRIPT, tmp_path)
    environment = ENVIRONMENT.format(bin=Path(sys.executable).parent, tuned=tuned)
    (tmp_path / "environment.sh").write_text(environment)
    run = subprocess.run(["bash", tmp_path / SCRIPT.name], capture_output=True, text=True)
    agree = tuned == "1/6"
    assert run.returncode == (0 if agree else 1), run.stderr
    assert ("engines agree" in run.stdout) == run.stdout.endswith("verify --brief\n") == agree
    assert ("1111||: plain 1/6, tuned 1/7" in run.stderr) != agree
