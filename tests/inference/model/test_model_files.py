import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coeffit import Refused
from coeffit.inference import infer, load_model, plot_model, sample, save_model

NAMES = ("=1+1", 'a,"b"', "$\\frac$", "\x1b[2J名\n", "007")
STORED = Path(__file__).resolve().parents[2] / "stored" / "model-format-1.json"


@pytest.fixture
def model(spin_glass):
    return infer(sample(*spin_glass(5, 0.8, 0.5), 2000), names=NAMES)


def test_json_returns_the_same_model(model, tmp_path):
    save_model(model, tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    assert (loaded.names, loaded.diagnostics, loaded.converged) == (NAMES, model.diagnostics, True)
    assert np.array_equal(loaded.J, model.J) and np.array_equal(loaded.h, model.h)


def test_stored_model_still_opens():
    stored = load_model(STORED)
    assert (stored.names, stored.method, stored.converged) == (("a", "b"), "exact", True)
    assert stored.J[0, 1] == pytest.approx(np.log(2) / 2)
    assert "2 spins, 6 samples" in str(stored)


def test_least_keys_open_and_others_are_ignored(tmp_path):
    least = {"format": 1, "names": ["a"], "h": [0.5], "J": [[0]], "method": "x", "later": 1}
    (tmp_path / "model.json").write_text(json.dumps(least))
    loaded = load_model(tmp_path / "model.json")
    assert loaded.h.tolist() == [0.5] and not loaded.converged


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "[" * 100_000,
        '{"format": 2}',
        '{"format": 1, "terms": []}',
        '{"format": 1, "names": ["a"], "h": [NaN], "J": [[0]], "method": "x"}',
        '{"format": 1, "names": "a", "h": [0], "J": [[0]], "method": "x"}',
        '{"format": 1, "names": ["a"], "h": [0], "J": [[0]], "method": "x", "diagnostics": 3}',
    ],
    ids=range(8),
)
def test_other_files_are_refused(text, tmp_path):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(Refused, match=r"other\.json"):
        load_model(tmp_path / "other.json")


def test_ace_file_gives_the_same_probabilities(model, tmp_path, plain_sum):
    save_model(model, tmp_path / "model.j")
    numbers = np.array([float(line) for line in (tmp_path / "model.j").read_text().splitlines()])
    states, probabilities = plain_sum(model.h, model.J)
    x, (i, j) = (states + 1) / 2, np.triu_indices(5, 1)
    weights = np.exp(np.hstack([x, x[:, i] * x[:, j]]) @ numbers)
    assert weights / weights.sum() == pytest.approx(probabilities)


def test_coniii_vector_has_the_fields_then_the_rows(model, tmp_path):
    save_model(model, tmp_path / "model.txt", format="coniii")
    assert np.loadtxt(tmp_path / "model.txt")[:10].tolist() == [
        *model.h,
        *model.J[0, 1:],
        model.J[1, 2],
    ]


def test_names_stay_text(model, tmp_path):
    save_model(model, tmp_path / "model.csv")
    header, *rows = csv.reader((tmp_path / "model.csv").read_text("utf-8").splitlines())
    assert header == ["spin", "h", "'=1+1", 'a,"b"', "$\\frac$", "\\x1b[2J名\\n", "007"]
    assert [row[0] for row in rows] == header[2:]
    assert np.array_equal(np.array([row[2:] for row in rows], dtype=float), model.J)


def test_every_format_carries_the_warning(model, tmp_path):
    failed = replace(model, converged=False, warnings=("not converged: far off",))
    for name in ("m.json", "m.csv", "m.coniii", "m.j"):
        save_model(failed, tmp_path / name)
    for name in ("m.json", "m.csv", "m.coniii", "m.j.warning"):
        assert "far off" in (tmp_path / name).read_text("utf-8")
    assert len(np.loadtxt(tmp_path / "m.coniii")) == 15
    save_model(model, tmp_path / "m.j")
    assert not (tmp_path / "m.j.warning").exists()


def test_picture_keeps_names_as_text_and_repeats(model, tmp_path):
    for name in ("first.svg", "second.svg"):
        plot_model(model, tmp_path / name)
    assert (tmp_path / "first.svg").read_bytes() == (tmp_path / "second.svg").read_bytes()
    assert "$\\frac$" in (tmp_path / "first.svg").read_text("utf-8")
