"""Workers and checkpoints, for functions that live only in a notebook."""

import threading

import pytest

from coeffit import Refused
from coeffit.formulas import expand, procedure, tasks

NOTEBOOK = """
import functools
import mpmath
from mpmath import atanh, mp

with mp.workdps(500):
    WEIGHT = mpmath.matrix([[mp.mpf(1) / 3]])

@functools.cache
def helper(x):
    return atanh(x)

def with_factor(factor):
    def formula(m, c):
        spins = range(len(m))
        cubic = factor * WEIGHT[0, 0] * mp.mpf(1) / 7
        return [[i != j and helper(c[i, j]) + cubic * c[i, j] ** 3 for j in spins] for i in spins]
    return formula
"""


@pytest.fixture
def notebook():
    names = {"__name__": "__main__"}
    exec(NOTEBOOK, names)
    return names


def cubic(formula, order=3, **options):
    return str(expand(formula, order, **{"jobs": 1} | options).terms[1].coefficient)


def test_workers_get_the_function_whole_or_leave_it_here(notebook, monkeypatch, capsys):
    monkeypatch.setattr(procedure, "_SECONDS_WORTH_WORKERS", 0)
    formula, lock = notebook["with_factor"](1), threading.Lock()
    assert cubic(formula, 5, jobs=2) == "8/21"
    assert capsys.readouterr().err == ""

    def locked(m, c):
        with lock:
            return formula(m, c)

    assert cubic(locked, 5, jobs=2) == "8/21"
    assert capsys.readouterr().err.count("runs in this process alone") == 1


def test_an_error_in_a_worker_has_the_users_line(monkeypatch, capsys):
    def sparse_shy(m, c):
        return c if all(c) or len(m) < 4 else {}["sparse"]

    monkeypatch.setattr(procedure, "_SECONDS_WORTH_WORKERS", 0)
    with pytest.raises(Refused, match=r"test_tasks.py, line \d+ \(`return c if .*KeyError"):
        expand(sparse_shy, jobs=2)
    assert capsys.readouterr().err == ""


def test_a_checkpoint_serves_the_same_formula_alone(notebook, tmp_path, monkeypatch):
    with_factor = notebook["with_factor"]
    assert cubic(with_factor(1), checkpoint=tmp_path) == "8/21"
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "SkeletonFit", None)
        assert cubic(with_factor(1), checkpoint=tmp_path) == "8/21"
    assert cubic(with_factor(2), checkpoint=tmp_path) == "3/7"
    exec("WEIGHT[0, 0] = 7", notebook)
    assert cubic(with_factor(1), checkpoint=tmp_path) == "4/3"
    exec("def helper(x): return x", notebook)
    assert cubic(with_factor(1), checkpoint=tmp_path) == "1"
