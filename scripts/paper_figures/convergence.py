"""Δ against the order: what the higher orders buy, and where the series stops converging."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coeffit.expansion import load
from paper_figures.curves import medians, panels
from paper_figures.ensemble import Model, Row, Run, Table
from paper_figures.taylor import irreducible_sums, pade_sum

STRENGTHS = (0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 1.0)
_DRAWN = (0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)
# The growth of the error is taken over this many of the last orders.
_SPAN = 4


def measure(run: Run) -> Table:
    if run.quick:
        return run.survey(observe, 3, spins=[10], J=[0.1, 0.4, 1.0], highest_order=[11])
    highest = [load("zero-irreducible").order]
    return run.survey(observe, 100, spins=[15], J=STRENGTHS, highest_order=highest)


def observe(spins: int, strength: float, highest: int, seed: int, instance: int) -> list[Row]:
    model = Model(spins, strength, seed, instance)
    sums = irreducible_sums(model.exact_moments()[1], highest)
    errors = {
        "series": [model.delta(J) for J in sums],
        "Padé sum": [model.delta(pade_sum(sums[: n + 1])) for n in range(highest + 1)],
    }
    rows = []
    for name, by_order in errors.items():
        rows += [
            {"quantity": name, "order": n, "value": by_order[n]} for n in range(1, highest + 1)
        ]
        growth = (by_order[-1] / by_order[-1 - _SPAN]) ** (1 / _SPAN)
        rows.append({"quantity": f"growth of {name}", "order": highest, "value": growth})
    return rows


def draw(table: Table) -> Figure:
    figure, (plain, summed, growth) = panels(1, 3, (13, 5.6))
    summed.sharey(plain)
    for number, (axes, name) in enumerate(((plain, "series"), (summed, "Padé sum"))):
        for style, strength in enumerate(J for J in table.distinct("J") if J in _DRAWN):
            medians(axes, table.where(quantity=name, J=strength), "order", style, f"J = {strength}")
        axes.set(xlabel="order in c", ylabel="relative error Δ", yscale="log", title=name)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        medians(growth, table.where(quantity=f"growth of {name}"), "J", 7 + number, name)
    (spins,), (highest,) = table.distinct("spins"), table.distinct("highest_order")
    growth.axhline(1, color="black", linewidth=0.8)
    growth.set(xlabel="inverse temperature J", ylabel="factor by which one order multiplies Δ")
    growth.set(title=f"orders {highest - _SPAN} to {highest}", ylim=(0, None))
    growth.legend()
    plain.legend(loc="lower left")
    (instances,) = table.distinct("instances")
    figure.suptitle(f"N = {spins}, exact correlations; median and quartiles of {instances} models")
    return figure
