from itertools import product

import numpy as np
import pytest


@pytest.fixture
def spin_glass():
    """Make the h and J of a Sherrington–Kirkpatrick model."""

    def make(spins, strength, field=0.0, seed=0):
        random = np.random.default_rng(seed)
        upper = np.triu(random.normal(0, strength / np.sqrt(spins), (spins, spins)), 1)
        return random.normal(0, field, spins), upper + upper.T

    return make


@pytest.fixture
def plain_sum():
    """List every state of a model with its probability, without any transform."""

    def states_and_probabilities(h, J):
        states = np.array(list(product([-1.0, 1.0], repeat=len(h))))
        energies = states @ h + ((states @ J) * states).sum(axis=1) / 2
        weights = np.exp(energies - energies.max())
        return states, weights / weights.sum()

    return states_and_probabilities
