"""Measure the accuracy and speed of inference, and print Markdown tables.

Usage: python scripts/benchmark_infer.py [PART ...] [--coniii PYTHON] [--data FOLDER]

PART is any of cluster, sizes, files, large, seeds, graph and samples; by default, all. ConIII needs
older libraries than coeffit, so --coniii names the Python of an environment that has it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from benchmarks.plain_gibbs import plain_check
from benchmarks.stopwatch import COEFFIT, Row, Run, figures, print_parts, run, seconds
from coeffit.datafiles import read_data
from coeffit.inference import Model, cluster, exact, infer, load_model, sample
from coeffit.inference.counting import observe
from parts import parse_parts

Samples = NDArray[np.int8]

_SK_SAMPLES, _SK_MODELS = 100_000, 20
_RETINA, _RNA = "retina/bint_fishmovie32_100.mat", "alignments/RF00162.fasta"
# Each file, with any flags, and the millions of sweeps that a plain sampler needs to check it.
_SMALL_FILES = {
    **{f"fmri/testdata_{n}.dat": 0 for n in range(1, 5)},
    "spikes/example15.mat": 0,
    "scotus/SCOTUS_n9_N895_Data.dat": 0,
    "psych/ability.csv": 0,
    "votes/house-votes-84.data": 0,
}
_LARGE_FILES = {
    "ace/neural-recording.p": 4,
    "spikes/example50.mat": 4,
    _RETINA: 24,
    "alignments/potts3.a2m": 0.2,
    "ace/p7.p --sample-count 4130": 2,
    "ace/p7-alignment.fasta": 2,
    _RNA: 16,
    "alignments/DHFR.a2m --reweight": 0.4,
}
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


def command(path: Path, *flags: str) -> tuple[Run, Model]:
    """Run ``coeffit infer``. Return its cost and its model."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "model.json")
        return run([*COEFFIT, "infer", path, "--output", output, *flags]), load_model(output)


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
        whole = command(path, "--method", *flags.split())[0].seconds
        yield [f"`{flags}`", str(spins), *(f"{x:.2f}" for x in (alone, shared, ratio, whole))]


def files_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE` on small real files, and the distance of K = 1 to 5 from exact."""
    yield [*_AUTO_TITLES, "K = 1 (`loop`) to 5"]
    for name, path, flags in _present(_SMALL_FILES, arguments):
        row, model = _auto_row(name, path, flags)
        assert model.diagnostics is not None
        fit = partial(infer, path, method="cluster", pseudocount=model.diagnostics.pseudocount)
        gaps = [np.linalg.norm(fit(cluster_size=k).J - model.J) for k in range(1, 6)]
        yield [*row, ", ".join(f"{gap / np.linalg.norm(model.J):.1g}" for gap in gaps)]


def large_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE` on real recordings and alignments, checked by a plain Gibbs sampler."""
    yield [
        *_AUTO_TITLES,
        "plain Gibbs: misfit of p_i, p_ij (its noise)",
        "spins off their commonest state: by chain, and in the data",
    ]
    warm = np.random.default_rng(0).integers(3, size=(300, 30))
    warm[:, 1] = warm[:, 0]
    infer(warm, model="potts", effort=0.002).entropy(), infer(warm > 0, effort=0.002).entropy()
    for name, path, flags in _present(_LARGE_FILES, arguments):
        row, model = _auto_row(name, path, flags)
        count = int(flags[1]) if "--sample-count" in flags else None
        data = observe(path, sample_count=count, reweight=0.8 if "--reweight" in flags else None)
        sweeps = int(1e6 * _LARGE_FILES[name] * arguments.sweeps)
        plain = plain_check(model.h, model.J, data.m, data.c, data.sizes, data.samples, sweeps)
        *chains, seen = plain.activities
        yield [
            *row,
            f"{plain.singles:.2f}, {plain.pairs:.2f} ({plain.noise:.2f})",
            f"{min(chains):.2f} to {max(chains):.2f}, {seen:.2f}",
        ]


def seeds_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE --seed SEED` on the two files whose time depends most on the seed."""
    yield ["data", "seed", *_AUTO_TITLES[3:]]
    for name, path, _ in _present([_RETINA, _RNA], arguments):
        for seed in "1234":
            yield [f"`{name}`", seed, *_auto_row(name, path, ["--seed", seed])[0][3:]]


