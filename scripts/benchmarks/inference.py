"""Measure the accuracy and speed of inference, and print Markdown tables.

Usage: python scripts/benchmark_infer.py [PART ...] [--coniii PYTHON] [--data FOLDER]

PART is any of cluster, sizes, files, spikes and samples; by default, all. ConIII needs older
libraries than coeffit, so --coniii names the Python of an environment that has it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.plain_gibbs import plain_check
from benchmarks.stopwatch import COEFFIT, Row, print_parts, run, seconds
from benchmarks.synthetic_spikes import KINDS, spike_trains
from coeffit.inference import Model, cluster, exact, infer, load_model, sample
from coeffit.inference.moments.sources import observe
from parts import parse_parts

Samples = NDArray[np.int8]

_SK_SAMPLES, _SK_MODELS, _SPIKE_BINS = 100_000, 20, 300_000
_REAL_FILES = (
    *(f"fmri/testdata_{n}.dat" for n in range(1, 5)),
    "spikes/example15.mat",
    "votes/house-votes-84.data",
    "ace/neural-recording.p",
    "ace/p7.p",
)
_CONIII = """
import sys, time, numpy as np
from coniii.solvers import Pseudo
samples = np.load(sys.argv[1]).astype(np.int64)
Pseudo(samples[:500], iprint=False).solve()
start = time.perf_counter()
np.save(sys.argv[1], Pseudo(samples, iprint=False).solve())
print(time.perf_counter() - start)
"""


def spin_glass_samples(spins: int, seed: int = 0, count: int = _SK_SAMPLES) -> Samples:
    """Sample a Sherrington–Kirkpatrick model without fields, with J_ij of variance 0.5² / N."""
    upper = np.triu(np.random.default_rng(seed).normal(0, 0.5 / spins**0.5, (spins, spins)), 1)
    return sample(np.zeros(spins), upper + upper.T, count, seed=seed)


def logistic_regression(samples: Samples) -> tuple[float, NDArray[np.float64]]:
    """Return the time and the upper triangle of J from scikit-learn, one spin at a time."""
    from sklearn.linear_model import LogisticRegression

    start, spins = time.perf_counter(), samples.shape[1]
    table, J = samples.astype(float), np.zeros((spins, spins))
    for i in range(spins):
        others = np.arange(spins) != i
        J[i, others] = LogisticRegression(C=1e9).fit(table[:, others], table[:, i]).coef_[0] / 2
    return time.perf_counter() - start, ((J + J.T) / 2)[np.triu_indices(spins, 1)]


def coniii(python: str, samples: Samples) -> tuple[float, NDArray[np.float64]]:
    """Return the time and the upper triangle of J from ConIII's pseudolikelihood, once warm."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "array.npy")
        np.save(path, samples)
        output = subprocess.check_output([python, "-c", _CONIII, path], text=True)
        return float(output.split()[-1]), np.load(path)[samples.shape[1] :]


def command(path: Path, *flags: str) -> tuple[float, float, Model | None]:
    """Run ``coeffit infer``. Return its seconds, its peak GiB, and the model unless refused."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "model.json")
        cost = run([*COEFFIT, "infer", path, "--output", output, *flags], allowed=(0, 2))
        return cost.seconds, cost.gibibytes, None if cost.status else load_model(output)


def cluster_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """K = 4 against the exact fit and pseudolikelihood: 100,000 SK samples at J = 0.5."""
    yield ["N", "method", "RMS distance of J from the exact fit", "seconds", "times K = 4"]
    baselines = {"scikit-learn, logistic regression": logistic_regression}
    if arguments.coniii:
        baselines["ConIII, pseudolikelihood"] = lambda samples: coniii(arguments.coniii, samples)
    for spins in (15, 20):
        upper = np.triu_indices(spins, 1)
        sets = [spin_glass_samples(spins, seed) for seed in range(_SK_MODELS)]
        truths = [exact(samples)[1][upper] for samples in sets]
        times = {k: seconds(partial(cluster, sets[0], size=k), 5) for k in (4, 5)}
        for size, elapsed in times.items():
            gaps = np.array([cluster(samples, size=size)[1][upper] for samples in sets]) - truths
            rms = np.sqrt((gaps**2).mean(axis=1))
            spread = (
                f"median {np.median(rms):.1e}, worst {rms.max():.1e}; "
                f"within 3e-5 in {(rms <= 3e-5).sum()} of {_SK_MODELS} models"
            )
            ratio = f"{elapsed / times[4]:.0f}"
            yield [str(spins), f"`cluster`, K = {size}", spread, f"{elapsed:.4f}", ratio]
        for name, baseline in baselines.items():
            elapsed, J = baseline(sets[0])
            distance = f"{np.sqrt(((J - truths[0]) ** 2).mean()):.1e} (first model)"
            yield [str(spins), name, distance, f"{elapsed:.2f}", f"{elapsed / times[4]:.0f}"]


def sizes_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """Larger fits of 100,000 SK samples at J = 0.5. The command also starts, reads and checks."""
    yield ["fit", "N", "seconds, one core", "all cores", "scikit-learn / all cores", "command"]
    by_triples, warm = partial(cluster, size=3), spin_glass_samples(30, count=1000)
    infer(warm, method="cluster"), exact(warm[:, :5])
    fits: list[tuple[str, int, Callable[..., object]]]
    fits = [
        ("exact", 20, exact),
        ("exact", 24, exact),
        ("cluster --cluster-size 3", 200, by_triples),
    ]
    for flags, spins, fit in fits:
        samples = spin_glass_samples(spins)
        alone, shared = (seconds(partial(fit, samples, jobs=jobs), 2) for jobs in (1, None))
        ratio = logistic_regression(samples)[0] / shared
        path = Path(arguments.scratch, "glass.npy")
        np.save(path, samples)
        whole = command(path, "--method", *flags.split())[0]
        yield [f"`{flags}`", str(spins), *(f"{x:.2f}" for x in (alone, shared, ratio, whole))]


def files_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE` on real files, and the relative distance of K = 1 to 5 from exact."""
    yield [*_AUTO_TITLES, "K = 1 (`loop`) to 5"]
    for name in _REAL_FILES:
        path = Path(arguments.data, name)
        if not path.exists():
            print(f"{path} is absent; give --data", file=sys.stderr)
            continue
        row, model = _auto_row(name, path, arguments.sweeps)
        distances = ""
        if model is not None and model.diagnostics is not None and model.method == "exact":
            fit = partial(infer, path, method="cluster", pseudocount=model.diagnostics.pseudocount)
            gaps = [np.linalg.norm(fit(cluster_size=k).J - model.J) for k in range(1, 6)]
            distances = ", ".join(f"{gap / np.linalg.norm(model.J):.1g}" for gap in gaps)
        yield [*row, distances]


