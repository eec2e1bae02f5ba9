import numpy as np
import pytest
from scipy.stats import chisquare

from coeffit.inference import sample
from coeffit.inference.encoding import Encoding
from coeffit.inference.heat_bath import Chain, HeatBath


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
    random, bias = np.random.default_rng(0), np.array([2.0, 0, -1, 1, 0.5])
    encoding = Encoding(np.full(4, others + 1), np.zeros(4, int), False)
    bath = HeatBath(encoding, np.zeros((4 * others,) * 2), groups=[[0, others]])
    levels = np.count_nonzero(bath.run(Chain([0] * 4, random), 100_000, 10, bias)[0], axis=1)
    expected = np.array([1, 4, 6, 4, 1]) * others ** np.arange(5) * np.exp(bias)
    assert chisquare(np.bincount(levels), expected / expected.sum() * len(levels)).pvalue > 1e-3


@pytest.mark.parametrize("rare", [2e-4, 0.01, 0.1])  # In the first slice, and in later ones.
def test_rare_potts_states_have_their_exact_rates(rare):
    p = np.array([1 - 3.5 * rare, 2 * rare, rare, rare / 2])
    encoding = Encoding(np.full(20, 4), np.arange(20) % 4, False)  # Each state is a reference.
    bath = HeatBath(encoding, encoding.parameters(np.tile(np.log(p), 20), np.zeros((80, 80))))
    codes, _ = bath.run(Chain([0] * 20, np.random.default_rng(0)), 200_000, 1)
    counts = np.bincount(encoding.rows(codes).ravel())
    assert chisquare(counts, p * codes.size).pvalue > 1e-3


def test_samples_depend_on_the_seed_and_not_on_jobs(spin_glass):
    h, J = spin_glass(12, 0.5)
    first = sample(h, J, 1001, seed=3, jobs=1)
    assert np.array_equal(first, sample(h, J, 1001, seed=3, jobs=2))
    assert not np.array_equal(first, sample(h, J, 1001, seed=4))


@pytest.mark.parametrize("sizes", [(3, 1, 4, 2, 3), (2, 2, 1, 2, 2, 2)])
@pytest.mark.parametrize("moves", ["plain", "groups", "ladder"])
def test_every_move_keeps_the_exact_probabilities(potts_glass, potts_sum, sizes, moves):
    h, J = potts_glass(sizes, 0.6)
    encoding, (rows, _, probabilities) = Encoding.favoured_by(h, sizes), potts_sum(h, J, sizes)
    random, firsts = np.random.default_rng(0), encoding.bounds[:-1]
    options = {
        "plain": {"flip_all": False},
        "groups": {"groups": [firsts[:2], encoding.bounds[2:] - 1]},
        "ladder": {"betas": [0, 0.4, 1], "base": random.normal(size=len(encoding.spins))},
    }[moves]
    bath = HeatBath(encoding, encoding.parameters(h, J), **options)
    chain = Chain(np.zeros((len(bath.betas), len(firsts))), random)
    codes, energies = bath.run(chain, 100_000, 5)
    drawn = np.ravel_multi_index(encoding.rows(codes).T, sizes)
    assert chisquare(np.bincount(drawn, minlength=len(rows)), probabilities * 100_000).pvalue > 1e-3
    logs = np.log(probabilities / probabilities[np.ravel_multi_index(encoding.reference, sizes)])
    assert energies[:, -1].mean() == pytest.approx(probabilities @ logs, abs=0.02)
