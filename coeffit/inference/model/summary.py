"""A model and its diagnostics as text for a terminal."""

import math

import numpy as np

from coeffit.errors import printable
from coeffit.inference.model.diagnostics import Diagnostics
from coeffit.inference.model.states import CORRECTED_SPINS, Labels, sizes_of
from coeffit.inference.moments.arrays import Floats
from coeffit.inference.moments.misfit import Misfit

_ORIGINS = {
    "estimated": " (estimated from the spacing of the frequencies)",
    "effective": " (the effective number)",
    "assumed": " (assumed)",
}
_NAME_WIDTH = 24
_PAIRS_SHOWN = 20


def summary(
    count: int,
    states: tuple[Labels, Labels] | None,
    method: str,
    converged: bool,
    found: Diagnostics | None,
    entropy: tuple[float, float] | None,
) -> str:
    """Return the data as understood, the method, and the figures that say how far to trust it.

    ``states`` holds the labels of a Potts model's states, and those that were pooled.
    """
    spins = f"{count:,} {'Potts ' * bool(states)}spin{'s' * (count > 1)}"
    potts = [("states", _states(*states))] if states else []
    rows = [("data", spins), *potts, ("method", method)]
    if found is not None:
        samples = f"{found.samples:,} samples{_ORIGINS.get(found.samples_origin, '')}"
        rows = [
            ("data", f"{spins}, {samples}"),
            (
                "read as",
                f"{found.coding}; {found.orientation}; {found.dropped_rows:,} rows dropped",
            ),
            *potts,
            *(("note", note) for note in found.notes),
            ("method", _method(method, found)),
            ("regularization", found.regularization),
            ("Λ", f"{found.largest_eigenvalue:.3g}"),
            ("step", _step(method, found)),
            *_misfit(found.misfit, found.seed),
            *([("error bars", found.errors)] if found.errors else []),
        ]
    if entropy is not None:
        value, error = entropy
        digits = min(max(1 - math.floor(math.log10(error or 1e-3)), 0), 4)
        spread = f" ± {error:.{digits}f} nats, by Monte Carlo" if error else " nats"
        rows.append(("entropy", f"{value:.{digits}f}{spread}"))
    rows.append(("verdict", "converged" if converged else "NOT converged"))
    return "\n".join(f"{label:<16}{printable(text)}" for label, text in rows)


def parameter_table(spins: tuple[str, ...], h: Floats, J: Floats, mark: str = "") -> str:
    """Return one line a spin: its number, its name, h, and its row of J."""
    names = [shortened(name, _NAME_WIDTH) for name in spins]
    width, digits = max(4, *map(len, names)), len(str(len(names)))
    titles = [f"{mark}h", *(f"{mark}J[i,{n}]" for n in range(1, len(names) + 1))]
    lines = [f"{'i':>{digits}} {'name':<{width}} " + " ".join(f"{title:>9}" for title in titles)]
    for n, (name, field, row) in enumerate(zip(names, h, J, strict=True), 1):
        numbers = " ".join(f"{value:9.5f}" for value in [field, *row.tolist()])
        lines.append(f"{n:>{digits}} {name:<{width}} {numbers}")
    return "\n".join(lines)


def strongest_pairs(spins: tuple[str, ...], strengths: Floats, corrected: Floats) -> str:
    """Return one line for each of the strongest pairs."""
    names = [shortened(name, _NAME_WIDTH) for name in spins]
    width, (first, second) = max(4, *map(len, names)), np.triu_indices(len(names), 1)
    scores = corrected if len(names) >= CORRECTED_SPINS else strengths
    order = np.argsort(-scores[first, second], kind="stable")[:_PAIRS_SHOWN]
    lines = [
        f"the {len(order)} strongest of {len(first):,} pairs",
        f"{'spin':<{width}} {'spin':<{width}} {'strength':>9} {'corrected':>9}",
    ]
    for i, j in zip(first[order], second[order], strict=True):
        numbers = f"{strengths[i, j]:9.4f} {corrected[i, j]:9.4f}"
        lines.append(f"{names[i]:<{width}} {names[j]:<{width}} {numbers}")
    return "\n".join(lines)


def shortened(name: str, width: int) -> str:
    text = printable(name)
    return text if len(text) <= width else f"{text[: width - 1]}…"


def _states(states: Labels, pooled: Labels) -> str:
    sizes = sizes_of(states)
    span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
    parts = [f"{span} a spin, {sizes.sum():,} in all"]
    if merged := [len(labels) for labels in pooled if labels]:
        parts.append(f"rare states pooled: {sum(merged):,}, at {len(merged):,} of the spins")
    if constant := np.count_nonzero(sizes == 1):
        parts.append(f"spins with one state, kept without couplings: {constant:,}")
    return "; ".join(parts)


def _method(method: str, found: Diagnostics) -> str:
    if method == "refined":
        method += (
            f" by {found.newton_steps} Monte Carlo Newton step{'s' * (found.newton_steps > 1)}"
        )
    elif found.cluster_size is not None:
        method += f", K = {found.cluster_size}"
    elif found.order is not None:
        method += f", order {found.order}"
    return f"auto: {method}" if found.requested == "auto" else method


def _step(method: str, found: Diagnostics) -> str:
    if found.step is None:
        return "none: this method has no K or order to compare"
    if found.cluster_size is None:
        return f"J moved by {found.step:.2g} of its size at the last order"
    moved = f"J moved by {found.step:.2g} of its size"
    sizes = f"from K = {found.cluster_size - 1} to K = {found.cluster_size}"
    return f"{moved} {sizes}{', before the refinement' if method == 'refined' else ''}"


def _misfit(misfit: Misfit, seed: int) -> list[tuple[str, str]]:
    sizes = f"{misfit.m:.2f} in m, {misfit.c:.2f} in c (RMS), worst {misfit.worst:.2f}"
    check = "a sum over all states"
    if misfit.states is not None:
        check = (
            f"{misfit.states:,} Monte Carlo states, seed {seed}; "
            f"their noise alone gives {misfit.noise_m:.2f} in m, {misfit.noise_c:.2f} in c"
        )
    return [("misfit", f"{sizes}, in sampling errors"), ("checked by", check)]