def spikes_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE` on 300,000 bins of synthetic spike trains."""
    yield _AUTO_TITLES
    for neurons in arguments.neurons:
        for kind in arguments.kinds:
            path = Path(arguments.scratch, "spikes.npy")
            np.save(path, spike_trains(kind, neurons, _SPIKE_BINS))
            yield _auto_row(kind, path, arguments.sweeps)[0]


def samples_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """Ten times the samples of 160 spins, as CSV. Nothing after the moments sees the samples."""
    yield ["samples", "seconds to read and count", "ratio", "command", "GiB", "misfit"]
    path, first = Path(arguments.scratch, "spikes.csv"), 0.0
    for bins in (_SPIKE_BINS, 10 * _SPIKE_BINS):
        _write_csv(path, spike_trains("retina", 160, bins))
        reading = seconds(lambda: observe(path), 2)
        first = first or reading
        elapsed, memory, model = command(path)
        assert model is not None and model.diagnostics is not None
        figures = (reading, reading / first, elapsed, memory, model.diagnostics.misfit.size)
        yield [f"{bins:,}", *(f"{figure:.2f}" for figure in figures)]


_AUTO_TITLES = [
    *("data", "N", "Λ", "result", "seconds", "GiB", "misfit of m, c"),
    "plain Gibbs: misfit of p_i, p_ij (its noise); active spins, by chain and in the data",
]


def _auto_row(name: str, path: Path, sweeps: int) -> tuple[Row, Model | None]:
    elapsed, memory, model = command(path)
    cost = [f"{elapsed:.1f}", f"{memory:.2f}"]
    if model is None or (found := model.diagnostics) is None:
        return [name, "", "", "refused", *cost, "", ""], None
    second = ""
    if found.misfit.states is not None:
        data = observe(path)
        pairs = (data.c + np.outer(1 + data.m, 1 + data.m)) / 4
        plain = plain_check(model.h, model.J, pairs, data.samples, sweeps)
        second = (
            f"{plain.singles:.2f}, {plain.pairs:.2f} ({plain.noise:.2f}); "
            f"{min(plain.activities):.2f} to {max(plain.activities):.2f}, {np.trace(pairs):.2f}"
        )
    result = f"{model.method}, {'' if model.converged else 'not '}converged"
    size = [str(len(model.h)), f"{found.largest_eigenvalue:.2f}"]
    return [
        name,
        *size,
        result,
        *cost,
        f"{found.misfit.m:.2f}, {found.misfit.c:.2f}",
        second,
    ], model


def _write_csv(path: Path, spikes: NDArray[np.uint8]) -> None:
    with path.open("wb") as file:
        for block in np.array_split(spikes, 100):
            text = np.full((len(block), 2 * block.shape[1]), ord(","), dtype=np.uint8)
            text[:, ::2], text[:, -1] = block + ord("0"), ord("\n")
            file.write(text.tobytes())


PARTS = {
    "cluster": cluster_part,
    "sizes": sizes_part,
    "files": files_part,
    "spikes": spikes_part,
    "samples": samples_part,
}


def main() -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description="Measure the accuracy and speed of inference.")
    parser.add_argument("--coniii", metavar="PYTHON", help="a Python that can import coniii")
    parser.add_argument("--data", default=Path(__file__).resolve().parents[3] / "shared/data")
    parser.add_argument("--neurons", type=int, nargs="+", default=[40, 160])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--sweeps", type=int, default=40_000_000, help="of the plain Gibbs check")
    arguments = parse_parts(parser, PARTS)
    with tempfile.TemporaryDirectory() as arguments.scratch:
        print_parts(PARTS, arguments)
