from itertools import product

import numpy as np
import pytest

from coeffit.inference import Model
from coeffit.inference.model.states import zero_sum


@pytest.fixture
def given():
    """Make a model from its parameters."""

    def make(h, J, states=None):
        names = tuple(str(n + 1) for n in range(len(states or h)))
        return Model(names=names, h=h, J=J, states=states, method="given", converged=True)

    return make


@pytest.fixture
def potts(given):
    """Make a random Potts model with these numbers of states."""

    def make(sizes, strength=0.5):
        random, owners = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
        J = random.normal(0, strength, (len(owners),) * 2) * (owners[:, None] < owners)
        h, J = zero_sum(random.normal(0, 0.4, len(owners)), J + J.T, np.array(sizes))
        return given(h, J, tuple(tuple("ACGU-"[:q]) for q in sizes))

    return make


@pytest.fixture
def listed():
    """List a model's states with their energies and probabilities, term by term."""

    def states_energies_probabilities(model):
        rows = list(product(*(model.states or [(-1, 1)] * len(model.names))))
        x = np.array(rows)
        if model.states:
            x = np.hstack([x[:, [i]] == labels for i, labels in enumerate(model.states)])
        energies = -np.array([model.h @ row + row @ np.triu(model.J) @ row for row in x])
        return rows, energies, np.exp(-energies) / np.exp(-energies).sum()

    return states_energies_probabilities