def graph_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """`coeffit infer FILE --graph` on 20,000 samples of a periodic square lattice at J = 0.3."""
    yield [*_AUTO_TITLES, "misfit off the graph", "J on the edges: mean ± scatter"]
    path, edges = Path(arguments.scratch, "lattice.csv"), Path(arguments.scratch, "edges.csv")
    for side in (6, 20):  # The first also has the kernels compiled.
        bonds = nx.to_numpy_array(nx.grid_2d_graph(side, side, periodic=True)) > 0
        _write_csv(path, sample(np.zeros(side**2), 0.3 * bonds, 20_000, sweeps=20) > 0)
        np.savetxt(edges, np.argwhere(np.triu(bonds)) + 1, "%d", ",")
        row, model = _auto_row(f"{side} × {side}", path, ["--graph", str(edges)])
        assert model.diagnostics is not None and not model.J[~bonds].any()
        found = f"{model.J[bonds].mean():.4f} ± {model.J[bonds].std():.4f}"
        yield [*row, f"{model.diagnostics.misfit.off_graph:.2f}", found]


def samples_part(arguments: argparse.Namespace) -> Iterator[Row]:
    """Ten copies of the samples against one. Nothing after the moments sees the samples."""
    yield ["data", "samples", "seconds to read and count", "ten times as many", "ratio"]
    for name, source, _ in _present([_RETINA, _RNA], arguments):
        path, times = Path(arguments.scratch, "many.fasta" if name == _RNA else "many.csv"), []
        for copies in (1, 10):
            if name == _RNA:
                path.write_bytes((source.read_bytes().rstrip() + b"\n") * copies)
            else:
                _write_csv(path, np.tile(np.asarray(read_data(source).samples) > 0, (copies, 1)))
            times.append(seconds(partial(observe, path), 2))
        costs = (f"{x:.2f}" for x in (*times, times[1] / times[0]))
        yield [f"`{name}`", f"{observe(source).samples:,}", *costs]


_AUTO_TITLES = ["data", "N", "Λ", "result", "seconds", "units", "GiB", "misfit of m, c"]


def _present(
    names: Iterable[str], arguments: argparse.Namespace
) -> Iterator[tuple[str, Path, list[str]]]:
    for name in names:
        file, *flags = name.split()
        if not (path := Path(arguments.data, file)).exists():
            print(f"{path} is absent; give --data", file=sys.stderr)
        elif any(word in file for word in arguments.only):
            yield name, path, flags


def _auto_row(name: str, path: Path, flags: list[str]) -> tuple[Row, Model]:
    cost, model = command(path, *flags)
    found = model.diagnostics
    assert found is not None
    size = [str(len(model.names)), f"{found.largest_eigenvalue:.2f}"]
    result = f"{model.method}, {'' if model.converged else 'not '}converged"
    misfit = f"{found.misfit.m:.2f}, {found.misfit.c:.2f}"
    return [f"`{name}`", *size, result, *figures(cost), misfit], model


def _write_csv(path: Path, spikes: NDArray[np.bool_]) -> None:
    with path.open("wb") as file:
        for block in np.array_split(spikes, 100):
            text = np.full((len(block), 2 * block.shape[1]), ord(","), dtype=np.uint8)
            text[:, ::2], text[:, -1] = block + ord("0"), ord("\n")
            file.write(text.tobytes())


PARTS = {
    "cluster": cluster_part,
    "sizes": sizes_part,
    "files": files_part,
    "large": large_part,
    "seeds": seeds_part,
    "graph": graph_part,
    "samples": samples_part,
}


def main() -> None:
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description="Measure the accuracy and speed of inference.")
    parser.add_argument("--coniii", metavar="PYTHON", help="a Python that can import coniii")
    parser.add_argument("--data", default=Path(__file__).resolve().parents[3] / "shared/data")
    parser.add_argument("--only", nargs="+", default=[""], help="words in the files' names")
    parser.add_argument("--sweeps", type=float, default=1, help="a factor on the plain check")
    arguments = parse_parts(parser, PARTS)
    with tempfile.TemporaryDirectory() as arguments.scratch:
        print_parts(PARTS, arguments)
