import pickle
from collections import Counter
from itertools import permutations

import networkx as nx
import pytest

from coeffit import Diagram, Expansion, Refused, list_diagrams, load, save

SQUARE = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1)]


@pytest.fixture(scope="module")
def diagrams():
    return list_diagrams(5, model="potts")


def test_four_lines_hold_the_diagrams_that_can_be_drawn_by_hand(diagrams):
    assert {d for d in diagrams if d.lines == 4} == {
        Diagram([(0, 1, 4)]),
        Diagram([(0, 1, 2), (0, 2, 2)], spins=[0, 1, 1]),
        Diagram([(0, 1, 2), (2, 3, 2)], spins=[0, 1, 0, 1]),
        Diagram(SQUARE, spins=[7, 3, 7, 3]),
    }


def test_both_enumerators_agree(diagrams):
    assert diagrams == list_diagrams(5, model="potts", enumerator="networkx")


def test_the_symmetry_number_counts_permutations_that_keep_lines_and_grouping(diagrams):
    for d in diagrams:
        matrix, spins, copies = d.matrix().tolist(), d.spins, range(d.vertices)
        seen = Counter(
            tuple((matrix[i][j], spins[i] == spins[j]) for i in order for j in order)
            for order in permutations(copies)
        )
        assert set(seen.values()) == {d.symmetry}


def test_names_graphs_pickles_and_files_give_the_diagrams_back(diagrams, tmp_path):
    for d in diagrams:
        assert Diagram.from_name(d.label) == d == Diagram.from_networkx(d.to_networkx())
    table = Expansion("general", "irreducible", 5, dict.fromkeys(diagrams, 1), model="potts")
    save(table, tmp_path / "t.json")
    assert load(tmp_path / "t.json") == table == pickle.loads(pickle.dumps(table))
    assert table.truncated(3).model == "potts"


@pytest.mark.parametrize(
    ("edges", "spins", "cause"),
    [
        (SQUARE, [0, 0, 1, 1], "copies of one spin"),
        (SQUARE, [0, 1, 0], "spins must list"),
        (SQUARE, [0, 1, 0, "1"], "a spin must be"),
        ([(0, 2, 3)], [0, 0, 1], "vertex 1 has no line"),
        ([(0, 1, 2), (2, 3, 2)], [0, 1, 2, 3], "do not connect"),
    ],
)
def test_what_is_no_potts_diagram_is_refused(edges, spins, cause):
    with pytest.raises(Refused, match=cause):
        Diagram(edges, spins=spins)


def test_a_table_takes_only_its_own_models_diagrams():
    with pytest.raises(Refused, match="Ising model"):
        Expansion("general", "irreducible", 3, {Diagram(SQUARE, spins=[0, 1, 0, 1]): 1})
    with pytest.raises(Refused, match="Potts model"):
        Expansion("general", "irreducible", 3, {Diagram.from_name("111||:1,1"): 1}, model="potts")


def test_vertices_may_be_numbered_from_one():
    shifted = [(i + 1, j + 1, k) for i, j, k in SQUARE]
    assert Diagram(shifted, spins=[1, 2, 1, 2]) == Diagram(SQUARE, spins=[0, 1, 0, 1])
    assert Diagram([(1, 2, 3), (2, 3, 4)], [1, 3, 0]) == Diagram([(0, 1, 3), (1, 2, 4)], [1, 3, 0])


def test_networkx_weights_are_multiplicities():
    diagram = Diagram.from_name("1122|22||")
    for matrix in (diagram.matrix(), diagram.matrix() / 1):
        assert Diagram.from_networkx(nx.from_numpy_array(matrix)) == diagram
    with pytest.raises(Refused, match="a weight must be"):
        Diagram.from_networkx(nx.from_numpy_array(diagram.matrix() / 4))
