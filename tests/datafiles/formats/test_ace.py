"""ACE frequencies."""

import gzip

import numpy as np
import pytest


def frequencies(bits):
    joint = bits.T @ bits / len(bits)
    return "".join(f" {p:.15e}\n" for p in [*np.diag(joint), *joint[np.triu_indices(4, 1)]])


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace("\n", " \r\n\r\n").encode("utf-16"),
        lambda text: "# four spins\n" + text.replace(".", ","),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_frequencies_give_the_moments_of_the_samples(change, bits, read):
    data = read(change(frequencies(bits)), "four.P")
    spins = 2 * bits - 1
    assert data.samples is data.sample_count is None
    assert np.allclose(data.m, spins.mean(axis=0), rtol=0, atol=1e-13)
    assert np.allclose(data.c, np.cov(spins.T, bias=True), rtol=0, atol=1e-13)


def test_options(bits, read, refusal):
    assert "--input-format ace" in refusal(frequencies(bits))
    data = read(frequencies(bits), input_format="ace", sample_count=120, columns="4,2")
    assert (data.names, data.sample_count) == (("4", "2"), 120)
    assert np.allclose(data.c, 4 * np.cov(bits.T[[3, 1]], bias=True))
    assert read("0 1\n1 1\n1 0\n", "table.p", input_format="samples").sample_count == 3


def test_rounding_around_zero_is_undone(read):
    data = read("0.1\n0.2\n0.3\n-2e-9\n1e-9\n1e-7\n", "three.p")
    joint = data.c / 4 + np.outer(data.m + 1, data.m + 1) / 4
    assert joint[np.triu_indices(3, 1)] == pytest.approx([0, 0, 1e-7], abs=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.1\n0.2\t0.3\n0.01\n", "1 joint frequencies, and not 1 × 2"),
        ("0.1\n0.2 0.3\n0.07 0.07\n", "spins 1 and 2 leave -0.04"),
        ("0.6,0.7\n", "leave -0.3"),
        ("0.1\n0.2\n", "N(N+1)/2"),
        ("", "N(N+1)/2"),
        ("My data\n0.1\n", "line 1 (My) is not a frequency"),
        ("0.1\nx\n0.1\n", "line 2 (x) is not a frequency"),
        ("0.1\n-0.2\n0.01\n", "spin 2 has the frequency -0.2"),
        ("0.1\nnan\n0.01\n", "spin 2 has the frequency nan"),
        ("0.1\n0.2\n0.15\n", "spins 1 and 2"),
        ("0.1\n0.2\n-0.01\n", "not connected correlations"),
    ],
)
def test_refusals(content, message, refusal):
    assert message in refusal(content, "bad.p")
