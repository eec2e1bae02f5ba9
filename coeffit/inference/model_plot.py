"""Draw a model's couplings, and its moments against the data's."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from coeffit.errors import printable, shortened
from coeffit.inference.encoding import Floats, Indices, sizes_of
from coeffit.inference.model import CORRECTED_SPINS, Model
from coeffit.inference.model_files import row_names
from coeffit.runtime.files import PathLike, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

# With a fixed salt, the same model gives the same bytes.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "svg.hashsalt": "coeffit"}
_NAMED_SPINS, _NAMED_BARS, _NAME_WIDTH = 40, 45, 16
_MANY_POINTS, _BARS, _CLEAR_SCORE, _DOT_AREA = 2000, 200, 6, 45


def plot_model(model: Model, path: PathLike) -> None:
    """Write a model's picture, as PNG, PDF or SVG by the file's suffix.

    A model from ``contacts`` or from a file has no moments, and gets the map of J alone.
    """
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        save_figure(_figure(model), path)


def _figure(model: Model) -> "Figure":
    from matplotlib.figure import Figure

    found, draw_map = model.diagnostics, _couplings if model.states is None else _contacts
    if found is None or model.data_moments is None or model.model_moments is None:
        figure = Figure(figsize=(8.6, 7.6), layout="constrained")
        draw_map(figure, figure.subplots(), model)
        return figure
    rows = 1 if model.J_error is None else 2
    figure = Figure(figsize=(13, 0.8 + 4.2 * rows), layout="constrained")
    panels = figure.subplots(rows, 3, width_ratios=[1.15, 1, 1], squeeze=False)
    couplings, singles, pairs = panels[0]
    (data_m, data_c), (model_m, model_c) = model.data_moments, model.model_moments
    owners = np.arange(len(model.names)).repeat(sizes_of(model.states) or 1)
    upper = np.nonzero(owners[:, None] < owners)
    draw_map(figure, couplings, model)
    title = "magnetizations m" if model.states is None else "frequencies of the states"
    _against(singles, data_m, model_m, title, found.misfit.m)
    _against(pairs, data_c[upper], model_c[upper], "correlations c", found.misfit.c)
    if model.h_error is not None and model.J_error is not None:
        names = [shortened(name, _NAME_WIDTH) for name in row_names(model)]
        _significance(figure, panels[1, 0], model, model.J_error, owners)
        first, second = (x[: _NAMED_BARS + 1] for x in upper)  # More are not named.
        both = [f"{names[i]} – {names[j]}" for i, j in zip(first, second, strict=True)]
        _bars(panels[1, 1], model.h, model.h_error, "fields h", names)
        _bars(panels[1, 2], model.J[upper], model.J_error[upper], "couplings J", both)
    figure.suptitle(
        f"{len(model.names):,} spins, {found.samples:,} samples, "
        f"Λ = {found.largest_eigenvalue:.3g}; "
        f"method: {printable(model.method)}, {'' if model.converged else 'NOT '}converged",
        color="black" if model.converged else "firebrick",
    )
    return figure


def _couplings(figure: "Figure", axes: "Axes", model: Model) -> None:
    spins, sizes = len(model.h), np.abs(model.J)
    # On a large matrix a few extreme pairs would leave all the others white.
    limit = float(np.quantile(sizes, 0.995 if spins > _NAMED_SPINS else 1) or sizes.max() or 1)
    image = _matrix(axes, model, model.J, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, shrink=0.85, extend="both" if limit < sizes.max() else "neither")
    axes.set_title("couplings J")


def _contacts(figure: "Figure", axes: "Axes", model: Model) -> None:
    """Draw all strengths, and on a large map a dot for each of the N strongest pairs."""
    spins = len(model.names)
    strengths = model.strengths(corrected=spins >= CORRECTED_SPINS)
    falling = np.sort(strengths, axis=None)[::-1]  # Each pair is in it twice.
    # A few extreme pairs would leave all the others pale.
    limit = max(falling[spins // 2], falling[0] / 4, 1e-9)
    image = _matrix(axes, model, strengths, cmap="Greys", vmin=0, vmax=limit)
    title = f"{'corrected ' * (spins >= CORRECTED_SPINS)}coupling strengths ‖J‖"
    if spins > _NAMED_SPINS:
        title += f"\nin red: the {spins} strongest pairs"
        i, j = np.nonzero(strengths > max(falling[2 * spins], 0))
        areas = _DOT_AREA * axes.get_position().width ** 2 * strengths[i, j] / limit
        axes.scatter(j + 1, i + 1, areas / max(1, spins / 150), "crimson", linewidths=0)
    figure.colorbar(image, shrink=0.85, extend="both")
    axes.set_title(title)


def _significance(
    figure: "Figure", axes: "Axes", model: Model, errors: Floats, owners: Indices
) -> None:
    scores, title = np.abs(model.J) / np.where(errors > 0, errors, np.inf), "|J| / standard error"
    if model.states is not None:
        firsts = np.unique(owners, return_index=True)[1]
        scores = np.maximum.reduceat(np.maximum.reduceat(scores, firsts), firsts, axis=1)
        title += ", a pair's largest"
    image = _matrix(axes, model, scores, cmap="Purples", vmin=0, vmax=_CLEAR_SCORE)
    figure.colorbar(image, shrink=0.85, extend="max")
    axes.set_title(title)


def _bars(axes: "Axes", values: Floats, errors: Floats, title: str, names: list[str]) -> None:
    """Draw values in rising order, each with its name if they are few.

    Of very many, draw evenly spaced ranks, with both ends.
    """
    ranks = np.unique(np.linspace(0, len(values) - 1, min(len(values), _BARS)).astype(int))
    shown = np.argsort(values, kind="stable")[ranks]
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.errorbar(ranks + 1, values[shown], errors[shown], fmt="o", ms=2, lw=0.8, ecolor="#8fb8d8")
    axes.set_title(f"{title} ± standard error")
    if 0 < len(values) <= _NAMED_BARS:
        _name_ticks(axes, [names[n] for n in shown])
    else:
        part = f" ({len(shown)} of {len(values):,} shown)" * (len(shown) < len(values))
        axes.set_xlabel(f"rank{part}")
        axes.locator_params(axis="x", integer=True, nbins=5)


def _name_ticks(axes: "Axes", labels: list[str]) -> float:
    """Write names along the x axis, from 1 on. Return their font size."""
    size, turned = min(9, 220 / len(labels)), max(map(len, labels)) > 2 or len(labels) > 24
    axes.set_xticks(range(1, len(labels) + 1), labels, fontsize=size, rotation=90 * turned)
    return size


def _matrix(axes: "Axes", model: Model, values: Floats, **colours: Any) -> "AxesImage":
    spins = len(model.names)
    image = axes.imshow(values, extent=(0.5, spins + 0.5, spins + 0.5, 0.5), **colours)
    if spins <= _NAMED_SPINS:
        labels = [shortened(name, _NAME_WIDTH) for name in model.names]
        axes.set_yticks(range(1, spins + 1), labels, fontsize=_name_ticks(axes, labels))
    else:
        # Sites may be numbered as residues, which need not start at 1 or be consecutive.
        numbered = all(name.isdecimal() and len(name) < 10 for name in model.names)
        numbers = [*map(int, model.names)] if numbered else range(1, spins + 1)
        step = next(x for x in (10, 20, 50, 100, 200, 500, spins) if 12 * x >= spins)
        ticks = {place: str(n) for place, n in enumerate(numbers, 1) if not n % step}
        label = "spin" if model.states is None else "site"
        axes.set(xticks=[*ticks], xticklabels=ticks.values(), xlabel=label)
        axes.set(yticks=[*ticks], yticklabels=ticks.values(), ylabel=label)
    return image


def _against(axes: "Axes", data: Floats, model: Floats, title: str, misfit: float) -> None:
    many = len(data) > _MANY_POINTS
    both = np.concatenate([data, model]) if len(data) else np.zeros(1)
    margin = max(0.06 * float(np.ptp(both)), 1e-3)
    ends = (both.min() - margin, both.max() + margin)
    axes.plot(ends, ends, color="0.6", linewidth=0.8)
    axes.plot(data, model, "o", markersize=2 if many else 4, alpha=0.6, mew=0, rasterized=many)
    axes.set(xlim=ends, ylim=ends, aspect="equal", xlabel="data", ylabel="model", title=title)
    axes.locator_params(nbins=5)
    axes.text(0.04, 0.93, f"RMS misfit {misfit:.2f} sampling errors", transform=axes.transAxes)
