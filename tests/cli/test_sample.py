from pathlib import Path

import numpy as np
import pytest

from coeffit import Model, load_model, read_data, save_model
from coeffit.cli.entry import main

POTTS = str(Path(__file__).resolve().parents[1] / "stored" / "model-format-2.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ising(names):
    J = 0.3 * (np.eye(len(names), k=1) + np.eye(len(names), k=-1))
    model = Model(names=names, h=J.sum(axis=1) / 2, J=J, method="given", converged=True)
    save_model(model, "m.json")
    return model


@pytest.mark.parametrize(
    "names",
    [("1", "2"), ("1", "2", "3"), ("a",), ("#a", 'b,"c"', "é f"), tuple(map(str, range(1, 13)))],
)
@pytest.mark.parametrize(("name", "count"), [("s.csv", 200), ("s.tsv", 8)])
def test_a_sampled_file_reads_back_as_the_samples(names, name, count):
    model = ising(names)
    assert main(["sample", "m.json", "--count", str(count), "--seed", "5", "--output", name]) == 0
    data = read_data(name)
    assert data.names == names and np.array_equal(data.samples, model.sample(count, seed=5))


@pytest.mark.parametrize(("name", "options"), [("s.csv", {"model": "potts"}), ("s.fasta", {})])
def test_potts_samples_read_back(name, options):
    assert main(["sample", POTTS, "--count", "300", "--output", name]) == 0
    data, drawn = read_data(name, **options), load_model(POTTS).sample(300)
    for i, labels in enumerate(data.states):
        assert np.array_equal(np.array(labels)[data.sequences[:, i]], drawn[:, i])


def test_standard_output_holds_the_table_alone(capsys):
    ising(("a", "=1+1"))
    assert main(["sample", "m.json", "--count", "3"]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[0] == '"a","\'=1+1"' and out.count("\n") == 4 and "exact" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("m.json", "--count"),
        ("m.json --count 0", "--count"),
        ("m.json --count 99999999999", "--count"),
        ("m.json --count 5 --seed -1", "--seed"),
        ("m.json --count 5 --effort 0", "--effort"),
        ("m.json --count 5 --output m.json", "would overwrite"),
        ("m.json --count 5 --output s.xls", ".csv"),
        ("m.json --count 5 --output s.fasta", "Potts"),
        ("absent.json --count 5", "cannot read"),
    ],
)
def test_refusal_is_one_line_and_writes_nothing(words, message, tmp_path, capsys):
    ising(("a", "b"))
    assert main(["sample", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1 and not out
    assert [path.name for path in tmp_path.iterdir()] == ["m.json"]
