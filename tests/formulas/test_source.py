"""A user's file: how it is found, and how its faults are reported."""

import sys

import pytest

SOURCE = """\
import sys
import mpmath
from neighbour_of_formula import half

THIRD = mpmath.mpf(1) / 3
print("loaded")

def good(m, c):
    return c * half() * THIRD

def divides(m, c):
    return c / m[0]

def indirect(m, c):
    return half(c)

def singular(m, c):
    return mpmath.inverse(0 * c)

def forgets(m, c):
    J = c

def fields(m, c):
    return m

def ragged(m, c):
    return [[0], [0, 0]]

def words(m, c):
    return [["a", "b"], ["c", "d"]]

def roots(m, c):
    return c.apply(mpmath.sqrt)

def leaves(m, c):
    sys.exit(0)

def unary(c):
    return c
"""
NEIGHBOUR = "def half(c=None):\n    return 0.5 if c is None else c.half\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "neighbour_of_formula.py").write_text(NEIGHBOUR)
    (tmp_path / "mine.py").write_text(SOURCE)
    yield tmp_path / "mine.py"
    sys.modules.pop("neighbour_of_formula", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_runs_at_full_precision_beside_its_neighbours(command, file, encoding):
    file.write_text(SOURCE, encoding, newline="\r\n")
    path = list(sys.path)
    run = command("expand", f"{file}:good", "--order", 1, "--json")
    assert (run.status, run.err, sys.path) == (0, "loaded\n", path)
    assert '"edges": [[0, 1, 1]], "powers": [0, 0], "coefficient": "1/6"' in run.out


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("divides", "mine.py, line 12 (`return c / m[0]`): ZeroDivisionError"),
        ("indirect", "neighbour_of_formula.py, line 2 (`return 0.5 if c is None else c.half`)"),
        ("singular", "mine.py, line 18 (`return mpmath.inverse(0 * c)`): ZeroDivisionError"),
        ("forgets", "line 20 (`def forgets(m, c):`) must return the 2 × 2 matrix J"),
        ("fields", "but returned one list of size 2; for that, give --quantity field"),
        ("ragged", "line 26 (`def ragged(m, c):`) must return the 2 × 2 matrix J"),
        ("words", "returned 'b', which is not a number"),
        ("roots", "which is not a finite real number"),
        ("leaves", "line 36 (`sys.exit(0)`): SystemExit"),
        ("unary", "cannot be called as function(m, c)"),
        ("absent", "has no function 'absent'; it defines good, divides,"),
        ("THIRD", "has no function 'THIRD'"),
        (None, "needs a function's name after a colon"),
    ],
)
def test_a_fault_gets_one_line_with_its_place(command, file, name, message):
    run = command("expand", f"{file}:{name}" if name else file)
    assert (run.status, run.out) == (2, "")
    (line,) = run.err.removeprefix("loaded\n").splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"x = 1\ndef f(m, c:\n", "mine.py, line 2 (`def f(m, c:`): SyntaxError"),
        (b"\nimport absent_module\n", "line 2 (`import absent_module`): ModuleNotFoundError"),
        (b"def f(m, c): return c\0", "null bytes"),
    ],
)
def test_a_file_that_does_not_run_is_refused(command, tmp_path, content, message):
    if content is not None:
        (tmp_path / "mine.py").write_bytes(content)
    run = command("expand", f"{tmp_path / 'mine.py'}:f")
    assert run.status == 2
    assert message in run.err
