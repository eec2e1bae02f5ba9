from dataclasses import replace

import numpy as np
import pytest

from coeffit.inference import exact_moments
from coeffit.inference.moments.gauge import Gauge
from coeffit.inference.moments.misfit import noise
from coeffit.inference.moments.value import Moments
from coeffit.inference.montecarlo.estimator import Estimator
from coeffit.inference.montecarlo.reweighting import Track
from coeffit.inference.montecarlo.runs import Simulation


def simulate(h, J, data=None, states=100_000):
    moments = replace(Moments.of(*exact_moments(*(data or (h, J)))), samples=states)
    simulation = Simulation(moments, seed=0, jobs=1)
    parameters = simulation.gauge.to_matrix(h, J)
    return simulation, simulation.run(parameters, simulation.survey(parameters, 300), states, 3)


def bistable(spins, tilt):
    """A ferromagnet whose all-up state is hidden behind a barrier of some twenty nats."""
    return np.full(spins, tilt), 0.25 * (1 - np.eye(spins))


def test_reweighting_matches_a_plain_sum():
    random = np.random.default_rng(0)
    states = (random.random((3000, 20)) < random.random((3000, 1))).astype(np.uint8)
    logs, change = random.normal(size=3000), np.triu(random.normal(0, 0.1, (20, 20)))
    weights = np.exp(logs + np.einsum("ni,ij,nj->n", states, change, states))
    track = Track(states, logs)
    sums = track.sums(change)
    assert len(track.bits) > 1024 and len(track.sparse_logs) > 100
    assert sums.log_weight == pytest.approx(np.log(weights.sum()), abs=1e-5)
    assert sums.effective_count == pytest.approx(weights.sum() ** 2 / (weights**2).sum(), rel=1e-5)
    assert sums.frequencies == pytest.approx(
        (states.T * weights) @ states / weights.sum(), rel=1e-4
    )


def test_misfit_of_the_true_model_is_its_stated_noise(spin_glass):
    _, run = simulate(*spin_glass(16, 0.7, 0.8))
    assert run.misfit.c == pytest.approx(run.misfit.noise_c, rel=0.3)
    assert run.misfit.noise_c < 2


def test_landscape_matches_a_plain_sum(plain_sum):
    h, J = bistable(14, -0.2)
    simulation, run = simulate(h, J, states=2000)
    states, probabilities = plain_sum(h, J)
    assert (simulation.gauge.high == -1).all()
    plain = np.log(np.bincount((states > 0).sum(axis=1), probabilities))
    assert run.landscape.log_p == pytest.approx(plain, abs=2)
    assert run.landscape.trap()[0] == 14


def test_both_sides_of_a_barrier_get_their_weight():
    h, J = bistable(14, -0.1)
    simulation, run = simulate(h, J, data=(h - 0.5, 0 * J))
    assert run.measurement.m == pytest.approx(exact_moments(h, J)[0], abs=0.02)
    assert not simulation.groups


def test_hidden_all_active_state_is_found():
    _, run = simulate(*bistable(14, 0.2), data=bistable(14, -0.8), states=5000)
    assert run.measurement.m.min() > 0.9
    assert run.misfit.size > 10 * noise(run.misfit)


def test_locked_spins_flip_together(spin_glass):
    h, J = spin_glass(10, 0.5, 0.3)
    J[1, 4] = J[4, 1] = 9
    J[4, 7] = J[7, 4] = -9
    simulation, run = simulate(h, J)
    assert [group.tolist() for group in simulation.groups] == [[1, 4, 7]]
    assert run.misfit.size < 2.5


@pytest.mark.parametrize("sizes", [(2, 2, 2, 2), (3, 1, 4, 2)])
def test_conditional_probabilities_give_the_exact_frequencies(potts_glass, potts_sum, sizes):
    h, J = potts_glass(sizes, 1.5)
    gauge, (_, x, probabilities) = Gauge.of(h, sizes), potts_sum(h, J, sizes)
    y = np.rint(x @ gauge.down.T + gauge.low).astype(np.uint8, order="C")
    estimator = Estimator(gauge.to_matrix(h, J), gauge, probabilities @ y)
    first, second = (estimator.tally(y[n::2].copy(), np.log(probabilities[n::2])) for n in (0, 1))
    assert estimator.frequencies(first + second) == pytest.approx(
        (y.T * probabilities) @ y, abs=2e-6
    )
