import numpy as np
import pytest
from scipy.stats import chisquare

from coeffit.inference import sample
from coeffit.inference.moments.gauge import Gauge
from coeffit.inference.montecarlo.sampler import Chain, HeatBath


def test_states_have_their_exact_probabilities(spin_glass, plain_sum):
    h, J = spin_glass(6, 0.8, 0.5)
    samples = sample(h, J, 400_000)
    counts = np.bincount((samples > 0) @ (1 << np.arange(5, -1, -1)), minlength=64)
    assert chisquare(counts, plain_sum(h, J)[1] * len(samples)).pvalue > 1e-3


def test_rare_spins_have_their_exact_rate():
    rate = 2e-4  # Below the first slice of the table of logits.
    samples = sample(np.full(20, np.arctanh(2 * rate - 1)), np.zeros((20, 20)), 500_000, sweeps=1)
    assert (samples > 0).mean() == pytest.approx(rate, rel=0.08)


@pytest.mark.parametrize("others", [1, 2])
def test_bias_reweights_the_levels(others):
    random = np.random.default_rng(0)
    bias = np.array([2.0, 0, -1, 1, 0.5])
    bath = HeatBath(np.zeros((4 * others,) * 2), others * np.arange(5))
    states, levels = bath.run(Chain(np.zeros(4 * others), random), 100_000, 10, bias)
    expected = np.array([1, 4, 6, 4, 1]) * others ** np.arange(5) * np.exp(bias)
    assert np.array_equal(levels, states.sum(axis=1))
    assert chisquare(np.bincount(levels), expected / expected.sum() * len(levels)).pvalue > 1e-3


def test_samples_depend_on_the_seed_and_not_on_jobs(spin_glass):
    h, J = spin_glass(12, 0.5)
    first = sample(h, J, 1001, seed=3, jobs=1)
    assert np.array_equal(first, sample(h, J, 1001, seed=3, jobs=2))
    assert not np.array_equal(first, sample(h, J, 1001, seed=4))


def test_potts_states_have_their_exact_probabilities(potts_glass, potts_sum):
    sizes = (3, 1, 4, 2, 3)
    h, J = potts_glass(sizes, 0.6)
    gauge, (_, x, probabilities) = Gauge.of(h, sizes), potts_sum(h, J, sizes)
    bath = HeatBath(gauge.to_matrix(h, J), gauge.bounds)
    states, _ = bath.run(Chain(np.zeros(8), np.random.default_rng(0)), 200_000, 5)
    codes = np.rint((x @ gauge.down.T + gauge.low) @ 2 ** np.arange(8)).astype(int)
    counts = np.bincount(states @ 2 ** np.arange(8), minlength=256)[codes]
    assert chisquare(counts, probabilities * len(states)).pvalue > 1e-3


def test_potts_groups_keep_the_probabilities(potts_glass, potts_sum):
    sizes = (3, 4, 3)
    h, J = potts_glass(sizes, 0.6)
    gauge, (_, x, probabilities) = Gauge.of(h, sizes), potts_sum(h, J, sizes)
    bath = HeatBath(gauge.to_matrix(h, J), gauge.bounds, [[0, 3], [1, 2, 6]])
    states, _ = bath.run(Chain(np.zeros(7), np.random.default_rng(0)), 200_000, 2)
    found = states @ gauge.up.T + gauge.high
    assert found.T @ found / len(found) == pytest.approx((x.T * probabilities) @ x, abs=0.006)
