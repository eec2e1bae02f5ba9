"""Tables of states, and the Potts frequencies of ACE."""

import numpy as np
import pytest

from coeffit.datafiles import as_data


def spelled(data):
    return [[s[k] for s, k in zip(data.states, row, strict=True)] for row in data.sequences]


@pytest.mark.parametrize("top", ["", "w,x,y,z", "1,2,3,4", "A,B,C,D", "id,p,q,r,s"])
@pytest.mark.parametrize(
    "labels",
    [
        "A B C D",
        "- A C D E F N T Y",
        "1 2 3 4",
        "7 10 200",
        "none mild severe",
        "AA Aa aa",
        "_ * ^",
    ],
)
def test_labels_come_back_as_written(labels, top, read):
    rows = np.random.default_rng(3).choice(labels.split(), (60, 4)).tolist()
    body = (f"r{i}," * top.startswith("id") + ",".join(row) for i, row in enumerate(rows))
    data = read("\n".join([top, *body]), model="potts")
    assert spelled(data) == rows
    assert data.names == tuple((top or "1,2,3,4").split(",")[-4:])
    assert data.samples is None


def test_a_first_line_can_name_the_model(read):
    assert read("# model: potts\na,b\n1,5\n2,5\n10,5\n2,5\n").states == (("1", "2", "10"), ("5",))


def test_words_that_differ_in_case_are_one_state():
    assert as_data([["Red"], ["red"], ["Red"], ["blue"]], model="potts").states == (
        ("blue", "Red"),
    )


def test_gaps():
    table = [["a", "x"], ["b", None], ["c", "y"]]
    dropped = as_data(table, model="potts")
    assert (dropped.states[0], dropped.sequences.tolist()) == (("a", "c"), [[0, 0], [1, 1]])
    assert as_data(table, model="potts", incomplete="use").sequences[1].tolist() == [1, -1]


def test_measurements_are_no_states(refusal):
    content = "a,b\n" + "".join(f"{i % 3},{i / 7}\n" for i in range(80))
    assert "values in column b, too many" in refusal(content, model="potts")


def test_ace_frequencies_are_those_of_the_samples(read, refusal):
    rng, sizes = np.random.default_rng(0), [3, 2, 4, 3]
    hot = [np.eye(q)[rng.integers(q, size=200)] for q in sizes]
    parts = [x[:, :-1].sum(axis=0) for x in hot]
    parts += [x[:, :-1].T @ y[:, :-1] for i, x in enumerate(hot) for y in hot[i + 1 :]]
    content = "".join("\t".join(f"{n / 200:.8e}" for n in p.flat) + "\n" for p in parts)
    for columns, chosen in (None, hot), ("3,1", [hot[2], hot[0]]):
        data = read(content, "a.p", columns=columns)
        assert [len(states) for states in data.states] == [x.shape[1] for x in chosen]
        assert np.allclose(data.frequencies, np.hstack(chosen).T @ np.hstack(chosen) / 200)
    assert "Potts" in refusal(content, "a.p", model="ising")
